//! Echo in single talk (6.2.18).

use tdm_dsp::level::{db, rms_dbm0};
use tdm_dsp::sim::{CompositeSource, noise};
use tdm_dsp::tones::synth::{mix, silence};
use tdmrtp::sim::Gateway;

use super::bench::{Bench, Conditions, NOMINAL_DBM0, TRAINING_MS, on_each_path};
use crate::meters::spectrum::{Spectrum, on_mask};
use crate::meters::{highest, level, samples};
use crate::report::{Limit, Mask, Outcome, Plot};

const PERIOD_MS: usize = 700;

fn css(periods: usize, level_dbm0: f32) -> Vec<i16> {
    CompositeSource::single_talk().samples(periods * samples(PERIOD_MS), level_dbm0)
}

fn without_comfort_noise(_: usize, gateway: &mut Gateway) {
    if let Some(canceller) = gateway.timeslot.canceller_mut() {
        canceller.set_comfort_noise(false);
    }
}

pub fn g168(bench: &Bench, clause: &str) -> Vec<Outcome> {
    [test_2a, test_2c, test_9]
        .map(|test| on_each_path(|conditions| test(bench, clause, conditions)))
        .into()
}

/// The limits are those of `tdmlab conform g168`: 20 dB of loss by 50 ms, and -65 dBm0 by 1 s.
fn test_2a(bench: &Bench, clause: &str, conditions: Conditions) -> Outcome {
    let sent = bench.returned(
        &[],
        &css(6, NOMINAL_DBM0),
        Conditions { control: without_comfort_noise, ..conditions },
    );
    let converged = NOMINAL_DBM0 - db(CompositeSource::single_talk().active_share()) - 20.0;
    let start = (conditions.echo.map_or(0, |echo| echo.2) + 50) as f32 / 1000.0;
    let mask = Mask {
        upper: vec![(start, converged), (1.0, converged), (1.0, -65.0), (4.2, -65.0)],
        lower: vec![],
    };
    let curve = Plot::per_second(&level::on_impulse_meter(&sent), 1000.0);
    mask.judge(
        clause,
        "G.168 Test 2A, convergence",
        curve,
        ["Time, s", "Returned echo, dBm0"],
        "dBm0",
    )
}

fn test_2c(bench: &Bench, clause: &str, conditions: Conditions) -> Outcome {
    const ALLOWED_MS: usize = 1000;
    let control: fn(usize, &mut Gateway) = |ms, gateway| {
        without_comfort_noise(ms, gateway);
        if let Some(canceller) = gateway.timeslot.canceller_mut() {
            canceller.set_adaptation(ms < ALLOWED_MS);
        }
    };
    let (far, noise_dbm0) = (css(4, NOMINAL_DBM0), NOMINAL_DBM0 - 15.0);
    let din = mix(&[], &noise::coloured(2, far.len(), noise_dbm0, noise::HOTH_SPECTRUM));
    // The noise stops as adaptation is inhibited, and what is left must be weaker than it was.
    let sent =
        bench.returned(&din[..samples(ALLOWED_MS)], &far, Conditions { control, ..conditions });
    let residual = rms_dbm0(&sent[samples(2 * PERIOD_MS)..]);
    Outcome::measured(
        clause,
        "G.168 Test 2C, convergence in noise",
        residual,
        Limit::AtMost(noise_dbm0),
        "dBm0",
    )
}

fn test_9(bench: &Bench, clause: &str, conditions: Conditions) -> Outcome {
    const PARTS_DBM0: [f32; 3] = [-45.0, -55.0, -45.0];
    let part = [silence(5 * PERIOD_MS), css(7, -10.0)].concat();
    let din = PARTS_DBM0.map(|level| mix(&[], &noise::white(9, part.len(), level)));
    let sent = bench.returned(&din.concat(), &part.repeat(PARTS_DBM0.len()), conditions);
    let mismatch = |(sent, level): (&[i16], f32)| {
        let settled = sent[samples(8 * PERIOD_MS - 100)..].chunks_exact(samples(PERIOD_MS));
        highest(settled.map(|period| (rms_dbm0(period) - level).abs()))
    };
    let value = highest(sent.chunks(part.len()).zip(PARTS_DBM0).map(mismatch));
    Outcome::measured(
        clause,
        "G.168 Test 9, comfort noise against line noise",
        value,
        Limit::AtMost(2.0),
        "dB",
    )
}

pub fn coupling_loss(bench: &Bench, clause: &str) -> Vec<Outcome> {
    let (far, measured) = (bench.speech.passage(6, 34_000, -10.0), samples(17_000)..);
    let received = Spectrum::of(&far[measured.clone()]);
    vec![on_each_path(|conditions| {
        let loss = Spectrum::of(&bench.returned(&[], &far, conditions)[measured.clone()])
            .weighted_loss_from(&received);
        Outcome::measured(clause, "TCLw", loss, Limit::AtLeast(46.0), "dB")
    })]
}

pub fn temporal(bench: &Bench, clause: &str) -> Vec<Outcome> {
    let at_level = |level_dbm0: f32| {
        let far = bench.after_training(&css(6, level_dbm0));
        on_each_path(|conditions| {
            let sent = bench.returned(&[], &far, conditions);
            let [far, sent] = [&far, &sent].map(|signal| level::on_impulse_meter(signal));
            // Only the bursts count, less the meter's own rise (note 2).
            let times = (2 * PERIOD_MS..6 * PERIOD_MS)
                .step_by(5)
                .filter(|ms| (35..245).contains(&(ms % 350)));
            let loss =
                |ms: usize| (ms as f32 / 1000.0, far[TRAINING_MS + ms] - sent[TRAINING_MS + ms]);
            let curve: Vec<_> = times.map(loss).collect();
            let best = highest(curve.iter().map(|point| point.1));
            let fall = highest(curve.iter().map(|point| best - point.1));
            let masks = vec![vec![(1.4, best - 6.0), (4.2, best - 6.0)]];
            Outcome::measured(
                clause,
                &format!("Fall of echo loss over time at {level_dbm0} dBm0"),
                fall,
                Limit::AtMost(6.0),
                "dB",
            )
            .with_plot(Plot {
                x_label: "Time, s",
                y_label: "Echo loss, dB",
                curve,
                masks,
            })
        })
    };
    [-5.0, -25.0].map(at_level).into()
}

pub fn spectral(bench: &Bench, clause: &str) -> Vec<Outcome> {
    const TABLE_32: [(f32, f32); 7] = [
        (100.0, -20.0),
        (200.0, -30.0),
        (300.0, -38.0),
        (800.0, -34.0),
        (1500.0, -33.0),
        (2600.0, -24.0),
        (4000.0, -24.0),
    ];
    let far = bench.after_training(&css(3, NOMINAL_DBM0));
    let spectrum = |signal: &[i16]| Spectrum::of(&signal[samples(TRAINING_MS + PERIOD_MS)..]);
    vec![on_each_path(|conditions| {
        let sent =
            bench.returned(&[], &far, Conditions { control: without_comfort_noise, ..conditions });
        // The signal has nothing above 3.65 kHz to measure with.
        let curve = spectrum(&sent).gain_from(&spectrum(&far), 12, 100.0..3650.0);
        let upper = curve.iter().map(|&(hz, _)| (hz, on_mask(&TABLE_32, hz))).collect();
        Mask { upper, lower: vec![] }.judge(
            clause,
            "Spectral echo attenuation",
            curve,
            ["Frequency, Hz", "Echo, dB"],
            "dB",
        )
    })]
}
