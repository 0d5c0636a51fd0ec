//! Reading and writing blocks and frames, and saying when that is possible.

use std::os::fd::RawFd;
use std::sync::Arc;
use std::sync::atomic::{Ordering, fence};

use libc::{
    POLLERR, POLLHUP, POLLIN, POLLNVAL, POLLOUT, POLLPRI, POLLRDHUP, POLLRDNORM, POLLWRNORM,
};
use tdm_client::protocol::Law;
use tdm_client::{Format, Packet};
use tdm_dsp::{g711, hdlc};

use crate::abi::ELAST;
use crate::channel::Channel;
use crate::device::{Device, State};
use crate::error::{Errno, INVALID, Result, ensure};
use crate::node::Node;
use crate::{real, wait};

/// DAHDI looks only at the low 16 bits of a count.
pub const COUNT_MASK: usize = 0xffff;

const WOULD_BLOCK: Errno = Errno(libc::EAGAIN);
const BROKEN: i16 = POLLERR | POLLHUP | POLLRDHUP | POLLNVAL | POLLPRI;

/// What `poll` would say of a device now.
pub fn readiness(node: Node, state: &State) -> i16 {
    let flag = |set: bool, flags: i16| if set { flags } else { 0 };
    match (node, &state.channel) {
        (_, None) => BROKEN,
        (Node::Timer, Some(timer)) => flag(timer.expiries > 0 || timer.pinged, POLLPRI),
        (_, Some(channel)) if channel.removed && channel.events.is_empty() => BROKEN,
        (_, Some(channel)) => {
            flag(channel.port.receive().waiting(&channel.port.memory) > 0, POLLIN | POLLRDNORM)
                | flag(channel.has_room(), POLLOUT | POLLWRNORM)
                | flag(!channel.events.is_empty(), POLLPRI)
        }
    }
}

pub fn is_blocking(descriptor: RawFd) -> bool {
    real::status_flags(descriptor) & libc::O_NONBLOCK == 0
}

pub fn read(device: &Arc<Device>, descriptor: RawFd, buffer: &mut [u8]) -> Result<usize> {
    ensure(device.access != libc::O_WRONLY, Errno(libc::EBADF))?;
    transfer(device, descriptor, buffer.len(), POLLIN, |channel| channel.read(buffer))
}

pub fn write(device: &Arc<Device>, descriptor: RawFd, bytes: &[u8]) -> Result<usize> {
    ensure(device.access != libc::O_RDONLY, Errno(libc::EBADF))?;
    transfer(device, descriptor, bytes.len(), POLLOUT, |channel| channel.write(bytes))
}

/// An event fails the call on entry and after a wait, but does not itself end the wait.
fn transfer(
    device: &Arc<Device>,
    descriptor: RawFd,
    count: usize,
    awaited: i16,
    mut attempt: impl FnMut(&mut Channel) -> Option<usize>,
) -> Result<usize> {
    loop {
        let outcome = device.with(|state| {
            let channel = state
                .channel
                .as_mut()
                .filter(|_| device.node != Node::Timer)
                .ok_or(Errno(libc::ENOSYS))?;
            ensure(count > 0, INVALID)?;
            ensure(channel.events.is_empty(), Errno(ELAST))?;
            ensure(!channel.removed, Errno(libc::ENODEV))?;
            attempt(channel).ok_or(WOULD_BLOCK)
        });
        match outcome {
            Err(WOULD_BLOCK) if is_blocking(descriptor) => wait::until(device, awaited, None)?,
            other => return other,
        }
    }
}

impl Channel {
    pub fn backlog(&self) -> u32 {
        // Either we see the room that the daemon made, or it sees our last write and wakes us.
        fence(Ordering::SeqCst);
        self.port.transmit().waiting(&self.port.memory)
    }

    fn has_room(&self) -> bool {
        // The ring is the tighter bound only while a daemon that is away cannot enlarge it.
        self.backlog() < self.buffering.limit()
            && self.port.transmit().has_room(&self.port.memory, self.buffering.block as usize)
    }

    fn coder(&self) -> g711::Law {
        if self.law == Law::ALaw { g711::Law::ALaw } else { g711::Law::MuLaw }
    }

    /// Takes one whole block; what does not fit the buffer is lost.
    fn read(&mut self, buffer: &mut [u8]) -> Option<usize> {
        let mut block = [0; Packet::MAX_BYTES + hdlc::CHECKSUM_BYTES];
        let (header, payload) =
            self.port.receive().pop(&self.port.memory, &mut block[..Packet::MAX_BYTES])?;
        let mut length = payload.len();
        if header.kind == Format::Hdlc as u8 {
            let checksum = hdlc::checksum(payload);
            block[length..][..checksum.len()].copy_from_slice(&checksum);
            length += checksum.len();
        }
        if self.linear {
            let samples =
                block[..length].iter().map(|&octet| self.coder().decode(octet).to_ne_bytes());
            buffer.as_chunks_mut().0.iter_mut().zip(samples).for_each(|(to, from)| *to = from);
            return Some(buffer.len().min(2 * length));
        }
        let length = length.min(buffer.len());
        buffer[..length].copy_from_slice(&block[..length]);
        Some(length)
    }

    /// Fills one block; what does not fit it is not taken.
    fn write(&mut self, bytes: &[u8]) -> Option<usize> {
        if !self.has_room() {
            return None;
        }
        let sample_bytes = if self.linear { 2 } else { 1 };
        let bytes = &bytes[..bytes.len().min(self.buffering.block as usize * sample_bytes)];
        let coded: Vec<_>;
        let (format, payload) = match self.format {
            // The program leaves room for the check sequence, which the daemon adds.
            Format::Hdlc => {
                (Format::Hdlc, &bytes[..bytes.len().saturating_sub(hdlc::CHECKSUM_BYTES)])
            }
            Format::RawHdlc => (Format::RawHdlc, bytes),
            _ if self.linear => {
                coded = bytes
                    .as_chunks()
                    .0
                    .iter()
                    .map(|&pair| self.coder().encode(i16::from_ne_bytes(pair)))
                    .collect();
                (Format::Clear, &coded[..])
            }
            _ => (Format::Clear, bytes),
        };
        let header = Packet::new(format, 0, 0, payload).header();
        self.port.transmit().push(&self.port.memory, &header, payload).then_some(bytes.len())
    }
}
