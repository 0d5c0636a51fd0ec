//! Response, loudness, linearity, distortion and noise of one way (6.2.1 to 6.2.10, 6.2.14).

use tdm_dsp::level::rms_dbm0;
use tdm_dsp::sim::noise;
use tdm_dsp::tones::synth::{mix, silence, tones};

use super::bench::{Bench, NOMINAL_DBM0, Way};
use crate::media::speech::amplified;
use crate::meters::spectrum::{Spectrum, on_mask};
use crate::meters::{highest, mean, samples};
use crate::report::{Limit, Mask, Outcome, Plot};

const ACTIVATION_MS: usize = 2000;

/// Speech, with a little noise so that a band in which the talker has nothing can be measured.
fn test_signal(bench: &Bench, level_dbm0: f32) -> Vec<i16> {
    let speech = bench.speech.passage(1, 12_000, NOMINAL_DBM0);
    let filled = mix(&speech, &noise::white(1, speech.len(), NOMINAL_DBM0 - 18.0));
    amplified(&filled, level_dbm0 - rms_dbm0(&filled))
}

fn response(bench: &Bench, way: Way, level_dbm0: f32) -> Vec<(f32, f32)> {
    let signal = test_signal(bench, level_dbm0);
    Spectrum::of(&bench.through(way, &signal)).gain_from(&Spectrum::of(&signal), 12, 100.0..4000.0)
}

fn loudness_rating(bench: &Bench, way: Way, level_dbm0: f32) -> f32 {
    let bands = response(bench, way, level_dbm0).into_iter();
    mean(bands.filter(|(hz, _)| (300.0..3400.0).contains(hz)).map(|(_, gain)| -gain))
}

pub fn frequency_response(bench: &Bench, clause: &str, way: Way) -> Vec<Outcome> {
    let mask = Mask {
        upper: vec![(100.0, 2.0), (4000.0, 2.0)],
        lower: vec![(300.0, -2.0), (3400.0, -2.0)],
    };
    let curve = response(bench, way, NOMINAL_DBM0);
    vec![mask.judge(
        clause,
        &format!("{way} frequency response"),
        curve,
        ["Frequency, Hz", "Gain, dB"],
        "dB",
    )]
}

pub fn loudness(bench: &Bench, clause: &str, way: Way) -> Vec<Outcome> {
    let rating = loudness_rating(bench, way, NOMINAL_DBM0);
    let limit = if rating < 0.0 { Limit::AtLeast(-1.0) } else { Limit::AtMost(1.0) };
    vec![Outcome::measured(clause, &format!("{way} circuit loudness rating"), rating, limit, "dB")]
}

pub fn linearity(bench: &Bench, clause: &str, way: Way) -> Vec<Outcome> {
    let nominal = loudness_rating(bench, way, NOMINAL_DBM0);
    let levels = [-36.0, -31.0, -26.0, -21.0, -16.0, -11.0, -6.0];
    let curve = levels.map(|level| (level, loudness_rating(bench, way, level) - nominal)).into();
    let mask = Mask {
        upper: vec![(-36.0, 0.5), (-11.0, 0.5), (-6.0, 2.0)],
        lower: vec![(-36.0, -0.5), (-11.0, -0.5), (-6.0, -1.0)],
    };
    vec![mask.judge(
        clause,
        &format!("{way} linearity"),
        curve,
        ["Input level, dBm0", "Change of loudness rating, dB"],
        "dB",
    )]
}

/// The output for `signal`, which follows speech that activates the path.
fn after_activation(bench: &Bench, way: Way, signal: &[i16]) -> Vec<i16> {
    let activated = [&bench.speech.passage(2, ACTIVATION_MS, NOMINAL_DBM0), signal].concat();
    bench.through(way, &activated).split_off(samples(ACTIVATION_MS))
}

pub fn distortion(bench: &Bench, clause: &str, way: Way) -> Vec<Outcome> {
    // 1 % off, as Table 3 allows: a divisor of 8 kHz would turn all quantising noise into harmonics.
    let curve = [315.0, 400.0, 500.0, 630.0, 800.0, 1000.0].map(|hz| {
        let output = after_activation(bench, way, &tones(&[(1.011 * hz, NOMINAL_DBM0)], 1000));
        (hz, Spectrum::of(&output).signal_to_distortion_db(1.011 * hz))
    });
    let lower =
        curve.iter().map(|&(hz, _)| (hz, on_mask(&[(315.0, 26.0), (400.0, 30.0)], hz))).collect();
    let name = format!("{way} signal to harmonic distortion");
    vec![Mask { upper: vec![], lower }.judge(
        clause,
        &name,
        curve.into(),
        ["Frequency, Hz", "Ratio, dB"],
        "dB",
    )]
}

pub fn noise(bench: &Bench, clause: &str, way: Way) -> Vec<Outcome> {
    let spectrum = Spectrum::of(&after_activation(bench, way, &silence(1000)));
    let curve = spectrum.prominence(100.0..3400.0);
    let peak = highest(curve.iter().map(|point| point.1));
    let masks = vec![vec![(100.0, 10.0), (3400.0, 10.0)]];
    let plot =
        Plot { x_label: "Frequency, Hz", y_label: "Above the smoothed spectrum, dB", curve, masks };
    vec![
        Outcome::measured(
            clause,
            &format!("{way} noise"),
            spectrum.psophometric_dbm0(),
            Limit::AtMost(-64.0),
            "dBm0p",
        ),
        Outcome::measured(clause, &format!("{way} noise peaks"), peak, Limit::AtMost(10.0), "dB")
            .with_plot(plot),
    ]
}
