//! The jitter buffer against what networks and senders do.

use tdm_dsp::g711::Law;
use tdm_dsp::jitter::{Config, JitterBuffer, Packet, Payload, Stats, describe_noise};
use tdm_dsp::level::rms_dbm0;
use tdm_dsp::rng::Rng;
use tdm_dsp::sim::{noise, talker};
use tdm_dsp::timeslot::Mode;
use tdm_dsp::tones::synth::tones;

const LAW: Law = Law::MuLaw;

#[derive(Clone)]
struct Sent {
    arrives_ms: usize,
    source: u32,
    sequence: u16,
    timestamp: u32,
    marker: bool,
    octets: Vec<u8>,
    is_noise: bool,
}

/// 20 ms packets over a perfect network, numbered so that both counters soon wrap around.
fn packetise(octets: &[u8]) -> Vec<Sent> {
    let packet = |(n, octets): (usize, &[u8])| Sent {
        arrives_ms: 20 * n,
        source: 1,
        sequence: (n as u16).wrapping_sub(30),
        timestamp: (160 * n as u32).wrapping_sub(6000),
        marker: false,
        octets: octets.to_vec(),
        is_noise: false,
    };
    octets.chunks(160).enumerate().map(packet).collect()
}

fn random_octets(ms: usize) -> Vec<u8> {
    let mut rng = Rng::new(5);
    (0..8 * ms).map(|_| rng.bits() as u8).collect()
}

fn encode(samples: &[i16]) -> Vec<u8> {
    samples.iter().map(|&sample| LAW.encode(sample)).collect()
}

fn decode(octets: &[u8]) -> Vec<i16> {
    octets.iter().map(|&octet| LAW.decode(octet)).collect()
}

struct Played {
    octets: Vec<u8>,
    /// The buffer's figures after each second, and at the end.
    stats: Vec<Stats>,
}

fn play_with(config: Config, mut packets: Vec<Sent>, mode_at: impl Fn(usize) -> Mode) -> Played {
    packets.sort_by_key(|packet| packet.arrives_ms);
    let end_ms = packets.last().unwrap().arrives_ms;
    let mut buffer = JitterBuffer::new(LAW, config);
    let mut played = Played { octets: Vec::new(), stats: Vec::new() };
    let mut packets = packets.iter().peekable();
    for ms in 0.. {
        buffer.set_mode(mode_at(ms));
        while let Some(sent) = packets.next_if(|sent| sent.arrives_ms <= ms) {
            let &Sent { source, sequence, timestamp, marker, .. } = sent;
            let payload = match sent.is_noise {
                true => Payload::ComfortNoise(&sent.octets),
                false => Payload::G711(LAW, &sent.octets),
            };
            buffer.push(&Packet { source, sequence, timestamp, marker, payload });
        }
        played.octets.extend(buffer.pull());
        let is_over = ms >= end_ms && buffer.buffered_ms() == 0;
        if ms % 1000 == 999 || is_over {
            played.stats.push(buffer.stats());
        }
        if is_over {
            break;
        }
    }
    played
}

fn play(packets: Vec<Sent>, mode: Mode) -> Played {
    play_with(Config::default(), packets, |_| mode)
}

fn jitter(packets: &mut [Sent], most_ms: usize) {
    let mut rng = Rng::new(2);
    packets.iter_mut().for_each(|packet| packet.arrives_ms += rng.below(most_ms + 1));
}

#[test]
fn no_change_of_numbering_disturbs_a_single_octet() {
    let octets = random_octets(2000);
    let changes: [(u32, i16, i32); 9] = [
        (1, 0, 0),
        (1, 0, 800),
        (1, 0, -800),
        (1, 0, i32::MAX),
        (1, 0, -8_000_000),
        (1, 9000, 0),
        (1, -20, -900_000),
        (2, -20, 0),
        (2, -5000, 77_777_777),
    ];
    for (source, sequence_jump, timestamp_jump) in changes {
        for (marker, mode, delay_ms) in
            [(false, Mode::Voice, 10), (true, Mode::Voice, 10), (false, Mode::VoicebandData, 100)]
        {
            let mut packets = packetise(&octets);
            packets[50].marker = marker;
            for packet in &mut packets[50..] {
                packet.source = source;
                packet.sequence = packet.sequence.wrapping_add_signed(sequence_jump);
                packet.timestamp = packet.timestamp.wrapping_add_signed(timestamp_jump);
            }
            let played = play(packets, mode).octets;
            assert!(played[8 * delay_ms..] == octets, "{source} {sequence_jump} {timestamp_jump}");
        }
    }
}

