//! Recordings: WAV and Asterisk's raw formats in, 8 kHz linear channels out.

mod adpcm;
mod gsm;
mod resample;
mod wav;
mod writer;

use std::path::Path;

use tdm_dsp::SAMPLE_RATE_HZ;
use tdm_dsp::g711::Law;

use crate::Error;
pub use resample::resample;
pub use writer::{WavWriter, write_wav};

const CONVERT: &str = "convert it with `sox INPUT -r 8000 -b 16 -e signed OUTPUT.wav`";

/// A recording, brought to 8 kHz and 16 bits.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Audio {
    /// One or more channels of equal length.
    pub channels: Vec<Vec<i16>>,
    /// The rate that the file had.
    pub source_rate_hz: u32,
    /// What was wrong with the file, each naming it.
    pub warnings: Vec<String>,
}

impl Audio {
    /// The mean of the channels.
    pub fn into_mono(mut self) -> Vec<i16> {
        if self.channels.len() == 1 {
            return self.channels.remove(0);
        }
        let sum = |at| self.channels.iter().map(|c: &Vec<i16>| i32::from(c[at])).sum::<i32>();
        let length = self.channels.first().map_or(0, Vec::len);
        (0..length).map(|at: usize| (sum(at) / self.channels.len() as i32) as i16).collect()
    }

    /// Reads a file's bytes. `extension` tells the raw formats apart; the error is the cause and
    /// its remedy.
    pub fn parse(bytes: &[u8], extension: &str) -> Result<Self, String> {
        let mut warnings = Vec::new();
        let (source_rate_hz, mut channels) = if wav::is_wav(bytes) {
            wav::parse(bytes, &mut warnings)?
        } else {
            let (rate_hz, samples) = parse_raw(bytes, extension, &mut warnings)?;
            (rate_hz, vec![samples])
        };
        if source_rate_hz != SAMPLE_RATE_HZ {
            for channel in &mut channels {
                *channel = resample(channel, source_rate_hz, SAMPLE_RATE_HZ);
            }
        }
        Ok(Self { channels, source_rate_hz, warnings })
    }
}

/// Reads WAV of any common rate and coding, or a raw `.al`, `.ul`, `.sln` or `.gsm` file.
pub fn read_audio(path: impl AsRef<Path>) -> Result<Audio, Error> {
    let path = path.as_ref();
    let extension = path.extension().unwrap_or_default().to_string_lossy();
    let bytes = crate::read_whole(path)?;
    let mut audio = Audio::parse(&bytes, &extension).map_err(Error::content(path))?;
    crate::name_file_in(&mut audio.warnings, path);
    Ok(audio)
}

fn parse_raw(
    bytes: &[u8],
    extension: &str,
    warnings: &mut Vec<String>,
) -> Result<(u32, Vec<i16>), String> {
    let expand = |law: Law| Ok((SAMPLE_RATE_HZ, bytes.iter().map(|&b| law.decode(b)).collect()));
    let mut warn_unless_whole = |unit: usize| {
        if !bytes.len().is_multiple_of(unit) {
            warnings.push("is truncated; its incomplete end is left out".into());
        }
    };
    let rate_hz = match extension.to_ascii_lowercase().as_str() {
        "al" | "alaw" | "alw" | "pcma" | "g711a" => return expand(Law::ALaw),
        "ul" | "ulaw" | "ulw" | "mu" | "pcmu" | "g711u" => return expand(Law::MuLaw),
        "gsm" => {
            warn_unless_whole(gsm::RAW_FRAME_BYTES);
            return Ok((SAMPLE_RATE_HZ, gsm::decode_raw(bytes)));
        }
        "sln" | "slin" | "raw" | "s16" | "sw" => SAMPLE_RATE_HZ,
        "sln16" => 16_000,
        "sln32" => 32_000,
        "sln48" => 48_000,
        _ => {
            return Err(match crate::recognise(bytes) {
                Some(kind) if kind.ends_with("audio") => format!("is {kind}; {CONVERT}"),
                Some("a WAV recording") => "is RIFF, but not a whole WAV header".into(),
                Some(kind) => format!("is {kind}, where a WAV recording was expected"),
                None => format!(
                    "is not WAV; name raw 8 kHz audio .al, .ul or .sln after its coding, or {CONVERT}"
                ),
            });
        }
    };
    warn_unless_whole(2);
    Ok((rate_hz, bytes.as_chunks().0.iter().map(|&pair| i16::from_le_bytes(pair)).collect()))
}
