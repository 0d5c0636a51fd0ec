//! Listening quality and digits (7.15, 7.16).

use super::NO_SPEECH;
use crate::media::kpi::passages::{Direction, Kind, Passage, digits_in};
use crate::media::kpi::sequence::Opening;
use crate::meters::quality::{STAND_IN, UNIT, score};
use crate::meters::{highest, lowest, mean, seconds};
use crate::report::{Limit, Outcome, Plot};

fn scored(clause: &str, name: &str, value: f32, otherwise: &str) -> Outcome {
    Outcome::figure(clause, name, value, UNIT, otherwise)
        .if_measured(|outcome| outcome.with_detail(STAND_IN.into()))
}

/// The opening passage counts for the mean only if it is the only one.
pub fn quality(direction: &Direction, opening: Opening) -> Vec<Outcome> {
    let point = |passage: &Passage| {
        let [said, heard] = direction.pair(passage, 400);
        (seconds(passage.span.start), score(&said, &heard))
    };
    let curve: Vec<(f32, f32)> =
        direction.of_kind(Kind::Speech).map(point).filter(|(_, score)| !score.is_nan()).collect();
    let first = curve.first().filter(|&&(start_s, _)| start_s < opening.within_s);
    let settled = &curve[usize::from(first.is_some() && curve.len() > 1)..];
    let scores = || settled.iter().map(|&(_, score)| score);
    let spread = if settled.len() > 1 { highest(scores()) - lowest(scores()) } else { f32::NAN };

    let mut outcomes = Vec::new();
    outcomes.extend(first.map(|&(_, score)| scored(opening.clause, opening.name, score, "")));
    outcomes.push(scored("7.15", "listening quality", mean(scores()), NO_SPEECH));
    let name = "listening quality, best less worst passage";
    let stability = scored("7.16", name, spread, "it needs two passages or more");
    let plot = Plot::without_mask(["Start of passage, s", UNIT], curve);
    outcomes.push(stability.if_measured(|outcome| outcome.with_plot(plot)));
    outcomes
}

pub fn digits(direction: &Direction) -> Outcome {
    let (clause, name) = ("7.15.2", "wrong digits");
    let (mut sent, mut arrived) = (String::new(), String::new());
    for passage in direction.of_kind(Kind::Digits) {
        let [said, heard] = direction.pair(passage, 500);
        sent += &digits_in(&said);
        arrived += &digits_in(&heard);
    }
    if sent.is_empty() {
        return Outcome::not_run(clause, name, "no digits were sent");
    }
    let wrong = edit_distance(&sent, &arrived) as f32;
    let arrived = if arrived.is_empty() { "none" } else { &arrived };
    Outcome::measured(clause, name, wrong, Limit::AtMost(0.0), "digits")
        .with_detail(format!("sent {sent}, received {arrived}"))
}

/// The digits lost, added or changed.
fn edit_distance(sent: &str, arrived: &str) -> usize {
    let mut row: Vec<usize> = (0..=arrived.len()).collect();
    for (done, wanted) in sent.bytes().enumerate() {
        let mut diagonal = std::mem::replace(&mut row[0], done + 1);
        for (at, got) in arrived.bytes().enumerate() {
            let best =
                (diagonal + usize::from(wanted != got)).min(row[at] + 1).min(row[at + 1] + 1);
            diagonal = std::mem::replace(&mut row[at + 1], best);
        }
    }
    row[arrived.len()]
}
