//! A recording's files, which end up valid and equally long even if the disk fills.

use std::fs::{self, File};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use tdm_files::WavWriter;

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
        let (kept, finished) = WavWriter::finish_together(self.writers);
        let mut outcome = finished.map_err(anyhow::Error::from);
        for path in self.paths.iter().filter(|_| kept == 0) {
            let removed = fs::remove_file(path);
            outcome =
                outcome.and(removed.with_context(|| format!("cannot remove {}", path.display())));
        }
        (kept, outcome)
    }
}
