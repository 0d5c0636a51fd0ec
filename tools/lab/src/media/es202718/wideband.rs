//! The change of rate between G.722 and the line (6.2.11, 6.2.12).

use std::f64::consts::TAU;

use tdm_dsp::level::{db, sine_peak_at, to_sample};
use tdm_dsp::tones::synth::tones;
use tdmrtp::{Codec, Rtp, WidebandDecoder, WidebandEncoder};

use super::bench::{Bench, Conditions, NOMINAL_DBM0, PACKET_MS};
use crate::meters::samples;
use crate::meters::spectrum::{Spectrum, on_mask};
use crate::report::{Mask, Outcome};

const WIDE_RATE_HZ: u32 = 16_000;
const G722: Conditions = Conditions { codec: Codec::G722, ..Conditions::CLEAN };
const PART_MS: usize = 400;
const AXES: [&str; 2] = ["Frequency out of band, Hz", "Attenuation, dB"];

fn against(corners: [(f32, f32); 2], curve: &[(f32, f32)]) -> Mask {
    Mask {
        upper: vec![],
        lower: curve.iter().map(|&(hz, _)| (hz, on_mask(&corners, hz))).collect(),
    }
}

/// An out-of-band tone between two in-band ones, from RTP to the line.
pub fn aliases(bench: &Bench, clause: &str) -> Vec<Outcome> {
    let sine = |hz: f32| {
        let phase = move |at: usize| TAU * f64::from(hz) * at as f64 / f64::from(WIDE_RATE_HZ);
        (0..2 * samples(PART_MS))
            .map(move |at| to_sample(sine_peak_at(NOMINAL_DBM0) * phase(at).sin() as f32))
    };
    let attenuation = |hz: f32| {
        let signal: Vec<i16> = [1010.0, hz, 1010.0].into_iter().flat_map(sine).collect();
        let octets = WidebandEncoder::default().encode(&signal);
        let packets =
            octets.chunks(samples(PACKET_MS)).zip(0..).map(|(payload, sequence): (_, u16)| {
                let ms = usize::from(sequence) * PACKET_MS;
                let timestamp = samples(ms) as u32;
                (
                    ms,
                    Rtp { marker: false, payload_type: 9, sequence, timestamp, ssrc: 1, payload }
                        .to_bytes(),
                )
            });
        let [_, output] = bench.exchange([&[], &[]], packets.collect(), 3 * PART_MS, G722).outputs;
        let part =
            |index: usize| Spectrum::of(&output[samples(index * PART_MS + 120)..][..samples(240)]);
        (hz, db(part(0).line(1010.0) / part(1).line(8000.0 - hz).max(0.01)))
    };
    let curve = [4650.0, 5000.0, 6000.0, 6500.0, 7000.0, 7500.0].map(attenuation);
    let mask = against([(4600.0, 30.0), (8000.0, 40.0)], &curve);
    vec![mask.judge(clause, "G.722 to the line: aliases", curve.into(), AXES, "dB")]
}

/// An in-band tone from the line, and its image in G.722.
pub fn images(bench: &Bench, clause: &str) -> Vec<Outcome> {
    let attenuation = |hz: f32| {
        // Off the round frequency, as in 6.2.4.
        let tone_hz = hz + 7.0;
        let signal =
            [bench.speech.passage(2, 1000, NOMINAL_DBM0), tones(&[(tone_hz, NOMINAL_DBM0)], 1500)]
                .concat();
        let packets = bench.call([&signal, &[]], G722).packets;
        let octets: Vec<u8> = packets
            .iter()
            .filter_map(|(_, bytes)| Rtp::parse(bytes))
            .flat_map(|p| p.payload.to_vec())
            .collect();
        let output = WidebandDecoder::default().decode(&octets);
        let steady = output.get(2 * samples(1300)..2 * samples(2300)).unwrap_or_default();
        let spectrum = Spectrum::with(steady, WIDE_RATE_HZ, 4096);
        (8000.0 - hz, db(spectrum.line(tone_hz) / spectrum.line(8000.0 - tone_hz).max(0.01)))
    };
    let curve = [3150.0, 2000.0, 1000.0, 500.0].map(attenuation);
    let mask = against([(4600.0, 35.0), (8000.0, 45.0)], &curve);
    vec![mask.judge(clause, "The line to G.722: images", curve.into(), AXES, "dB")]
}
