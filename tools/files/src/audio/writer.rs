//! Writes 16-bit WAV at 8 kHz.

use std::fs::File;
use std::io::{self, BufWriter, Seek, Write};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use tdm_dsp::SAMPLE_RATE_HZ;

use crate::Error;

/// The size that readers take for "up to the end of the file".
const UNKNOWN_SIZE: u32 = 0x7fff_f000;
const HEADER_BYTES: u32 = 44;

/// Writes equally long channels to a new file; shorter ones are padded with silence.
pub fn write_wav(path: impl AsRef<Path>, channels: &[&[i16]]) -> Result<(), Error> {
    let length = channels.iter().map(|channel| channel.len()).max().unwrap_or(0);
    let frame = |at| channels.iter().map(move |channel| channel.get(at).copied().unwrap_or(0));
    let mut writer = WavWriter::create(path, channels.len() as u16)?;
    writer.write(&(0..length).flat_map(frame).collect::<Vec<i16>>())?;
    writer.finish()
}

/// A WAV file written piece by piece. What was written stays readable if it is never finished.
#[derive(Debug)]
pub struct WavWriter {
    file: BufWriter<File>,
    path: PathBuf,
    channels: u16,
    data_bytes: u64,
}

impl WavWriter {
    /// Creates or replaces the file.
    pub fn create(path: impl AsRef<Path>, channels: u16) -> Result<Self, Error> {
        let path = path.as_ref();
        let mut file = BufWriter::new(File::create(path).map_err(Error::io(path))?);
        file.write_all(&header(channels, UNKNOWN_SIZE)).map_err(Error::io(path))?;
        Ok(Self { file, path: path.to_owned(), channels, data_bytes: 0 })
    }

    /// Appends samples, interleaved if there are several channels.
    pub fn write(&mut self, samples: &[i16]) -> Result<(), Error> {
        let bytes: Vec<u8> = samples.iter().flat_map(|sample| sample.to_le_bytes()).collect();
        if self.data_bytes + bytes.len() as u64 >= u64::from(UNKNOWN_SIZE) {
            return Err(Error::content(&self.path)("has reached WAV's limit of 2 GiB".into()));
        }
        self.data_bytes += bytes.len() as u64;
        self.file.write_all(&bytes).map_err(Error::io(&self.path))
    }

    /// Puts the length in the header, unless the file is a pipe.
    pub fn finish(mut self) -> Result<(), Error> {
        let header = header(self.channels, self.data_bytes as u32);
        match self.file.rewind() {
            Err(error) if error.kind() == io::ErrorKind::NotSeekable => Ok(()),
            rewound => rewound.and_then(|()| self.file.get_mut().write_all(&header)),
        }
        .map_err(Error::io(&self.path))
    }

    /// Finishes files that were written side by side, even on a full disk: each is cut to the
    /// samples a channel that reached them all. Returns that count, and the first error.
    pub fn finish_together(mut writers: Vec<Self>) -> (u64, Result<(), Error>) {
        let mut outcome = Ok(());
        for writer in &mut writers {
            outcome = outcome.and(writer.file.flush().map_err(Error::io(&writer.path)));
        }
        let frames = writers.iter().map(Self::frames_on_disk).min().unwrap_or(0);
        for writer in writers {
            outcome = outcome.and(writer.cut(frames));
        }
        (frames, outcome)
    }

    fn frame_bytes(&self) -> u64 {
        2 * u64::from(self.channels.max(1))
    }

    fn frames_on_disk(&self) -> u64 {
        let size = self.file.get_ref().metadata().map_or(0, |file| file.len());
        size.saturating_sub(HEADER_BYTES.into()) / self.frame_bytes()
    }

    /// Writes only over bytes that exist, which needs no free space.
    fn cut(self, frames: u64) -> Result<(), Error> {
        let data_bytes = frames * self.frame_bytes();
        let (file, _unwritten) = self.file.into_parts();
        file.set_len(u64::from(HEADER_BYTES) + data_bytes)
            .and_then(|()| file.write_all_at(&header(self.channels, data_bytes as u32), 0))
            .map_err(Error::io(&self.path))
    }
}

fn header(channels: u16, data_bytes: u32) -> Vec<u8> {
    let frame_bytes = channels.saturating_mul(2);
    [
        b"RIFF".as_slice(),
        &(HEADER_BYTES - 8 + data_bytes).to_le_bytes(),
        b"WAVEfmt \x10\0\0\0\x01\0",
        &channels.to_le_bytes(),
        &SAMPLE_RATE_HZ.to_le_bytes(),
        &(SAMPLE_RATE_HZ * u32::from(frame_bytes)).to_le_bytes(),
        &frame_bytes.to_le_bytes(),
        b"\x10\0data",
        &data_bytes.to_le_bytes(),
    ]
    .concat()
}
