//! The model's DMA engine. It reads the descriptors as the card does, sharing no code with the ring.

use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};

use super::Misuse;
use super::lines::Lines;
use super::registers::Registers;
use crate::card::fpga::*;
use crate::card::lanes::{BUFFER_WORDS, Buffer, Lanes};

const END_OF_RING: u32 = 1 << 0;
const WANTS_INTERRUPT: u32 = 1 << 1;
const OWNED: u32 = 1 << 31;
const DESCRIPTOR_BYTES: u32 = 16;

/// The memory of the machine that a card is in, as the card sees it.
pub trait HostMemory {
    /// The words at a bus address, or `None` if the card may not reach them all.
    fn words(&self, address: u32, count: usize) -> Option<&[AtomicU32]>;
}

/// A machine that gives the card nothing.
pub(super) struct NoMemory;

impl HostMemory for NoMemory {
    fn words(&self, _: u32, _: usize) -> Option<&[AtomicU32]> {
        None
    }
}

struct Descriptor<'a> {
    control: &'a AtomicU32,
    transmit: &'a Buffer,
    receive: &'a Buffer,
}

/// The next descriptor, or `None` if the host has not given it to the card.
fn fetch<'a>(
    registers: &Registers,
    memory: &'a dyn HostMemory,
) -> Result<Option<Descriptor<'a>>, Misuse> {
    let Some([_, transmit, receive, control]) =
        memory.words(registers.next_descriptor.load(SeqCst), 4)
    else {
        return Err(Misuse::DmaFault);
    };
    if u32::from_be(control.load(Acquire)) & OWNED == 0 {
        return Ok(None);
    }
    let buffer = |address: &AtomicU32| {
        let words = memory.words(u32::from_be(address.load(Relaxed)), BUFFER_WORDS);
        words.and_then(|words| words.first_chunk()).ok_or(Misuse::DmaFault)
    };
    Ok(Some(Descriptor { control, transmit: buffer(transmit)?, receive: buffer(receive)? }))
}

fn is_moving(registers: &Registers) -> bool {
    registers.control() & CONTROL_DMA_ENABLE != 0 && !registers.stalled.load(SeqCst)
}

pub(super) fn would_underrun(registers: &Registers, memory: &dyn HostMemory) -> bool {
    is_moving(registers) && matches!(fetch(registers, memory), Ok(None))
}

/// One millisecond of the whole card. True if the interrupt line rose.
pub(super) fn step(registers: &Registers, memory: &dyn HostMemory, lines: &mut Lines) -> bool {
    registers.finish_stopping();
    let mut causes = 0;
    let descriptor = match is_moving(registers).then(|| fetch(registers, memory)) {
        Some(Ok(Some(next))) if !registers.forced_underrun.swap(false, SeqCst) => Some(next),
        Some(missing) => {
            missing.err().into_iter().for_each(|fault| registers.note(fault));
            registers.halt_dma();
            causes |= INTERRUPT_UNDERRUN;
            None
        }
        None => None,
    };
    let to_lines = descriptor.as_ref().map(|descriptor| Lanes::load(descriptor.transmit));
    let from_lines = lines.carry(&registers.units, to_lines.as_ref());
    if let Some(descriptor) = descriptor {
        from_lines.store(descriptor.receive);
        causes |= complete(registers, &descriptor);
    }
    if registers.units.iter().any(|unit| unit.interrupts()) {
        causes |= INTERRUPT_FRAMER;
    }
    registers.raise(causes)
}

fn complete(registers: &Registers, descriptor: &Descriptor) -> u32 {
    let control = u32::from_be(descriptor.control.load(Relaxed));
    if control & END_OF_RING != 0 {
        registers.next_descriptor.store(registers.ring_address(), SeqCst);
    } else {
        registers.next_descriptor.fetch_add(DESCRIPTOR_BYTES, SeqCst);
    }
    descriptor.control.store((control & !OWNED).to_be(), Release);
    if control & WANTS_INTERRUPT != 0 { INTERRUPT_DONE } else { 0 }
}
