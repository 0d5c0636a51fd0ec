//! One unit of the model's framer: what its registers make it send, and report of what it receives.

use std::sync::atomic::AtomicU8;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Release};

use tdm_dsp::{CHUNK_SAMPLES, Octets};

use crate::Framing;
use crate::card::framer::regs::*;
use crate::card::framer::signalling::{Packed, pack, unpack};
use crate::card::lanes::CHANNELS;

/// Reads of these give status; what is written to them is kept apart.
const STATUS_REGISTERS: std::ops::RangeInclusive<u8> = VSTR..=0x7f;
const VERSION: u8 = 0x20;
const E1_SIGNALLING_CHANNEL: usize = 15;
/// T1 robs a bit in every sixth frame (G.704 3.1.3.2).
const ROBBING_PERIOD: u64 = 6;

/// One millisecond on a line.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Signal {
    /// Its frame structure.
    pub framing: Framing,
    /// B8ZS or HDB3, as opposed to AMI.
    pub zero_substitution: bool,
    /// It has the CRC-4 multiframe.
    pub crc4: bool,
    /// It carries the remote alarm.
    pub yellow: bool,
    /// Each channel's octets. T1 has only the first 24.
    pub octets: [Octets; CHANNELS],
    /// Each channel's signalling bits.
    pub bits: [u8; CHANNELS],
    /// A loop code, as FRS1 reports it.
    loop_code: u8,
    /// Errors made on purpose, as IERR asks for them.
    inserted_errors: u8,
}

impl Signal {
    /// What equipment set up like the sender of `self` sends while it has no calls.
    pub(super) fn idle_answer(&self) -> Self {
        Self {
            yellow: false,
            octets: [[self.framing.law().silence(); CHUNK_SAMPLES]; CHANNELS],
            bits: [if self.framing == Framing::Cas { 0b1001 } else { 0 }; CHANNELS],
            loop_code: 0,
            inserted_errors: 0,
            ..*self
        }
    }
}

/// What reaches a receiver.
#[derive(Clone, Copy)]
pub(super) enum Incoming<'a> {
    Nothing,
    AllOnes,
    Framed(&'a Signal),
}

/// The errors of the current second: FEC, CVC, CEC and EBC.
#[derive(Default)]
pub(super) struct ErrorCounts {
    pub framing: u16,
    pub code: u16,
    pub crc: u16,
    pub far_end: u16,
}

pub(super) struct Unit {
    written: [AtomicU8; 256],
    status: [AtomicU8; 256],
}

impl Default for Unit {
    fn default() -> Self {
        let zeros = || std::array::from_fn(|_| AtomicU8::new(0));
        Self { written: zeros(), status: zeros() }
    }
}

impl Unit {
    pub fn reset(&self) {
        self.written.iter().chain(&self.status).for_each(|register| register.store(0, Release));
        (IMR0..=IMR4).for_each(|mask| self.write(mask, 0xff));
        self.write(XPM[2], XPM2_TRISTATE);
        self.report(VSTR, VERSION);
        self.report(FRS0, FRS0_NO_SIGNAL | FRS0_NO_FRAME);
    }

    pub fn read(&self, register: u8) -> u8 {
        match register {
            ISR0..=ISR4 => self.report(register, 0),
            GIS => self.pending_groups(),
            _ if STATUS_REGISTERS.contains(&register) => self.reported(register),
            _ => self.setting(register),
        }
    }

    pub fn write(&self, register: u8, value: u8) {
        self.written[usize::from(register)].store(value, Release);
        if register == CMDR && value & CMDR_RESET_LINE != 0 {
            self.report(FRS0, FRS0_NO_SIGNAL | FRS0_NO_FRAME);
        }
    }

    pub fn interrupts(&self) -> bool {
        self.pending_groups() != 0
    }

    pub fn has(&self, register: u8, bits: u8) -> bool {
        self.setting(register) & bits == bits
    }

    /// Which quarter of the system bus the unit uses.
    pub fn bus_slot(&self) -> usize {
        usize::from(self.setting(SIC2) >> 1 & 3)
    }

    pub fn flag(&self, register: u8, events: u8) {
        self.status[usize::from(register)].fetch_or(events, AcqRel);
    }

    fn setting(&self, register: u8) -> u8 {
        self.written[usize::from(register)].load(Acquire)
    }

    fn reported(&self, register: u8) -> u8 {
        self.status[usize::from(register)].load(Acquire)
    }

    /// Sets a status register, and returns what it held.
    fn report(&self, register: u8, value: u8) -> u8 {
        match self.reported(register) {
            same if same == value => same,
            _ => self.status[usize::from(register)].swap(value, AcqRel),
        }
    }

    fn pending_groups(&self) -> u8 {
        let pending = |group| self.reported(ISR0 + group) & !self.setting(IMR0 + group) != 0;
        (0..=ISR4 - ISR0).map(|group| u8::from(pending(group)) << group).sum()
    }

    fn framing(&self) -> Framing {
        match self.has(FMR1, FMR1_T1) {
            true if self.has(FMR4, FMR4_ESF) => Framing::Esf,
            true => Framing::D4,
            false if self.has(FMR5, FMR5_SIGNALLING) => Framing::Cas,
            false => Framing::Ccs,
        }
    }