#[test]
fn a_fixed_buffer_is_bit_exact_through_jitter_reordering_and_duplicates() {
    let octets = random_octets(20_000);
    let mut packets = packetise(&octets);
    packets[500..].iter_mut().for_each(|packet| packet.source = 9);
    jitter(&mut packets[1..497], 95);
    jitter(&mut packets[501..], 95);
    let copies =
        packets.iter().step_by(7).map(|p| Sent { arrives_ms: p.arrives_ms + 150, ..p.clone() });
    packets.extend(copies.collect::<Vec<_>>());
    for mode in [Mode::VoicebandData, Mode::Clear] {
        let played = play(packets.clone(), mode);
        assert!(played.octets[800..][..octets.len()] == octets);
        let stats = played.stats.last().unwrap();
        assert_eq!((stats.late, stats.lost, stats.discarded), (0, 0, 143));
    }
}

#[test]
fn loss_is_concealed_except_on_a_clear_channel() {
    let vowel = tones(&[(130.0, -20.0), (260.0, -16.0), (650.0, -22.0)], 1000);
    let mut packets = packetise(&encode(&vowel));
    packets.remove(20);
    for (mode, delay) in [(Mode::Voice, 80), (Mode::VoicebandData, 800)] {
        let played = play(packets.clone(), mode);
        let heard = decode(&played.octets[delay + 3200..][..160]);
        let error: Vec<i16> = heard.iter().zip(&vowel[3200..]).map(|(a, b)| a - b).collect();
        assert!(rms_dbm0(&error) < rms_dbm0(&vowel) - 15.0);
        assert_eq!((played.stats[0].lost, played.stats[0].concealed_samples), (1, 160));
    }
    assert_eq!(play(packets, Mode::Clear).octets[4000..4160], [0xff; 160]);
}

#[test]
fn fixing_the_buffer_follows_table_7_and_keeps_a_tones_phase() {
    let packets = packetise(&encode(&tones(&[(2100.0, -12.0)], 2000)));
    for (adaptive_ms, fixed_ms, step_ms) in
        [(20, 100, 40), (20, 200, 90), (40, 100, 30), (40, 200, 80)]
    {
        let mut config = Config::default();
        (config.min_delay_ms, config.fixed_size_ms) = (adaptive_ms / 2, fixed_ms);
        let mode_at = |ms| if ms < 1203 { Mode::Voice } else { Mode::VoicebandData };
        let played = play_with(config, packets.clone(), mode_at);
        assert!((played.stats[1].delay_ms - played.stats[0].delay_ms).abs_diff(step_ms) <= 1);
        let heard = decode(&played.octets[4000..15_000]);
        let notched = |w: &[i16]| f32::from(w[0]) + 0.156_92 * f32::from(w[1]) + f32::from(w[2]);
        assert!(heard.windows(3).all(|window| notched(window).abs() < 600.0));
    }
}

#[test]
fn delay_grows_at_once_and_is_back_20_s_after_a_burst_even_without_pauses() {
    let speech = talker::synthetic_speech(1, 8 * 24_000, -18.0);
    let hiss = tdm_dsp::tones::synth::mix(&[], &noise::white(1, speech.len(), -20.0));
    for sound in [speech, hiss, tones(&[(440.0, -15.0)], 24_000)] {
        let mut packets = packetise(&encode(&sound));
        jitter(&mut packets[100..150], 50);
        let stats = play(packets, Mode::Voice).stats;
        assert_eq!(stats[1].delay_ms, 10);
        assert!((45..=66).contains(&stats[3].delay_ms), "{:?}", stats[3]);
        assert!(stats[22].delay_ms <= 15, "{:?}", stats[22]);
    }
}

