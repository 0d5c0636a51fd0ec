//! Reports on the daemon, its spans and its channels.

use tdm_client::protocol::{
    CallStatus, CardStatus, ChannelConfig, ChannelStatus, EngineStatus, FIRST_PSEUDO_CHANNEL,
    JitterStatus, LineStatus, Reply, Signalling, SpanStatus, Status,
};
use tdm_spans::Health;

use super::{Outcome, Result, State};
use crate::config::Origin;
use crate::convert;
use crate::engine::{Bits, Figures, Place, SlotReport};

impl State {
    pub(super) fn status(&mut self) -> Outcome {
        let (mut channels, mut answers) = (Vec::new(), Vec::new());
        for (span, home) in self.homes.clone().into_iter().enumerate() {
            let count = self.lines.spans[span].channels.len();
            channels.extend((0..count).map(|position| self.describe_timeslot(span, position)));
            // A job may not allocate, so its room is made here.
            let mut reports = Vec::with_capacity(count);
            answers.push(self.remote.run(move |engine| {
                reports.extend(
                    engine.lane(home.lane).iter_mut().flat_map(|lane| lane.reports()).take(count),
                );
                std::mem::take(&mut reports)
            }));
        }
        for (&place, _) in self.calls.range(Place::Spanless(0)..) {
            channels.push(self.describe_spanless(place));
            let mut reports = Vec::with_capacity(1);
            answers.push(self.remote.run(move |engine| {
                reports.push(engine.slot(place).map(|slot| slot.report()).unwrap_or_default());
                std::mem::take(&mut reports)
            }));
        }
        let figures = self.remote.run(|engine| engine.figures());
        let mut status = Status {
            version: env!("CARGO_PKG_VERSION").into(),
            engine: EngineStatus {
                vector_path: self.settings.echo.vector_path.name().into(),
                ..self.privileges.clone()
            },
            cards: (0..self.units.len()).map(|unit| self.card_status(unit)).collect(),
            spans: self.span_statuses(),
            channels,
        };
        Outcome::later(move || {
            let reports = answers.iter().filter_map(|answer| answer.get()).flatten();
            for (channel, report) in status.channels.iter_mut().zip(reports) {
                add_report(channel, report);
            }
            if let Some(figures) = figures.get() {
                add_figures(&mut status.engine, figures);
            }
            Ok(Reply::Status(Box::new(status)))
        })
    }

    pub(super) fn channel_status(&mut self, number: u32) -> Result<Outcome> {
        let place = self.find(number)?;
        let mut status = Box::new(match self.lines.locate(number) {
            Some((span, position)) => self.describe_timeslot(span, position),
            None => self.describe_spanless(place),
        });
        let has_more = status.call.is_some() || status.config.signalling.uses_bits();
        let report = has_more.then(|| self.remote.on_slot(place, |slot| slot.report()));
        Ok(Outcome::later(move || {
            if let Some(Some(report)) = report.as_ref().and_then(|answer| answer.get()) {
                add_report(&mut status, report);
            }
            Ok(Reply::Channel(status))
        }))
    }

    fn describe_timeslot(&self, span: usize, position: usize) -> ChannelStatus {
        let (lines, home) = (&self.lines.spans[span], self.homes[span]);
        let described = ChannelStatus {
            number: self.lines.first_channel(span) + position as u32,
            name: format!("{}/{}", self.span_names(span).0, position + 1),
            span: span as u32 + 1,
            position: position as u32 + 1,
            config: lines.channels[position],
            law: lines.law(position),
            alarms: home.alarms,
            ..ChannelStatus::default()
        };
        self.add_call(described, Place::Line { lane: home.lane, position })
    }

    fn describe_spanless(&self, place: Place) -> ChannelStatus {
        let number = self.calls[&place].number;
        let position = number - FIRST_PSEUDO_CHANNEL + 1;
        let config = ChannelConfig { signalling: Signalling::Clear, ..ChannelConfig::default() };
        let described = ChannelStatus {
            number,
            name: format!("Pseudo/{position}"),
            position,
            config,
            ..ChannelStatus::default()
        };
        self.add_call(described, place)
    }

    fn add_call(&self, mut status: ChannelStatus, place: Place) -> ChannelStatus {
        if let Some(call) = self.calls.get(&place) {
            status.law = call.law;
            status.call = Some(CallStatus {
                pid: call.peer.pid,
                route: call.route,
                zone: call.zone,
                ..CallStatus::default()
            });
        }
        status
    }

