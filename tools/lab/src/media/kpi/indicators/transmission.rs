//! Levels, delay and frequency response (7.8 to 7.11, 7.17 to 7.19).

use tdm_dsp::level::{db, rms_dbm0};

use super::{NO_SPEECH, NOT_FOUND, single_talk};
use crate::media::kpi::passages::{Direction, Kind, LONGEST_DELAY_MS, Passage};
use crate::media::kpi::sequence::PROBE_PERIOD_MS;
use crate::meters::spectrum::Spectrum;
use crate::meters::{delay, highest, level, mean, quantile, samples, seconds};
use crate::report::{Outcome, Plot};

/// What arrived while neither end had said anything for a while.
fn idle_noise(direction: &Direction, other_said: &[i16]) -> Vec<i16> {
    const FRAME: usize = samples(200);
    let is_quiet = |said: &[i16], start: usize, length: usize| {
        let part = said.get(start..said.len().min(start + length)).unwrap_or_default();
        part.chunks(samples(20)).all(|frame| rms_dbm0(frame) < -55.0)
    };
    let delay = direction.passages.first().map_or(0, |first| direction.delay_of(first));
    let heard = direction.heard.get(delay..).unwrap_or_default();
    let frames = heard.chunks_exact(FRAME).zip((0..).step_by(FRAME));
    // The other end must be quiet for longer, since its echo comes the same way.
    let is_idle = |start: usize| {
        start >= FRAME / 2
            && is_quiet(direction.said, start - FRAME / 2, 2 * FRAME)
            && is_quiet(other_said, start.saturating_sub(delay + 2 * FRAME), 2 * delay + 3 * FRAME)
    };
    frames.filter(|&(_, start)| is_idle(start)).flat_map(|(frame, _)| frame.to_vec()).collect()
}

pub fn levels(direction: &Direction, other_said: &[i16]) -> Vec<Outcome> {
    let [sent, received] = single_talk(direction)
        .map(|speech| if speech.is_empty() { f32::NAN } else { level::active_dbm0(&speech) });
    let idle = idle_noise(direction, other_said);
    let noise = if idle.is_empty() { f32::NAN } else { Spectrum::of(&idle).psophometric_dbm0() };
    let no_pause = "what was sent has no silent pause of 0.4 s";
    let not_both = "it needs both speech and a pause";
    vec![
        Outcome::figure("7.8", "active speech level (P.56)", received, "dBm0", NO_SPEECH),
        Outcome::figure("7.9", "noise", noise, "dBm0p", no_pause),
        Outcome::figure("7.10", "signal to noise", received - noise, "dB", not_both),
        Outcome::figure("7.11", "attenuation", sent - received, "dB", NO_SPEECH),
    ]
}

/// From every burst of the probe if there is one, and else from every second of speech.
pub fn delays(direction: &Direction) -> [Outcome; 2] {
    let has_probe = direction.of_kind(Kind::Probe).next().is_some();
    let (kind, window_ms) =
        if has_probe { (Kind::Probe, PROBE_PERIOD_MS) } else { (Kind::Speech, 1000) };
    let track = |passage: &Passage| {
        let heard = direction.heard.get(passage.span.start..).unwrap_or_default();
        let start = seconds(passage.span.start);
        let points =
            delay::track(&direction.said[passage.span.clone()], heard, window_ms, LONGEST_DELAY_MS);
        points.into_iter().map(move |(at, ms)| (start + at, ms))
    };
    let curve: Vec<(f32, f32)> =
        direction.of_kind(kind).flat_map(track).filter(|(_, ms)| !ms.is_nan()).collect();
    let median = quantile(curve.iter().map(|&(_, ms)| ms), 0.5);
    let variation = highest(curve.iter().map(|(_, ms)| (ms - curve[0].1).abs()));
    let plot = Plot::without_mask(["Time, s", "Delay, ms"], curve);
    [
        Outcome::figure("7.17", "delay", median, "ms", NOT_FOUND),
        Outcome::figure("7.18", "largest change from the first delay", variation, "ms", NOT_FOUND)
            .if_measured(|outcome| outcome.with_plot(plot)),
    ]
}

/// The mask is that of ES 202 718, about the mean gain; Q.3933 itself sets none.
pub fn response(direction: &Direction) -> Outcome {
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
