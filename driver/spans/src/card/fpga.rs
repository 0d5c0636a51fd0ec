//! The big-endian registers of the card's FPGA, and the steps that start and stop its DMA engine.

use std::sync::Arc;
use std::time::Duration;

use super::Bus;
use crate::{Error, Result};

pub const GPIO: usize = 0x0000;
/// A zero bit makes that GPIO pin an output.
pub const GPIO_DIRECTION: usize = 0x0004;
pub const SPI_BASE: usize = 0x0200;
pub const SPI_RESET: usize = 0x0240;
pub const SPI_CONTROL: usize = 0x0260;
pub const SPI_STATUS: usize = 0x0264;
pub const SPI_TRANSMIT: usize = 0x0268;
pub const SPI_RECEIVE: usize = 0x026c;
pub const SPI_SELECT: usize = 0x0270;
pub const INTERRUPT_STATUS: usize = 0x0300;
pub const INTERRUPT_ENABLE: usize = 0x0308;
pub const INTERRUPT_ACKNOWLEDGE: usize = 0x030c;
pub const INTERRUPT_SET_ENABLE: usize = 0x0310;
pub const INTERRUPT_MASTER: usize = 0x031c;
pub const VERSION_HIGH: usize = 0x0400;
/// 256 byte-wide registers for each framer unit start here.
pub const FRAMER_BASE: usize = 0x0800;
pub const RING_ADDRESS: usize = 0x2000;
pub const CONTROL: usize = 0x2004;
pub const VERSION_LOW: usize = 0x2018;
/// The driver touches nothing from here on.
pub const REGISTERS_END: usize = 0x2020;

pub const GPIO_GREEN_LED: u32 = 1 << 9;
pub const GPIO_RED_LED: u32 = 1 << 10;
/// Low holds the framer in reset.
pub const GPIO_FRAMER_RUNS: u32 = 1 << 11;

pub const CONTROL_RECOVERED_CLOCK: u32 = 1 << 1;
pub const CONTROL_DMA_ENABLE: u32 = 1 << 2;
pub const CONTROL_DMA_RUNNING: u32 = 1 << 3;
pub const CONTROL_AUTHENTICATED: u32 = 1 << 5;
/// The recovered clock, and the two bits of the timing cable.
pub const CONTROL_CLOCK_BITS: u32 = CONTROL_RECOVERED_CLOCK | 3 << 12;

pub const INTERRUPT_UNDERRUN: u32 = 1 << 0;
pub const INTERRUPT_DONE: u32 = 1 << 1;
pub const INTERRUPT_FRAMER: u32 = 1 << 3;
pub const INTERRUPT_MASTER_ON: u32 = 0b11;

pub const SPI_RESET_KEY: u32 = 0x0a;
pub const SPI_CONTROL_INHIBIT: u32 = 1 << 8;
pub const SPI_STATUS_TRANSMIT_EMPTY: u32 = 1 << 2;

/// What every register of a card that has left the bus reads as.
pub const ALL_ONES: u32 = u32::MAX;

/// The FPGA of one card.
#[derive(Clone)]
pub(crate) struct Fpga(Arc<dyn Bus>);

impl Fpga {
    pub fn new(bus: Arc<dyn Bus>) -> Self {
        Self(bus)
    }

    pub fn bus(&self) -> &dyn Bus {
        &*self.0
    }

    pub fn read(&self, register: usize) -> u32 {
        u32::from_be_bytes(self.0.read_word(register))
    }

    pub fn write(&self, register: usize, value: u32) {
        self.0.write_word(register, value.to_be_bytes());
    }

    /// Gives the bits under `mask` the values they have in `bits`.
    pub fn update(&self, register: usize, mask: u32, bits: u32) {
        self.write(register, self.read(register) & !mask | bits);
    }

    pub fn check_present(&self) -> Result<()> {
        if self.read(CONTROL) != ALL_ONES {
            return Ok(());
        }
        Err(Error::Card("its registers read all ones: it has left the bus or lost power".into()))
    }

    /// Waits for `done`, looking every millisecond.
    pub fn wait_until(&self, limit_ms: u32, what: &str, done: impl Fn() -> bool) -> Result<()> {
        for _ in 0..limit_ms {
            if done() {
                return Ok(());
            }
            self.0.pause(Duration::from_millis(1));
        }
        self.check_present()?;
        Err(Error::Card(format!("it did not {what} within {limit_ms} ms")))
    }

    pub fn firmware_version(&self) -> u32 {
        (self.read(VERSION_HIGH) << 16).wrapping_add(self.read(VERSION_LOW))
    }

    pub fn dma_is_running(&self) -> bool {
        self.read(CONTROL) & CONTROL_DMA_RUNNING != 0
    }

    pub fn start_dma(&self, ring_address: u32) {
        self.write(RING_ADDRESS, ring_address);
        self.write(INTERRUPT_ACKNOWLEDGE, ALL_ONES);
        self.write(INTERRUPT_ENABLE, INTERRUPT_UNDERRUN | INTERRUPT_DONE);
        self.write(INTERRUPT_MASTER, INTERRUPT_MASTER_ON);
        self.update(CONTROL, CONTROL_DMA_ENABLE, CONTROL_DMA_ENABLE);
    }

    pub fn ask_dma_to_stop(&self) {
        self.update(CONTROL, CONTROL_DMA_ENABLE, 0);
    }

    /// Only while the DMA engine is not running.
    pub fn select_clock(&self, recovered: bool) {
        let bits = if recovered { CONTROL_RECOVERED_CLOCK } else { 0 };
        self.update(CONTROL, CONTROL_CLOCK_BITS, bits);
    }

    /// From any state to silent lines, dark LEDs and no interrupts. Resetting the framer stops the
    /// recovered clock, so DMA stops first and the internal clock is selected next.
    pub fn shut_down(&self) -> Result<()> {
        self.check_present()?;
        self.ask_dma_to_stop();
        let stopped = self.wait_until(500, "stop its DMA engine", || !self.dma_is_running());
        for register in [CONTROL, INTERRUPT_ENABLE, INTERRUPT_MASTER] {
            self.write(register, 0);
        }
        self.write(INTERRUPT_ACKNOWLEDGE, ALL_ONES);
        self.write(GPIO, 0);
        self.read(GPIO);
        stopped
    }

    /// Puts the registers as they are after power-on. The FPGA's own reset is never used: it drops
    /// the PCI Express link, which can bring the host down.
    pub fn soft_reset(&self) -> Result<()> {
        // VFIO may just have reset the card, and then the FPGA's processor needs time to boot.
        self.wait_until(2200, "boot", || !matches!(self.read(VERSION_LOW), 0 | 0xffff | ALL_ONES))?;
        self.shut_down()?;
        for register in [INTERRUPT_STATUS, INTERRUPT_SET_ENABLE, RING_ADDRESS, GPIO_DIRECTION] {
            self.write(register, 0);
        }
        self.write(SPI_BASE, SPI_RESET_KEY);
        Ok(())
    }
}
