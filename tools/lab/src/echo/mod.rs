//! The echo canceller's commands.

pub mod bench;
pub mod cancel;
pub mod g168;

use std::path::{Path, PathBuf};

use anyhow::bail;
use tdm_dsp::SAMPLE_RATE_HZ;

use crate::input::{read_audio, warn};

/// The two recordings of one call.
#[derive(clap::Args)]
struct Recordings {
    /// What went to the line
    #[arg(long, value_name = "WAV")]
    rin: PathBuf,
    /// What came back from it, from the same moment on
    #[arg(long, value_name = "WAV")]
    sin: PathBuf,
}

impl Recordings {
    /// Rin and Sin, with Rin cut or filled up with silence to the length of Sin.
    fn read(&self) -> anyhow::Result<(Vec<i16>, Vec<i16>)> {
        let (mut rin, sin) = (read_direction(&self.rin)?, read_direction(&self.sin)?);
        if sin.is_empty() {
            bail!("{}: holds no audio; give the recording of what came back", self.sin.display());
        }
        let missing_s = sin.len().saturating_sub(rin.len()) as f32 / SAMPLE_RATE_HZ as f32;
        if missing_s >= 0.1 {
            warn(format!("--rin ends {missing_s:.1} s before --sin; the rest is taken as silence"));
        }
        rin.resize(sin.len(), 0);
        Ok((rin, sin))
    }
}

/// One direction of a call, mixed down if the file has several channels.
pub fn read_direction(path: &Path) -> anyhow::Result<Vec<i16>> {
    let audio = read_audio(path)?;
    if audio.channels.iter().any(|channel| channel != &audio.channels[0]) {
        warn(format!(
            "{}: its {} channels differ and were mixed; if they are the two directions, \
             split them (sox in.wav left.wav remix 1)",
            path.display(),
            audio.channels.len()
        ));
    }
    Ok(audio.into_mono())
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Switch {
    On,
    Off,
}

impl From<bool> for Switch {
    fn from(on: bool) -> Self {
        if on { Self::On } else { Self::Off }
    }
}
