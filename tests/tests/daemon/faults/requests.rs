//! Control requests that are malformed, too long, too slow or a flood.

use std::io::{Read, Write};
use std::time::{Duration, Instant};

use tdm_client::Reason;
use tdm_client::protocol::{MAX_REQUEST_BYTES, Reply, Request, encode};
use tdm_tests::raw::{ask, framed, is_closed_within, refused};
use tdm_tests::*;

pub fn refuses_bad_requests(rig: &Rig) {
    let stream = &mut raw::connect(rig.socket());
    undisturbed_by(rig, || {
        let newer = encode(&Request::Hello { protocol: 1, layout: 9 });
        let message = refused(stream, &newer, Reason::Version);
        assert!(message.contains("layout 9") && message.contains("upgrade"));
        refused(stream, &encode(&Request::Status), Reason::Invalid);
        refused(stream, &encode(&"levitate"), Reason::Unsupported);
        let nested = format!(r#"{{"open":{{"newer":{}"#, "[".repeat(30_000));
        for body in [&b"{{{"[..], b"", b"\"\xff\"", nested.as_bytes()] {
            refused(stream, &framed(body), Reason::Invalid);
        }
        refused(stream, b"GET ", Reason::Limit);
        assert_eq!(stream.read(&mut [0]).unwrap(), 0);
    });
}

#[test]
fn wrong_versions_and_malformed_requests_are_refused() {
    for io_uring in [true, false] {
        refuses_bad_requests(&Rig::build(None, |settings| settings.io_uring = io_uring));
    }
}

#[test]
fn a_request_one_byte_too_long_is_refused_before_its_body_comes() {
    let rig = Rig::e1();
    let stream = &mut raw::greet(rig.socket());
    undisturbed_by(&rig, || {
        let padded = |length: usize| framed(format!("{:length$}", "\"wake\"").as_bytes());
        assert_eq!(ask(stream, &padded(MAX_REQUEST_BYTES)), Reply::Done);
        let message = refused(stream, &padded(MAX_REQUEST_BYTES + 1)[..4], Reason::Limit);
        assert!(message.contains("32768 bytes"), "{message}");
    });
}

/// The limit is on the wall clock, so this takes five seconds.
#[test]
fn slow_clients_are_dropped_and_idle_ones_kept() {
    let rig = Rig::e1();
    let mut witness = Witness::new(&rig, 10, 41);
    let [mut idle, mut halting, mut dripping, mut deaf] =
        [(); 4].map(|()| raw::greet(rig.socket()));
    let started = Instant::now();
    let silent = raw::connect(rig.socket());
    halting.write_all(&encode(&Request::Status)[..6]).unwrap();
    dripping.write_all(&30_000u32.to_le_bytes()).unwrap();
    deaf.write_all(&encode(&Request::Status).repeat(500)).unwrap();
    let mut waiting = vec![&silent, &halting, &dripping, &deaf];
    while let Some(first) = waiting.first() {
        let _ = (&dripping).write(b" ");
        if is_closed_within(first, 100) {
            assert!(started.elapsed() >= Duration::from_secs(5));
            waiting.remove(0);
        }
        assert!(started.elapsed() < Duration::from_secs(120), "{} are kept", waiting.len());
        witness.watch(20);
    }
    assert_eq!(ask(&mut idle, &encode(&Request::Wake)), Reply::Done);
}

#[test]
fn a_flood_of_requests_keeps_nobody_else_waiting() {
    const FLOOD: usize = 4000;
    let rig = Rig::e1();
    let mut witness = Witness::new(&rig, 10, 41);
    let mut flooder = raw::greet(rig.socket());
    flooder.write_all(&encode(&Request::Channel(1)).repeat(FLOOD)).unwrap();
    for answered in 0..FLOOD {
        if answered % 100 == 0 {
            witness.watch(20);
            drop(rig.open(1, tdm_client::Format::ALaw));
        }
        assert!(matches!(raw::reply(&mut flooder), Reply::Channel(_)));
    }
}
