//! Streams through two simulated gateways, and what a receiver makes of odd senders.

use std::time::Duration;

use tdm_dsp::g711::Law;
use tdm_dsp::level::rms_dbm0;
use tdm_dsp::rng::Rng;
use tdm_dsp::sim::{noise, talker};
use tdm_dsp::timeslot::{Direction, Event, Mode};
use tdm_dsp::tones::Digit;
use tdm_dsp::tones::synth::{Answer, digit, mix, silence, tones};
use tdmrtp::sim::{Connection, Gateway, Impairment, Network, chunk_at};
use tdmrtp::{
    Codec, Output, Profile, Receiver, Reception, Rtp, Sent, TelephoneEvent, parse_channels, rtcp,
};

const PCMA: Codec = Codec::G711(Law::ALaw);
const KEYS: &str = "1159*#0ADD";

fn connect(profile: Profile, impairment: Impairment) -> Connection {
    Connection::new([1, 2].map(|seed| Gateway::new(Law::ALaw, profile, seed)), impairment, 1)
}

fn dialled(on_ms: usize) -> Vec<i16> {
    let press = |(at, key)| {
        [digit(Digit::from_char(key).unwrap(), -12.0, on_ms), vec![0; 400 + 9 * at]].concat()
    };
    [silence(300), KEYS.chars().enumerate().flat_map(press).collect(), silence(1000)].concat()
}

fn keys_played(gateway: &Gateway) -> String {
    let key = |&(_, event): &_| match event {
        Event::DigitBegan(key, Direction::ToLine) => Some(Digit::to_char(key)),
        _ => None,
    };
    gateway.events.iter().filter_map(key).collect()
}

/// The datagrams that a gateway sends for a signal from its line.
fn sent_for(profile: Profile, signal: &[i16]) -> Vec<Vec<u8>> {
    let (mut gateway, mut network) =
        (Gateway::new(Law::ALaw, profile, 1), Network::new(Impairment::default(), 1));
    for ms in 0..signal.len() / 8 {
        gateway.step(&chunk_at(signal, ms), &mut network);
    }
    std::iter::from_fn(|| network.deliver(usize::MAX)).collect()
}

fn parsed(datagrams: &[Vec<u8>]) -> impl Iterator<Item = Rtp<'_>> {
    datagrams.iter().map(|datagram| Rtp::parse(datagram).unwrap())
}

#[test]
fn each_key_crosses_a_bad_network_once() {
    let bad = Impairment { delay_ms: 5, jitter_ms: 50, reorders: true, loss: 0.05 };
    for (on_ms, packet_blocks, impairment) in
        [(40, 2, Impairment::default()), (100, 1, bad), (100, 6, bad), (900, 2, bad)]
    {
        let mut call = connect(Profile { packet_blocks, ..Profile::new(PCMA) }, impairment);
        call.run([&dialled(on_ms), &[]]);
        assert_eq!(keys_played(&call.gateways[1]), KEYS, "{on_ms} ms, {packet_blocks} blocks");
        let delay_ms = usize::from(call.gateways[1].buffer.stats().delay_ms);
        assert!(delay_ms <= impairment.jitter_ms + 20, "{delay_ms} ms of delay");
    }
}

#[test]
fn events_are_well_formed_and_no_tone_leaks_beside_them() {
    for on_ms in [40, 100, 9000] {
        let datagrams = sent_for(Profile::new(PCMA), &dialled(on_ms));
        let audio = parsed(&datagrams).filter(|packet| packet.payload_type == 8);
        let loud = audio
            .flat_map(|packet| packet.payload)
            .filter(|&&octet| Law::ALaw.decode(octet).abs() > 8);
        assert_eq!(loud.count(), 0, "{on_ms} ms");

        let events: Vec<_> =
            parsed(&datagrams).filter(|packet| packet.payload_type == 101).collect();
        let ends: Vec<_> = events
            .iter()
            .filter_map(|p| TelephoneEvent::parse(p.payload).filter(|e| e.end))
            .collect();
        assert_eq!(events.iter().filter(|packet| packet.marker).count(), KEYS.len());
        assert_eq!(ends.len(), 3 * KEYS.len());
        assert!(ends.chunks(3).all(|three| three[0] == three[1] && three[1] == three[2]));
        let true_duration = 8 * on_ms % 0xffff;
        assert!(
            ends.iter().all(|end| usize::from(end.duration).abs_diff(true_duration) <= 160
                && end.volume.abs_diff(9) <= 1),
            "{ends:?}"
        );
    }
}

