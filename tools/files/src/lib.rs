//! Reads the recordings and packet captures that users have, and writes WAV.
//!
//! A damaged file gives what it holds, with warnings for the caller to print.

mod audio;
mod capture;

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

pub use audio::{Audio, WavWriter, read_audio, resample, write_wav};
pub use capture::{Capture, Datagram, Frame, read_capture};

/// The largest file that is read, since it is read into memory whole.
pub const MAX_FILE_BYTES: u64 = 2 << 30;

/// Why a file could not be read or written.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The system refused.
    #[error("{}: {cause}", path.display())]
    Io {
        /// The file.
        path: PathBuf,
        /// What the system said.
        cause: io::Error,
    },
    /// The file does not hold what was expected.
    #[error("{}: {problem}", path.display())]
    Content {
        /// The file.
        path: PathBuf,
        /// The cause and its remedy.
        problem: String,
    },
}

impl Error {
    fn io(path: &Path) -> impl FnOnce(io::Error) -> Self {
        move |cause| Self::Io { path: path.to_owned(), cause }
    }

    fn content(path: &Path) -> impl FnOnce(String) -> Self {
        move |problem| Self::Content { path: path.to_owned(), problem }
    }
}

fn read_whole(path: &Path) -> Result<Vec<u8>, Error> {
    let too_large = || Error::content(path)("is larger than 2 GiB; cut it into parts".into());
    let file = File::open(path).map_err(Error::io(path))?;
    if file.metadata().is_ok_and(|metadata| metadata.len() > MAX_FILE_BYTES) {
        return Err(too_large());
    }
    let mut bytes = Vec::new();
    file.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes).map_err(Error::io(path))?;
    match bytes.len() as u64 {
        0 => Err(Error::content(path)("is empty".into())),
        1..=MAX_FILE_BYTES => Ok(bytes),
        _ => Err(too_large()),
    }
}

/// Names the formats that users hand over by mistake.
fn recognise(bytes: &[u8]) -> Option<&'static str> {
    const SIGNATURES: [(&[u8], &str); 15] = [
        (b"RIFF", "a WAV recording"),
        (b"ID3", "MP3 audio"),
        (b"OggS", "Ogg audio"),
        (b"fLaC", "FLAC audio"),
        (b"FORM", "AIFF audio"),
        (b".snd", "Sun audio"),
        (b"\x1f\x8b\x08", "compressed with gzip"),
        (b"\x28\xb5\x2f\xfd", "compressed with zstd"),
        (b"PK\x03\x04", "a ZIP archive"),
        (b"\xd4\xc3\xb2\xa1", "a packet capture"),
        (b"\xa1\xb2\xc3\xd4", "a packet capture"),
        (b"\x4d\x3c\xb2\xa1", "a packet capture"),
        (b"\xa1\xb2\x3c\x4d", "a packet capture"),
        (b"\x0a\x0d\x0d\x0a", "a packet capture"),
        (b"version https://git-lfs", "a Git LFS pointer"),
    ];
    SIGNATURES.iter().find(|(start, _)| bytes.starts_with(start)).map(|&(_, name)| name)
}

fn name_file_in(warnings: &mut [String], path: &Path) {
    for warning in warnings {
        *warning = format!("{}: {warning}", path.display());
    }
}
