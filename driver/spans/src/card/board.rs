//! A card that answers: identifies it, runs its lines, chooses its clock and lights its LEDs.

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use super::engine::{Engine, STALL_LIMIT};
use super::fpga::{self, Fpga};
use super::framer::{self, Line, Unit};
use super::link::Link;
use super::{Bus, CardOptions, CardType, flash};
use crate::{Error, Maintenance, Result, SpanConfig, SpanStatus};

pub(super) struct Board {
    fpga: Fpga,
    link: Arc<Link>,
    pub card: CardType,
    pub serial: String,
    pub firmware: u32,
    lines: Vec<Option<Line>>,
    /// The span whose recovered clock the framer puts out, whether or not the FPGA follows it.
    framer_clock_span: Option<usize>,
    pub clock_span: Option<usize>,
    leds: u32,
}

impl Board {
    /// Takes a card from whatever state it is in to silent lines that are ready to be set up.
    pub fn open(bus: Arc<dyn Bus>, link: Arc<Link>) -> Result<Self> {
        let fpga = Fpga::new(bus);
        fpga.soft_reset()?;
        let firmware = fpga.firmware_version();
        if firmware >> 24 == 0xff {
            return Err(Error::Card(format!("it is faulty: its firmware reads {firmware:x}")));
        }
        let serial = flash::read_serial(&fpga)?;
        let card = CardType::from_serial(&serial).ok_or_else(|| {
            Error::Card(format!("its serial number {serial:?} names no model that tdmd drives"))
        })?;
        link.reset();
        let lines = (0..card.spans()).map(|_| None).collect();
        let board = Self {
            fpga,
            link,
            card,
            serial,
            firmware,
            lines,
            framer_clock_span: None,
            clock_span: None,
            leds: 0,
        };
        framer::reset(&board.fpga, card)?;
        Ok(board)
    }

    /// What is odd about the card, short of stopping it.
    pub fn warnings(&self) -> Vec<String> {
        let mut warnings = Vec::new();
        if self.firmware != self.card.firmware() {
            warnings.push(format!(
                "its firmware is {:x}, not {:x}; tdmd never writes flash, so if the card \
                 misbehaves, let DAHDI's {} update it and then power the machine off and on",
                self.firmware,
                self.card.firmware(),
                self.card.dahdi_module()
            ));
        }
        if self.fpga.read(fpga::CONTROL) & fpga::CONTROL_AUTHENTICATED == 0 {
            warnings.push("it does not report itself authenticated, and may not work".into());
        }
        warnings
    }

    pub fn engine(&self, options: &CardOptions) -> Box<Engine> {
        Box::new(Engine::new(self.fpga.clone(), self.card, self.link.clone(), options))
    }

    pub fn has_lines(&self) -> bool {
        self.lines.iter().any(Option::is_some)
    }

    pub fn check_health(&self) -> Result<()> {
        self.fpga.check_present()?;
        if self.link.stalled.load(SeqCst) {
            let seconds = STALL_LIMIT.as_secs();
            return Err(Error::Card(format!("it has not interrupted for {seconds} s")));
        }
        Ok(())
    }

    /// Brings the lines to `wanted`. Restarting a unit disturbs the clock that passes through it,
    /// so that waits until the card is on its internal clock; false means it still waits.
    pub fn apply(&mut self, wanted: &[Option<SpanConfig>]) -> bool {
        let mut done = true;
        for span in 0..self.lines.len() {
            let config = wanted.get(span).copied().flatten();
            let carries_clock = self.card.unit(span) == 0 || self.framer_clock_span == Some(span);
            match (&mut self.lines[span], config) {
                (None, None) => continue,
                (Some(line), Some(config)) if line.config == config => continue,
                (Some(line), Some(config)) if line.can_adjust_to(&config) => line.adjust(config),
                _ if carries_clock && !self.link.is_on_internal_clock() => {
                    self.link.request_clock(false);
                    (self.clock_span, done) = (None, false);
                    continue;
                }
                (line, config) => {
                    if let Some(old) = line.take() {
                        old.stop();
                    }
                    let unit = Unit::new(&self.fpga, self.card.unit(span));
                    *line = config.map(|config| Line::start(unit, self.card.family(), config));
                    self.framer_clock_span.take_if(|_| carries_clock);
                }
            }
            self.link.set_line(span, config.as_ref());
        }
        done
    }

    pub fn poll_lines(&mut self, now: Duration, options: &CardOptions, spans: &mut [SpanStatus]) {
        for (line, status) in self.lines.iter_mut().zip(spans) {
            if let Some(line) = line {
                line.poll(now, options, &mut status.counters);
            }
        }
        self.light_leds(now);
    }

    pub fn line(&self, span: usize) -> Option<&Line> {
        self.lines.get(span)?.as_ref()
    }

    pub fn maintain(&mut self, span: usize, action: Maintenance) {
        if let Some(Some(line)) = self.lines.get_mut(span) {
            line.maintain(action);
        }
    }

    /// Follows the sound span of best priority, or else the internal clock.
    pub fn choose_clock(&mut self) {
        let sound = || {
            let lines = self.lines.iter().enumerate();
            lines.filter_map(|(span, line)| Some((span, line.as_ref().filter(|l| l.has_clock())?)))
        };
        let best = sound()
            .filter(|(_, line)| line.config.timing_priority > 0)
            .min_by_key(|(_, line)| line.config.timing_priority)
            .map(|(span, _)| span);
        let framer_span = best.or(sound().next().map(|(span, _)| span)).unwrap_or(0);
        // The FPGA leaves the recovered clock before that changes to one it must not follow.
        let may_change = best.is_some() || self.link.is_on_internal_clock();
        if may_change && self.framer_clock_span.replace(framer_span) != Some(framer_span) {
            let unit_0_is_free = self.card.unit(0) != 0 || self.lines[0].is_none();
            framer::select_clock_span(&self.fpga, self.card, framer_span, unit_0_is_free);
        }
        self.link.request_clock(best.is_some());
        self.clock_span = best;
    }

    /// Green for a sound line, yellow for a yellow alarm, and blinking red for red or blue.
    fn light_leds(&mut self, now: Duration) {
        let blinking_red = if now.subsec_millis() < 500 { fpga::GPIO_RED_LED } else { 0 };
        let colour = |line: &Line| match line.alarms {
            alarms if alarms.red || alarms.blue => blinking_red,
            alarms if alarms.yellow => fpga::GPIO_RED_LED | fpga::GPIO_GREEN_LED,
            _ => fpga::GPIO_GREEN_LED,
        };
        // Each unit's two pins lie below those of the unit before.
        let leds = (0..self.lines.len())
            .filter_map(|span| Some(colour(self.line(span)?) >> (2 * self.card.unit(span))))
            .sum();
        if std::mem::replace(&mut self.leds, leds) != leds {
            self.fpga.write(fpga::GPIO, fpga::GPIO_FRAMER_RUNS | leds);
        }
    }
}

impl Drop for Board {
    fn drop(&mut self) {
        self.link.retire.store(true, SeqCst);
        // A card that fails these steps is beyond our reach; closing its bus ends its DMA.
        let _ = self.fpga.wait_until(500, "finish starting", || !self.link.steering.load(SeqCst));
        let _ = self.fpga.shut_down();
    }
}
