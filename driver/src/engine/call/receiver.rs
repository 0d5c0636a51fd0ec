//! Makes packets for the client out of the line's octets.

use tdm_client::{Event, Format, FrameError};
use tdm_dsp::CHUNK_SAMPLES;
use tdm_dsp::cache::prefetch_bytes;
use tdm_dsp::hdlc::{Damage, Deframer, Rate};

use super::Port;

/// A packet of 20 ms.
const MOST_PREFETCHED_BYTES: usize = 320;

pub enum Receiver {
    Blocks(Blocks),
    Frames(Frames),
}

/// Gathers packets of one size.
pub struct Blocks {
    buffer: Box<[u8]>,
    filled: usize,
    timestamp: u32,
    /// Bytes thrown away, towards the next whole packet that counts as dropped.
    skipped: usize,
}

pub struct Frames {
    deframer: Deframer,
    /// On an SS7 link: the last frame, whose repeats are not delivered, and its length.
    last: Option<(Box<[u8]>, usize)>,
}

impl Receiver {
    pub fn blocks(bytes: usize) -> Self {
        Self::Blocks(Blocks { buffer: vec![0; bytes].into(), filled: 0, timestamp: 0, skipped: 0 })
    }

    pub fn frames(capacity: usize, rate: Rate, drops_repeats: bool) -> Self {
        let last = drops_repeats.then(|| (vec![0; capacity].into(), 0));
        Self::Frames(Frames { deframer: Deframer::new(capacity, rate), last })
    }

    #[inline]
    pub(super) fn prefetch(&self) {
        if let Self::Blocks(blocks) = self {
            prefetch_bytes(&*blocks.buffer, blocks.buffer.len().min(MOST_PREFETCHED_BYTES));
        }
    }

    /// How many of the next milliseconds will neither complete a packet nor change whether the
    /// client is overrun, unless it reads.
    pub(super) fn uneventful_ms(&self, format: Format, port: &Port) -> usize {
        let Self::Blocks(Blocks { buffer, filled, .. }) = self else { return 0 };
        let has_room = || *filled > 0 || port.would_have_room(buffer.len());
        match (port.is_overrun(), has_room()) {
            (false, true) => {
                (buffer.len() - filled).saturating_sub(1) / (CHUNK_SAMPLES * format.sample_bytes())
            }
            (true, false) => usize::MAX,
            _ => 0,
        }
    }

    /// How much of a packet there is, and how long a whole one is; unless packets are frames.
    pub(super) fn progress_ms(&self, format: Format) -> Option<(u32, u32)> {
        let Self::Blocks(blocks) = self else { return None };
        let in_ms = |bytes: usize| (bytes / (CHUNK_SAMPLES * format.sample_bytes())) as u32;
        Some((in_ms(blocks.filled), in_ms(blocks.buffer.len()).max(1)))
    }

    /// Lets milliseconds pass for which the client had no room.
    pub(super) fn skip(&mut self, ms: usize, format: Format, port: &mut Port) {
        if let Self::Blocks(blocks) = self {
            (0..ms).for_each(|_| blocks.skip(CHUNK_SAMPLES * format.sample_bytes(), port));
        }
    }

    pub(super) fn flush(&mut self) {
        match self {
            Self::Blocks(blocks) => blocks.filled = 0,
            Self::Frames(frames) => frames.last.iter_mut().for_each(|(_, length)| *length = 0),
        }
    }

    /// Takes bytes that are already in the client's format, the first of them from `time`.
    #[inline]
    pub(super) fn push(
        &mut self,
        bytes: &[u8],
        time: u32,
        format: Format,
        port: &mut Port,
        in_alarm: bool,
    ) {
        match self {
            Self::Blocks(blocks) => blocks.push(bytes, time, format, port),
            Self::Frames(frames) => frames.push(bytes, time, format, port, in_alarm),
        }
    }
}

impl Blocks {
    #[inline]
    fn push(&mut self, mut bytes: &[u8], mut time: u32, format: Format, port: &mut Port) {
        while !bytes.is_empty() {
            if self.filled == 0 {
                // No packet is begun without room, so the first after a pause is fresh.
                if !port.has_room(self.buffer.len()) {
                    return self.skip(bytes.len(), port);
                }
                (self.timestamp, self.skipped) = (time, 0);
            }
            let (part, rest) = bytes.split_at(bytes.len().min(self.buffer.len() - self.filled));
            self.buffer[self.filled..][..part.len()].copy_from_slice(part);
            self.filled += part.len();
            if self.filled == self.buffer.len() {
                port.deliver(format, self.timestamp, &self.buffer);
                self.filled = 0;
            }
            (bytes, time) = (rest, time.wrapping_add((part.len() / format.sample_bytes()) as u32));
        }
    }

    fn skip(&mut self, bytes: usize, port: &mut Port) {
        if self.skipped == 0 {
            port.count_dropped();
        }
        self.skipped += bytes;
        if self.skipped >= self.buffer.len() {
            self.skipped = 0;
        }
    }
}

impl Frames {
    fn push(&mut self, octets: &[u8], time: u32, format: Format, port: &mut Port, in_alarm: bool) {
        for &octet in octets {
            match (self.deframer.push(octet, format == Format::Hdlc), &mut self.last) {
                (None, _) => {}
                (Some(Ok(frame)), None) => port.deliver(format, time, frame),
                (Some(Ok(frame)), Some((last, length))) => {
                    // Without room the frame is not remembered, so its next repeat is delivered.
                    if *frame != last[..*length] && port.has_room(frame.len()) {
                        port.deliver(format, time, frame);
                        *length = frame.len();
                        last[..*length].copy_from_slice(frame);
                    }
                }
                (Some(Err(damage)), _) => report(damage, port, in_alarm),
            }
        }
    }
}

fn report(damage: Damage, port: &mut Port, in_alarm: bool) {
    let (error, counter) = match damage {
        Damage::Aborted => (FrameError::Aborted, &mut port.counters.aborts),
        Damage::TooLong => (FrameError::TooLong, &mut port.counters.too_long),
        Damage::BadChecksum => (FrameError::BadChecksum, &mut port.counters.bad_checksums),
    };
    *counter += 1;
    if !in_alarm {
        port.report(Event::FrameError(error));
    }
}
