//! The model's BAR 0. Apart from the flash, it is made of atomics, as a real-time thread uses it.

use std::sync::Mutex;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicU32};

use super::flash::Flash;
use super::framer::Unit;
use super::lock;
use crate::card::fpga::*;
use crate::card::framer::regs::{CIS, CMR1};

/// Something a driver must never do.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Misuse {
    /// It changed the clock source while DMA ran.
    ClockChangedWhileRunning,
    /// It reset the framer that the FPGA took its clock from.
    FramerResetOnRecoveredClock,
    /// It reset the FPGA, which drops the PCI Express link.
    FpgaReset,
    /// It sent the flash a command that writes or erases.
    FlashWritten,
    /// It had the card reach for memory that is not mapped.
    DmaFault,
}

const MISUSES: [Misuse; 5] = [
    Misuse::ClockChangedWhileRunning,
    Misuse::FramerResetOnRecoveredClock,
    Misuse::FpgaReset,
    Misuse::FlashWritten,
    Misuse::DmaFault,
];
const CONTROL_FPGA_RESET: u32 = 0xe00;
const FRAMER_END: usize = FRAMER_BASE + 4 * 256;

#[derive(Default)]
pub(super) struct Registers {
    firmware: u32,
    gpio: AtomicU32,
    control: AtomicU32,
    ring_address: AtomicU32,
    /// The address of the descriptor that the card takes next.
    pub next_descriptor: AtomicU32,
    interrupt_status: AtomicU32,
    interrupt_enable: AtomicU32,
    interrupt_master: AtomicU32,
    pub units: [Unit; 4],
    flash: Mutex<Flash>,
    misuses: AtomicU32,
    pub forced_underrun: AtomicBool,
    pub stalled: AtomicBool,
    pub interrupts_lost: AtomicBool,
    pub vanished: AtomicBool,
}

impl Registers {
    pub fn new(serial: &str, firmware: u32) -> Self {
        let registers = Self { firmware, flash: Mutex::new(Flash::new(serial)), ..Self::default() };
        registers.units.iter().for_each(Unit::reset);
        registers
    }

    pub fn read(&self, offset: usize, bytes: &mut [u8]) {
        match (offset, bytes) {
            (_, bytes) if self.vanished.load(SeqCst) => bytes.fill(0xff),
            (FRAMER_BASE..FRAMER_END, [byte]) => *byte = self.read_framer(offset - FRAMER_BASE),
            (_, bytes @ [_, _, _, _]) => bytes.copy_from_slice(&self.word(offset).to_be_bytes()),
            (_, bytes) => bytes.fill(0),
        }
    }

    pub fn write(&self, offset: usize, bytes: &[u8]) {
        match (offset, bytes) {
            _ if self.vanished.load(SeqCst) => {}
            (FRAMER_BASE..FRAMER_END, &[byte]) if self.gpio() & GPIO_FRAMER_RUNS != 0 => {
                self.units[(offset - FRAMER_BASE) >> 8].write(offset as u8, byte);
            }
            (_, &[a, b, c, d]) => self.set_word(offset, u32::from_be_bytes([a, b, c, d])),
            _ => {}
        }
    }

    fn read_framer(&self, address: usize) -> u8 {
        match address as u8 {
            CIS => (0..4).map(|unit| u8::from(self.units[unit].interrupts()) << unit).sum(),
            register => self.units[address >> 8].read(register),
        }
    }

    fn word(&self, offset: usize) -> u32 {
        match offset {
            GPIO => self.gpio(),
            SPI_RESET..=SPI_SELECT => lock(&self.flash).read(offset),
            INTERRUPT_STATUS => self.interrupt_status.load(SeqCst),
            INTERRUPT_ENABLE => self.interrupt_enable.load(SeqCst),
            INTERRUPT_MASTER => self.interrupt_master.load(SeqCst),
            VERSION_HIGH => self.firmware >> 16,
            VERSION_LOW => self.firmware & 0xffff,
            RING_ADDRESS => self.ring_address(),
            CONTROL => self.control() | CONTROL_AUTHENTICATED,
            _ => 0,
        }
    }

