//! A channel moves to rings of another size, as the DAHDI library makes it do.

use tdm_client::connection::Connection;
use tdm_client::protocol::{Buffers, Command, Extension, Open, Request, Target, encode};
use tdm_client::shm::{
    ChannelLayout, Consumer, DEFAULT_RING_BYTES, MAX_RING_BYTES, Producer, Segment,
};
use tdm_client::{Format, Packet, Reason};
use tdm_tests::process::alone;
use tdm_tests::raw::{framed, refused};
use tdm_tests::signals::*;
use tdm_tests::*;

fn open(connection: &mut Connection, channel: u32, format: Format) -> (u32, Segment) {
    let target = Target::Channel(channel);
    let open = Open { target, format, queued: true, ring_bytes: MAX_RING_BYTES, ..Open::default() };
    let (opened, memory) = connection.open(&open).unwrap();
    (opened.handle, memory)
}

fn send(memory: &Segment, ring_bytes: u32, bytes: &[u8]) {
    let mut ring = Producer::resume(ChannelLayout::new(ring_bytes).transmit, memory);
    for payload in bytes.chunks(160) {
        assert!(ring.push(memory, &Packet::new(Format::Clear, 0, 0, payload).header(), payload));
    }
}

fn receive(memory: &Segment, ring_bytes: u32) -> Vec<u8> {
    let mut ring = Consumer::resume(ChannelLayout::new(ring_bytes).receive, memory);
    let packets = std::iter::from_fn(|| Some(ring.pop(memory, &mut [0; 160])?.1.to_vec()));
    packets.flatten().collect()
}

#[test]
fn new_rings_carry_on_both_ways_and_the_old_keep_what_they_received() {
    let rig = Rig::e1();
    let (mut connection, _) = Connection::connect(rig.socket()).unwrap();
    let (handle, mut memory) = open(&mut connection, 1, Format::Clear);
    let (mut peer, mut ring_bytes) = (rig.open(32, Format::Clear), MAX_RING_BYTES);
    let (inward, mut heard) = (pattern(1, 16_000), Vec::new());
    write_all(&mut peer, &inward);
    for (seed, new_bytes) in [(2, 4096), (3, MAX_RING_BYTES), (4, DEFAULT_RING_BYTES)] {
        // The move comes in the middle of a packet, each way.
        send(&memory, ring_bytes, &[0x42; 800]);
        rig.advance(33);
        let new = connection.replace_rings(handle, new_bytes).unwrap();
        heard.extend(receive(&memory, ring_bytes));
        (memory, ring_bytes) = (new, new_bytes);
        send(&memory, ring_bytes, &pattern(seed, 1600));
        rig.advance(300);
        let sent = read_all(&mut peer);
        assert!(contains(&sent, &pattern(seed, 1600)) && !contains(&sent, &[0x42; 400]));
    }
    heard.extend(receive(&memory, ring_bytes));
    assert!(contains(&heard, &inward[..7500]));
}

#[test]
fn new_rings_do_not_end_a_tone_as_a_write_does() {
    let rig = Rig::e1();
    let (mut connection, _) = Connection::connect(rig.socket()).unwrap();
    let (handle, memory) = open(&mut connection, 1, Format::LineLaw);
    let mut peer = rig.open(32, Format::Linear);
    let mut hears_dial_tone = || {
        rig.advance(300);
        level_at(&to_samples(&read_all(&mut peer))[800..], 440.0) > -20.0
    };
    send(&memory, MAX_RING_BYTES, &[0xd5; 8]);
    connection.request(&Request::Command { handle, command: Command::Tone(Some(0)) }).unwrap();
    let memory = connection.replace_rings(handle, DEFAULT_RING_BYTES).unwrap();
    assert!(hears_dial_tone());
    send(&memory, DEFAULT_RING_BYTES, &[0xd5; 8]);
    assert!(!hears_dial_tone());
}

#[test]
fn only_a_connections_own_handles_get_new_rings() {
    let rig = Rig::e1();
    let _others = rig.open(1, Format::Clear);
    let request = encode(&Extension::Rings { handle: 0, ring_bytes: 0 });
    assert!(refused(&mut raw::connect(rig.socket()), &request, Reason::Invalid).contains("hello"));
    let stream = &mut raw::greet(rig.socket());
    assert!(refused(stream, &request, Reason::Invalid).contains("handle 0 is not open"));
    let incomplete = framed(br#"{"rings":{"handle":0}}"#);
    assert!(refused(stream, &incomplete, Reason::Invalid).contains("ring_bytes"));
}

/// The heap and the segments that the daemon has, whether or not they have been touched.
fn daemon_bytes() -> usize {
    let maps = std::fs::read_to_string("/proc/self/maps").unwrap();
    let segment_bytes = maps.lines().filter(|line| line.contains("memfd:tdmd")).map(|line| {
        let mut ends = line.split(['-', ' ']).map(|hex| usize::from_str_radix(hex, 16).unwrap());
        let start = ends.next().unwrap();
        ends.next().unwrap() - start
    });
    let segment_bytes: usize = segment_bytes.sum();
    drop(maps);
    segment_bytes + heap_bytes()
}

/// `tests/interop/dahdi` measures the resident size under the library itself.
#[test]
fn a_voice_channel_of_asterisk_takes_under_96_kib() {
    alone("rings::a_voice_channel_of_asterisk_takes_under_96_kib", || {
        let rig = Rig::e1();
        let before = daemon_bytes();
        let connections = (1..=15).map(|channel| {
            let (mut connection, _) = Connection::connect(rig.socket()).unwrap();
            let (handle, _) = open(&mut connection, channel, Format::LineLaw);
            connection.replace_rings(handle, DEFAULT_RING_BYTES).unwrap();
            for command in [
                Command::Buffers(Buffers { block: 160, limit: Some(4), start_at: 1 }),
                Command::EchoCanceller { on: true, tail_ms: None },
            ] {
                connection.request(&Request::Command { handle, command }).unwrap();
            }
            connection
        });
        let connections: Vec<_> = connections.collect();
        let kib = (daemon_bytes() - before) / connections.len() / 1024;
        assert!((24..96).contains(&kib), "{kib} KiB");
    });
}
