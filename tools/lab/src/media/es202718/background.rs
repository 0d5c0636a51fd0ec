//! The line's background noise (6.2.17). TS 103 224's recordings are licensed, so each place is
//! made of distant talkers and Hoth noise, at the level that a handset would pick up there.

use tdm_dsp::level::rms_dbm0;
use tdm_dsp::sim::{noise, talker};
use tdm_dsp::tones::synth::{mix, silence};

use super::bench::{Bench, Conditions, NOMINAL_DBM0, Way, on_each_path, under, worst};
use crate::media::speech::amplified;
use crate::meters::spectrum::Spectrum;
use crate::meters::{level, mean, quality, samples};
use crate::report::{Limit, Mask, Outcome};

/// A place of Table 4, its talkers, and its level in dBm0.
const PLACES: [(&str, u64, f32); 3] =
    [("pub", 24, -36.0), ("sales counter", 10, -46.0), ("call centre", 16, -53.0)];
const QUIET_MS: usize = 10_000;
const TALK_MS: usize = 10_000;

fn in_each_place(ms: usize, measure: impl Fn(&[i16]) -> Outcome) -> Outcome {
    worst(PLACES.map(|(place, talkers, level_dbm0)| {
        let room = mix(&[], &noise::coloured(talkers, samples(ms), -24.0, noise::HOTH_SPECTRUM));
        let talk = talker::synthetic_speech(talkers, samples(ms), -35.0);
        let join = |all: Vec<i16>, talker: u64| {
            let mut voice = talk.clone();
            voice.rotate_left(talker as usize * 7919 % talk.len());
            mix(&all, &voice)
        };
        let din = (0..talkers).fold(room, join);
        under(measure(&amplified(&din, level_dbm0 - rms_dbm0(&din))), place)
    }))
}

/// What is sent from the noise alone and with far speech, from when that speech begins.
fn without_and_with_far_speech(
    bench: &Bench,
    din: &[i16],
    conditions: Conditions,
) -> [Vec<i16>; 2] {
    let far =
        [bench.after_training(&silence(4000)), bench.speech.passage(5, TALK_MS, NOMINAL_DBM0)]
            .concat();
    let [with, _] = bench.aligned([din, &far], conditions);
    [bench.through(Way::Send, din), with].map(|mut sent| sent.split_off(samples(QUIET_MS)))
}

pub fn comfort_noise(bench: &Bench, clause: &str) -> Vec<Outcome> {
    let judged = |judge: &dyn Fn([Spectrum; 2]) -> Outcome| {
        in_each_place(QUIET_MS + TALK_MS, |din| {
            on_each_path(|conditions| {
                judge(
                    without_and_with_far_speech(bench, din, conditions)
                        .map(|sent| Spectrum::of(&sent)),
                )
            })
        })
    };
    let level = judged(&|[without, with]| {
        let change = with.psophometric_dbm0() - without.psophometric_dbm0();
        let limit = if change < -1.5 { Limit::AtLeast(-5.0) } else { Limit::AtMost(2.0) };
        Outcome::measured(clause, "Comfort noise level against the background", change, limit, "dB")
    });
    let spectrum = judged(&|[without, with]| {
        let upper = vec![
            (200.0, 12.0),
            (800.0, 12.0),
            (800.0, 10.0),
            (2000.0, 10.0),
            (2000.0, 6.0),
            (4000.0, 6.0),
        ];
        let mask = Mask { lower: upper.iter().map(|&(hz, db)| (hz, -db)).collect(), upper };
        let curve = with.gain_from(&without, 12, 200.0..4000.0);
        mask.judge(
            clause,
            "Comfort noise spectrum against the background",
            curve,
            ["Frequency, Hz", "Difference, dB"],
            "dB",
        )
    });
    vec![level, spectrum]
}

pub fn speech_quality(bench: &Bench, clause: &str) -> Vec<Outcome> {
    const LEAD_MS: usize = 5000;
    const PAIR_MS: usize = 6000;
    let pairs = (0..4).map(|pair| bench.speech.sentences(10 + pair, PAIR_MS, NOMINAL_DBM0 + 3.0));
    let said = [silence(LEAD_MS), pairs.flatten().collect()].concat();
    vec![in_each_place(LEAD_MS + 4 * PAIR_MS, |din| {
        let noisy = mix(&said, din);
        let sent = bench.through(Way::Send, &noisy);
        let [noisy, sent] =
            [&noisy, &sent].map(|signal| signal[samples(LEAD_MS)..].chunks(samples(PAIR_MS)));
        let score = mean(noisy.zip(sent).map(|(noisy, sent)| quality::score(noisy, sent)));
        Outcome::measured(
            clause,
            "Speech in noise, output against input",
            score,
            Limit::AtLeast(3.5),
            quality::UNIT,
        )
        .with_detail(format!("{} for EG 202 396-3", quality::STAND_IN))
    })]
}

/// The change of level from `without` to `with` in the milliseconds that `counts` picks.
fn variation(
    clause: &str,
    name: &str,
    [without, with]: [Vec<i16>; 2],
    counts: impl Fn(usize) -> bool,
) -> Outcome {
    let [without, with] = [without, with].map(|signal| level::on_impulse_meter(&signal));
    let change = |ms: usize| (ms as f32 / 1000.0, with[ms] - without[ms]);
    let curve = (100..with.len()).step_by(10).filter(|&ms| counts(ms)).map(change).collect();
    let line = |db: f32| vec![(0.0, db), (with.len() as f32 / 1000.0, db)];
    Mask { upper: line(10.0), lower: line(-10.0) }.judge(
        clause,
        name,
        curve,
        ["Time, s", "Change of level, dB"],
        "dB",
    )
}

pub fn with_far_speech(bench: &Bench, clause: &str) -> Vec<Outcome> {
    vec![in_each_place(QUIET_MS + TALK_MS + 2000, |din| {
        on_each_path(|conditions| {
            variation(
                clause,
                "Background during far speech",
                without_and_with_far_speech(bench, din, conditions),
                |_| true,
            )
        })
    })]
}

pub fn with_near_speech(bench: &Bench, clause: &str) -> Vec<Outcome> {
    let word = |number: usize| {
        [bench.speech.passage(20 + number, 600, NOMINAL_DBM0 + 3.0), silence(1400)].concat()
    };
    let said = [silence(6000), (0..4).flat_map(word).collect()].concat();
    vec![in_each_place(said.len() / samples(1), |din| {
        // Taking the speech off again keeps it out of the meter's memory. During the words,
        // G.711's own noise exceeds a quiet background, so only the pauses are read.
        let minus_speech: Vec<f32> = said.iter().map(|&sample| -f32::from(sample)).collect();
        let with = mix(&bench.through(Way::Send, &mix(&said, din)), &minus_speech);
        let is_pause = |ms: usize| ms >= 6000 && ms % 2000 >= 700;
        variation(
            clause,
            "Background after near speech",
            [bench.through(Way::Send, din), with],
            is_pause,
        )
    })]
}
