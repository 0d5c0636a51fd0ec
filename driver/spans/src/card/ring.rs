//! The descriptor ring in DMA memory.
//!
//! A descriptor covers one millisecond in both directions. The ring always has all its
//! descriptors; its depth is how many of them the card owns, so it can change while DMA runs.

use std::sync::atomic::{AtomicU32, Ordering};

use super::fpga::Fpga;
use super::lanes::{BUFFER_WORDS, Buffer, Lanes};

pub(super) const DESCRIPTORS: usize = 32;
/// Each buffer has a page to itself, as it has under DAHDI. The descriptors take the first page.
const PAGE_BYTES: usize = 4096;
pub(crate) const DMA_BYTES: usize = (1 + 2 * DESCRIPTORS) * PAGE_BYTES;

const UNUSED_STATUS: u32 = 0xdead_be00;
const END_OF_RING: u32 = 1 << 0;
const INTERRUPT_WHEN_DONE: u32 = 1 << 1;
const OWNED_BY_CARD: u32 = 1 << 31;

#[derive(Clone, Copy)]
enum Direction {
    Transmit = 1,
    Receive = 2,
}

pub(super) struct Ring {
    fpga: Fpga,
    /// The descriptor that finishes next.
    oldest: usize,
    /// How many descriptors have been given to the card and not taken back.
    queued: usize,
    /// Descriptor `i` points at pair `i + rotation` of the buffers.
    rotation: usize,
}

impl Ring {
    pub fn new(fpga: Fpga) -> Self {
        Self { fpga, oldest: 0, queued: 0, rotation: 0 }
    }

    pub fn has_finished(&self) -> bool {
        // Acquire: the receive buffer is read only after the card has let go of it.
        let control = u32::from_be(self.descriptor(self.oldest)[3].load(Ordering::Acquire));
        self.queued > 0 && control & OWNED_BY_CARD == 0
    }

    /// Takes the finished descriptor back, and returns what it received and what it sent.
    pub fn take(&mut self) -> (Lanes, Lanes) {
        device_barrier();
        let finished = self.oldest;
        self.oldest = (finished + 1) % DESCRIPTORS;
        self.queued -= 1;
        let load = |direction| Lanes::load(self.buffer(finished, direction));
        (load(Direction::Receive), load(Direction::Transmit))
    }

    /// Queues one millisecond for transmission.
    pub fn give(&mut self, lanes: &Lanes) {
        if self.queued < DESCRIPTORS {
            let index = (self.oldest + self.queued) % DESCRIPTORS;
            lanes.store(self.buffer(index, Direction::Transmit));
            self.set_control(index, OWNED_BY_CARD);
            self.queued += 1;
        }
    }

    /// Rebuilds the stopped ring from descriptor 0, where the card resumes. What was queued stays
    /// queued, behind as much `silence` as makes up `depth`.
    pub fn rebuild(&mut self, depth: usize, silence: &Lanes) {
        let padding = depth.saturating_sub(self.queued);
        self.rotation = (self.rotation + self.oldest + DESCRIPTORS - padding) % DESCRIPTORS;
        self.oldest = 0;
        self.queued += padding;
        for index in 0..DESCRIPTORS {
            if index < padding {
                silence.store(self.buffer(index, Direction::Transmit));
            }
            let address = |direction| self.address() + self.offset(index, direction) as u32;
            let words = [UNUSED_STATUS, address(Direction::Transmit), address(Direction::Receive)];
            for (word, value) in self.descriptor(index).iter().zip(words) {
                word.store(value.to_be(), Ordering::Relaxed);
            }
            self.set_control(index, if index < self.queued { OWNED_BY_CARD } else { 0 });
        }
        device_barrier();
    }

    /// Where the card finds the ring.
    pub fn address(&self) -> u32 {
        self.fpga.bus().dma_address()
    }

    fn set_control(&self, index: usize, owner: u32) {
        let end = if index == DESCRIPTORS - 1 { END_OF_RING } else { 0 };
        device_barrier();
        // Release: the card sees the transmit buffer filled before it sees that it owns it.
        let control = owner | end | INTERRUPT_WHEN_DONE;
        self.descriptor(index)[3].store(control.to_be(), Ordering::Release);
    }

    /// Status, transmit address, receive address and control, all big-endian.
    fn descriptor(&self, index: usize) -> &[AtomicU32] {
        &self.fpga.bus().dma_memory()[4 * index..][..4]
    }

    fn offset(&self, index: usize, direction: Direction) -> usize {
        (2 * ((index + self.rotation) % DESCRIPTORS) + direction as usize) * PAGE_BYTES
    }

    fn buffer(&self, index: usize, direction: Direction) -> &Buffer {
        let words = &self.fpga.bus().dma_memory()[self.offset(index, direction) / 4..];
        words.first_chunk::<BUFFER_WORDS>().expect("a bus has DMA_BYTES of memory")
    }
}

/// Orders memory accesses as a device sees them. On Arm, atomics order them only among processors.
#[inline]
fn device_barrier() {
    #[cfg(target_arch = "aarch64")]
    #[allow(unsafe_code)]
    // SAFETY: a barrier changes no register and no memory.
    unsafe {
        std::arch::asm!("dmb osh", options(nostack, preserves_flags));
    }
    std::sync::atomic::fence(Ordering::AcqRel);
}
