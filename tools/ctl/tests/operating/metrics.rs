use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};

use crate::{Rig, assert_says};

fn fetch(address: SocketAddr, request: &str) -> String {
    let (mut stream, mut response) = (TcpStream::connect(address).unwrap(), String::new());
    stream.write_all(request.as_bytes()).unwrap();
    stream.read_to_string(&mut response).unwrap();
    response
}

#[test]
fn metrics_are_off_unless_given_an_address_that_is_free() {
    assert_eq!(Rig::new("").daemon.metrics_address(), None);
    let refusal = |settings: &str| Rig::try_new(settings, None).err().unwrap().to_string();
    assert!(refusal("metrics=9464").contains("such as 127.0.0.1:9464"));
    let rig = Rig::new("metrics=127.0.0.1:0");
    let taken = rig.daemon.metrics_address().unwrap();
    assert!(taken.ip().is_loopback());
    assert!(refusal(&format!("metrics={taken}")).contains("cannot serve metrics on"));
}

#[test]
fn a_scrape_shows_the_state_whatever_other_visitors_do() {
    let rig = Rig::new("metrics=127.0.0.1:0");
    let (address, _call) = (rig.daemon.metrics_address().unwrap(), rig.say(1, &[], true));
    assert_says(rig.run("cable pull 3"), true, "");
    rig.daemon.advance(3000);

    let mut idle: Vec<_> = (0..40).map(|_| TcpStream::connect(address).unwrap()).collect();
    assert!(fetch(address, &"x".repeat(8192)).starts_with("HTTP/1.1 431"));
    assert!(fetch(address, "GET / HTTP/1.1\r\n\r\n").starts_with("HTTP/1.1 404"));
    assert!(fetch(address, "POST /metrics HTTP/1.1\r\n\r\n").starts_with("HTTP/1.1 405"));
    let response = fetch(address, "GET /metrics HTTP/1.1\r\nHost: x\r\n\r\n");
    assert_eq!(idle[0].read(&mut [0]).unwrap(), 0);

    let (head, page) = response.split_once("\r\n\r\n").unwrap();
    assert!(head.contains(&format!("Content-Length: {}\r", page.len())), "{head}");
    let value = |start: &str, end: &str| {
        let mut series = page.lines().filter_map(|line| line.rsplit_once(' '));
        let found = series.find(|(name, _)| name.starts_with(start) && name.ends_with(end));
        found.unwrap_or_else(|| panic!("{start}: {page}")).1.parse::<f64>().unwrap()
    };
    assert_eq!(value(r#"tdmd_span_up{span="1""#, ""), 1.0);
    assert_eq!(value(r#"tdmd_span_up{span="4""#, ""), 0.0);
    assert_eq!(value(r#"tdmd_span_alarm{span="4""#, r#"alarm="red"}"#), 1.0);
    assert_eq!(value(r#"tdmd_channels{mode="voice"}"#, ""), 1.0);
    assert_eq!(value("tdmd_echo_cancellers", ""), 1.0);
    assert!(value("tdmd_ticks_total", "") >= 3000.0);
}