#[test]
fn under_a_thousandth_of_speech_is_muted_on_suspicion() {
    let speech = talker::synthetic_speech(2, 240_000, -16.0);
    let sent: Vec<u8> =
        parsed(&sent_for(Profile::new(PCMA), &speech)).flat_map(|p| p.payload.to_vec()).collect();
    let muted = sent
        .chunks(80)
        .zip(speech.chunks(80))
        .filter(|(sent, said)| sent.iter().all(|&o| o == 0xd5) && rms_dbm0(said) > -50.0);
    assert!(muted.count() <= 2);
}

#[test]
fn one_press_is_one_key_however_its_packets_go_wrong() {
    /// Marker, timestamp, end and duration.
    type Packets = &'static [(bool, u32, bool, u16)];
    let senders: [(Packets, usize); 9] = [
        (&[(false, 0, false, 160), (false, 0, false, 320), (false, 0, true, 480)], 1),
        (&[(false, 0, true, 800), (false, 0, true, 800), (false, 0, true, 800)], 1),
        (
            &[
                (true, 0, false, 0),
                (false, 0, true, 480),
                (false, 0, true, 640),
                (false, 0, true, 65535),
            ],
            1,
        ),
        (
            &[
                (true, 0, false, 160),
                (false, 0, true, 480),
                (false, 160, true, 480),
                (false, 320, true, 480),
            ],
            1,
        ),
        (
            &[
                (true, 0, false, 160),
                (false, 160, false, 160),
                (false, 320, false, 160),
                (false, 480, true, 160),
            ],
            1,
        ),
        (&[(false, 0, true, 480), (true, 0, false, 160), (true, 0, false, 160)], 1),
        (&[(true, 0, false, 65535), (false, 65535, false, 160), (false, 65535, true, 320)], 1),
        (&[(true, 0, false, 320), (false, 960, false, 160), (false, 960, true, 480)], 2),
        (&[(true, 0, true, 400), (true, 800, true, 400), (false, 0, true, 400)], 2),
    ];
    for (packets, presses) in senders {
        let mut gateway = Gateway::new(Law::ALaw, Profile::new(PCMA), 1);
        let [mut inward, mut outward] =
            [1, 2].map(|seed| Network::new(Impairment::default(), seed));
        for (&(marker, timestamp, end, duration), sequence) in packets.iter().zip(0..) {
            let payload = &TelephoneEvent { code: 7, end, volume: 10, duration }.to_bytes();
            let packet = Rtp { marker, payload_type: 101, sequence, timestamp, ssrc: 1, payload };
            inward.send(20 * usize::from(sequence), packet.to_bytes());
        }
        for _ in 0..1000 {
            gateway.receive(&mut inward);
            gateway.step(&[0; 8], &mut outward);
        }
        assert_eq!(keys_played(&gateway), "7".repeat(presses), "{packets:?}");
    }
}

#[test]
fn clearmode_is_bit_exact_through_jitter() {
    let mut call = connect(
        Profile::new(Codec::Clearmode),
        Impairment { jitter_ms: 50, reorders: true, ..Impairment::default() },
    );
    let mut rng = Rng::new(1);
    let (mut said, mut heard) = (Vec::new(), Vec::new());
    for _ in 0..3000 {
        let octets = rng.bits().to_le_bytes();
        let Connection { gateways: [a, b], networks: [from_a, from_b] } = &mut call;
        a.step_octets(&octets, from_a);
        b.receive(from_a);
        said.extend(octets);
        heard.extend(b.step_octets(&[0xff; 8], from_b));
    }
    assert!(heard.windows(20_000).any(|window| window == &said[..20_000]));
}

