//! Signalling bits: robbed bits on T1 and timeslot 16 on E1 CAS, as the framer's registers hold them.

use std::ops::Range;

use super::{Unit, regs};
use crate::Framing;

/// The contents of the signalling registers.
pub type Packed = [u8; 16];

/// The registers that a framing uses. D4 sends from twelve and receives into the first six.
fn registers(framing: Framing) -> Range<usize> {
    if framing.is_e1() { 1..16 } else { 0..12 }
}

/// The register of a channel, and how far its bits are shifted left from the low nibble.
fn position(framing: Framing, channel: usize) -> Option<(usize, i32)> {
    match (framing, channel) {
        (Framing::Esf, 0..24) => Some((channel / 2, 4 - 4 * (channel as i32 % 2))),
        (Framing::D4, 0..24) => Some((channel / 4, 4 - 2 * (channel as i32 % 4))),
        (Framing::Cas, 0..=14) => Some((channel + 1, 4)),
        (Framing::Cas, 16..=30) => Some((channel - 15, 0)),
        _ => None,
    }
}

/// D4 carries only A and B.
fn carried_bits(framing: Framing) -> u8 {
    if framing == Framing::D4 { 0b1100 } else { 0b1111 }
}

pub fn pack(framing: Framing, bits: &[u8]) -> Packed {
    let mut packed = Packed::default();
    for (channel, bits) in bits.iter().enumerate() {
        if let Some((register, shift)) = position(framing, channel) {
            packed[register] |= (bits & carried_bits(framing)).rotate_left(shift as u32 % 8);
        }
    }
    if framing == Framing::D4 {
        packed.copy_within(0..6, 6);
    }
    packed
}

pub fn unpack(framing: Framing, packed: &Packed, bits: &mut [u8]) {
    for (channel, bits) in bits.iter_mut().enumerate() {
        if let Some((register, shift)) = position(framing, channel) {
            *bits = packed[register].rotate_right(shift as u32 % 8) & carried_bits(framing);
        }
    }
}

/// The signalling registers of one unit. It neither allocates nor waits.
pub(in crate::card) struct Signalling {
    unit: Unit,
    sent: Option<Packed>,
}

impl Signalling {
    pub fn new(unit: Unit) -> Self {
        Self { unit, sent: None }
    }

    /// Makes the next transmission write every register.
    pub fn forget_sent(&mut self) {
        self.sent = None;
    }

    pub fn transmit(&mut self, framing: Framing, bits: &[u8]) {
        let packed = pack(framing, bits);
        let sent = self.sent.replace(packed);
        for index in registers(framing).filter(|&i| sent.is_none_or(|sent| sent[i] != packed[i])) {
            self.unit.write(regs::SIGNALLING + index as u8, packed[index]);
        }
    }

    pub fn has_news(&self) -> bool {
        self.unit.read(regs::ISR0) & regs::ISR0_SIGNALLING_CHANGED != 0
    }

    pub fn receive(&self, framing: Framing, bits: &mut [u8]) {
        let mut packed = Packed::default();
        for index in registers(framing) {
            packed[index] = self.unit.read(regs::SIGNALLING + index as u8);
        }
        unpack(framing, &packed, bits);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bits_sit_where_the_framer_wants_them() {
        let mut bits = [0; 31];
        bits[..4].copy_from_slice(&[0b1001, 0b0110, 0b1100, 0b0111]);
        bits[16] = 0b1101;
        assert_eq!(pack(Framing::Esf, &bits)[..9], [0x96, 0xc7, 0, 0, 0, 0, 0, 0, 0xd0]);
        assert_eq!(pack(Framing::D4, &bits)[..7], [0b1001_1101, 0, 0, 0, 0xc0, 0, 0b1001_1101]);
        assert_eq!(pack(Framing::Cas, &bits)[..5], [0, 0x9d, 0x60, 0xc0, 0x70]);
    }
}
