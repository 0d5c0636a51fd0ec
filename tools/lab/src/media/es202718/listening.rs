//! Listening quality and delay on clean and impaired networks (6.3).

use tdm_dsp::tones::synth::silence;
use tdmrtp::sim::Impairment;

use super::bench::{Bench, Conditions, NOMINAL_DBM0, Way};
use super::timing::round_trip_ms;
use crate::meters::{delay, excerpt, lowest, mean, milliseconds, quality, samples};
use crate::report::{Limit, Outcome, Plot};

const PAIR_MS: usize = 8000;
const LONGEST_DELAY: usize = samples(500);

const fn network(loss: f32, jitter_ms: usize, reorders: bool) -> Impairment {
    Impairment { delay_ms: 0, jitter_ms, reorders, loss }
}

/// A condition of Table 43, its network, and its least score and most added delay in Table 38.
type Condition = (&'static str, fn(usize) -> Impairment, f32, f32);

const CONDITIONS: [Condition; 8] = [
    ("silence suppressed", |_| network(0.0, 0, false), 3.3, 5.0),
    ("clean", |_| network(0.0, 0, false), 3.4, 5.0),
    ("1 % loss", |_| network(0.01, 0, false), 3.1, 5.0),
    ("3 % loss", |_| network(0.03, 0, false), 3.1, 5.0),
    ("jitter", |_| network(0.0, 50, false), 3.1, 50.0),
    ("jitter, 1 % loss", |_| network(0.01, 50, false), 3.1, 50.0),
    ("jitter, reordering", |_| network(0.0, 50, true), 3.1, 50.0),
    ("jitter, reordering, 1 % loss", |_| network(0.01, 50, true), 3.1, 50.0),
];

fn scored(clause: &str, name: &str, score: f32, least: f32) -> Outcome {
    Outcome::measured(clause, name, score, Limit::AtLeast(least), quality::UNIT)
        .with_detail(quality::STAND_IN.into())
}

/// The mean score of four pairs of sentences in one call, and the delay of a probe after them.
fn listen(bench: &Bench, way: Way, conditions: Conditions) -> (f32, Option<usize>) {
    let pairs: Vec<_> =
        (0..4).map(|pair| bench.speech.sentences(30 + pair, PAIR_MS, NOMINAL_DBM0)).collect();
    let probe = delay::probe(2, 400);
    let heard = bench.one_way(way, &[pairs.concat(), probe.clone()].concat(), conditions);
    let scores = pairs
        .iter()
        .zip(heard.chunks(samples(PAIR_MS)))
        .map(|(said, heard)| quality::score(said, heard));
    (mean(scores), delay::find(&probe, &heard[4 * samples(PAIR_MS)..], LONGEST_DELAY))
}

pub fn send(bench: &Bench, clause: &str) -> Vec<Outcome> {
    vec![scored(
        clause,
        "Send listening quality",
        listen(bench, Way::Send, Conditions::CLEAN).0,
        3.4,
    )]
}

pub fn receive(bench: &Bench, clause: &str) -> Vec<Outcome> {
    let clean_ms = round_trip_ms(bench, bench.delays[1]);
    let under = |(number, (name, network, least, added_ms)): (usize, Condition)| {
        let conditions =
            Conditions { network, vad: number == 0, seed: number as u64, ..Conditions::CLEAN };
        let (score, delay) = listen(bench, Way::Receive, conditions);
        let name = |what: &str| format!("Condition {number} ({name}): {what}");
        let limit = Limit::AtMost(clean_ms + added_ms);
        [
            scored(clause, &name("receive listening quality"), score, least),
            Outcome::measured(
                clause,
                &name("round trip"),
                round_trip_ms(bench, delay),
                limit,
                "ms",
            ),
        ]
    };
    CONDITIONS.into_iter().enumerate().flat_map(under).collect()
}

/// Figure 6: a probe, five sentences of which the first meets a second of jitter, and a probe.
pub fn buffer_adjustment(bench: &Bench, clause: &str) -> Vec<Outcome> {
    const SENTENCE_MS: usize = 4000;
    const FIRST_MS: usize = 1000;
    const JITTER_MS: std::ops::Range<usize> = 2000..3000;
    let probe = delay::probe(2, 400);
    let network = |ms| network(0.0, if JITTER_MS.contains(&ms) { 50 } else { 0 }, false);
    let (mut growing, mut shrinking, mut added_ms, mut curve) = (vec![], vec![], vec![], vec![]);
    for number in 0..8 {
        let sentence = bench.speech.sentences(40 + number, SENTENCE_MS, NOMINAL_DBM0);
        let lead = excerpt(&probe, 0, samples(FIRST_MS));
        let pause = silence(JITTER_MS.end + 20_000 - FIRST_MS - 5 * SENTENCE_MS);
        let said = [lead, sentence.repeat(5), pause, probe.clone()].concat();
        let heard = bench.one_way(
            Way::Receive,
            &said,
            Conditions { network, seed: number as u64, ..Conditions::CLEAN },
        );
        let repeats = heard[samples(FIRST_MS)..].chunks(samples(SENTENCE_MS)).take(5);
        let mut scores = repeats.map(|heard| quality::score(&sentence, heard));
        growing.extend(scores.next());
        shrinking.push(lowest(scores));
        let delay_at = |start: usize| {
            delay::find(&probe, &heard[start..], LONGEST_DELAY).map_or(f32::NAN, milliseconds)
        };
        added_ms.push(delay_at(said.len() - probe.len()) - delay_at(0));
        if number == 0 {
            curve = delay::track(&said, &heard, 500, 200);
        }
    }
    let allowed = milliseconds(bench.delay(Way::Receive)) + 10.0;
    let masks = vec![vec![(23.0, allowed), (24.0, allowed)]];
    let plot = Plot {
        x_label: "Time, s (jitter from 2 to 3)",
        y_label: "Receive delay, ms",
        curve,
        masks,
    };
    vec![
        scored(clause, "Listening quality while the buffer grows", mean(growing), 3.1),
        scored(clause, "Listening quality while the buffer shrinks", mean(shrinking), 3.1),
        Outcome::measured(
            clause,
            "Delay left 20 s after jitter",
            mean(added_ms),
            Limit::AtMost(10.0),
            "ms",
        )
        .with_plot(plot),
    ]
}
