//! Frames in, line octets out.

use super::{CHECKSUM_BYTES, Rate, checksum};

const FLAG: u32 = 0x7e;

/// Sends one frame at a time, and flags between them.
#[derive(Clone, Debug)]
pub struct Framer {
    rate: Rate,
    frame: Box<[u8]>,
    length: usize,
    /// The next byte to send, until the closing flag has been queued.
    position: Option<usize>,
    /// Bits ready for the line, the newest lowest.
    bits: u32,
    bit_count: u32,
    ones: u32,
}

impl Framer {
    /// A framer for frames of up to this many bytes, before the check sequence.
    pub fn new(capacity: usize, rate: Rate) -> Self {
        let frame = vec![0; capacity + CHECKSUM_BYTES].into();
        Self { rate, frame, length: 0, position: None, bits: FLAG, bit_count: 8, ones: 0 }
    }

    /// Whether another frame may be started.
    pub fn is_free(&self) -> bool {
        self.position.is_none()
    }

    /// Where to put the next frame.
    pub fn buffer(&mut self) -> &mut [u8] {
        let capacity = self.frame.len() - CHECKSUM_BYTES;
        &mut self.frame[..capacity]
    }

    /// Starts sending the first `length` bytes of the buffer.
    pub fn start(&mut self, length: usize, add_checksum: bool) {
        self.length = length.min(self.buffer().len());
        if add_checksum {
            let sum = checksum(&self.frame[..self.length]);
            self.frame[self.length..][..CHECKSUM_BYTES].copy_from_slice(&sum);
            self.length += CHECKSUM_BYTES;
        }
        self.position = Some(0);
    }

    /// Sends the last frame again, if there was one, as an idle SS7 link does.
    pub fn repeat(&mut self) {
        self.position = (self.length > 0).then_some(0);
    }

    /// Cuts short the frame being sent, and forgets it.
    pub fn discard(&mut self) {
        self.length = 0;
    }

    /// The next octet for the line.
    pub fn next_octet(&mut self) -> u8 {
        let wanted = self.rate.bits_per_octet();
        if self.bit_count < wanted {
            self.refill();
        }
        self.bit_count -= wanted;
        let spare = 8 - wanted;
        ((self.bits >> self.bit_count) << spare | ((1 << spare) - 1)) as u8
    }

    fn refill(&mut self) {
        let Some(position) = self.position.filter(|&position| position < self.length) else {
            (self.position, self.ones) = (None, 0);
            return self.append(FLAG, 8);
        };
        self.position = Some(position + 1);
        for index in 0..8 {
            let bit = u32::from(self.frame[position] >> index & 1);
            self.append(bit, 1);
            self.ones = bit * (self.ones + 1);
            if self.ones == 5 {
                // So that no data looks like a flag (Q.921 2.6).
                self.append(0, 1);
                self.ones = 0;
            }
        }
    }

    fn append(&mut self, bits: u32, count: u32) {
        self.bits = self.bits << count | bits;
        self.bit_count += count;
    }
}
