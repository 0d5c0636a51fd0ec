//! The media indicators of one call (7.8 to 7.19).

use tdm_dsp::level::{db, rms_dbm0};

use super::passages::{Direction, Kind, LONGEST_DELAY_MS, Passage, Recordings, digits_in};
use super::sequence::PROBE_PERIOD_MS;
use crate::media::speech::amplified;
use crate::meters::spectrum::Spectrum;
use crate::meters::{
    delay, excerpt, highest, level, lowest, mean, milliseconds, quality, quantile, samples,
};
use crate::report::{Limit, Outcome, Plot};

const NO_SPEECH: &str = "no speech was sent while the other end was silent";
const NOT_FOUND: &str = "what was sent cannot be found in what arrived";

pub fn of(call: &Recordings) -> Vec<Outcome> {
    let mut outcomes = Vec::new();
    for (side, label) in ["A to B", "B to A"].into_iter().enumerate() {
        let direction = call.direction(side);
        if direction.passages.is_empty() || direction.heard.is_empty() {
            continue;
        }
        let mut found = levels(&direction, &call.said[1 - side]);
        found.extend(echo(&direction, &call.heard[1 - side]));
        found.extend([double_talk(&direction), interruptions(&direction)]);
        found.extend(listening(&direction));
        found.push(digits(&direction));
        found.extend(delays(&direction));
        found.push(response(&direction));
        outcomes.extend(super::labelled(found, label));
    }
    outcomes
}

/// All single talk, as sent and as it arrived.
fn single_talk(direction: &Direction) -> [Vec<i16>; 2] {
    let pairs: Vec<_> =
        direction.of_kind(Kind::Speech).map(|passage| direction.pair(passage, 200)).collect();
    [0, 1].map(|end| pairs.iter().flat_map(|pair| pair[end].clone()).collect())
}

/// What arrived while neither end had said anything for a while.
fn idle_noise(direction: &Direction, other_said: &[i16]) -> Vec<i16> {
    const FRAME: usize = samples(200);
    let is_quiet = |said: &[i16], start: usize, length: usize| {
        let part = said.get(start..said.len().min(start + length)).unwrap_or_default();
        part.chunks(samples(20)).all(|frame| rms_dbm0(frame) < -55.0)
    };
    let delay = direction.passages.first().map_or(0, |first| direction.delay_of(first));
    let frames = direction
        .heard
        .get(delay..)
        .unwrap_or_default()
        .chunks_exact(FRAME)
        .zip((0..).step_by(FRAME));
    let is_idle = |start: usize| {
        start >= FRAME / 2
            && is_quiet(direction.said, start - FRAME / 2, 2 * FRAME)
            && is_quiet(other_said, start.saturating_sub(delay + 2 * FRAME), 2 * delay + 3 * FRAME)
    };
    frames.filter(|&(_, start)| is_idle(start)).flat_map(|(frame, _)| frame.to_vec()).collect()
}

fn levels(direction: &Direction, other_said: &[i16]) -> Vec<Outcome> {
    let [sent, received] = single_talk(direction)
        .map(|speech| if speech.is_empty() { f32::NAN } else { level::active_dbm0(&speech) });
    let idle = idle_noise(direction, other_said);
    let noise = if idle.is_empty() { f32::NAN } else { Spectrum::of(&idle).psophometric_dbm0() };
    let no_pause = "what was sent has no silent pause of 0.4 s";
    vec![
        Outcome::figure("7.8", "active speech level (P.56)", received, "dBm0", NO_SPEECH),
        Outcome::figure("7.9", "noise", noise, "dBm0p", no_pause),
        Outcome::figure(
            "7.10",
            "signal to noise",
            received - noise,
            "dB",
            "it needs both speech and a pause",
        ),
        Outcome::figure("7.11", "attenuation", sent - received, "dB", NO_SPEECH),
    ]
}

