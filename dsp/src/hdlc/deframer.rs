//! Line octets in, frames out.

use super::{CHECKSUM_BYTES, Rate, checksum};

/// A flag's zero and first five ones look like data until its sixth one arrives.
const FLAG_BITS_TAKEN_AS_DATA: u32 = 6;

/// Why a frame is not delivered.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Damage {
    /// Seven ones came inside it (Q.921 2.10).
    Aborted,
    /// It filled the buffer.
    TooLong,
    /// Its check sequence is wrong, or it is not whole bytes.
    BadChecksum,
}

/// Finds frames in a stream of octets.
#[derive(Clone, Debug)]
pub struct Deframer {
    rate: Rate,
    frame: Box<[u8]>,
    length: usize,
    /// False from a fault until the next flag.
    in_step: bool,
    byte: u8,
    bit_count: u32,
    ones: u32,
}

impl Deframer {
    /// A deframer for frames shorter than `capacity`, check sequence included.
    pub fn new(capacity: usize, rate: Rate) -> Self {
        let frame = vec![0; capacity.max(1)].into();
        Self { rate, frame, length: 0, in_step: false, byte: 0, bit_count: 0, ones: 0 }
    }

    /// Takes one octet, and gives the frame that it ends. If `checked`, the frame's check sequence
    /// is verified and taken off.
    pub fn push(&mut self, octet: u8, checked: bool) -> Option<Result<&[u8], Damage>> {
        let mut ended = None;
        for index in 0..self.rate.bits_per_octet() {
            ended = ended.or(self.take_bit(octet << index & 0x80 != 0));
        }
        Some(ended?.and_then(|length| match self.frame[..length].split_last_chunk() {
            _ if !checked => Ok(&self.frame[..length]),
            Some((frame, sum)) if checksum(frame) == *sum as [u8; CHECKSUM_BYTES] => Ok(frame),
            _ => Err(Damage::BadChecksum),
        }))
    }

    fn take_bit(&mut self, bit: bool) -> Option<Result<usize, Damage>> {
        let ones_before = self.ones;
        self.ones = if bit { (ones_before + 1).min(7) } else { 0 };
        // After five ones a zero is stuffing (Q.921 2.6), after six it ends a flag, and a seventh
        // one is an abort.
        match (ones_before, bit) {
            (0..=4, _) if self.in_step => self.append(bit).map(Err),
            (6, false) => self.flag(),
            (6, true) => self.lose_step(Damage::Aborted).map(Err),
            _ => None,
        }
    }

    fn append(&mut self, bit: bool) -> Option<Damage> {
        self.byte = self.byte >> 1 | u8::from(bit) << 7;
        self.bit_count = (self.bit_count + 1) % 8;
        if self.bit_count == 0 {
            self.frame[self.length] = self.byte;
            self.length += 1;
        }
        if self.length < self.frame.len() { None } else { self.lose_step(Damage::TooLong) }
    }

    fn flag(&mut self) -> Option<Result<usize, Damage>> {
        let whole = std::mem::take(&mut self.bit_count) == FLAG_BITS_TAKEN_AS_DATA;
        self.in_step = true;
        let length = std::mem::take(&mut self.length);
        (length > 0).then_some(if whole { Ok(length) } else { Err(Damage::BadChecksum) })
    }

    fn lose_step(&mut self, damage: Damage) -> Option<Damage> {
        self.in_step = false;
        (std::mem::take(&mut self.length) > 0).then_some(damage)
    }
}
