//! The values that set the framer up, for each family of card and each kind of line.
//!
//! They depend on how the board is wired, so they are the values that the vendor's driver writes.

use std::iter::zip;
use std::time::Duration;

use super::Unit;
use super::regs::*;
use crate::card::fpga::{self, Fpga};
use crate::card::{CardType, Family};
use crate::{Coding, Error, Framing, Result, SpanConfig};

/// The clock synthesiser's dividers for an 8.192 MHz system bus.
const CLOCK_DIVIDERS: [u8; 8] = [0x00, 0x18, 0xfb, 0x0b, 0x00, 0x0b, 0xdb, 0xdf];
const RESET_LINE: [(u8, u8); 2] = [(CMDR, CMDR_RESET_LINE), (CMDR, 0)];
/// The signal is lost after 176 zeros in a row, and back after 22 ones.
const SIGNAL_THRESHOLDS: [(u8, u8); 2] = [(PCD, 0x0a), (PCR, 0x15)];
/// An E1 receiver needs this after each reset of the line interface.
const CONDITION_E1_RECEIVER: [(u8, u8); 12] = [
    (REGFP, 0x17),
    (REGFD, 0x55),
    (REGFP, 0x97),
    (REGFP, 0x11),
    (REGFD, 0xaa),
    (REGFP, 0x91),
    (REGFP, 0x12),
    (REGFD, 0x55),
    (REGFP, 0x92),
    (REGFP, 0x0c),
    (REGFP, 0x00),
    (REGFP, 0x8c),
];
const LONG_HAUL: (u8, u8) = (LIM0, 0x08);

/// Resets the framer and wires it to the FPGA, with every transmitter off. DMA must be stopped and
/// the internal clock selected.
pub fn reset(fpga: &Fpga, card: CardType) -> Result<()> {
    let first = Unit::new(fpga, 0);
    fpga.write(fpga::GPIO, fpga::GPIO_FRAMER_RUNS);
    check_registers(&first)?;
    fpga.write(fpga::GPIO, 0);
    fpga.bus().pause(Duration::from_millis(100));
    fpga.write(fpga::GPIO, fpga::GPIO_FRAMER_RUNS);

    // Units multiplexed on one bus, the frame pulse an output, and a push-pull interrupt pin.
    first.write(GPC1, 0xe0);
    if card.family() == Family::Te43x {
        first.write_all(zip(GPC3, [0xa1, 0x83, 0xe5, 0x87]));
    }
    first.write(IPC, 0x05);
    first.write_all(zip(GCM, CLOCK_DIVIDERS));
    match card.family() {
        Family::Te13x => wire_single_unit(&first),
        Family::Te43x => (0..4).for_each(|unit| {
            let bus_slot = (unit + 4 - card.unit(0)) % 4;
            wire_one_of_four_units(&Unit::new(fpga, unit), bus_slot as u8);
        }),
    }
    Ok(())
}

fn check_registers(unit: &Unit) -> Result<()> {
    for pattern in [0x00, 0x55, 0xaa, 0x0f, 0x33, 0xff] {
        unit.write(IMR0, pattern);
        let read = unit.read(IMR0);
        if read != pattern {
            let fault = format!("its framer is faulty: {pattern:#04x} reads back as {read:#04x}");
            return Err(Error::Card(fault));
        }
    }
    Ok(())
}

/// Masked events still show in the status registers; the bus is byte-interleaved at 8.192 MHz.
fn join_bus(unit: &Unit, bus_slot: u8) {
    unit.write_all([(GCR, 0xc0), (SIC1, 0xc2), (SIC2, bus_slot << 1), (SIC3, 0x04)]);
}

fn wire_single_unit(unit: &Unit) {
    join_bus(unit, 1);
    unit.write_all([(CMR1, 0x30), (CMR2, 0), (XC0, 0), (XC1, 0x02), (RC0, 0), (RC1, 0x03)]);
    unit.write_all(zip(PC, [0x00, 0x22, 0x65, 0x35, 0x31]));
    unit.write_all([(PC6, 0x03), (LCR1, 0), (XPM[2], XPM2_TRISTATE)]);
}

fn wire_one_of_four_units(unit: &Unit, bus_slot: u8) {
    join_bus(unit, bus_slot);
    unit.write_all([(SIC4, 0x06), (CMR1, 0x30), (CMR2, 0)]);
    unit.write_all([(XC0, 0x07), (XC1, 0xfa), (RC0, 0x07), (RC1, 0xfa)]);
    unit.write_all(zip(PC, [0x00, 0xbb, 0xbb, 0xbb, 0x01]));
    unit.write(LCR1, 0);
    // Clock recovery works only if even the unused units are in some valid mode: T1 here.
    unit.write_all([(FMR0, 0xf0), (FMR1, 0x9c), (FMR2, 0x20), (FMR4, 0x0c), (FMR5, 0x40)]);
    unit.write_all([LONG_HAUL, (LIM1, 0xf0), (LIM2, 0x21)]);
    unit.write_all(RESET_LINE);
    unit.write_all(SIGNAL_THRESHOLDS);
    unit.write(XPM[2], XPM2_TRISTATE);
}

/// Sets a unit up for its line and turns its transmitter on.
pub(super) fn start(unit: &Unit, family: Family, config: &SpanConfig) {
    let unmasked_in_isr3 = match config.framing {
        Framing::Esf | Framing::D4 => start_t1(unit, family, config),
        Framing::Ccs | Framing::Cas => start_e1(unit, family, config),
    };
    unit.write_all([(IMR0, 0xff), (IMR1, 0xff), (IMR2, 0), (IMR3, !unmasked_in_isr3)]);
    unit.write(IMR4, !ISR4_SLIPS);
    if !config.framing.is_e1() {
        set_robbed_channels(unit, config.robbed_channels);
    }
    if config.framing != Framing::Ccs {
        unit.write(IMR0, !ISR0_SIGNALLING_CHANGED);
    }
}

