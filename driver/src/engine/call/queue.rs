//! Sends a client's packets back to back, as DAHDI sends its buffers.

use tdm_client::shm::Record;
use tdm_client::{Format, Packet};
use tdm_dsp::g711::Law;
use tdm_dsp::timeslot::Mode;
use tdm_dsp::{CHUNK_SAMPLES, Octets};

use super::Port;
use super::transmitter::PACKETS_PER_TICK;

/// The most that a data call keeps in hand against a late client.
const DATA_RESERVE_SAMPLES: usize = 100 * CHUNK_SAMPLES;
/// About -45 dBm0.
const QUIET_PEAK: u16 = 128;

pub struct Queue {
    /// The front packet, in the line's law.
    octets: Box<[u8]>,
    /// That packet, which keeps its place in the ring until it is out, and what is left of it.
    current: Option<(Record, std::ops::Range<usize>)>,
    start_at: u32,
    /// Whether sending waits for `start_at` packets.
    filling: bool,
    /// Whether a data call's reserve has been built up since the queue last ran out.
    has_reserve: bool,
    ran_out: bool,
    /// Samples of silence to send before the front packet.
    pause: usize,
}

impl Queue {
    pub fn new(block_samples: usize, start_at: u32) -> Self {
        let bytes = block_samples.max(2 * CHUNK_SAMPLES * Packet::MAX_MS);
        let octets = vec![0; bytes].into();
        Self {
            octets,
            current: None,
            start_at,
            filling: true,
            has_reserve: false,
            ran_out: true,
            pause: 0,
        }
    }

    /// Sends what there is without waiting for more.
    pub fn drain(&mut self) {
        self.filling = false;
    }

    pub(super) fn flush(&mut self) {
        (self.current, self.pause) = (None, 0);
    }

    /// Whether a packet is on its way out.
    pub(super) fn is_sending(&self) -> bool {
        self.current.is_some()
    }

    /// Copies the next milliseconds of the front packet, short of its last, and says how many.
    pub(super) fn foresee(&self, out: &mut [Octets]) -> usize {
        let Some((_, left)) = self.current.as_ref().filter(|_| self.pause == 0) else { return 0 };
        let chunks = self.octets[left.start..left.end.max(left.start + 1) - 1].as_chunks().0;
        out.iter_mut().zip(chunks).map(|(out, octets)| *out = *octets).count()
    }

    /// Passes milliseconds that were foreseen.
    pub(super) fn pass(&mut self, ms: usize) {
        if let Some((_, left)) = &mut self.current {
            left.start += ms * CHUNK_SAMPLES;
        }
    }

    pub(super) fn fill(&mut self, out: &mut [u8], law: Law, mode: Mode, port: &mut Port) -> usize {
        let mut filled = 0;
        for _ in 0..out.len().max(PACKETS_PER_TICK) {
            if filled == out.len() || (self.current.is_none() && !self.load(law, mode, port)) {
                break;
            }
            let Some((record, left)) = &mut self.current else { continue };
            let room = &mut out[filled..];
            let count = room.len().min(if self.pause > 0 { self.pause } else { left.len() });
            filled += count;
            if self.pause > 0 {
                room[..count].fill(law.silence());
                self.pause -= count;
                continue;
            }
            room[..count].copy_from_slice(&self.octets[left.start..][..count]);
            left.start += count;
            if left.start == left.end {
                port.release(record, true);
                self.current = None;
            }
        }
        filled
    }

    /// Takes up the next packet or refuses it. False if there is none to be sent yet.
    fn load(&mut self, law: Law, mode: Mode, port: &mut Port) -> bool {
        let record = port.peek().filter(|_| !self.filling || port.waiting() >= self.start_at);
        self.filling = record.is_none();
        let Some(record) = record else {
            (self.ran_out, self.has_reserve) = (true, false);
            return false;
        };
        let format = port.read(&record, &mut self.octets).map(|packet| packet.format);
        match format.and_then(|format| to_line_law(&mut self.octets[..record.length], format, law))
        {
            Some(samples) => {
                self.build_reserve(samples, law, mode, port);
                (self.current, self.ran_out) = (Some((record, 0..samples)), false);
            }
            None => port.release(&record, false),
        }
        true
    }

    /// A gap ruins a fax or a modem, so their queue runs half full (TS 102 929 8.2). The silence
    /// that gets it there is sent once, where there is a gap or a pause anyway.
    fn build_reserve(&mut self, samples: usize, law: Law, mode: Mode, port: &Port) {
        let is_quiet = |octets: &[u8]| {
            octets.iter().all(|&octet| law.decode(octet).unsigned_abs() < QUIET_PEAK)
        };
        if mode != Mode::VoicebandData {
            self.has_reserve = false;
        } else if !self.has_reserve && (self.ran_out || is_quiet(&self.octets[..samples])) {
            let wanted =
                (port.limit as usize / 2).saturating_mul(samples).min(DATA_RESERVE_SAMPLES);
            let behind_this = (port.waiting() as usize).saturating_sub(1).saturating_mul(samples);
            (self.pause, self.has_reserve) = (wanted.saturating_sub(behind_this), true);
        }
    }
}

/// Converts a payload where it lies, and says how many octets that gives.
fn to_line_law(payload: &mut [u8], format: Format, law: Law) -> Option<usize> {
    let from = match format {
        Format::Clear | Format::LineLaw => law,
        Format::ALaw => Law::ALaw,
        Format::MuLaw => Law::MuLaw,
        Format::Linear => {
            for index in 0..payload.len() / 2 {
                payload[index] =
                    law.encode(i16::from_le_bytes([payload[2 * index], payload[2 * index + 1]]));
            }
            return Some(payload.len() / 2);
        }
        _ => return None,
    };
    if from != law {
        payload.iter_mut().for_each(|octet| *octet = law.encode(from.decode(*octet)));
    }
    Some(payload.len())
}