#[test]
fn a_change_of_packet_time_loses_nothing() {
    let octets = random_octets(3000);
    let (mut packets, mut start) = (Vec::new(), 0);
    for (n, ms) in [[20; 25], [60; 25], [10; 25], [30; 25]].concat().into_iter().enumerate() {
        let mut packet = packetise(&[0]).remove(0);
        packet.octets = octets[start..start + 8 * ms].to_vec();
        (packet.sequence, packet.timestamp) = (n as u16, start as u32);
        start += 8 * ms;
        packets.push(Sent { arrives_ms: start / 8 - 20, ..packet });
    }
    let played = play(packets.clone(), Mode::Voice);
    assert_eq!(played.stats.last().unwrap().late, 0);
    assert!(played.octets.windows(4000).any(|w| w == &octets[16_000..20_000]));
    assert!(play(packets, Mode::VoicebandData).octets[800..] == octets);
}

#[test]
fn suppressed_silence_becomes_the_noise_described() {
    let rumble = noise::coloured(1, 8000, -50.0, noise::HOTH_SPECTRUM);
    let rumble = tdm_dsp::tones::synth::mix(&[], &rumble);
    let octets = random_octets(4000);
    let mut packets = packetise(&octets);
    packets.drain(51..150);
    packets[50] =
        Sent { octets: describe_noise(&rumble).to_vec(), is_noise: true, ..packets[50].clone() };
    packets.iter_mut().zip(0..).for_each(|(packet, sequence)| packet.sequence = sequence);
    let played = play(packets, Mode::Voice);
    assert!(played.octets[80 + 24_000..] == octets[24_000..]);
    assert_eq!(played.stats.last().unwrap().concealed_samples, 0);
    let heard = decode(&played.octets[8080..24_000]);
    let treble =
        |sound: &[i16]| rms_dbm0(&sound.windows(2).map(|w| w[1] - w[0]).collect::<Vec<_>>());
    assert!(
        (rms_dbm0(&heard) + 50.0).abs() < 1.0 && (treble(&heard) - treble(&rumble)).abs() < 1.5
    );
}

#[test]
fn an_hour_of_drift_either_way_conceals_nothing() {
    let talk = encode(&talker::synthetic_speech(4, 480_000, -18.0)).repeat(60);
    for ppm in [-100.0, 100.0] {
        let mut packets = packetise(&talk);
        packets
            .iter_mut()
            .for_each(|p| p.arrives_ms = (p.arrives_ms as f64 * (1.0 + ppm / 1e6)) as usize);
        let stats = play(packets.clone(), Mode::Voice).stats;
        assert!(stats.iter().all(|s| s.delay_ms <= 12 && s.concealed_samples == 0 && s.late == 0));
        // A fixed buffer moves only when it has run under or over (8.1).
        assert_eq!(play(packets, Mode::VoicebandData).stats.last().unwrap().resyncs, 3);
    }
}

#[test]
fn the_stream_resumes_after_any_nonsense_or_stall() {
    let octets = random_octets(22_000);
    for seed in 0..60 {
        let (mut rng, mut packets) = (Rng::new(seed), packetise(&octets));
        let stall_ms = [0, 300, 3000][rng.below(3)];
        packets.iter_mut().skip(40).for_each(|p| p.arrives_ms = p.arrives_ms.max(800 + stall_ms));
        for packet in &mut packets[..30] {
            packet.source = rng.below(3) as u32;
            packet.sequence = (rng.bits() >> rng.below(64)) as u16;
            packet.timestamp = (rng.bits() >> rng.below(64)) as u32;
            packet.octets.resize(rng.below(2100), 0x55);
            (packet.marker, packet.is_noise) = (rng.chance(0.2), rng.chance(0.1));
        }
        let mode = [Mode::Voice, Mode::VoicebandData, Mode::Clear][seed as usize % 3];
        let played = play(packets, mode);
        let last = &octets[octets.len() - 100..][..60];
        assert!(
            played.octets.rchunks(400).next().unwrap().windows(60).any(|w| w == last),
            "{seed}"
        );
        let delay_ms = played.stats.last().unwrap().delay_ms;
        assert!(delay_ms <= if mode == Mode::Voice { 30 } else { 200 }, "{seed}: {delay_ms}");
    }
}
