//! `tdmlab kpi fax`: the fax indicators (7.20).

mod t30;
mod transaction;

use std::path::PathBuf;

use anyhow::ensure;
use tdm_client::Format;
use tdm_dsp::level::rms_dbm0;

use super::monitor::Watch;
use super::{labelled, percent};
use crate::input::read_audio;
use crate::meters::{mean, samples, seconds};
use crate::report::{Outcome, Plot};
use transaction::Transaction;

/// A transmission that takes longer has failed (7.20.3).
const LONGEST_S: f32 = 180.0;
const LONGEST_LIVE_S: u32 = 3600;
const SOUND_DBM0: f32 = -45.0;

#[derive(clap::Args)]
pub struct Arguments {
    /// One recording for each call, from its dialling on, with both directions in stereo or mixed
    #[arg(value_name = "WAV", required_unless_present = "live", conflicts_with = "live")]
    recordings: Vec<PathBuf>,
    #[command(flatten)]
    watch: Watch,
}

impl Arguments {
    pub fn measure(&self) -> anyhow::Result<Vec<Outcome>> {
        let mut calls = Vec::new();
        if let Some(channel) = self.watch.live {
            calls.push((format!("channel {channel}"), Transaction::of(&self.listen(channel)?)));
        }
        for path in &self.recordings {
            calls.push((path.display().to_string(), Transaction::of(&read_audio(path)?.channels)));
        }
        let has_failed =
            |call: &Transaction| call.completed.is_none_or(|end| seconds(end) > LONGEST_S);
        let (failed, all) =
            (calls.iter().filter(|(_, call)| has_failed(call)).count(), calls.len());
        let ratio = Outcome::figure("7.20.3", "Fax failure ratio", percent(failed, all), "%", "")
            .with_detail(format!("{failed} of {all} were not complete within {LONGEST_S} s"));
        let each = calls.iter().flat_map(|(name, call)| labelled(figures(call), name));
        Ok(each.chain([ratio]).collect())
    }

    /// Both directions, from the first sound on.
    fn listen(&self, channel: u32) -> anyhow::Result<[Vec<i16>; 2]> {
        const FRAME: usize = samples(10);
        ensure!(
            self.watch.seconds <= LONGEST_LIVE_S,
            "a fax is followed for at most {LONGEST_LIVE_S} s"
        );
        let (client, mut audio) = (self.watch.daemon.connect()?, [Vec::new(), Vec::new()]);
        self.watch.follow(&client, channel, Format::Linear, |taps, _| {
            for (tap, audio) in taps.iter_mut().zip(&mut audio) {
                while let Some(packet) = tap.receive() {
                    audio.extend(packet.linear_samples());
                }
            }
        })?;
        let first_sound =
            |audio: &Vec<i16>| audio.chunks(FRAME).position(|frame| rms_dbm0(frame) > SOUND_DBM0);
        let start = FRAME * audio.iter().filter_map(first_sound).min().unwrap_or(0);
        Ok(audio.map(|audio| audio.get(start..).unwrap_or_default().to_vec()))
    }
}

fn figures(call: &Transaction) -> Vec<Outcome> {
    let why = if call.has_signalling {
        "no page was confirmed"
    } else {
        "no T.30 message on V.21 was found; V.34 is not decoded"
    };
    let set_up_s = call.pages.first().map_or(f32::NAN, |&(start, _)| seconds(start));
    let rate = call.rates.last().map_or(f32::NAN, |&rate| rate as f32);
    let (kind, meaning) = call.figure_of_merit();
    vec![
        Outcome::figure("7.20.1", "set-up duration", set_up_s, "s", why),
        page_duration(call, why),
        Outcome::figure("7.20", "bit rate", rate, "bit/s", why),
        Outcome::figure("7.20", "figure of merit", kind as f32, "(type of E.458)", "")
            .with_detail(meaning),
    ]
}

fn page_duration(call: &Transaction, otherwise: &str) -> Outcome {
    let durations: Vec<f32> = call.pages.iter().map(|&(start, end)| seconds(end - start)).collect();
    let listed: Vec<String> = durations.iter().map(|duration| format!("{duration:.1} s")).collect();
    let mean_s = mean(durations.iter().copied());
    let outcome = Outcome::figure("7.20.2", "page duration, mean", mean_s, "s", otherwise)
        .if_measured(|outcome| outcome.with_detail(format!("pages: {}", listed.join(", "))));
    if durations.len() < 2 {
        return outcome;
    }
    outcome.with_plot(Plot::without_mask(["Page", "Duration, s"], Plot::numbered(&durations)))
}