    fn set_word(&self, offset: usize, value: u32) {
        match offset {
            GPIO => self.set_gpio(value),
            SPI_RESET..=SPI_SELECT => {
                if let Err(misuse) = lock(&self.flash).write(offset, value) {
                    self.note(misuse);
                }
            }
            INTERRUPT_ENABLE => self.interrupt_enable.store(value, SeqCst),
            INTERRUPT_ACKNOWLEDGE => drop(self.interrupt_status.fetch_and(!value, SeqCst)),
            INTERRUPT_MASTER => self.interrupt_master.store(value, SeqCst),
            RING_ADDRESS => {
                self.ring_address.store(value, SeqCst);
                self.next_descriptor.store(value, SeqCst);
            }
            CONTROL if value == CONTROL_FPGA_RESET => self.note(Misuse::FpgaReset),
            CONTROL => self.set_control(value),
            _ => {}
        }
    }

    fn set_gpio(&self, pins: u32) {
        if self.gpio.swap(pins, SeqCst) & !pins & GPIO_FRAMER_RUNS != 0 {
            if self.control() & CONTROL_RECOVERED_CLOCK != 0 {
                self.note(Misuse::FramerResetOnRecoveredClock);
            }
            self.units.iter().for_each(Unit::reset);
        }
    }

    /// The running bit follows the enable bit up at once, and down when the millisecond is over.
    fn set_control(&self, value: u32) {
        let value = value & !(CONTROL_DMA_RUNNING | CONTROL_AUTHENTICATED);
        let starts = if value & CONTROL_DMA_ENABLE != 0 { CONTROL_DMA_RUNNING } else { 0 };
        let update = |old| Some(value | starts | old & CONTROL_DMA_RUNNING);
        let (Ok(old) | Err(old)) = self.control.fetch_update(SeqCst, SeqCst, update);
        if old & CONTROL_DMA_RUNNING != 0 && (old ^ value) & CONTROL_CLOCK_BITS != 0 {
            self.note(Misuse::ClockChangedWhileRunning);
        }
    }

    pub fn gpio(&self) -> u32 {
        self.gpio.load(SeqCst)
    }

    pub fn control(&self) -> u32 {
        self.control.load(SeqCst)
    }

    pub fn ring_address(&self) -> u32 {
        self.ring_address.load(SeqCst)
    }

    pub fn recovered_clock_unit(&self) -> Option<usize> {
        let recovered = self.control() & CONTROL_RECOVERED_CLOCK != 0;
        recovered.then(|| usize::from(self.units[0].read(CMR1) >> 6))
    }

    pub fn finish_stopping(&self) {
        let stop = |bits| (bits & CONTROL_DMA_ENABLE == 0).then_some(bits & !CONTROL_DMA_RUNNING);
        let _ = self.control.fetch_update(SeqCst, SeqCst, stop);
    }

    pub fn halt_dma(&self) {
        self.control.fetch_and(!(CONTROL_DMA_ENABLE | CONTROL_DMA_RUNNING), SeqCst);
    }

    /// Flags some causes of interrupts. True if the interrupt line rose.
    pub fn raise(&self, causes: u32) -> bool {
        let before = self.interrupt_status.fetch_or(causes, SeqCst);
        !self.would_interrupt(before) && self.would_interrupt(before | causes)
    }

    pub fn interrupt_line(&self) -> bool {
        self.would_interrupt(self.interrupt_status.load(SeqCst))
    }

    fn would_interrupt(&self, status: u32) -> bool {
        status & self.interrupt_enable.load(SeqCst) != 0
            && self.interrupt_master.load(SeqCst) == INTERRUPT_MASTER_ON
            && !self.interrupts_lost.load(SeqCst)
    }

    pub fn vanish(&self) {
        self.vanished.store(true, SeqCst);
        for register in [&self.gpio, &self.control, &self.interrupt_enable, &self.interrupt_master]
        {
            register.store(0, SeqCst);
        }
        self.units.iter().for_each(Unit::reset);
    }

    pub fn note(&self, misuse: Misuse) {
        self.misuses.fetch_or(1 << misuse as u32, SeqCst);
    }

    pub fn misuses(&self) -> Vec<Misuse> {
        let noted = self.misuses.load(SeqCst);
        MISUSES.into_iter().filter(|&misuse| noted & 1 << misuse as u32 != 0).collect()
    }
}
