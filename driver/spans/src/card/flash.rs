//! Reads the serial number from the card's SPI flash.
//!
//! The same flash holds the FPGA's image, so this module knows one command only: read.

use super::fpga::{self, Fpga};
use crate::{Error, Result};

pub(crate) const SERIAL_ADDRESS: u32 = 0x1f_0000;
const LONGEST_SERIAL: usize = 100;
const READ: u8 = 0x03;
const FIFO_BYTES: usize = 16;
/// Enabled, master, SPI mode 3, and chip select under our control.
const TRANSFER: u32 = 0x9e;
const HOLD: u32 = TRANSFER | fpga::SPI_CONTROL_INHIBIT;
const SELECT_FLASH: u32 = !1;
const SELECT_NOTHING: u32 = !0;

pub(super) fn read_serial(fpga: &Fpga) -> Result<String> {
    fpga.write(fpga::SPI_RESET, fpga::SPI_RESET_KEY);
    fpga.write(fpga::SPI_CONTROL, HOLD);
    select(fpga, SELECT_NOTHING);
    select(fpga, SELECT_FLASH);
    let serial = read_text(fpga, SERIAL_ADDRESS);
    select(fpga, SELECT_NOTHING);
    match serial? {
        serial if serial.is_empty() => Err(Error::Card("its flash holds no serial number".into())),
        serial => Ok(serial),
    }
}

fn select(fpga: &Fpga, chips: u32) {
    fpga.write(fpga::SPI_SELECT, chips);
    fpga.read(fpga::SPI_SELECT);
}

/// Reads up to the first byte that is not printable ASCII.
fn read_text(fpga: &Fpga, address: u32) -> Result<String> {
    let [_, high, middle, low] = address.to_be_bytes();
    exchange(fpga, [READ, high, middle, low])?;
    let mut text = String::new();
    loop {
        for byte in exchange(fpga, [0xff; FIFO_BYTES])? {
            if !(b' '..=b'~').contains(&byte) || text.len() == LONGEST_SERIAL {
                return Ok(text);
            }
            text.push(char::from(byte));
        }
    }
}

fn exchange<const N: usize>(fpga: &Fpga, bytes: [u8; N]) -> Result<[u8; N]> {
    for byte in bytes {
        fpga.write(fpga::SPI_TRANSMIT, byte.into());
    }
    fpga.write(fpga::SPI_CONTROL, TRANSFER);
    fpga.wait_until(100, "answer a read of its flash", || {
        fpga.read(fpga::SPI_STATUS) & fpga::SPI_STATUS_TRANSMIT_EMPTY != 0
    })?;
    let answer = bytes.map(|_| fpga.read(fpga::SPI_RECEIVE) as u8);
    fpga.write(fpga::SPI_CONTROL, HOLD);
    Ok(answer)
}