/// Turns a unit's transmitter off, and clears the T1 registers that mean something else on E1.
pub(super) fn stop(unit: &Unit, was: &SpanConfig) {
    unit.write(XPM[2], XPM2_TRISTATE);
    if !was.framing.is_e1() {
        unit.write_all(zip(CCB, [0; 3]).chain([(CCR1, 0)]));
    }
}

fn line_code(family: Family, coding: Coding) -> u8 {
    match (coding, family) {
        (Coding::B8zs | Coding::Hdb3, _) => 0xf0,
        (Coding::Ami, Family::Te13x) => 0xa0,
        // An erratum of the four-unit framer: its receiver must stay in zero substitution.
        (Coding::Ami, Family::Te43x) => 0xb0,
    }
}

/// Returns the events of ISR3 to unmask.
fn start_t1(unit: &Unit, family: Family, config: &SpanConfig) -> u8 {
    let quad = family == Family::Te43x;
    let attenuation = config.build_out.saturating_sub(4);
    let esf = if config.framing == Framing::Esf { FMR4_ESF } else { 0 };
    unit.write_all([(FMR1, 0x84 | FMR1_T1 | FMR1_SEND_CRC), (FMR2, 0x20)]);
    if quad {
        // Clear channels report no changes of signalling.
        unit.write(CCR1, 0x80);
    }
    unit.write_all([(FMR0, line_code(family, config.coding)), (FMR4, 0x0c | esf)]);
    unit.write_all([(FMR5, FMR5_SIGNALLING), (LIM1, if quad { 0xf0 } else { 0xf8 }), LONG_HAUL]);
    unit.write_all(RESET_LINE);
    if quad {
        // No series resistance in the transmitter, and the fix for an erratum.
        unit.write_all([(PC6, 0), (BFR, 0x05)]);
    }
    unit.write(LIM2, attenuation << 6 | if quad { 0x23 } else { 0x21 });
    unit.write_all(SIGNAL_THRESHOLDS);
    let pulse_shape = match attenuation {
        0 if quad => [0x1a, 0x27, 0x01],
        0 => [0x1a, 0x1f, 0x01],
        1 => [0x8c, 0x01, 0x00],
        2 => [0x8c, 0x11, 0x01],
        _ => [0x07, 0x01, 0x00],
    };
    unit.write_all(zip(XPM, pulse_shape));
    ISR3_ERRORED_SECOND | ISR3_SECOND | ISR3_LOOP_CODE_CHANGED | ISR3_SLIPS
}

/// Returns the events of ISR3 to unmask.
fn start_e1(unit: &Unit, family: Family, config: &SpanConfig) -> u8 {
    let quad = family == Family::Te43x;
    let cas = config.framing == Framing::Cas;
    unit.write(FMR1, 0x44 | if config.crc4 { FMR1_SEND_CRC } else { 0 });
    unit.write(FMR2, e1_receiver_mode(config));
    unit.write_all([(FMR0, line_code(family, config.coding)), (LIM1, 0xf0), LONG_HAUL]);
    unit.write_all(RESET_LINE);
    if quad {
        // 7.5 ohms in series with the transmitter.
        unit.write(PC6, 0x40);
    }
    unit.write_all(CONDITION_E1_RECEIVER);
    unit.write(LIM2, if quad { 0x22 } else { 0x20 });
    unit.write_all(SIGNAL_THRESHOLDS);
    // Spare bits are ones, and the framer fills in the E bits.
    unit.write_all([(FMR4, 0x9f), (FMR5, 0x1c | if cas { FMR5_SIGNALLING } else { 0 })]);
    unit.write_all(zip(XPM, [if quad { 0xb5 } else { 0x74 }, 0x02, 0x00]));
    // Only CAS cares for the alarms of timeslot 16.
    if cas { 0xfb } else { 0xd3 }
}

fn e1_receiver_mode(config: &SpanConfig) -> u8 {
    0x01 | FMR2_AUTO_YELLOW | if config.crc4 { FMR2_MULTIFRAME } else { 0 }
}

/// Starts the search for the CRC-4 multiframe again, which the framer gives up after 400 ms.
pub(super) fn seek_multiframe(unit: &Unit, config: &SpanConfig) {
    unit.write(FMR2, e1_receiver_mode(config));
    unit.update(FMR0, FMR0_RESYNC, FMR0_RESYNC);
    unit.update(FMR0, FMR0_RESYNC, 0);
}

pub(super) fn set_robbed_channels(unit: &Unit, robbed: u32) {
    unit.write_all(zip(CCB, (!robbed).to_le_bytes().map(u8::reverse_bits)));
}

/// Feeds the clock recovered from `span` to the FPGA. That clock always passes through unit 0,
/// which must be in the same mode: if it has no line of its own to serve, it is put so.
pub fn select_clock_span(fpga: &Fpga, card: CardType, span: usize, unit_0_is_free: bool) {
    if card.family() == Family::Te13x {
        return;
    }
    let (first, source) = (Unit::new(fpga, 0), Unit::new(fpga, card.unit(span)));
    if unit_0_is_free {
        first.write_all([FMR1, FMR2].map(|register| (register, source.read(register))));
    }
    first.write(CMR1, (card.unit(span) as u8) << 6 | 0x38);
}
