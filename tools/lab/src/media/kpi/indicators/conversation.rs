//! Echo, double talk and interruptions (7.12 to 7.14).

use tdm_dsp::level::rms_dbm0;

use super::{NOT_FOUND, single_talk};
use crate::media::kpi::passages::{Direction, Kind, Passage};
use crate::media::speech::amplified;
use crate::meters::{
    delay, excerpt, highest, level, mean, milliseconds, quantile, samples, seconds,
};
use crate::report::{Limit, Outcome, Plot};

/// The most attenuation in dB that each category of P.340 allows; beyond them is category 3.
const CATEGORIES: [(f32, &str); 4] = [(3.0, "1"), (6.0, "2a"), (9.0, "2b"), (12.0, "2c")];

/// `returned` is what arrived at the talker's own end.
pub fn echo(direction: &Direction, returned: &[i16]) -> Outcome {
    let find = |passage: &Passage| {
        let said = &direction.said[passage.span.clone()];
        // Any later, and the other end may have begun to speak.
        let longest = direction.delay_of(passage) + samples(900);
        let lag = delay::find(said, returned.get(passage.span.start..)?, longest)?;
        let echo = excerpt(returned, passage.span.start + lag, said.len());
        Some((milliseconds(lag), rms_dbm0(said) - rms_dbm0(&echo)))
    };
    let (delays_ms, losses_db): (Vec<f32>, Vec<f32>) =
        direction.of_kind(Kind::Speech).filter_map(find).unzip();
    let why = if returned.is_empty() {
        "nothing was recorded at the talker's end"
    } else {
        "no echo is strong enough to find"
    };
    let detail = format!("the echo is {:.1} dB down", mean(losses_db));
    Outcome::figure("7.12", "talker echo delay", quantile(delays_ms, 0.5), "ms", why)
        .if_measured(|outcome| outcome.with_detail(detail))
}

/// The loss in single talk is the reference.
pub fn double_talk(direction: &Direction) -> Outcome {
    let name = "attenuation in double talk";
    let [said, heard] = single_talk(direction);
    let usual = level::usual_loss(&said, &heard);
    let words = |passage: &Passage| {
        let [said, heard] = direction.pair(passage, 0);
        let start = seconds(passage.span.start);
        let reference = amplified(&said, -usual);
        level::attenuation_by_word(&said, &reference, &heard)
            .into_iter()
            .map(move |(at, loss)| (start + at, loss))
    };
    let curve: Vec<(f32, f32)> = direction.of_kind(Kind::DoubleTalk).flat_map(words).collect();
    if curve.is_empty() || usual.is_nan() {
        return Outcome::not_run("7.13", name, "it needs both single talk and double talk");
    }
    let worst = highest(curve.iter().map(|word| word.1));
    let category = CATEGORIES.iter().find(|(most, _)| worst <= *most).map_or("3", |(_, name)| name);
    let masks = vec![vec![(curve[0].0 - 0.5, 3.0), (curve[curve.len() - 1].0 + 0.5, 3.0)]];
    Outcome::figure("7.13", name, worst, "dB", NOT_FOUND)
        .with_detail(format!("category {category} of P.340"))
        .with_plot(Plot { x_label: "Start of word, s", y_label: "Attenuation, dB", curve, masks })
}

pub fn interruptions(direction: &Direction) -> Outcome {
    // The whole call, with each passage moved back by its own delay.
    let mut aligned = vec![0; direction.said.len()];
    let mut said = aligned.clone();
    for passage in direction.passages.iter().filter(|passage| passage.kind != Kind::Digits) {
        let [sent, arrived] = direction.pair(passage, 0);
        said[passage.span.clone()].copy_from_slice(&sent);
        aligned[passage.span.clone()].copy_from_slice(&arrived);
    }
    let longest = level::longest_interruption_ms(&said, &aligned);
    Outcome::measured("7.14", "longest interruption", longest, Limit::AtMost(1000.0), "ms")
}
