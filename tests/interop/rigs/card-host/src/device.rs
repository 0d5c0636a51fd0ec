//! One model as a PCI function: its configuration space, and a record of what was done to it.

use std::sync::{Mutex, MutexGuard};
use std::time::{Duration, Instant};

use tdm_spans::CardType;
use tdm_spans::model::Model;

use crate::trace::Trace;

const COMMAND: usize = 0x04;
const STATUS: usize = 0x06;
const BAR_0: usize = 0x10;
const MSI: usize = 0x50;
const COMMAND_BUS_MASTER: u32 = 1 << 2;
const COMMAND_INTX_OFF: u32 = 1 << 10;
const STATUS_INTERRUPT: u8 = 1 << 3;
const STATUS_CAPABILITIES: u32 = 1 << 4;
const MSI_ENABLED: u32 = 1 << 16;

/// How the card's interrupt gets to the processor.
pub enum Route {
    Message { address: u32, data: u32 },
    Pin,
    Off,
}

/// Timeslots seen on the line holding a channel number, in the place of that channel or elsewhere.
#[derive(Default)]
pub struct Marks {
    pub in_place: u32,
    pub misplaced: u32,
}

pub struct State {
    config: [u8; 256],
    writable: [u8; 256],
    pub model: Model,
    pub trace: Trace,
    pub marks: Marks,
    /// How long the card waits for a descriptor before it underruns.
    pub patience: Duration,
    pub last_step: Instant,
}

pub struct Device {
    pub card: CardType,
    pub slot: u8,
    pub function: u8,
    state: Mutex<State>,
}

impl Device {
    pub fn new(card: CardType, slot: u8, function: u8) -> Self {
        let mut state = State {
            config: [0; 256],
            writable: [0; 256],
            model: powered_on(card),
            trace: Trace::default(),
            marks: Marks::default(),
            patience: Duration::MAX,
            last_step: Instant::now(),
        };
        let id = card.pci_id();
        state.define(0x00, u32::from(id.device) << 16 | u32::from(id.vendor), 0);
        state.define(0x08, 0x0280_0001, 0); // Class: other network controller.
        state.define(0x0c, 0x0080_0000, 0xffff); // The slot may have more functions.
        state.define(BAR_0, 0, !(Model::BAR_BYTES as u32 - 1));
        state.define(0x3c, 0x0100, 0xff); // Pin A.
        let is_express = [0x800a, 0x800e].contains(&id.device);
        state.define(COMMAND, if is_express { STATUS_CAPABILITIES << 16 } else { 0 }, 0x0546);
        if is_express {
            state.define(0x34, MSI as u32, 0);
            state.define(MSI, 0x05, MSI_ENABLED);
            state.define(MSI + 4, 0, !3);
            state.define(MSI + 8, 0, 0xffff);
        }
        Self { card, slot, function, state: Mutex::new(state) }
    }

    pub fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().expect("another thread of the rig has panicked")
    }
}

fn powered_on(card: CardType) -> Model {
    let model = Model::new(card, "-RIG");
    model.cable_pairs();
    model
}

impl State {
    /// Starts again with a card that has just been powered on.
    pub fn renew(&mut self) {
        self.model = powered_on(self.model.card_type());
        (self.trace, self.marks) = Default::default();
    }

    fn define(&mut self, offset: usize, value: u32, writable: u32) {
        self.config[offset..][..4].copy_from_slice(&value.to_le_bytes());
        self.writable[offset..][..4].copy_from_slice(&writable.to_le_bytes());
    }

    pub fn read_config(&self, offset: usize, length: usize) -> u32 {
        let pending = if self.model.interrupt_line() { STATUS_INTERRUPT } else { 0 };
        let byte =
            |at| self.config.get(at).map_or(0, |b| b | if at == STATUS { pending } else { 0 });
        (offset..offset + length).rev().fold(0, |value, at| value << 8 | u32::from(byte(at)))
    }

    pub fn write_config(&mut self, offset: usize, length: usize, value: u32) {
        for (at, byte) in (offset..(offset + length).min(256)).zip(value.to_le_bytes()) {
            self.config[at] = self.config[at] & !self.writable[at] | byte & self.writable[at];
        }
    }

    pub fn is_bus_master(&self) -> bool {
        self.read_config(COMMAND, 2) & COMMAND_BUS_MASTER != 0
    }

    pub fn interrupt_route(&self) -> Route {
        if self.read_config(MSI, 4) & MSI_ENABLED != 0 {
            let (address, data) = (self.read_config(MSI + 4, 4), self.read_config(MSI + 8, 2));
            Route::Message { address, data }
        } else if self.read_config(COMMAND, 2) & COMMAND_INTX_OFF == 0 {
            Route::Pin
        } else {
            Route::Off
        }
    }
}
