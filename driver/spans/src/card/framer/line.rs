//! One running line: its alarms, error counters and loopbacks.

use std::time::Duration;

use super::alarms::{Debouncer, Persistence};
use super::regs::*;
use super::{Unit, setup};
use crate::card::{CardOptions, Family};
use crate::{Alarms, Counters, Maintenance, SpanConfig};

/// How long the far end must send a loop code before we obey it.
const LOOP_CODE_TIME: Duration = Duration::from_millis(800);
/// How long the framer looks for the CRC-4 multiframe (G.706 4.2).
const MULTIFRAME_SEARCH: Duration = Duration::from_millis(400);

pub(in crate::card) struct Line {
    unit: Unit,
    pub config: SpanConfig,
    pub alarms: Alarms,
    pub maintenance: Maintenance,
    debouncer: Debouncer,
    loop_up: Persistence,
    loop_down: Persistence,
    sending_yellow: bool,
    /// When the search for a missing multiframe was last restarted.
    multiframe_sought_at: Option<Duration>,
}

impl Line {
    pub fn start(unit: Unit, family: Family, config: SpanConfig) -> Self {
        setup::start(&unit, family, &config);
        Self {
            unit,
            config,
            alarms: Alarms { red: true, ..Alarms::default() },
            maintenance: Maintenance::Off,
            debouncer: Debouncer::default(),
            loop_up: Persistence::default(),
            loop_down: Persistence::default(),
            sending_yellow: false,
            multiframe_sought_at: None,
        }
    }

    pub fn stop(self) {
        setup::stop(&self.unit, &self.config);
    }

    /// True if the line can take `config` without being restarted.
    pub fn can_adjust_to(&self, config: &SpanConfig) -> bool {
        let electrical = |c: &SpanConfig| (c.framing, c.coding, c.crc4, c.build_out);
        electrical(config) == electrical(&self.config)
    }

    pub fn adjust(&mut self, config: SpanConfig) {
        if !config.framing.is_e1() && config.robbed_channels != self.config.robbed_channels {
            setup::set_robbed_channels(&self.unit, config.robbed_channels);
        }
        self.config = config;
    }

    /// True if the far end's clock arrives, and has done so for a while.
    pub fn has_clock(&self) -> bool {
        let Alarms { red, blue, recovering, .. } = self.alarms;
        !(red || blue || recovering || self.maintenance == Maintenance::LocalLoop)
    }

    pub fn poll(&mut self, now: Duration, options: &CardOptions, counters: &mut Counters) {
        let status = self.unit.read(FRS0);
        if self.config.crc4 {
            self.chase_multiframe(status, now);
        } else if !self.config.framing.is_e1() {
            self.obey_loop_codes(now);
        }
        self.alarms = Alarms {
            loopback: self.maintenance != Maintenance::Off,
            not_open: self.config.not_open,
            ..self.debouncer.update(status, now, options)
        };
        let Alarms { red, blue, recovering, not_open, .. } = self.alarms;
        let no_multiframe = self.multiframe_sought_at.is_some();
        self.send_yellow(red || blue || recovering || not_open || no_multiframe);
        self.count_errors(counters);
    }

    fn send_yellow(&mut self, on: bool) {
        if std::mem::replace(&mut self.sending_yellow, on) != on {
            self.unit.update(FMR4, FMR4_SEND_YELLOW, if on { FMR4_SEND_YELLOW } else { 0 });
        }
    }

    fn chase_multiframe(&mut self, status: u8, now: Duration) {
        if status & FRS0_NO_MULTIFRAME_FOUND != 0 {
            if self.multiframe_sought_at.is_none_or(|then| now >= then + MULTIFRAME_SEARCH) {
                setup::seek_multiframe(&self.unit, &self.config);
                self.multiframe_sought_at = Some(now);
            }
        } else if status & FRS0_NO_MULTIFRAME == 0 {
            self.multiframe_sought_at = None;
        }
    }

    fn obey_loop_codes(&mut self, now: Duration) {
        let codes = self.unit.read(FRS1);
        let up = self.loop_up.has_lasted(codes & FRS1_LOOP_UP != 0, now, LOOP_CODE_TIME);
        let down = self.loop_down.has_lasted(codes & FRS1_LOOP_DOWN != 0, now, LOOP_CODE_TIME);
        match self.maintenance {
            Maintenance::Off if up => self.maintain(Maintenance::PayloadLoop),
            Maintenance::LineLoop | Maintenance::PayloadLoop if down => {
                self.maintain(Maintenance::Off);
            }
            _ => {}
        }
    }

    fn count_errors(&self, counters: &mut Counters) {
        let (events, transmit_events) = (self.unit.read(ISR3), self.unit.read(ISR4));
        if [events, transmit_events] == [0xff; 2] {
            // The card has just left the bus.
            return;
        }
        if !self.alarms.red {
            let slips = events & ISR3_SLIPS | transmit_events & ISR4_SLIPS;
            counters.slips += u64::from(slips.count_ones());
        }
        counters.errored_seconds += u64::from(events & ISR3_ERRORED_SECOND != 0);
        if events & ISR3_SECOND != 0 {
            let count = |low| u16::from_le_bytes([self.unit.read(low), self.unit.read(low + 1)]);
            counters.framing_errors += u64::from(count(FEC));
            counters.code_violations += u64::from(count(CVC));
            counters.crc_errors += u64::from(count(CEC));
            // On T1 that register counts our own errored blocks.
            if self.config.framing.is_e1() {
                counters.far_end_errors += u64::from(count(EBC));
            }
        }
    }

    /// Loop codes must be asked of T1 lines only.
    pub fn maintain(&mut self, action: Maintenance) {
        const JITTER_FREE_LOOP: u8 = LIM1_REMOTE_LOOP | LIM1_JITTER_ATTENUATOR;
        let (local, remote, code) = match action {
            Maintenance::Off => (0, 0, 0),
            Maintenance::LocalLoop => (LIM0_LOCAL_LOOP, 0, 0),
            Maintenance::LineLoop => (0, LIM1_REMOTE_LOOP, 0),
            Maintenance::PayloadLoop => (0, JITTER_FREE_LOOP, 0),
            Maintenance::SendLoopUp => (0, 0, FMR5_SEND_LOOP_UP),
            Maintenance::SendLoopDown => (0, 0, FMR5_SEND_LOOP_DOWN),
            Maintenance::InsertFramingError => return self.unit.write(IERR, IERR_FRAMING),
            Maintenance::InsertMultiframeError => return self.unit.write(IERR, IERR_MULTIFRAME),
            Maintenance::InsertCrcError => return self.unit.write(IERR, IERR_CRC),
            Maintenance::InsertCasError => return self.unit.write(IERR, IERR_CAS),
            Maintenance::InsertPrbsError => return self.unit.write(IERR, IERR_PRBS),
            Maintenance::InsertCodeViolation => return self.unit.write(IERR, IERR_CODE),
            Maintenance::ResetCounters => return,
        };
        self.unit.update(LIM0, LIM0_LOCAL_LOOP, local);
        self.unit.update(LIM1, JITTER_FREE_LOOP, remote);
        if !self.config.framing.is_e1() {
            self.unit.update(FMR5, FMR5_SEND_LOOP_UP | FMR5_SEND_LOOP_DOWN, code);
        }
        self.maintenance = action;
    }
}
