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

/// How long the ringing tone may outlast the answer, in the far end's buffers and on the line.
pub const LONGEST_RINGING_MS: usize = 200;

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

/// Which frames have a sound, whatever their offset from zero.
fn loud_frames(audio: &[i16]) -> impl Iterator<Item = bool> {
    audio.chunks_exact(samples(FRAME_MS)).map(|frame| {
        let offset = mean(frame.iter().map(|&sample| f32::from(sample)));
        dbm0(mean_power(frame) - offset.powi(2)) > VOICE_DBM0
    })
}

/// When the audio first has a sound.
pub fn first_voice_ms(audio: &[i16]) -> Option<f32> {
    let loud: Vec<bool> = loud_frames(audio).collect();
    let first = loud.windows(SHORTEST_VOICE_MS / FRAME_MS).position(|run| !run.contains(&false))?;
    Some((first * FRAME_MS) as f32)
}

/// Silences the last of the ringing tone, which is still on its way when CONNECT comes: a sound that
/// is there at the answer and soon ends.
pub fn silence_ringing(from_answer: &mut [i16]) {
    let quiet = loud_frames(from_answer).take(LONGEST_RINGING_MS / FRAME_MS).position(|loud| !loud);
    from_answer[..samples(FRAME_MS * quiet.unwrap_or(0))].fill(0);
}

impl Recording {
    /// `None` if no recording was given.
    pub fn media_delay_ms(&self, links: &[Link]) -> anyhow::Result<Option<f32>> {
        let Some(path) = &self.audio else { return Ok(None) };
        let mut audio = input::read_audio(path)?.channels.remove(0);
        let length = duration_of(audio.len());
        let start = self.start(path, length)?;
        let answer = self.first_answer(links, start, length).with_context(|| {
            let remedy = match self.audio_timeslot {
                Some(timeslot) => format!(" on timeslot {timeslot}; check that, or"),
                None => ";".into(),
            };
            format!("no call was answered during {}{remedy} give --audio-start", path.display())
        })?;
        let from_answer = &mut audio[samples_in(answer)..];
        silence_ringing(from_answer);
        let voice = first_voice_ms(from_answer);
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
    fn the_end_of_the_ringing_tone_is_no_voice_but_a_sound_that_goes_on_is() {
        let sound = |ms| tdm_dsp::tones::synth::tones(&[(425.0, -10.0)], ms);
        for (first_ms, voice_ms) in [(0, 700.0), (40, 740.0), (300, 0.0)] {
            let mut audio = [sound(first_ms), vec![0; samples(700)], sound(100)].concat();
            silence_ringing(&mut audio);
            assert_eq!(first_voice_ms(&audio), Some(voice_ms));
        }
    }

    #[test]
    fn voice_is_found_after_silence_with_an_offset() {
        let audio = [vec![900; samples(250)], tdm_dsp::tones::synth::tones(&[(400.0, -30.0)], 100)]
            .concat();
        assert_eq!(first_voice_ms(&audio), Some(250.0));
    }
}
