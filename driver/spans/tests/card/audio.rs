//! Timeslots, signalling bits and far ends.

use tdm_dsp::g711::Law;
use tdm_dsp::level::rms_dbm0;
use tdm_dsp::sim::{EchoPath, Hybrid};
use tdm_spans::model::{FarEnd, Wiring};
use tdm_spans::*;

use crate::bench::*;

#[test]
fn every_card_carries_every_timeslot_exactly_and_to_its_own_place() {
    for card in CardType::ALL {
        for config in [E1, T1, SpanConfig::new(Framing::D4, Coding::Ami)] {
            let bench = Bench::new(card, &vec![config; card.spans()]);
            let device = bench.source.control.device();
            assert_eq!(device.to_string(), format!("{card} at model (serial 1{card}F-1)"));
            let number = bench.transmitted - 1 - bench.ticks.last().unwrap().transmit_delay_ms;
            for (span, chunk) in bench.chunks.iter().enumerate() {
                let peer = (span ^ 1) % card.spans();
                for channel in 0..config.framing.channels() {
                    assert_eq!(chunk.received[channel], stamp(peer, channel, number));
                    assert_eq!(chunk.sent[channel], stamp(span, channel, number));
                }
                assert_eq!(bench.alarms(span), "ok");
                bench.assert_nothing_lost(span);
            }
        }
    }
}

#[test]
fn signalling_bits_cross_a_cable() {
    for (framing, mask) in [(Framing::Esf, 15), (Framing::D4, 12), (Framing::Cas, 15)] {
        let mut config = SpanConfig::new(framing, Coding::Ami);
        config.robbed_channels = 0xff_fffe;
        let mut bench = Bench::new(CardType::TE235, &[config; 2]);
        let without_bits = if framing.is_e1() { 15 } else { 0 };
        for round in 0..16 {
            let bits = |channel: usize| (3 * channel as u8 + round) % 16;
            bench.chunks[0].transmit_bits = (0..31).map(bits).collect();
            bench.run(4);
            for channel in (0..framing.channels()).filter(|&channel| channel != without_bits) {
                assert_eq!(bench.chunks[1].received_bits[channel], bits(channel) & mask);
                assert_eq!(bench.chunks[0].received_bits[channel], 0);
            }
        }
        bench.assert_nothing_lost(1);
    }
}

#[test]
fn a_robbed_channel_loses_only_low_bits() {
    let mut config = T1;
    config.robbed_channels = 0b10;
    let mut bench = Bench::new(CardType::TE131, &[config]);
    bench.chunks[0].transmit_bits.fill(15);
    bench.run(5);
    let SpanChunk { received, sent, .. } = &bench.chunks[0];
    assert_ne!(received[1], sent[1]);
    assert_eq!(received[1].map(|octet| octet | 1), sent[1].map(|octet| octet | 1));
}

#[test]
fn the_echo_reference_lines_up_with_the_echo_at_any_depth() {
    for (config, law) in [(E1, Law::ALaw), (T1, Law::MuLaw)] {
        let mut bench = Bench::new(CardType::TE435, &[config; 4]);
        let path = EchoPath::new(Hybrid::ALL[3], 6.0, 100);
        bench.oversleep(9);
        bench.serve();
        bench.model.attach(2, 7, FarEnd::new(law).echoing(path.clone()).recording_for(100));
        let (mut sent, mut received) = (Vec::new(), Vec::new());
        for _ in 0..100 {
            bench.run(1);
            sent.extend(law.decode_chunk(&bench.chunks[2].sent[7]));
            received.extend(law.decode_chunk(&bench.chunks[2].received[7]));
        }
        let recording = bench.model.detach(2, 7).unwrap().into_recording();
        assert_eq!(bench.ring(), (6, 1));
        assert_eq!(recording.echo, path.clone().echo_of(&sent));
        assert_eq!((recording.to_line, recording.from_line), (sent, received));
        assert!(rms_dbm0(&recording.echo) > -30.0);
    }
}

#[test]
fn a_far_end_talks_in_place_of_the_cable_or_over_it() {
    let mut bench = Bench::new(CardType::TE435, &[E1; 4]);
    let talker = || FarEnd::new(Law::ALaw).talking([1000, -2000].into(), 1);
    bench.model.wire(3, Wiring::Exchange);
    bench.model.attach(0, 1, talker());
    bench.model.attach(0, 2, talker().over_cable());
    bench.model.attach(3, 0, FarEnd::new(Law::ALaw).with_noise(-40.0, 1).recording_for(1000));
    bench.run(1000);

    let first = |octets: &[u8; 8]| Law::ALaw.decode(octets[0]);
    assert_eq!(first(&bench.chunks[0].received[1]), Law::ALaw.quantise(-2000));
    let sum = first(&bench.chunks[1].sent[2]) - 2000;
    assert_eq!(first(&bench.chunks[0].received[2]), Law::ALaw.quantise(sum));
    let noise = bench.model.detach(3, 0).unwrap().into_recording().from_line;
    assert!((rms_dbm0(&noise) + 40.0).abs() < 0.3);
    assert_eq!(bench.chunks[3].received[1], [0xd5; 8]);
}

#[test]
fn changing_some_spans_costs_the_others_nothing() {
    let mut bench = Bench::new(CardType::TE435, &[timed(E1, 1), E1, T1, T1]);
    let ticks_before = bench.ticks.len();
    bench.configure(&[timed(E1, 1), E1, E1, E1]);
    bench.run(100);
    assert_eq!((bench.alarms(2), bench.hears(2)), ("ok".into(), Some(3)));
    bench.configure(&[timed(E1, 1), E1]);
    bench.run(100);
    assert_eq!(bench.model.line(2), None);
    assert_eq!(bench.ticks.len(), ticks_before + 200);
    bench.assert_nothing_lost(0);
}

#[test]
fn impossible_settings_are_refused_with_the_reason() {
    let refusal = |card, spans: &[SpanConfig]| {
        let spans: Vec<_> = spans.iter().copied().map(Some).collect();
        Bench::new(card, &[]).source.control.configure(&spans).unwrap_err().to_string()
    };
    let mixed = SpanConfig::new(Framing::Esf, Coding::Hdb3);
    assert!(refusal(CardType::TE435, &[E1, mixed]).starts_with("port 2: HDB3 is an E1"));
    assert!(refusal(CardType::TE235, &[E1; 3]).contains("has no such port"));
    assert!(refusal(CardType::TE436, &[E1, timed(T1, 1)]).contains("timing to 0"));
}
