//! Sealed memfds, mapped as atomic words.
#![allow(unsafe_code)]

use std::fs::File;
use std::os::fd::{BorrowedFd, OwnedFd};
use std::sync::atomic::{AtomicU64, Ordering};

use memmap2::{MmapOptions, MmapRaw};
use nix::fcntl::{FcntlArg, SealFlag, fcntl};
use nix::sys::memfd::{MFdFlags, memfd_create};

use super::{LAYOUT_VERSION, Words};
use crate::{Error, Reason, Result};

/// The low half of word 0; the layout's version is the high half.
const MAGIC: u32 = u32::from_le_bytes(*b"tdmd");

/// Memory shared with one peer.
#[derive(Debug)]
pub struct Segment(MmapRaw);

impl Segment {
    /// Makes a segment, and the descriptor to hand to the peer. The seals stop the peer from
    /// shrinking it, which would kill us with SIGBUS.
    pub fn create(words: usize) -> Result<(Self, OwnedFd)> {
        let flags = MFdFlags::MFD_CLOEXEC | MFdFlags::MFD_ALLOW_SEALING;
        let file = File::from(memfd_create(c"tdmd", flags)?);
        file.set_len(8 * words as u64)?;
        let seals = SealFlag::F_SEAL_SHRINK | SealFlag::F_SEAL_GROW | SealFlag::F_SEAL_SEAL;
        fcntl(&file, FcntlArg::F_ADD_SEALS(seals))?;
        let segment = Self(MmapOptions::new().len(8 * words).populate().map_raw(&file)?);
        segment.store(0, u64::from(LAYOUT_VERSION) << 32 | u64::from(MAGIC), Ordering::Relaxed);
        Ok((segment, file.into()))
    }

    /// Maps the peer's segment, after checking its size and version.
    pub fn attach(memfd: BorrowedFd<'_>, words: usize) -> Result<Self> {
        if (nix::sys::stat::fstat(memfd)?.st_size as u64) < 8 * words as u64 {
            return Err(Error::Protocol("its shared memory is too small".into()));
        }
        let segment = Self(MmapOptions::new().len(8 * words).populate().map_raw(&memfd)?);
        let stamp = segment.load(0, Ordering::Relaxed);
        match (stamp as u32, (stamp >> 32) as u32) {
            (MAGIC, LAYOUT_VERSION) => Ok(segment),
            (MAGIC, theirs) => Err(Error::Refused(Reason::Version.because(format!(
                "tdmd uses shared-memory layout {theirs} and this program layout \
                 {LAYOUT_VERSION}: upgrade the older of the two"
            )))),
            _ => Err(Error::Protocol("its shared memory is not tdmd's".into())),
        }
    }

    /// The whole segment.
    #[inline]
    pub fn words(&self) -> &[AtomicU64] {
        // SAFETY: the mapping is page-aligned, lives as long as `self`, and cannot shrink. Every
        // bit pattern is a valid AtomicU64, and this process touches it through atomics alone.
        unsafe { std::slice::from_raw_parts(self.0.as_ptr().cast(), self.0.len() / 8) }
    }
}

impl Words for Segment {
    #[inline]
    fn load(&self, index: usize, order: Ordering) -> u64 {
        self.words()[index].load(order)
    }

    #[inline]
    fn store(&self, index: usize, value: u64, order: Ordering) {
        self.words()[index].store(value, order);
    }
}

#[cfg(test)]
mod tests {
    use std::os::fd::AsFd;

    use super::*;

    #[test]
    fn the_peer_cannot_resize_a_segment() {
        let file = File::from(Segment::create(512).unwrap().1);
        assert!(file.set_len(0).is_err());
        assert!(file.set_len(1 << 20).is_err());
    }

    #[test]
    fn another_layout_version_is_named() {
        let (segment, memfd) = Segment::create(512).unwrap();
        segment.store(0, 7 << 32 | u64::from(MAGIC), Ordering::Relaxed);
        let error = Segment::attach(memfd.as_fd(), 512).unwrap_err();
        assert_eq!(error.reason(), Some(Reason::Version));
        assert!(error.to_string().contains("layout 7"), "{error}");
    }
}