#[test]
fn v152_switches_both_gateways_to_data_and_back() {
    let profile = Profile {
        data_type: Some((96, Law::ALaw)),
        suppresses_silence: true,
        ..Profile::new(Codec::G722)
    };
    let mut call = connect(profile, Impairment::default());
    call.gateways[1].timeslot.set_detection(false, |_| {});
    let modes = |call: &Connection| call.gateways.each_ref().map(|gateway| gateway.timeslot.mode());
    let tone = Answer::REVERSED.samples(-12.0, 2000);
    let [_, heard] = call.run([&tone, &[]]);
    assert_eq!(modes(&call), [Mode::VoicebandData; 2]);
    let exact: Vec<i16> =
        tone[10_000..14_000].iter().map(|&sample| Law::ALaw.quantise(sample)).collect();
    assert!(heard.windows(exact.len()).any(|window| window == exact));
    call.run([&silence(8000), &[]]);
    assert_eq!(modes(&call), [Mode::Voice; 2]);
}

#[test]
fn silence_is_replaced_by_comfort_noise_of_its_level() {
    let profile = Profile { suppresses_silence: true, ..Profile::new(PCMA) };
    let said = mix(&tones(&[(500.0, -16.0)], 1000), &noise::white(1, 40_000, -55.0));
    let datagrams = sent_for(profile, &said);
    assert!(datagrams.len() < 80 && parsed(&datagrams).any(|packet| packet.payload_type == 13));
    let [_, heard] = connect(profile, Impairment::default()).run([&said, &[]]);
    assert!((rms_dbm0(&heard[16_000..]) + 55.0).abs() < 1.5);
}

#[test]
fn reports_carry_loss_and_give_the_round_trip() {
    let [mut ours, mut theirs] = [1, 2].map(rtcp::Session::new);
    let at = |ms: u64| Duration::from_millis(1_700_000_000_000 + ms);
    let mut heard = Reception::default();
    for sequence in [65534, 65535, 2, 1] {
        let packet =
            Rtp { marker: false, payload_type: 8, sequence, timestamp: 0, ssrc: 7, payload: &[] };
        heard.count(&packet, 0, true);
    }
    assert_eq!(heard.highest_sequence, 0x1_0002);
    let report = ours.report(at(0), Sent { ssrc: 7, ..Sent::default() }, None, false);
    assert!(theirs.receive(&report, at(30), 8));
    let answer = theirs.report(at(2000), Sent { ssrc: 8, ..Sent::default() }, Some(heard), true);
    assert!(ours.receive(&answer, at(2045), 7));
    let view = ours.peer_view.unwrap();
    assert_eq!((view.lost, (view.round_trip.unwrap().as_secs_f32() * 1000.0).round()), (1, 75.0));
    assert!(!ours.receive(&answer[..answer.len() - 1], at(0), 7));
}

#[test]
fn random_datagrams_are_refused_or_harmless() {
    let mut rng = Rng::new(3);
    let mut receiver =
        Receiver::new(Profile { data_type: Some((96, Law::MuLaw)), ..Profile::new(PCMA) });
    let (mut session, mut audio) = (rtcp::Session::new(1), 0);
    for _ in 0..30_000 {
        let mut datagram: Vec<u8> =
            (0..rng.below(60)).map(|_| (rng.bits() >> rng.below(64)) as u8).collect();
        let header = [
            [0x80, 0x90, 0xa0, 0x81][rng.below(4)],
            [0, 9, 13, 96, 101, 229, 200, 201][rng.below(8)],
            0,
        ];
        datagram.iter_mut().zip(header).for_each(|(byte, chosen)| *byte = chosen);
        session.receive(&datagram, Duration::ZERO, 0);
        let mut count = |output: Output| audio += usize::from(matches!(output, Output::Audio(_)));
        if let Some(packet) = Rtp::parse(&datagram) {
            assert!(packet.payload.len() <= datagram.len() - 12);
            receiver.receive(&packet, 0, &mut count);
        }
        receiver.tick(count);
    }
    assert!(audio > 1000);
}

#[test]
fn channel_lists_are_checked() {
    assert_eq!(parse_channels("1-3, 17"), Ok(vec![1, 2, 3, 17]));
    assert!(
        ["", "0", "3-1", "1-3,2", "x", "1-4000000000"]
            .iter()
            .all(|list| parse_channels(list).is_err())
    );
}
