//! The client's end of the control socket.
#![allow(unsafe_code)]

use std::io::{ErrorKind, IoSliceMut};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, FromRawFd, OwnedFd, RawFd};
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::time::Duration;

use nix::errno::Errno;
use nix::sys::socket::{ControlMessageOwned, MsgFlags, Shutdown, recvmsg, send, shutdown};
use serde::Serialize;

use crate::protocol::{
    self, Extension, MAX_REPLY_BYTES, Open, Opened, PROTOCOL_VERSION, Reply, Request,
};
use crate::shm::{ChannelLayout, LAYOUT_VERSION, ReadySet, Segment};
use crate::{Error, Reason, Result};

/// Starting every span of several cards takes seconds; a daemon this silent is stuck.
const REPLY_TIMEOUT: Duration = Duration::from_secs(30);

/// Takes the expected variant out of a [`Reply`], or fails.
#[macro_export]
#[doc(hidden)]
macro_rules! expect_reply {
    ($reply:expr, $variant:ident) => {
        match $reply {
            Ok($crate::protocol::Reply::$variant(value)) => Ok(value),
            Ok(other) => Err($crate::Error::Protocol(format!("unexpected reply {other:?}"))),
            Err(error) => Err(error),
        }
    };
}

/// A control socket on which the daemon has welcomed us.
#[derive(Debug)]
pub struct Connection(OwnedFd);

/// What comes with the welcome.
#[derive(Debug)]
pub struct Welcome {
    /// The daemon's release.
    pub version: String,
    /// Says which handles have something new.
    pub ready: ReadySet,
    /// An epoll descriptor that turns readable when any has. `epoll_wait` clears it.
    pub doorbell: OwnedFd,
}

impl Connection {
    /// Connects and agrees on versions.
    pub fn connect(path: &Path) -> Result<(Self, Welcome)> {
        let stream = UnixStream::connect(path).map_err(|error| match error.kind() {
            ErrorKind::NotFound | ErrorKind::ConnectionRefused => Error::NoDaemon(path.into()),
            ErrorKind::PermissionDenied => Error::Refused(Reason::Denied.because(format!(
                "no permission to use {}: add this user to the group that owns it",
                path.display()
            ))),
            kind => Error::Io(std::io::Error::new(kind, format!("{}: {error}", path.display()))),
        })?;
        stream.set_read_timeout(Some(REPLY_TIMEOUT))?;
        stream.set_write_timeout(Some(REPLY_TIMEOUT))?;
        let mut connection = Self(stream.into());
        let hello = Request::Hello { protocol: PROTOCOL_VERSION, layout: LAYOUT_VERSION };
        let (reply, descriptors) = connection.exchange(&hello)?;
        let mut descriptors = descriptors.into_iter();
        match (reply, descriptors.next(), descriptors.next()) {
            (Reply::Welcome { version }, Some(memfd), Some(doorbell)) => {
                let ready = ReadySet::attach(memfd.as_fd())?;
                Ok((connection, Welcome { version, ready, doorbell }))
            }
            _ => Err(descriptors_missing()),
        }
    }

    /// Sends a request and waits for its reply. A refusal is an error.
    pub fn request(&mut self, request: &Request) -> Result<Reply> {
        self.exchange(request).map(|(reply, _)| reply)
    }

    /// Opens a channel and maps its segment.
    pub fn open(&mut self, open: &Open) -> Result<(Opened, Segment)> {
        self.open_by(&Request::Open(open.clone()))
    }

    /// The same, in step if the daemon is new enough for that.
    pub(crate) fn open_in_step(&mut self, open: &Open) -> Result<(Opened, Segment)> {
        match self.open_by(&Extension::OpenInStep(open.clone())) {
            Err(error) if error.reason() == Some(Reason::Unsupported) => self.open(open),
            outcome => outcome,
        }
    }

