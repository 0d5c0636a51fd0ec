//! The model's SPI controller, and the flash behind it that holds the serial number.

use std::collections::VecDeque;

use super::Misuse;
use crate::card::SERIAL_ADDRESS;
use crate::card::fpga::*;

const READ: u8 = 0x03;
const READ_STATUS: u8 = 0x05;
const ERASED: u8 = 0xff;

#[derive(Default)]
pub(super) struct Flash {
    serial: Vec<u8>,
    to_send: VecDeque<u8>,
    received: VecDeque<u8>,
    running: bool,
    /// What the chip has been sent since it was selected; `None` while it is not.
    message: Option<Vec<u8>>,
}

impl Flash {
    pub fn new(serial: &str) -> Self {
        Self { serial: serial.into(), ..Self::default() }
    }

    pub fn read(&mut self, register: usize) -> u32 {
        match register {
            SPI_STATUS if self.to_send.is_empty() => SPI_STATUS_TRANSMIT_EMPTY,
            SPI_RECEIVE => self.received.pop_front().unwrap_or(0).into(),
            _ => 0,
        }
    }

    pub fn write(&mut self, register: usize, value: u32) -> Result<(), Misuse> {
        match register {
            SPI_RESET => *self = Self { serial: self.serial.clone(), ..Self::default() },
            SPI_CONTROL => self.running = value & SPI_CONTROL_INHIBIT == 0,
            SPI_TRANSMIT => self.to_send.push_back(value as u8),
            SPI_SELECT => self.message = (value & 1 == 0).then(Vec::new),
            _ => {}
        }
        while self.running
            && let Some(byte) = self.to_send.pop_front()
        {
            let answer = self.shift(byte)?;
            self.received.push_back(answer);
        }
        Ok(())
    }

    fn shift(&mut self, byte: u8) -> Result<u8, Misuse> {
        let Some(message) = &mut self.message else { return Ok(ERASED) };
        message.push(byte);
        match message[..] {
            [READ, high, middle, low, _, ref earlier @ ..] => {
                let address = u32::from_be_bytes([0, high, middle, low]) + earlier.len() as u32;
                let index = address.wrapping_sub(SERIAL_ADDRESS) as usize;
                Ok(self.serial.get(index).copied().unwrap_or(ERASED))
            }
            [READ | READ_STATUS, ..] => Ok(0),
            _ => Err(Misuse::FlashWritten),
        }
    }
}
