//! The speech that tests send. The standards' own recordings (P.501) are licensed.

use std::path::PathBuf;

use anyhow::ensure;
use tdm_dsp::level::{amplitude_ratio, rms_dbm0, to_sample};
use tdm_dsp::sim::talker;

use crate::input;
use crate::meters::{level, samples};

const LEAST_SECONDS: usize = 4;

#[derive(clap::Args)]
pub struct Files {
    /// Recordings of clean speech to send, best of several talkers; without them, it is synthetic
    #[arg(long, value_name = "WAV", num_args = 1..)]
    speech: Vec<PathBuf>,
}

/// The user's recordings, joined and at one level, or else nothing.
#[derive(Default)]
pub struct Speech(Vec<i16>);

impl Files {
    pub fn read(&self) -> anyhow::Result<Speech> {
        let mut joined = Vec::new();
        for path in &self.speech {
            let recording = input::read_audio(path)?.into_mono();
            if level::active_dbm0(&recording) > -60.0 {
                joined.extend(at_level(&recording, -22.0));
            } else {
                input::warn(format!("{}: is silent, so it is left out", path.display()));
            }
        }
        ensure!(
            self.speech.is_empty() || joined.len() >= samples(1000 * LEAST_SECONDS),
            "--speech needs at least {LEAST_SECONDS} s of speech in all; give more files"
        );
        Ok(Speech(joined))
    }
}

impl Speech {
    pub fn description(&self) -> String {
        match self.0.len() / samples(1000) {
            0 => "synthetic speech as a stand-in for P.501".to_owned(),
            seconds => format!("{seconds} s of your speech as a stand-in for P.501"),
        }
    }

    /// A passage at an RMS level. Each number gives another.
    pub fn passage(&self, number: usize, ms: usize, level_dbm0: f32) -> Vec<i16> {
        let passage = if self.0.is_empty() {
            talker::synthetic_speech(number as u64, samples(ms), -22.0)
        } else {
            // Steps of the golden ratio spread the passages evenly over the recordings.
            let start = (number as f64 * 0.618_034).fract() * self.0.len() as f64;
            self.0.iter().cycle().skip(start as usize).take(samples(ms)).copied().collect()
        };
        amplified(&passage, level_dbm0 - rms_dbm0(&passage))
    }

    /// A passage at an active level, with half a second of silence either side, as PESQ likes it.
    pub fn sentences(&self, number: usize, ms: usize, level_dbm0: f32) -> Vec<i16> {
        let (pause, passage) = (vec![0; samples(500)], self.passage(number, ms - 1000, -22.0));
        [pause.as_slice(), &at_level(&passage, level_dbm0), &pause].concat()
    }
}

pub fn amplified(signal: &[i16], gain_db: f32) -> Vec<i16> {
    let gain = amplitude_ratio(gain_db);
    signal.iter().map(|&sample| to_sample(gain * f32::from(sample))).collect()
}

fn at_level(speech: &[i16], active_dbm0: f32) -> Vec<i16> {
    amplified(speech, active_dbm0 - level::active_dbm0(speech))
}
