//! A recording's files, which end up valid and equally long even if the disk fills.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use tdm_files::WavWriter;

/// What [`WavWriter`] puts before the samples. It ends with their size in bytes.
const HEADER_BYTES: u64 = 44;

/// The files are written in turns this short, so that they share the last of the disk evenly.
const TURN_SAMPLES: usize = 160;

pub struct Files {
    paths: [PathBuf; 3],
    writers: Vec<WavWriter>,
    samples: u64,
}

impl Files {
    /// Only their owner may read them, since they hold somebody's call.
    pub fn create(folder: &Path, names: [&str; 3]) -> Result<Self> {
        let cannot_create = |path: &Path| format!("cannot create {}", path.display());
        fs::create_dir_all(folder).with_context(|| cannot_create(folder))?;
        let (paths, mut writers) = (names.map(|name| folder.join(name)), Vec::new());
        for path in &paths {
            ensure!(!path.exists(), "{} exists: choose another folder", path.display());
        }
        for path in &paths {
            let created = File::options().write(true).create_new(true).mode(0o600).open(path);
            created.with_context(|| cannot_create(path))?;
            writers.push(WavWriter::create(path, 1)?);
        }
        Ok(Self { paths, writers, samples: 0 })
    }

    pub fn samples(&self) -> u64 {
        self.samples
    }

    pub fn write(&mut self, tracks: &[Vec<i16>; 3]) -> Result<()> {
        let length = tracks[0].len();
        for start in (0..length).step_by(TURN_SAMPLES) {
            for (file, samples) in self.writers.iter_mut().zip(tracks) {
                file.write(&samples[start..length.min(start + TURN_SAMPLES)])?;
            }
        }
        self.samples += length as u64;
        Ok(())
    }

    /// Cuts all to the samples that reached every one, and says how many those are. Files
    /// without any are removed.
    pub fn close(self) -> (u64, Result<()>) {
        let finished: Vec<_> = self.writers.into_iter().map(WavWriter::finish).collect();
        let sizes = self.paths.iter().map(|path| fs::metadata(path).map_or(0, |file| file.len()));
        let kept = sizes.min().unwrap_or(0).saturating_sub(HEADER_BYTES) / 2;
        let cuts = self.paths.each_ref().map(|path| {
            if kept == 0 { fs::remove_file(path) } else { cut(path, 2 * kept) }
                .with_context(|| format!("cannot finish {}", path.display()))
        });
        let outcomes = finished.into_iter().map(|outcome| outcome.map_err(anyhow::Error::from));
        (kept, outcomes.chain(cuts).collect())
    }
}

/// Writes only over bytes that exist, which needs no free space.
fn cut(path: &Path, data_bytes: u64) -> io::Result<()> {
    let file = File::options().write(true).open(path)?;
    file.set_len(HEADER_BYTES + data_bytes)?;
    file.write_all_at(&((HEADER_BYTES - 8 + data_bytes) as u32).to_le_bytes(), 4)?;
    file.write_all_at(&(data_bytes as u32).to_le_bytes(), HEADER_BYTES - 4)
}