fn echo(direction: &Direction, returned: &[i16]) -> Vec<Outcome> {
    let find = |passage: &Passage| {
        let said = &direction.said[passage.span.clone()];
        // Any later, and the other end may have begun to speak.
        let longest = direction.delay_of(passage) + samples(900);
        let lag = delay::find(said, returned.get(passage.span.start..)?, longest)?;
        let loss =
            rms_dbm0(said) - rms_dbm0(&excerpt(returned, passage.span.start + lag, said.len()));
        Some((milliseconds(lag), loss))
    };
    let echoes: Vec<(f32, f32)> = direction.of_kind(Kind::Speech).filter_map(find).collect();
    let why = if returned.is_empty() {
        "nothing was recorded at the talker's end"
    } else {
        "no echo is strong enough to find"
    };
    let outcome = Outcome::figure(
        "7.12",
        "talker echo delay",
        quantile(echoes.iter().map(|echo| echo.0), 0.5),
        "ms",
        why,
    );
    let loss = mean(echoes.iter().map(|echo| echo.1));
    vec![if echoes.is_empty() {
        outcome
    } else {
        outcome.with_detail(format!("the echo is {loss:.1} dB down"))
    }]
}

/// The loss in single talk is the reference.
fn double_talk(direction: &Direction) -> Outcome {
    let name = "attenuation in double talk";
    let [said, heard] = single_talk(direction);
    let usual = level::usual_loss(&said, &heard);
    let words = |passage: &Passage| {
        let [said, heard] = direction.pair(passage, 0);
        let start = milliseconds(passage.span.start) / 1000.0;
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
    let category = [(3.0, "1"), (6.0, "2a"), (9.0, "2b"), (12.0, "2c")]
        .into_iter()
        .find(|limit| worst <= limit.0);
    let masks = vec![vec![(curve[0].0 - 0.5, 3.0), (curve[curve.len() - 1].0 + 0.5, 3.0)]];
    Outcome::figure("7.13", name, worst, "dB", NOT_FOUND)
        .with_detail(format!("category {} of P.340", category.map_or("3", |category| category.1)))
        .with_plot(Plot { x_label: "Start of word, s", y_label: "Attenuation, dB", curve, masks })
}

fn interruptions(direction: &Direction) -> Outcome {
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

fn listening(direction: &Direction) -> Vec<Outcome> {
    /// A passage that begins this soon meets a channel that is still converging (7.15.2).
    const CONVERGING: usize = samples(2000);
    let score = |passage: &Passage| {
        let [said, heard] = direction.pair(passage, 400);
        (passage.span.start, quality::score(&said, &heard))
    };
    let all: Vec<(usize, f32)> =
        direction.of_kind(Kind::Speech).map(score).filter(|s| !s.1.is_nan()).collect();
    let first = all.first().filter(|first| first.0 < CONVERGING).map(|first| first.1);
    let settled = if all.len() > 1 { &all[usize::from(first.is_some())..] } else { &all };
    let scores = || settled.iter().map(|scored| scored.1);
    let figure = |clause, name, value: f32, why| {
        let outcome = Outcome::figure(clause, name, value, quality::UNIT, why);
        if value.is_nan() { outcome } else { outcome.with_detail(quality::STAND_IN.into()) }
    };
    let spread = if settled.len() > 1 { highest(scores()) - lowest(scores()) } else { f32::NAN };
    let mut stability = figure(
        "7.16",
        "listening quality, best less worst passage",
        spread,
        "it needs two passages or more",
    );
    if !spread.is_nan() {
        let curve =
            all.iter().map(|&(start, score)| (milliseconds(start) / 1000.0, score)).collect();
        stability = stability.with_plot(Plot {
            x_label: "Start of passage, s",
            y_label: quality::UNIT,
            curve,
            masks: vec![],
        });
    }
    let opening =
        first.map(|score| figure("7.15.2", "listening quality as the call opens", score, ""));
    opening
        .into_iter()
        .chain([figure("7.15", "listening quality", mean(scores()), NO_SPEECH), stability])
        .collect()
}

fn digits(direction: &Direction) -> Outcome {
    let (mut sent, mut arrived) = (String::new(), String::new());
    for passage in direction.of_kind(Kind::Digits) {
        let [said, heard] = direction.pair(passage, 500);
        sent += &digits_in(&said);
        arrived += &digits_in(&heard);
    }
    if sent.is_empty() {
        return Outcome::not_run("7.15.2", "wrong digits", "no digits were sent");
    }
    Outcome::measured(
        "7.15.2",
        "wrong digits",
        edit_distance(&sent, &arrived) as f32,
        Limit::AtMost(0.0),
        "digits",
    )
    .with_detail(format!(
        "sent {sent}, received {}",
        if arrived.is_empty() { "none" } else { &arrived }
    ))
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

/// From every burst of the probe if there is one, and else from every second of speech.
fn delays(direction: &Direction) -> Vec<Outcome> {
    let has_probe = direction.of_kind(Kind::Probe).next().is_some();
    let (kind, window_ms) =
        if has_probe { (Kind::Probe, PROBE_PERIOD_MS) } else { (Kind::Speech, 1000) };
    let track = |passage: &Passage| {
        let heard = direction.heard.get(passage.span.start..).unwrap_or_default();
        let start = milliseconds(passage.span.start) / 1000.0;
        let points =
            delay::track(&direction.said[passage.span.clone()], heard, window_ms, LONGEST_DELAY_MS);
        points.into_iter().map(move |(at, ms)| (start + at, ms))
    };
    let curve: Vec<(f32, f32)> =
        direction.of_kind(kind).flat_map(track).filter(|point| !point.1.is_nan()).collect();
    let delay = Outcome::figure(
        "7.17",
        "delay",
        quantile(curve.iter().map(|point| point.1), 0.5),
        "ms",
        NOT_FOUND,
    );
    let variation = highest(curve.iter().map(|point| (point.1 - curve[0].1).abs()));
    let variation =
        Outcome::figure("7.18", "largest change from the first delay", variation, "ms", NOT_FOUND);
    if curve.is_empty() {
        return vec![delay, variation];
    }
    vec![
        delay,
        variation.with_plot(Plot {
            x_label: "Time, s",
            y_label: "Delay, ms",
            curve,
            masks: vec![],
        }),
    ]
}

/// The mask is that of ES 202 718, about the mean gain; Q.3933 itself sets none.
fn response(direction: &Direction) -> Outcome {
    let name = "frequency response, furthest from its mean";
    let [said, heard] = single_talk(direction).map(|speech| Spectrum::of(&speech));
    let total = said.power(200.0..4000.0);
    // A band in which the talker has next to nothing would show only noise.
    let has_speech = |hz: f32| db(said.power(0.97 * hz..1.03 * hz) / total) > -40.0;
    let curve: Vec<_> = heard
        .gain_from(&said, 12, 200.0..4000.0)
        .into_iter()
        .filter(|band| has_speech(band.0))
        .collect();
    let in_band =
        || curve.iter().filter(|band| (300.0..3400.0).contains(&band.0)).map(|band| band.1);
    let gain = mean(in_band());
    if gain.is_nan() {
        return Outcome::not_run("7.19", name, NO_SPEECH);
    }
    let furthest = highest(in_band().map(|band| (band - gain).abs()));
    let upper = vec![(200.0, gain + 2.0), (4000.0, gain + 2.0)];
    let lower = vec![(300.0, gain - 2.0), (3400.0, gain - 2.0)];
    let plot =
        Plot { x_label: "Frequency, Hz", y_label: "Gain, dB", curve, masks: vec![upper, lower] };
    Outcome::figure("7.19", name, furthest, "dB", NO_SPEECH)
        .with_detail("from 300 to 3400 Hz".into())
        .with_plot(plot)
}

#[cfg(test)]
mod tests {
    use tdm_dsp::sim::noise;
    use tdm_dsp::tones::synth::{mix, silence};

    use super::super::sequence::Sequence;
    use super::*;
    use crate::media::speech::Speech;
    use crate::report::Verdict;

    /// A path with 120 ms of delay, 6 dB of loss and white noise, and at B an echo 20 dB down.
    fn call() -> Recordings {
        let said = Sequence::Quick.calls(&Speech::default()).remove(0);
        let path = |signal: &[i16], delay_ms, gain_db| {
            amplified(&[&silence(delay_ms), signal].concat(), gain_db)
        };
        let noise = noise::white(1, said[0].len(), -60.0);
        let at_a = mix(&path(&said[1], 120, -6.0), &path(&said[0], 250, -20.0));
        Recordings { heard: [mix(&path(&said[0], 120, -6.0), &noise), at_a], said }
    }

    fn reading(outcomes: &[Outcome], name: &str) -> f32 {
        let outcome = outcomes
            .iter()
            .find(|outcome| outcome.name.starts_with(&format!("A to B: {name}")))
            .unwrap();
        outcome.measurement.as_ref().unwrap_or_else(|| panic!("{outcome}")).value
    }

    #[test]
    fn a_known_path_reads_true() {
        let outcomes = of(&call());
        let expected = [
            ("active speech level", -25.8, 0.5),
            ("noise", -63.6, 0.7),
            ("signal to noise", 37.8, 0.8),
            ("attenuation", 6.0, 0.1),
            ("talker echo delay", 250.0, 0.0),
            ("attenuation in double talk", 0.0, 0.5),
            ("longest interruption", 0.0, 0.0),
            ("wrong digits", 0.0, 0.0),
            ("delay", 120.0, 0.0),
            ("largest change", 0.0, 0.0),
            ("frequency response", 0.0, 1.0),
        ];
        for (name, value, tolerance) in expected {
            assert!(
                (reading(&outcomes, name) - value).abs() <= tolerance,
                "{name}: {}",
                reading(&outcomes, name)
            );
        }
        assert!(outcomes.iter().all(|outcome| outcome.verdict != Verdict::Fail));
    }

    #[test]
    fn a_broken_path_shows_each_fault() {
        let (sound, mut broken) = (of(&call()), call());
        let heard = &mut broken.heard[0];
        let span = |from_ms: usize, to_ms: usize| samples(from_ms + 120)..samples(to_ms + 120);
        heard[span(5000, 6500)].fill(0);
        let ducked = amplified(&heard[span(8000, 12_000)], -8.0);
        heard[span(8000, 12_000)].copy_from_slice(&ducked);
        heard[span(12_900, 13_100)].fill(0);
        heard.splice(span(21_850, 21_850), silence(40));
        *heard = heard.windows(2).map(|pair| pair[0] / 2 + pair[1] / 2).collect();
        let outcomes = of(&broken);
        assert!((1100.0..=1500.0).contains(&reading(&outcomes, "longest interruption")));
        assert!((7.0..10.5).contains(&reading(&outcomes, "attenuation in double talk")));
        assert_eq!(reading(&outcomes, "wrong digits"), 1.0);
        assert!((reading(&outcomes, "largest change") - 40.0).abs() < 0.2);
        assert!(reading(&outcomes, "frequency response") > 6.0);
        assert!(
            reading(&outcomes, "listening quality") < reading(&sound, "listening quality") - 1.0
        );
    }

    #[test]
    fn a_dead_path_fails() {
        let mut dead = call();
        dead.heard[0].fill(0);
        let outcomes = of(&dead);
        assert!(reading(&outcomes, "longest interruption") > 1000.0);
        assert_eq!(
            [reading(&outcomes, "wrong digits"), reading(&outcomes, "listening quality")],
            [16.0, 1.0]
        );
    }
}
