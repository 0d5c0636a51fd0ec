//! The T1/E1 framer: an Infineon FALC with one unit for each line.

mod alarms;
mod line;
pub(crate) mod regs;
mod setup;
pub(crate) mod signalling;

pub(super) use line::Line;
pub(super) use setup::{reset, select_clock_span};
pub(super) use signalling::Signalling;

use super::fpga::{self, Fpga};

/// The registers of one unit.
#[derive(Clone)]
pub(super) struct Unit {
    fpga: Fpga,
    base: usize,
}

impl Unit {
    pub fn new(fpga: &Fpga, unit: usize) -> Self {
        Self { fpga: fpga.clone(), base: fpga::FRAMER_BASE + (unit << 8) }
    }

    fn read(&self, register: u8) -> u8 {
        self.fpga.bus().read_byte(self.base + usize::from(register))
    }

    fn write(&self, register: u8, value: u8) {
        self.fpga.bus().write_byte(self.base + usize::from(register), value);
        // A read pushes the posted write through to the slow framer bus.
        self.fpga.bus().read_byte(fpga::GPIO);
    }

    fn write_all(&self, writes: impl IntoIterator<Item = (u8, u8)>) {
        writes.into_iter().for_each(|(register, value)| self.write(register, value));
    }

    /// Gives the bits under `mask` the values they have in `bits`.
    fn update(&self, register: u8, mask: u8, bits: u8) {
        self.write(register, self.read(register) & !mask | bits);
    }
}
