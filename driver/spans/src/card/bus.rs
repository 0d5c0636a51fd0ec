//! All that the driver sees of a card: registers, DMA memory and an interrupt.

use std::os::fd::BorrowedFd;
use std::sync::atomic::AtomicU32;
use std::time::Duration;

/// A way to reach a card. Only `pause` may block.
pub(crate) trait Bus: Send + Sync {
    /// One 32-bit access to BAR 0, as bytes in address order.
    fn read_word(&self, offset: usize) -> [u8; 4];
    fn write_word(&self, offset: usize, bytes: [u8; 4]);
    /// One 8-bit access to BAR 0.
    fn read_byte(&self, offset: usize) -> u8;
    fn write_byte(&self, offset: usize, value: u8);

    /// [`DMA_BYTES`](super::DMA_BYTES) of memory that the card can reach,
    fn dma_memory(&self) -> &[AtomicU32];
    /// and the address at which it finds them.
    fn dma_address(&self) -> u32;

    /// Becomes readable when the card interrupts.
    fn interrupt(&self) -> BorrowedFd<'_>;
    /// Says whether the card has interrupted since the last call.
    fn take_interrupt(&self) -> bool;
    /// Lets the next interrupt through, once the card has been answered.
    fn rearm_interrupt(&self) {}

    /// Gives the card some time.
    fn pause(&self, time: Duration) {
        std::thread::sleep(time);
    }
}
