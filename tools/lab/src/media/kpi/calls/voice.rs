//! Finds the called party's first sound after the answer (7.7).

use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use anyhow::Context;
use tdm_dsp::level::{dbm0, mean_power};

use super::q931::Link;
use crate::input;
use crate::meters::{duration_of, mean, samples, samples_in};

const VOICE_DBM0: f32 = -45.0;
const FRAME_MS: usize = 5;
/// A shorter sound is a click.
pub const SHORTEST_VOICE_MS: usize = 20;

#[derive(clap::Args)]
pub struct Recording {
    /// A recording of the called party on one call's B-channel, for the media establishment delay
    #[arg(long, value_name = "WAV", conflicts_with = "live")]
    audio: Option<PathBuf>,
    /// When that recording began, in seconds since 1970; by default it ended when it was last written
    #[arg(long, value_name = "SECONDS", requires = "audio")]
    audio_start: Option<f64>,
    /// That B-channel's timeslot on its span, to tell its call from others answered meanwhile
    #[arg(long, value_name = "N", requires = "audio")]
    audio_timeslot: Option<u8>,
}

/// When the audio first has a sound, whatever its offset from zero.
pub fn first_voice_ms(audio: &[i16]) -> Option<f32> {
    let is_loud = |frame: &[i16]| {
        let offset = mean(frame.iter().map(|&sample| f32::from(sample)));
        dbm0(mean_power(frame) - offset.powi(2)) > VOICE_DBM0
    };
    let loud: Vec<bool> = audio.chunks_exact(samples(FRAME_MS)).map(is_loud).collect();
    let first = loud.windows(SHORTEST_VOICE_MS / FRAME_MS).position(|run| !run.contains(&false))?;
    Some((first * FRAME_MS) as f32)
}

impl Recording {
    /// `None` if no recording was given.
    pub fn media_delay_ms(&self, links: &[Link]) -> anyhow::Result<Option<f32>> {
        let Some(path) = &self.audio else { return Ok(None) };
        let audio = input::read_audio(path)?.channels.remove(0);
        let length = duration_of(audio.len());
        let start = self.start(path, length)?;
        let answer = self.first_answer(links, start, length).with_context(|| {
            let remedy = match self.audio_timeslot {
                Some(timeslot) => format!(" on timeslot {timeslot}; check that, or"),
                None => ";".into(),
            };
            format!("no call was answered during {}{remedy} give --audio-start", path.display())
        })?;
        let voice = first_voice_ms(&audio[samples_in(answer)..]);
        voice.map(Some).with_context(|| format!("{} is silent from the answer on", path.display()))
    }

    /// Since 1970.
    fn start(&self, path: &Path, length: Duration) -> anyhow::Result<Duration> {
        if let Some(seconds) = self.audio_start {
            return Duration::try_from_secs_f64(seconds).context("--audio-start is not a time");
        }
        let end = path.metadata()?.modified()?.duration_since(SystemTime::UNIX_EPOCH)?;
        Ok(end.saturating_sub(length))
    }

    /// How far into the recording its call was answered.
    fn first_answer(&self, links: &[Link], start: Duration, length: Duration) -> Option<Duration> {
        let calls = links.iter().flat_map(|link| &link.calls);
        let answers: Vec<(Duration, Option<u8>)> = calls
            .filter(|call| self.audio_timeslot.is_none() || call.timeslot == self.audio_timeslot)
            .filter_map(|call| Some((call.answered?.checked_sub(start)?, call.timeslot)))
            .filter(|&(after, _)| after < length)
            .collect();
        let &(first, timeslot) = answers.iter().min()?;
        if answers.iter().any(|&(_, other)| other != timeslot) {
            input::warn(
                "calls on several timeslots were answered during the recording, and the first is \
                 taken; name the recorded one with --audio-timeslot",
            );
        }
        Some(first)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn voice_is_found_after_silence_with_an_offset() {
        let audio = [vec![900; samples(250)], tdm_dsp::tones::synth::tones(&[(400.0, -30.0)], 100)]
            .concat();
        assert_eq!(first_voice_ms(&audio), Some(250.0));
    }
}