    /// Frames the octets of millisecond `ms`; `None` if the transmitter is off.
    pub fn transmit(&self, octets: [Octets; CHANNELS], ms: u64) -> Option<Signal> {
        if self.has(XPM[2], XPM2_TRISTATE) {
            return None;
        }
        let framing = self.framing();
        let lost_frame = self.reported(FRS0) & FRS0_NO_FRAME != 0;
        let auto_yellow = framing.is_e1() && self.has(FMR2, FMR2_AUTO_YELLOW) && lost_frame;
        let mut signal = Signal {
            framing,
            zero_substitution: self.has(FMR0, FMR0_ZERO_SUBSTITUTION),
            crc4: framing.is_e1() && self.has(FMR1, FMR1_SEND_CRC),
            yellow: self.has(FMR4, FMR4_SEND_YELLOW) || auto_yellow,
            octets,
            bits: [0; CHANNELS],
            loop_code: match framing.is_e1() {
                false if self.has(FMR5, FMR5_SEND_LOOP_UP) => FRS1_LOOP_UP,
                false if self.has(FMR5, FMR5_SEND_LOOP_DOWN) => FRS1_LOOP_DOWN,
                _ => 0,
            },
            inserted_errors: self.written[usize::from(IERR)].swap(0, AcqRel),
        };
        if self.has(FMR5, FMR5_SIGNALLING) {
            self.insert_signalling(&mut signal, ms);
        }
        Some(signal)
    }

    fn insert_signalling(&self, signal: &mut Signal, ms: u64) {
        let [low, middle, high] = CCB.map(|register| self.setting(register).reverse_bits());
        let robbed = !u32::from_le_bytes([low, middle, high, 0xff]);
        if !signal.framing.is_e1() && robbed == 0 {
            return;
        }
        let packed: Packed = std::array::from_fn(|index| self.setting(SIGNALLING + index as u8));
        unpack(signal.framing, &packed, &mut signal.bits);
        if signal.framing.is_e1() {
            let first_frame = (ms % 2) as usize * CHUNK_SAMPLES;
            signal.octets[E1_SIGNALLING_CHANNEL].copy_from_slice(&packed[first_frame..][..8]);
            return;
        }
        let letters = if signal.framing == Framing::Esf { 4 } else { 2 };
        for (channel, (octets, bits)) in signal.octets.iter_mut().zip(&mut signal.bits).enumerate()
        {
            if robbed & 1 << channel == 0 {
                *bits = 0;
                continue;
            }
            for (frame, octet) in (ms * CHUNK_SAMPLES as u64 + 1..).zip(octets) {
                if frame % ROBBING_PERIOD == 0 {
                    let letter = (frame / ROBBING_PERIOD - 1) % letters;
                    *octet = *octet & !1 | *bits >> (3 - letter) & 1;
                }
            }
        }
    }

    /// Updates the status registers. True if the receiver is in frame.
    pub fn receive(&self, incoming: Incoming, errors: &mut ErrorCounts) -> bool {
        let framing = self.framing();
        let (alarms, loop_code) = match incoming {
            Incoming::Nothing => (FRS0_NO_SIGNAL | FRS0_NO_FRAME, 0),
            Incoming::AllOnes => (FRS0_ALL_ONES | FRS0_NO_FRAME, 0),
            Incoming::Framed(signal)
                if signal.framing == framing || signal.framing.is_e1() && framing.is_e1() =>
            {
                self.receive_signalling(signal);
                self.count_errors(signal, errors);
                (self.alarms_in_frame(signal), signal.loop_code)
            }
            Incoming::Framed(_) => (FRS0_NO_FRAME, 0),
        };
        if self.report(FRS0, alarms) != alarms {
            // Each bit of ISR2 is some change of alarm; drivers then read FRS0 to learn which.
            self.flag(ISR2, if alarms & FRS0_NO_FRAME != 0 { 0x40 } else { 0x80 });
        }
        if self.report(FRS1, loop_code) != loop_code {
            self.flag(ISR3, ISR3_LOOP_CODE_CHANGED);
        }
        alarms & FRS0_NO_FRAME == 0
    }

    fn alarms_in_frame(&self, signal: &Signal) -> u8 {
        let wants_crc4 = signal.framing.is_e1() && self.has(FMR2, FMR2_MULTIFRAME);
        let no_multiframe = FRS0_NO_MULTIFRAME | FRS0_NO_MULTIFRAME_FOUND;
        (if signal.yellow { FRS0_REMOTE_ALARM } else { 0 })
            | if wants_crc4 && !signal.crc4 { no_multiframe } else { 0 }
    }

    fn receive_signalling(&self, signal: &Signal) {
        if signal.framing == Framing::Ccs {
            return;
        }
        let registers = (SIGNALLING..).zip(pack(signal.framing, &signal.bits));
        if registers.filter(|&(register, bits)| self.report(register, bits) != bits).count() > 0 {
            self.flag(ISR0, ISR0_SIGNALLING_CHANGED);
        }
    }

    fn count_errors(&self, signal: &Signal, errors: &mut ErrorCounts) {
        let inserted = |kind: u8| u16::from(signal.inserted_errors & kind != 0);
        // An AMI receiver takes zero substitution's deliberate violations for errors.
        let wrong_code = signal.zero_substitution && !self.has(FMR0, FMR0_ZERO_SUBSTITUTION);
        errors.framing += inserted(IERR_FRAMING);
        errors.code = errors.code.saturating_add(inserted(IERR_CODE) + u16::from(wrong_code));
        errors.crc = errors.crc.saturating_add(inserted(IERR_CRC));
    }

    pub fn end_second(&self, errors: ErrorCounts) {
        let counts =
            [(FEC, errors.framing), (CVC, errors.code), (CEC, errors.crc), (EBC, errors.far_end)];
        for (register, count) in counts {
            let [low, high] = count.to_le_bytes();
            self.report(register, low);
            self.report(register + 1, high);
        }
        let errored = errors.framing | errors.code | errors.crc != 0;
        self.flag(ISR3, ISR3_SECOND | if errored { ISR3_ERRORED_SECOND } else { 0 });
    }
}
