//! Double talk and switching (6.2.15, 6.2.16).

use std::f64::consts::TAU;

use tdm_dsp::SAMPLE_RATE_HZ;
use tdm_dsp::level::{db, rms_dbm0, to_sample};
use tdm_dsp::sim::noise;
use tdm_dsp::tones::synth::{mix, silence};

use super::bench::{Bench, NOMINAL_DBM0, TRAINING_MS, Way, on_each_path, under};
use crate::media::speech::amplified;
use crate::meters::spectrum::Spectrum;
use crate::meters::{level, samples};
use crate::report::{Limit, Mask, Outcome};

const TALK_MS: usize = 10_000;

fn after_silence(signal: &[i16]) -> Vec<i16> {
    [&silence(TRAINING_MS), signal].concat()
}

pub fn attenuation(bench: &Bench, clause: &str, way: Way) -> Vec<Outcome> {
    let at_levels = |send_db: f32| {
        let near = after_silence(&bench.speech.passage(3, TALK_MS, NOMINAL_DBM0 + send_db));
        let far = bench.after_training(&bench.speech.passage(4, TALK_MS, NOMINAL_DBM0 - send_db));
        let talk = samples(TRAINING_MS)..;
        let said = [&near, &far][way as usize];
        let alone = bench.through(way, said);
        let name = format!(
            "{way} attenuation in double talk, send {send_db:+} dB and receive {:+} dB",
            0.0 - send_db // unlike a negation, this never prints as -0
        );
        on_each_path(|conditions| {
            let together = &bench.aligned([&near, &far], conditions)[way as usize];
            let curve = level::attenuation_by_word(
                &said[talk.clone()],
                &alone[talk.clone()],
                &together[talk.clone()],
            );
            let mask =
                Mask { upper: vec![(0.0, 3.0), (TALK_MS as f32 / 1000.0, 3.0)], lower: vec![] };
            mask.judge(clause, &name, curve, ["Start of word, s", "Attenuation, dB"], "dB")
        })
    };
    [0.0, 6.0, -6.0].map(at_levels).into()
}

/// The carriers of Table 26 and their swings, in Hz.
fn carriers(way: Way) -> impl Iterator<Item = (f32, f32)> {
    (1..=15u8).map(f32::from).map(move |n| {
        let receive_offset_hz = if n > 8.0 { 150.0 } else { 20.0 * n };
        match way {
            Way::Send => (250.0 * n, (5.0 * n).min(40.0)),
            Way::Receive => (250.0 * n + receive_offset_hz, (5.0 * n).min(35.0)),
        }
    })
}

/// Each carrier is swept once a second and modulated three times, and they fall 5 dB an octave.
fn comb(way: Way) -> Vec<i16> {
    let sample = |at: usize| {
        let seconds = at as f64 / f64::from(SAMPLE_RATE_HZ);
        let carrier = |(hz, swing): (f32, f32)| {
            let phase = TAU * f64::from(hz) * seconds + f64::from(swing) * (TAU * seconds).sin();
            (hz / 250.0).powf(-0.83) * (phase + f64::from(hz).powi(2)).sin() as f32
        };
        let envelope = 1.0 + 2.0 / 3.0 * (3.0 * TAU * seconds).sin() as f32;
        to_sample(2000.0 * envelope * carriers(way).map(carrier).sum::<f32>())
    };
    let second: Vec<i16> = (0..samples(1000)).map(sample).collect();
    amplified(&second, NOMINAL_DBM0 - rms_dbm0(&second)).repeat(6)
}

pub fn echo(bench: &Bench, clause: &str) -> Vec<Outcome> {
    let (near, far) = (after_silence(&comb(Way::Send)), bench.after_training(&comb(Way::Receive)));
    let spectrum = |signal: &[i16]| {
        Spectrum::with(&signal[samples(TRAINING_MS + 500)..], SAMPLE_RATE_HZ, 8192)
    };
    let (received, alone) = (spectrum(&far), spectrum(&bench.through(Way::Send, &near)));
    vec![on_each_path(|conditions| {
        let together = spectrum(&bench.aligned([&near, &far], conditions)[0]);
        let loss = |(hz, swing): (f32, f32)| {
            let power = |spectrum: &Spectrum| spectrum.power(hz - swing..hz + swing);
            // What the near signal puts there by itself is noise, below which no echo can be seen.
            let echo = (power(&together) - power(&alone)).max(power(&received) * 1e-6);
            (hz, db(power(&received) / echo))
        };
        let mask = Mask { upper: vec![], lower: vec![(250.0, 27.0), (4000.0, 27.0)] };
        let curve = carriers(Way::Receive).map(loss).collect();
        mask.judge(
            clause,
            "Echo loss in double talk",
            curve,
            ["Frequency, Hz", "Echo loss, dB"],
            "dB",
        )
    })]
}

/// Bursts of speech-shaped noise stand in for P.501's words: their start is sharp.
pub fn activation(bench: &Bench, clause: &str, way: Way) -> Vec<Outcome> {
    const WORD_MS: usize = 600;
    const LEVELS_DBM0: [f32; 6] = [-35.0, -34.0, -33.0, -32.0, -31.0, -30.0];
    let word = |level: f32| {
        [silence(400), mix(&[], &noise::coloured(6, samples(WORD_MS), level, noise::HOTH_SPECTRUM))]
            .concat()
    };
    let said = after_silence(&LEVELS_DBM0.map(word).concat());
    // For each word, how long it takes until the level stays within 3 dB of what was said.
    let build_up = |conditions| {
        let training = bench.after_training(&[]);
        let inputs: [&[i16]; 2] =
            if way == Way::Send { [&said, &training] } else { [&[], &mix(&training, &said)] };
        let heard = &bench.aligned(inputs, conditions)[way as usize];
        let [said, heard] = [&said, heard].map(|signal| level::over_time(signal, 5.0));
        let times = (0..LEVELS_DBM0.len()).map(|index| {
            let start = TRAINING_MS + 1000 * index + 400;
            (start..start + WORD_MS)
                .rposition(|ms| said[ms] - heard[ms] > 3.0)
                .map_or(0, |ms| ms + 1)
        });
        let first = LEVELS_DBM0.into_iter().zip(times).find(|&(_, ms)| ms < WORD_MS / 2);
        first.map_or([f32::NAN; 2], |(level, ms)| [level, ms as f32])
    };
    let level = |conditions| {
        let outcome = Outcome::measured(
            clause,
            &format!("{way} activation level"),
            build_up(conditions)[0],
            Limit::AtMost(-32.0),
            "dBm0",
        );
        under(outcome, "the first word is at -35")
    };
    let time = |conditions| {
        Outcome::measured(
            clause,
            &format!("{way} build-up time"),
            build_up(conditions)[1],
            Limit::AtMost(15.0),
            "ms",
        )
    };
    vec![on_each_path(level), on_each_path(time)]
}
