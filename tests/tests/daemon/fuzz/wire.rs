//! What comes from the line and from the network.

use std::time::Duration;

use tdm_dsp::g711::Law;
use tdm_dsp::hdlc::{Deframer, Framer, Rate};
use tdm_dsp::jitter::{Config, JitterBuffer, MAX_DELAY_MS};
use tdm_spans::dynamic::frame::{self, Frame, Header};
use tdm_tests::fuzz::fuzz;
use tdm_tests::signals::pattern;
use tdmrtp::{BLOCK_MS, Codec, Output, Profile, Receiver, Reception, Rtp, Sent, rtcp};

/// One receiver and its jitter buffer take all the packets, so each meets what the others left.
#[test]
fn rtp() {
    let audio = pattern(1, 80);
    let payloads: [(u8, &[u8]); 7] = [
        (8, &audio),
        (0, &audio),
        (9, &audio),
        (96, &audio),
        (13, &[40, 100, 140, 120]),
        (101, &[5, 10, 0, 160]),
        (101, &[5, 0x8a, 1, 64]),
    ];
    let mut seeds = Vec::from(payloads.map(|(payload_type, payload)| {
        Rtp { marker: false, payload_type, sequence: 0, timestamp: 0, ssrc: 7, payload }.to_bytes()
    }));
    // With a contributor, an extension and padding.
    seeds
        .push([&[0xb1], &seeds[0][1..12], &[0, 0, 0, 9, 0, 0, 0, 1][..], &audio, &[0, 2]].concat());
    let mut profile = Profile::new(Codec::G711(Law::ALaw));
    profile.data_type = Some((96, Law::ALaw));
    let mut receiver = Receiver::new(profile);
    let mut buffer = JitterBuffer::new(Law::ALaw, Config::default());
    let mut count = 0u32;
    fuzz(20_000, &seeds, |input| {
        let Some(mut packet) = Rtp::parse(input) else { return false };
        assert_eq!(Rtp::parse(&packet.to_bytes()), Some(packet));
        // Mutations are departures from a steady stream.
        count += 1;
        let now = count.wrapping_mul(80);
        packet.sequence = packet.sequence.wrapping_add(count as u16);
        packet.timestamp = packet.timestamp.wrapping_add(now);
        let mut play = |output: Output| match output {
            Output::Audio(packet) => buffer.push(&packet),
            Output::Mode(mode) => buffer.set_mode(mode),
            Output::Key(_) => {}
        };
        // Keys would otherwise play all the time, and keep the audio out.
        let is_muted = packet.payload_type == 101 && count % 1000 > 50;
        let is_taken = !is_muted && receiver.receive(&packet, now, &mut play);
        receiver.tick(&mut play);
        (0..BLOCK_MS).for_each(|_| _ = buffer.pull());
        assert!(buffer.buffered_ms() <= 4 * MAX_DELAY_MS);
        is_taken
    });
}

#[test]
fn rtcp() {
    let (now, mut session) = (Duration::from_secs(1 << 30), rtcp::Session::new(1));
    let mut heard = Reception::default();
    heard.ssrc = 7;
    let seeds = [None, Some(heard)].map(|heard| session.report(now, Sent::default(), heard, true));
    fuzz(20_000, &seeds, |input| {
        let is_taken = session.receive(input, now, 7);
        let answer = session.report(now, Sent::default(), Some(heard), false);
        assert!(rtcp::Session::new(2).receive(&answer, now, 0));
        is_taken
    });
}

fn on_the_line(frame: &[u8], rate: Rate) -> Vec<u8> {
    let mut framer = Framer::new(300, rate);
    let mut line = Vec::from([(); 3].map(|()| framer.next_octet()));
    framer.buffer()[..frame.len()].copy_from_slice(frame);
    framer.start(frame.len(), true);
    while !framer.is_free() {
        line.push(framer.next_octet());
    }
    line.extend([(); 3].map(|()| framer.next_octet()));
    line
}

#[test]
fn hdlc() {
    const CAPACITY: usize = 64;
    for rate in [Rate::Kbit64, Rate::Kbit56] {
        let frames = [vec![0, 1, 0x7f], vec![0xff; 20], pattern(1, CAPACITY - 3)];
        let seeds = frames.each_ref().map(|frame| on_the_line(frame, rate));
        let mut deframer = Deframer::new(CAPACITY, rate);
        let mut decode = |line: &[u8]| -> Vec<Vec<u8>> {
            line.iter()
                .filter_map(|&octet| Some(deframer.push(octet, true)?.ok()?.into()))
                .collect()
        };
        fuzz(5000, &seeds, |input| {
            let found = decode(input);
            assert!(found.iter().all(|frame| frame.len() < CAPACITY));
            assert_eq!(decode(&seeds[0]).last(), Some(&frames[0]), "the next frame is lost");
            !found.is_empty()
        });
    }
}

#[test]
fn tdm_over_ethernet() {
    const CHANNELS: [usize; 4] = [1, 5, 24, 31];
    let seeds = CHANNELS.map(|channels| {
        let mut payload = Vec::new();
        frame::encode(Header::default(), &vec![[7; 8]; channels], &vec![5; channels], &mut payload);
        payload
    });
    fuzz(20_000, &seeds, |input| {
        let decode = |channels| Some((Frame::decode(input, channels).ok()?, channels));
        let Some((read, channels)) = CHANNELS.into_iter().find_map(decode) else { return false };
        let (mut bits, mut payload) = (vec![0; channels], Vec::new());
        read.read_bits(&mut bits);
        frame::encode(read.header, read.octets(), &bits, &mut payload);
        let again = Frame::decode(&payload, channels).unwrap();
        assert_eq!((again.header, again.octets()), (read.header, read.octets()));
        true
    });
}
