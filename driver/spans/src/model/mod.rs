//! A simulated card, with the registers, descriptor ring and interrupt of the real one, and the
//! lines behind it.
//!
//! The card driver runs on it unchanged. It advances a millisecond at each [`Model::step`], which a
//! test calls in lockstep and a [`Clockwork`] calls on the wall clock.

mod bus;
mod clockwork;
mod dma;
mod far_end;
mod flash;
mod framer;
mod lines;
mod registers;

use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

pub use clockwork::{Clockwork, Pace};
pub use dma::HostMemory;
pub use far_end::{FarEnd, Recording};
pub use framer::Signal;
pub use lines::Wiring;
pub use registers::Misuse;

use crate::card::{self, Bus, Slot, fpga};
use crate::{CardOptions, CardType, Result, Source};
use bus::{LocalBus, LocalHost};
use lines::Lines;
use registers::Registers;

/// Something that can go wrong. Spans count from 0.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Fault {
    /// Once: the DMA engine misses its next descriptor.
    Underrun,
    /// Once: a span's receiver drops a frame.
    Slip(usize),
    /// Each bit that this span receives is wrong with this probability.
    BitErrors(usize, f32),
    /// A span receives all ones (AIS).
    AllOnes(usize),
    /// A span receives the remote alarm.
    RemoteAlarm(usize),
    /// The DMA engine hangs.
    Stall,
    /// The card works, but its interrupts get lost.
    LostInterrupts,
    /// The card loses power: reads give all ones, and writes do nothing.
    Vanish,
}

/// A handle on one simulated card. Methods that take a span or a channel count from 0, and panic
/// if the card has no such span or channel.
#[derive(Clone)]
pub struct Model(Arc<Card>);

struct Card {
    kind: CardType,
    registers: Registers,
    /// No register access takes this lock, so a real-time thread never meets it.
    lines: Mutex<Lines>,
    host: Mutex<Option<Arc<LocalHost>>>,
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Model {
    /// The size of the card's BAR 0.
    pub const BAR_BYTES: usize = 0x2_0000;

    /// A card just powered on, with no cables. Its serial number ends in `suffix`.
    pub fn new(kind: CardType, suffix: &str) -> Self {
        Self::with_flash(kind, &format!("1{kind}F{suffix}"), kind.firmware())
    }

    /// A card with any serial number and firmware version.
    pub fn with_flash(kind: CardType, serial: &str, firmware: u32) -> Self {
        Self(Arc::new(Card {
            kind,
            registers: Registers::new(serial, firmware),
            lines: Mutex::new(Lines::new(kind)),
            host: Mutex::new(None),
        }))
    }

    /// Which card it models.
    pub fn card_type(&self) -> CardType {
        self.0.kind
    }

    /// Runs the card driver on it.
    pub fn open(&self, options: &CardOptions) -> Result<Source> {
        let (kind, model) = (self.0.kind, self.clone());
        let slot = Slot {
            model: kind.to_string(),
            location: "model".into(),
            spans: kind.spans(),
            serial: None,
            opens_slowly: false,
        };
        let connect = move || {
            let host = Arc::new(LocalHost::new()?);
            *lock(&model.0.host) = Some(host.clone());
            Ok(Arc::new(LocalBus::new(model.clone(), host)) as Arc<dyn Bus>)
        };
        card::source(slot, Arc::new(connect), options)
    }

    /// Lets one millisecond pass.
    pub fn step(&self) {
        match lock(&self.0.host).as_deref() {
            Some(host) if self.step_in(host) => host.interrupt(),
            Some(_) => {}
            None => drop(self.step_in(&dma::NoMemory)),
        }
    }

    fn would_underrun(&self) -> bool {
        lock(&self.0.host).as_deref().is_some_and(|host| self.would_underrun_in(host))
    }
}

/// The lines, and what can be done to them.
impl Model {
    /// Cables span 0 to 1 and 2 to 3. A card with one span gets a loopback plug.
    pub fn cable_pairs(&self) {
        match self.0.kind.spans() {
            1 => self.wire(0, Wiring::Plug),
            spans => {
                (0..spans).step_by(2).for_each(|span| self.wire(span, Wiring::Cable(span + 1)))
            }
        }
    }

    /// Connects a span. A cable is connected at both its ends.
    pub fn wire(&self, span: usize, wiring: Wiring) {
        lock(&self.0.lines).wire(span, wiring);
    }

