//! Reads users' files, and passes on what is wrong with them.

use std::fmt::Display;
use std::path::Path;

pub fn warn(warning: impl Display) {
    eprintln!("tdmlab: warning: {warning}");
}

pub fn read_audio(path: &Path) -> anyhow::Result<tdm_files::Audio> {
    let audio = tdm_files::read_audio(path)?;
    audio.warnings.iter().for_each(warn);
    Ok(audio)
}

/// The two directions of a recording; the second is empty if it is mono.
pub fn both_ways(path: &Path) -> anyhow::Result<[Vec<i16>; 2]> {
    let mut channels = read_audio(path)?.channels;
    anyhow::ensure!(
        channels.len() <= 2,
        "{} has {} channels; pick the two directions with `sox INPUT OUTPUT.wav remix 1 2`",
        path.display(),
        channels.len()
    );
    channels.resize(2, Vec::new());
    Ok([channels.remove(0), channels.remove(0)])
}

pub fn read_capture(path: &Path) -> anyhow::Result<tdm_files::Capture> {
    let capture = tdm_files::read_capture(path)?;
    capture.warnings.iter().for_each(warn);
    Ok(capture)
}
