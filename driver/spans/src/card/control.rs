//! The control half of a card: keeps its settings, watches its health and retries it.

use std::sync::Arc;
use std::time::Duration;

use super::board::Board;
use super::lanes::CHANNELS;
use super::link::Link;
use super::opener::{Connect, Opener, Slot};
use super::port::{CardPort, Handover};
use super::{CardOptions, MOST_SPANS};
use crate::{
    Alarms, Control, Counters, Device, Error, Event, Health, Maintenance, Result, Source,
    SpanConfig, SpanStatus, Status,
};

/// The source for the card in a slot. A card that does not answer is reported and retried.
pub(crate) fn source(slot: Slot, connect: Connect, options: &CardOptions) -> Result<Source> {
    options.check()?;
    let link = Arc::new(Link::default());
    let (port, handover) = CardPort::new(link.clone());
    let opener = Opener::new(&slot, connect, link.clone());
    let Slot { model, location, serial, .. } = slot;
    let mut card = Card {
        device: Device { model, location, serial, ..Device::default() },
        options: *options,
        opener,
        link,
        handover,
        board: None,
        engine_is_out: false,
        wanted: Vec::new(),
        status: Status::default(),
        reported: Status::default(),
        warnings: Vec::new(),
    };
    card.adopt(card.opener.open_now());
    let spans = card.board.as_ref().map_or(slot.spans, |board| board.card.spans());
    card.device.span_channels = vec![CHANNELS; spans];
    card.status.spans = vec![SpanStatus::default(); spans];
    Ok(Source { port: Box::new(port), control: Box::new(card) })
}

struct Card {
    device: Device,
    options: CardOptions,
    opener: Opener,
    link: Arc<Link>,
    handover: Handover,
    board: Option<Board>,
    /// The port has an engine, which keeps the bus open.
    engine_is_out: bool,
    wanted: Vec<Option<SpanConfig>>,
    status: Status,
    reported: Status,
    warnings: Vec<String>,
}

impl Card {
    /// Takes a board that works, or notes why there is none.
    fn adopt(&mut self, board: Result<Board>) {
        self.status.health = match &board {
            Ok(board) => {
                if self.device.firmware.replace(board.firmware) != Some(board.firmware) {
                    self.warnings = board.warnings();
                }
                self.device.model = board.card.to_string();
                self.device.serial = Some(board.serial.clone());
                Health::Working
            }
            Err(error) => Health::Failed(error.to_string()),
        };
        self.board = board.ok();
    }

    fn retry(&mut self, now: Duration) {
        if self.handover.receive.try_recv().is_ok() {
            self.engine_is_out = false;
        }
        if !self.engine_is_out
            && let Some(outcome) = self.opener.retry(now)
        {
            self.adopt(outcome);
        }
    }

    /// False while some of the settings wait for a change of clock.
    fn apply(&mut self) -> bool {
        let Some(board) = &mut self.board else { return false };
        let applied = board.apply(&self.wanted);
        if board.has_lines() && !self.engine_is_out {
            self.engine_is_out = self.handover.send.try_send(board.engine(&self.options)).is_ok();
        }
        applied
    }

    fn update_status(&mut self) {
        let board = self.board.as_ref();
        self.status.clock_span = board.and_then(|board| board.clock_span);
        self.status.ring = Some(self.link.ring_status()).filter(|ring| ring.depth_ms > 0);
        for (span, status) in self.status.spans.iter_mut().enumerate() {
            let line = board.and_then(|board| board.line(span));
            status.running = matches!(self.wanted.get(span), Some(Some(_)));
            let unreachable = Alarms { red: status.running, ..Alarms::default() };
            status.alarms = line.map_or(unreachable, |line| line.alarms);
            status.maintenance = line.map_or(Maintenance::Off, |line| line.maintenance);
        }
    }

    fn no_such_span(&self, span: usize) -> Error {
        Error::span(span, format!("the {} has no such port", self.device))
    }
}

impl Control for Card {
    fn device(&self) -> &Device {
        &self.device
    }

    fn check(&self, spans: &[Option<SpanConfig>]) -> Result<()> {
        let count = self.device.span_channels.len();
        let first_is_e1 = spans.first().copied().flatten().map(|first| first.framing.is_e1());
        for (span, config) in spans.iter().enumerate() {
            let Some(config) = config else { continue };
            if span >= count {
                return Err(self.no_such_span(span));
            }
            if let Some(reason) = config.contradiction() {
                return Err(Error::span(span, reason));
            }
            let differs_from_first = first_is_e1 == Some(!config.framing.is_e1());
            if count == MOST_SPANS && config.timing_priority > 0 && differs_from_first {
                let reason = "a four-port card takes its clock only from ports of the same kind \
                              (T1 or E1) as its first; set this span's timing to 0";
                return Err(Error::span(span, reason));
            }
        }
        Ok(())
    }

    fn configure(&mut self, spans: &[Option<SpanConfig>]) -> Result<()> {
        self.check(spans)?;
        self.wanted = spans.to_vec();
        if self.board.is_none() {
            // The port must know each span's law, for the silence that stands in for the card.
            for span in 0..self.status.spans.len() {
                self.link.set_line(span, spans.get(span).and_then(Option::as_ref));
            }
        }
        self.apply();
        self.update_status();
        Ok(())
    }

    fn maintain(&mut self, span: usize, action: Maintenance) -> Result<()> {
        if span >= self.status.spans.len() {
            return Err(self.no_such_span(span));
        }
        if action == Maintenance::ResetCounters {
            self.status.spans[span].counters = Counters::default();
            return Ok(());
        }
        let board = self.board.as_mut().ok_or_else(|| Error::span(span, "its card has failed"))?;
        let line = board.line(span).ok_or_else(|| Error::span(span, "it is not configured"))?;
        if line.config.framing.is_e1()
            && matches!(action, Maintenance::SendLoopUp | Maintenance::SendLoopDown)
        {
            return Err(Error::span(span, "loop codes exist only on T1"));
        }
        board.maintain(span, action);
        self.update_status();
        Ok(())
    }

    fn poll(&mut self, now: Duration) -> Vec<Event> {
        match self.board.as_ref().map(Board::check_health) {
            Some(Ok(())) => {}
            Some(Err(error)) => self.adopt(Err(error)),
            None => self.retry(now),
        }
        let applied = self.apply();
        if let Some(board) = &mut self.board {
            board.poll_lines(now, &self.options, &mut self.status.spans);
            if applied && board.has_lines() {
                board.choose_clock();
            }
        }
        self.update_status();
        let mut events = self.status.changes_since(&self.reported);
        events.extend(self.warnings.drain(..).map(Event::Warning));
        self.reported.clone_from(&self.status);
        events
    }

    fn status(&self) -> Status {
        self.status.clone()
    }
}