    /// Pulls a span's cable out, which breaks both directions, or plugs it back in.
    pub fn set_pulled(&self, span: usize, pulled: bool) {
        lock(&self.0.lines).ports[span].pulled = pulled;
    }

    /// Puts a far end on a timeslot, in place of any other. The span must be wired to something.
    pub fn attach(&self, span: usize, channel: usize, far_end: FarEnd) {
        self.replace_far_end(span, channel, Some(Box::new(far_end)));
    }

    /// Takes a far end away, and returns it with what it has recorded.
    pub fn detach(&self, span: usize, channel: usize) -> Option<FarEnd> {
        self.replace_far_end(span, channel, None).map(|far_end| *far_end)
    }

    fn replace_far_end(
        &self,
        span: usize,
        channel: usize,
        far_end: Option<Box<FarEnd>>,
    ) -> Option<Box<FarEnd>> {
        std::mem::replace(&mut lock(&self.0.lines).ports[span].far_ends[channel], far_end)
    }

    /// What a span put on its line in the last millisecond; `None` if its transmitter is off.
    pub fn line(&self, span: usize) -> Option<Signal> {
        lock(&self.0.lines).ports[span].sent
    }

    /// Makes something go wrong. Faults that are not marked "once" last until [`Self::repair`].
    pub fn inject(&self, fault: Fault) {
        let registers = &self.0.registers;
        match fault {
            Fault::Underrun => registers.forced_underrun.store(true, SeqCst),
            Fault::Stall => registers.stalled.store(true, SeqCst),
            Fault::LostInterrupts => registers.interrupts_lost.store(true, SeqCst),
            Fault::Vanish => registers.vanish(),
            Fault::Slip(span) => lock(&self.0.lines).ports[span].damage.slip = true,
            Fault::AllOnes(span) => lock(&self.0.lines).ports[span].damage.all_ones = true,
            Fault::RemoteAlarm(span) => lock(&self.0.lines).ports[span].damage.yellow = true,
            Fault::BitErrors(span, rate) => {
                lock(&self.0.lines).ports[span].damage.error_rate = rate
            }
        }
    }

    /// Ends every fault.
    pub fn repair(&self) {
        let registers = &self.0.registers;
        for fault in [&registers.stalled, &registers.interrupts_lost, &registers.vanished] {
            fault.store(false, SeqCst);
        }
        lock(&self.0.lines).ports.iter_mut().for_each(|port| port.damage = Default::default());
    }
}

/// What can be seen of the card from outside.
impl Model {
    /// The span whose clock the card follows; `None` for its own.
    pub fn clock_span(&self) -> Option<usize> {
        let unit = self.0.registers.recovered_clock_unit()?;
        (0..self.0.kind.spans()).find(|&span| self.0.kind.unit(span) == unit)
    }

    /// Whether a span's green and red LEDs are lit.
    pub fn leds(&self, span: usize) -> (bool, bool) {
        let pins = self.0.registers.gpio() << (2 * self.0.kind.unit(span));
        (pins & fpga::GPIO_GREEN_LED != 0, pins & fpga::GPIO_RED_LED != 0)
    }

    /// What the driver has done that could harm a real card or its host.
    pub fn misuses(&self) -> Vec<Misuse> {
        self.0.registers.misuses()
    }
}

/// The card's side of the bus, for making it a device of some other machine.
impl Model {
    /// Reads one or four bytes of BAR 0. Accesses of other sizes reach nothing.
    pub fn read(&self, offset: usize, bytes: &mut [u8]) {
        self.0.registers.read(offset, bytes);
    }

    /// Writes one or four bytes of BAR 0.
    pub fn write(&self, offset: usize, bytes: &[u8]) {
        self.0.registers.write(offset, bytes);
    }

    /// Lets one millisecond pass, with DMA to `memory`. True if that raised the interrupt line.
    pub fn step_in(&self, memory: &dyn HostMemory) -> bool {
        dma::step(&self.0.registers, memory, &mut lock(&self.0.lines))
    }

    /// True if the next step would find no descriptor.
    pub fn would_underrun_in(&self, memory: &dyn HostMemory) -> bool {
        dma::would_underrun(&self.0.registers, memory)
    }

    /// True while the card asks for an interrupt.
    pub fn interrupt_line(&self) -> bool {
        self.0.registers.interrupt_line()
    }
}
