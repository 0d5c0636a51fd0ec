//! Each test fails on a path that is broken on purpose.

use tdm_dsp::jitter;
use tdm_dsp::level::rms_dbm0;
use tdm_dsp::sim::noise;
use tdm_dsp::tones::synth::{mix, tones};
use tdmrtp::{Rtp, WidebandDecoder, WidebandEncoder};

use super::bench::{Bench, Fault, Recording};
use super::{CLAUSES, Method};
use crate::media::speech::{Speech, amplified};
use crate::report::Verdict;

/// Every outcome of these clauses whose name holds `part` must fail.
fn assert_fails(fault: Fault, clauses: &[&str], part: &str) {
    let bench = Bench::new(Speech::default(), fault);
    for wanted in clauses {
        let Some((clause, Method::Measured(measure))) =
            CLAUSES.iter().find(|(clause, _)| clause == wanted)
        else {
            panic!("{wanted} is not measured");
        };
        let mut outcomes = measure(&bench, clause);
        outcomes.retain(|outcome| outcome.name.contains(part));
        assert!(!outcomes.is_empty());
        outcomes.iter().for_each(|outcome| assert_eq!(outcome.verdict, Verdict::Fail, "{outcome}"));
    }
}

fn spoiling(in_recording: fn(&mut Recording, [&[i16]; 2])) -> Fault {
    Fault { in_recording, ..Fault::NONE }
}

fn both_ways(recording: &mut Recording, spoil: impl Fn(&[i16]) -> Vec<i16>) {
    recording.outputs = recording.outputs.each_ref().map(|output| spoil(output));
}

#[test]
fn a_dull_path_fails_response_and_loudness() {
    let dull = spoiling(|r, _| {
        both_ways(r, |s| s.windows(3).map(|w| w[0] / 3 + w[1] / 3 + w[2] / 3).collect())
    });
    assert_fails(dull, &["6.2.1", "6.2.2", "6.2.7", "6.2.8"], "");
}

#[test]
fn clipping_fails_linearity_distortion_and_listening() {
    let clipped =
        spoiling(|r, _| both_ways(r, |s| s.iter().map(|&x| x.clamp(-700, 700)).collect()));
    assert_fails(clipped, &["6.2.3", "6.2.4", "6.2.9", "6.2.10", "6.2.17.2", "6.3.1"], "");
    assert_fails(clipped, &["6.3.2", "6.3.3"], "quality");
}

#[test]
fn a_whistle_fails_noise() {
    let whistling =
        spoiling(|r, _| both_ways(r, |s| mix(s, &tones(&[(1300.0, -58.0)], s.len() / 8))));
    assert_fails(whistling, &["6.2.6", "6.2.14"], "");
}

#[test]
fn bad_changes_of_rate_fail_the_transcoding_tests() {
    let folding = spoiling(|recording, _| {
        recording.outputs[1] = mix(&recording.outputs[1], &noise::white(1, 9600, -30.0));
        let mut encoder = WidebandEncoder::default();
        let mut decoder = WidebandDecoder::default();
        for (_, datagram) in &mut recording.packets {
            let mut wide = decoder.decode(&datagram[12..]);
            wide.chunks_mut(2).for_each(|pair| pair[1] = pair[0]);
            datagram.splice(12.., encoder.encode(&wide));
        }
    });
    assert_fails(folding, &["6.2.11", "6.2.12"], "");
}

#[test]
fn half_duplex_fails_double_talk_and_the_background() {
    let half_duplex = spoiling(|recording, inputs| {
        for (output, other) in recording.outputs.iter_mut().zip([inputs[1], inputs[0]]) {
            let talking = output
                .chunks_mut(400)
                .zip(other.chunks(400))
                .filter(|(_, other)| rms_dbm0(other) > -40.0);
            talking.for_each(|(part, _)| part.fill(0));
        }
    });
    assert_fails(half_duplex, &["6.2.15.1", "6.2.15.2", "6.2.17.3"], "");
}

#[test]
fn a_noise_gate_fails_activation() {
    let gated = spoiling(|r, _| {
        both_ways(r, |s| {
            s.chunks(800)
                .flat_map(|part| amplified(part, if rms_dbm0(part) < -31.5 { -20.0 } else { 0.0 }))
                .collect()
        });
    });
    assert_fails(gated, &["6.2.16.1", "6.2.16.2"], "");
}

#[test]
fn a_pumping_gain_fails_the_background_after_near_speech() {
    let pumping = spoiling(|recording, [near, _]| {
        if rms_dbm0(near) > -30.0 {
            recording.outputs[0] = amplified(&recording.outputs[0], 12.0);
        }
    });
    assert_fails(pumping, &["6.2.17.4"], "");
}

#[test]
fn a_gateway_without_a_canceller_fails_the_echo_tests() {
    let bare =
        Fault { in_gateway: |gateway| drop(gateway.timeslot.swap_canceller(None)), ..Fault::NONE };
    assert_fails(
        bare,
        &["6.2.15.3", "6.2.17.1", "6.2.18.1", "6.2.18.2", "6.2.18.4", "6.2.18.5"],
        "",
    );
}

#[test]
fn a_fast_clock_and_uneven_packets_fail_timing() {
    let hasty = spoiling(|recording, _| {
        both_ways(recording, |s| s.chunks(12_000).flat_map(|part| part[1..].to_vec()).collect());
        recording.packets.iter_mut().step_by(2).for_each(|(ms, _)| *ms += 2);
    });
    assert_fails(hasty, &["6.2.19.1", "6.2.19.2", "6.2.19.3"], "");
}

#[test]
fn a_digit_in_every_call_fails_talk_off() {
    let event = spoiling(|recording, _| {
        let packet = Rtp {
            marker: true,
            payload_type: 101,
            sequence: 0,
            timestamp: 0,
            ssrc: 0,
            payload: &[0; 4],
        };
        recording.packets.push((0, packet.to_bytes()));
    });
    assert_fails(event, &["6.2.20"], "");
}

#[test]
fn a_long_or_growing_delay_fails_the_delay_tests() {
    let in_gateway = |gateway: &mut tdmrtp::sim::Gateway| {
        let mut config = jitter::Config::default();
        config.min_delay_ms = 20;
        gateway.buffer.set_config(config);
    };
    assert_fails(Fault { in_gateway, ..Fault::NONE }, &["6.2.21"], "");
    let growing = spoiling(|recording, _| {
        let output = &mut recording.outputs[1];
        let middle = output.len().min(80_000);
        output.splice(middle..middle, [0; 480]);
    });
    assert_fails(growing, &["6.3.2"], "round trip");
    assert_fails(growing, &["6.3.3"], "Delay");
}