    fn open_by(&mut self, request: &impl Serialize) -> Result<(Opened, Segment)> {
        let (reply, descriptors) = self.exchange(request)?;
        let opened = expect_reply!(Ok(reply), Opened)?;
        match attach(&descriptors, opened.ring_bytes) {
            Ok(segment) => Ok((opened, segment)),
            Err(error) => self.request(&Request::Close(opened.handle)).and(Err(error)),
        }
    }

    /// Moves a channel to a segment with rings of another size, as [`Extension::Rings`] says.
    pub fn replace_rings(&mut self, handle: u32, ring_bytes: u32) -> Result<Segment> {
        let (_, descriptors) = self.exchange(&Extension::Rings { handle, ring_bytes })?;
        attach(&descriptors, ring_bytes)
    }

    /// Gives the socket another descriptor number.
    pub fn map_descriptor(self, renumber: impl FnOnce(OwnedFd) -> OwnedFd) -> Self {
        Self(renumber(self.0))
    }

    fn exchange(&mut self, request: &impl Serialize) -> Result<(Reply, Vec<OwnedFd>)> {
        // A daemon that turns us away says why and hangs up, so read even if sending failed.
        self.send_all(&protocol::encode(request));
        let mut descriptors = Vec::new();
        match self.read_reply(&mut descriptors) {
            Ok(Reply::Refused(refusal)) => Err(refusal.into()),
            Ok(reply) => Ok((reply, descriptors)),
            Err(error) => {
                // A late reply must not be taken for the answer to the next request.
                let _ = shutdown(self.0.as_raw_fd(), Shutdown::Both);
                Err(error)
            }
        }
    }

    fn send_all(&self, mut bytes: &[u8]) {
        while !bytes.is_empty() {
            match send(self.0.as_raw_fd(), bytes, MsgFlags::MSG_NOSIGNAL) {
                Ok(sent) => bytes = &bytes[sent..],
                Err(Errno::EINTR) => {}
                Err(_) => return,
            }
        }
    }

    fn read_reply(&self, descriptors: &mut Vec<OwnedFd>) -> Result<Reply> {
        let mut length = [0; 4];
        self.fill(&mut length, descriptors)?;
        let length = u32::from_le_bytes(length) as usize;
        if length > MAX_REPLY_BYTES {
            return Err(Error::Protocol(format!("it announced a reply of {length} bytes")));
        }
        let mut body = vec![0; length];
        self.fill(&mut body, descriptors)?;
        serde_json::from_slice(&body).map_err(|error| Error::Protocol(error.to_string()))
    }

    fn fill(&self, mut buffer: &mut [u8], descriptors: &mut Vec<OwnedFd>) -> Result<()> {
        let mut space = nix::cmsg_space!([RawFd; 8]);
        while !buffer.is_empty() {
            let mut slices = [IoSliceMut::new(buffer)];
            let (socket, flags) = (self.0.as_raw_fd(), MsgFlags::MSG_CMSG_CLOEXEC);
            let message = match recvmsg::<()>(socket, &mut slices, Some(&mut space), flags) {
                Ok(message) if message.bytes > 0 => message,
                Err(Errno::EINTR) => continue,
                _ => return Err(Error::Disconnected),
            };
            for control in message.cmsgs().into_iter().flatten() {
                if let ControlMessageOwned::ScmRights(received) = control {
                    // SAFETY: the kernel has just made these descriptors for us alone.
                    descriptors
                        .extend(received.iter().map(|&fd| unsafe { OwnedFd::from_raw_fd(fd) }));
                }
            }
            let count = message.bytes;
            buffer = &mut buffer[count..];
        }
        Ok(())
    }
}

impl AsFd for Connection {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

/// Maps the channel's segment that came with a reply.
fn attach(descriptors: &[OwnedFd], ring_bytes: u32) -> Result<Segment> {
    let memfd = descriptors.first().ok_or_else(descriptors_missing)?;
    Segment::attach(memfd.as_fd(), ChannelLayout::new(ring_bytes).words())
}

fn descriptors_missing() -> Error {
    Error::Refused(Reason::Limit.because(
        "tdmd's descriptors did not arrive: raise this process's limit on open files (ulimit -n)",
    ))
}
