//! The bus by which a driver in this process reaches a model.

use std::os::fd::{AsFd, BorrowedFd};
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicU32};
use std::time::Duration;

use nix::sys::eventfd::{EfdFlags, EventFd};

use super::{HostMemory, Model, lock};
use crate::Result;
use crate::card::{Bus, DMA_BYTES};
use crate::error::Attempt;

/// Far from zero and from any offset, so that a wrong address faults.
const DMA_ADDRESS: u32 = 0x7654_0000;

/// What the host lends the card: memory and an interrupt.
pub(super) struct LocalHost {
    memory: Box<[AtomicU32]>,
    doorbell: EventFd,
    interrupted: AtomicBool,
    /// Somebody has asked for the doorbell. In lockstep nobody does, which saves its system calls.
    awaited: AtomicBool,
}

impl LocalHost {
    pub fn new() -> Result<Self> {
        Ok(Self {
            memory: (0..DMA_BYTES / 4).map(|_| AtomicU32::new(0)).collect(),
            doorbell: EventFd::from_flags(EfdFlags::EFD_CLOEXEC | EfdFlags::EFD_NONBLOCK)
                .trying_to("create the model's interrupt")?,
            interrupted: AtomicBool::new(false),
            awaited: AtomicBool::new(false),
        })
    }

    pub fn interrupt(&self) {
        self.interrupted.store(true, SeqCst);
        if self.awaited.load(SeqCst) {
            self.ring();
        }
    }

    fn ring(&self) {
        // It fails only when its counter is full, and then it is readable anyway.
        let _ = self.doorbell.write(1);
    }
}

impl HostMemory for LocalHost {
    fn words(&self, address: u32, count: usize) -> Option<&[AtomicU32]> {
        let offset = address.checked_sub(DMA_ADDRESS).filter(|offset| offset % 4 == 0)?;
        self.memory.get(offset as usize / 4..)?.get(..count)
    }
}

pub(super) struct LocalBus {
    model: Model,
    host: Arc<LocalHost>,
}

impl LocalBus {
    pub fn new(model: Model, host: Arc<LocalHost>) -> Self {
        Self { model, host }
    }
}

impl Bus for LocalBus {
    fn read_word(&self, offset: usize) -> [u8; 4] {
        let mut bytes = [0; 4];
        self.model.read(offset, &mut bytes);
        bytes
    }

    fn write_word(&self, offset: usize, bytes: [u8; 4]) {
        self.model.write(offset, &bytes);
    }

    fn read_byte(&self, offset: usize) -> u8 {
        let mut byte = [0];
        self.model.read(offset, &mut byte);
        byte[0]
    }

    fn write_byte(&self, offset: usize, value: u8) {
        self.model.write(offset, &[value]);
    }

    fn dma_memory(&self) -> &[AtomicU32] {
        &self.host.memory
    }

    fn dma_address(&self) -> u32 {
        DMA_ADDRESS
    }

    fn interrupt(&self) -> BorrowedFd<'_> {
        if !self.host.awaited.swap(true, SeqCst) {
            self.host.ring();
        }
        self.host.doorbell.as_fd()
    }

    fn take_interrupt(&self) -> bool {
        if self.host.awaited.load(SeqCst) {
            let _ = self.host.doorbell.read();
        }
        self.host.interrupted.swap(false, SeqCst)
    }

    /// The model needs no time to settle, but the millisecond under way must end.
    fn pause(&self, _: Duration) {
        let _between_steps = lock(&self.model.0.lines);
        self.model.0.registers.finish_stopping();
    }
}
