//! Local spans, the software clock, and the lines that describe dynamic spans.

use std::time::Duration;

use tdm_spans::dynamic::{DynamicSpan, groups};
use tdm_spans::*;

fn local(addresses: &[&str]) -> Vec<DynamicSpan> {
    addresses.iter().map(|address| DynamicSpan::parse("loc", address, 5, 0).unwrap()).collect()
}

#[test]
fn a_pair_hear_each_other_and_a_monitor_hears_one() {
    let groups = groups(&local(&["1:0", "2:0", "1:1", "1:F:1"])).unwrap();
    assert_eq!([groups[0].positions(), groups[1].positions()], [&[0, 2, 3][..], &[1]]);
    let mut source = groups[0].open().unwrap();
    let mut chunks = source.chunks();
    for (span, chunk) in chunks.iter_mut().enumerate() {
        chunk.transmit[4] = [span as u8; 8];
        chunk.transmit_bits[4] = span as u8 + 8;
    }
    for ms in 0..2 {
        source.port.receive(ms * TICK, &mut chunks).unwrap();
        source.port.transmit(&chunks);
    }
    let heard =
        |chunk: &SpanChunk| (chunk.received[4][0], chunk.received_bits[4], chunk.sent[4][0]);
    assert_eq!(chunks.iter().map(heard).collect::<Vec<_>>(), [(1, 9, 0), (0, 8, 1), (1, 9, 2)]);
    assert_eq!(source.control.poll(Duration::ZERO), []);
    assert_eq!(groups[1].open().unwrap().control.poll(TICK)[0].to_string(), "port 1: red");
}

#[test]
fn a_group_stays_equal_when_other_lines_come_and_go() {
    let before = groups(&local(&["1:0", "1:1"])).unwrap();
    let after = groups(&local(&["2:0", "1:0", "1:1"])).unwrap();
    assert_eq!(before[0], after[1]);
    assert_ne!(before[0], after[0]);
}

#[test]
fn clashing_spans_are_refused_by_position() {
    for (addresses, reason) in [
        (["1:0", "2:0", "1:0"], "already has the address 1:0"),
        (["1:0", "1:1", "1:2"], "already joins two"),
        (["1:0", "1:1", "1:2:7"], "no earlier line"),
    ] {
        let error = groups(&local(&addresses)).unwrap_err();
        assert!(matches!(&error, Error::Span { span: 2, reason: r } if r.contains(reason)));
    }
}

#[test]
fn lines_are_checked() {
    let parse = |driver, address, channels| DynamicSpan::parse(driver, address, channels, 0);
    assert_eq!(
        parse("ETH", "eth0/0:2:B3:35:43:9c", 24).unwrap(),
        parse("eth", "eth0/00:02:b3:35:43:9C/0", 24).unwrap()
    );
    for (driver, address, channels, reason) in [
        ("eth", "eth0", 24, "not an address"),
        ("eth", "eth0/00:02:b3:35:43", 24, "not an address"),
        ("eth", "eth0/00:02:b3:35:43:+c", 24, "not an address"),
        ("eth", "eth0/00:02:b3:35:43:9c/65536", 24, "not an address"),
        ("loc", "10:1", 24, "not an address"),
        ("loc", "é:1", 24, "not an address"),
        ("loc", "1:0", 0, "1 to 255"),
        ("loc", "1:0", 256, "1 to 255"),
        ("ethmf", "eth0/00:02:b3:35:43:9c", 24, "ethmf"),
        ("usb", "", 24, "eth or loc"),
    ] {
        assert!(parse(driver, address, channels).unwrap_err().to_string().contains(reason));
    }
}

#[test]
fn the_software_clock_catches_up_with_short_delays_and_skips_long_ones() {
    let mut port = software_clock().port;
    let mut ticks_at = |ms: u32| -> Vec<u32> {
        std::iter::from_fn(|| port.receive(ms * TICK, &mut [])).map(|tick| tick.missed_ms).collect()
    };
    assert_eq!(ticks_at(5000), [0]);
    assert_eq!(ticks_at(5000), []);
    assert_eq!(ticks_at(5003), [0; 3]);
    assert_eq!(ticks_at(6003), [999]);
    assert_eq!(port.wakeup().deadline, 6004 * TICK);
}