    /// A span's name and description, which for a dynamic span are DAHDI's.
    fn span_names(&self, span: usize) -> (String, String) {
        let home = self.homes[span];
        let model = &self.units[home.unit].control.device().model;
        let (card, port) = (home.unit, home.port + 1);
        match &self.lines.spans[span].origin {
            Origin::Dynamic(config) => {
                let (driver, address) = (&config.driver, &config.address);
                (
                    format!("DYN/{driver}/{address}"),
                    format!("Dynamic '{driver}' span at '{address}'"),
                )
            }
            Origin::Card(_) => {
                (format!("{model}/{card}/{port}"), format!("{model} Card {card} Span {port}"))
            }
        }
    }

    fn card_status(&self, unit: usize) -> CardStatus {
        let control = &self.units[unit].control;
        let (device, status) = (control.device(), control.status());
        let ring = status.ring.unwrap_or_default();
        let clock = self
            .homes
            .iter()
            .position(|home| home.unit == unit && Some(home.port) == status.clock_span);
        CardStatus {
            model: device.model.clone(),
            location: device.location.clone(),
            serial: device.serial.clone().unwrap_or_default(),
            fault: if let Health::Failed(reason) = status.health { Some(reason) } else { None },
            clock_span: clock.map_or(0, |index| index as u32 + 1),
            ring_ms: ring.depth_ms,
            underruns: ring.underruns,
        }
    }

    pub(super) fn span_statuses(&self) -> Vec<SpanStatus> {
        (0..self.homes.len()).map(|span| self.span_status(span)).collect()
    }

    fn span_status(&self, span: usize) -> SpanStatus {
        let (lines, home) = (&self.lines.spans[span], self.homes[span]);
        let (card, (name, description)) = (self.card_status(home.unit), self.span_names(span));
        let counters =
            self.units[home.unit].control.status().spans.get(home.port).map(|span| span.counters);
        let configured = lines.channels.iter().filter(|it| it.signalling != Signalling::Unused);
        SpanStatus {
            number: span as u32 + 1,
            name,
            description,
            model: card.model,
            location: card.location,
            kind: lines.kind().into(),
            config: lines.config(),
            running: lines.running,
            alarms: home.alarms,
            state: if lines.running { home.alarms.to_string() } else { "stopped".into() },
            clock_span: card.clock_span,
            first_channel: self.lines.first_channel(span),
            channels: lines.channels.len() as u32,
            configured: configured.count() as u32,
            open: self.calls_on(home.lane) as u32,
            counters: convert::counters(counters.unwrap_or_default(), card.underruns),
        }
    }
}

fn add_report(status: &mut ChannelStatus, report: &SlotReport) {
    status.line = match &report.bits {
        Bits::Unused => None,
        &Bits::Raw { sent, received, .. } => {
            Some(LineStatus { received_bits: received, sent_bits: sent, ..LineStatus::default() })
        }
        Bits::Line(line) => Some(LineStatus {
            received_bits: line.received_bits(),
            sent_bits: line.bits(),
            received: snake_case(line.heard()),
            sent: snake_case(line.signal()),
            state: snake_case(line.state()),
            far_end_active: line.protocol().is_active(line.received_bits()),
            timings: convert::timings(line.timings),
        }),
    };
    if let (Some(call), Some(report)) = (&mut status.call, &report.call) {
        call.mode = convert::mode(report.mode).filter(|_| !status.config.signalling.is_framed());
        (call.dialling, call.counters) = (report.dialling, report.counters);
        (call.echo, call.levels) = (report.echo, report.levels);
        call.jitter_delay_ms = report.jitter.map(|stats| stats.delay_ms.into());
        call.jitter = report.jitter.map(|stats| JitterStatus {
            spread_ms: stats.jitter_ms.into(),
            late: stats.late,
            lost: stats.lost,
        });
    }
}

fn add_figures(status: &mut EngineStatus, figures: &Figures) {
    (status.ticks, status.late_ticks, status.shed_ticks) =
        (figures.ticks, figures.late_ticks, figures.shed_ticks);
    (status.busy_us, status.work_us) =
        (figures.busy.as_micros() as u64, figures.worked.as_micros() as u64);
    (status.median_tick_us, status.p999_tick_us) = (figures.median_us, figures.p999_us);
    status.worst_tick_us = figures.worst_us;
}

/// A variant's name as the protocol spells it: `OnHook` is `on_hook`.
fn snake_case(variant: impl std::fmt::Debug) -> String {
    let mut name = String::new();
    for letter in format!("{variant:?}").chars() {
        if letter.is_uppercase() && !name.is_empty() {
            name.push('_');
        }
        name.push(letter.to_ascii_lowercase());
    }
    name
}
