//! The sources of spans: opening them, following their alarms, and maintenance.

use std::time::Duration;

use log::Level;
use tdm_client::protocol::Maintenance;
use tdm_client::{Alarms, Reason, Refusal};
use tdm_spans::dynamic::Group;
use tdm_spans::model::Model;
use tdm_spans::{Control, DiscoverOptions, Event, Health, Source};

use super::journal::Subject;
use super::{Result, State, invalid};
use crate::config::MAX_SPANS;
use crate::engine::{Feeder, Lane, MAX_LANES};
use crate::{Options, convert};

/// A ring that keeps changing is logged no more often than this.
const RING_LOG_PERIOD: Duration = Duration::from_secs(60);

/// What kind of source a unit is.
pub enum Provenance {
    Card,
    /// With the spans and positions on which `sim_echo` has put a hybrid.
    Model(Model, Vec<(usize, usize)>),
    Dynamic(Group),
    Clock,
}

/// The control half of a source, and the lanes that its spans run in.
pub struct Unit {
    pub key: usize,
    pub control: Box<dyn Control>,
    pub lanes: Vec<usize>,
    pub provenance: Provenance,
    ring_logged_at: Option<Duration>,
}

impl Unit {
    pub fn is_card(&self) -> bool {
        matches!(self.provenance, Provenance::Card | Provenance::Model(..))
    }

    /// Its spans, if they are dynamic.
    pub fn group(&self) -> Option<&Group> {
        if let Provenance::Dynamic(group) = &self.provenance { Some(group) } else { None }
    }
}

/// Where a numbered span is.
#[derive(Clone, Copy)]
pub struct SpanHome {
    /// An index into the units.
    pub unit: usize,
    /// Which of that unit's spans.
    pub port: usize,
    pub lane: usize,
    pub alarms: Alarms,
}

pub fn refusal(error: tdm_spans::Error) -> Refusal {
    let is_mistake = matches!(error, tdm_spans::Error::Span { .. } | tdm_spans::Error::Invalid(_));
    let reason = if is_mistake { Reason::Invalid } else { Reason::Failed };
    reason.because(error.to_string())
}

impl State {
    pub(super) fn open_cards(&mut self, options: &Options) -> anyhow::Result<()> {
        let mut cards = Vec::new();
        if options.real_cards {
            let mut wanted = DiscoverOptions::default();
            wanted.order.clone_from(&self.settings.card_order);
            let found = tdm_spans::discover(&wanted, &self.settings.card)?;
            found.notices.iter().for_each(|notice| log::warn!("{notice}"));
            cards.extend(found.sources.into_iter().map(|source| (source, Provenance::Card)));
        }
        for model in &options.models {
            cards.push((
                model.open(&self.settings.card)?,
                Provenance::Model(model.clone(), Vec::new()),
            ));
        }
        for (source, provenance) in cards {
            let spans = self.card_spans() + source.control.device().span_channels.len();
            anyhow::ensure!(
                spans <= MAX_SPANS as usize,
                "the cards have more than {MAX_SPANS} spans"
            );
            log::info!("found {}", source.control.device());
            self.add_unit(source, provenance);
        }
        Ok(())
    }

    pub(super) fn card_spans(&self) -> usize {
        self.units.iter().filter(|unit| unit.is_card()).map(|unit| unit.lanes.len()).sum()
    }

    /// Hands a source to the engine. Neighbouring spans get lanes on different threads.
    pub(super) fn add_unit(&mut self, source: Source, provenance: Provenance) {
        let chunks = source.chunks();
        let free =
            (0..MAX_LANES).filter(|id| self.units.iter().all(|unit| !unit.lanes.contains(id)));
        let lanes: Vec<_> = free.take(chunks.len()).collect();
        for (&id, chunk) in lanes.iter().zip(&chunks) {
            self.swap_lane(id, Some(Lane::new(chunk.received.len())));
        }
        let key = self.next_unit_key;
        self.next_unit_key += 1;
        let mut feeder = Some(Box::new(Feeder::new(source.port, chunks, lanes.clone())));
        self.remote.run(move |engine| engine.swap_feeder(key, &mut feeder));
        self.units.push(Unit {
            key,
            control: source.control,
            lanes,
            provenance,
            ring_logged_at: None,
        });
    }

    pub(super) fn remove_unit(&mut self, index: usize) {
        let (Unit { key, lanes, .. }, mut feeder) = (self.units.remove(index), None);
        self.remote.run(move |engine| engine.swap_feeder(key, &mut feeder));
        lanes.into_iter().for_each(|id| self.swap_lane(id, None));
    }

    fn swap_lane(&mut self, id: usize, mut lane: Option<Box<Lane>>) {
        self.remote.run(move |engine| engine.swap_lane(id, &mut lane));
    }

    pub fn poll(&mut self, now: Duration) {
        self.journal.advance(now);
        for unit in &mut self.units {
            for event in unit.control.poll(now) {
                let (device, card) = (unit.control.device(), Subject::Card(unit.key));
                match event {
                    Event::Alarms { .. } => {}
                    Event::Ring(_)
                        if unit.ring_logged_at.is_some_and(|at| now < at + RING_LOG_PERIOD) => {}
                    Event::Ring(_) => {
                        unit.ring_logged_at = Some(now);
                        log::info!("{device}: {event}");
                    }
                    Event::Health(Health::Failed(_)) => {
                        self.journal.note(card, Level::Error, format!("{device} {event}"))
                    }
                    Event::Warning(_) => {
                        self.journal.note(card, Level::Warn, format!("{device}: {event}"))
                    }
                    _ => self.journal.note(card, Level::Info, format!("{device} {event}")),
                }
            }
        }
        self.follow_alarms();
        self.follow_modes();
        self.follow_load(now);
    }

    fn follow_alarms(&mut self) {
        let statuses: Vec<_> = self.units.iter().map(|unit| unit.control.status()).collect();
        for (number, home) in (1..).zip(&mut self.homes) {
            let span = statuses[home.unit].spans.get(home.port);
            let alarms = span.map_or(Alarms::RED, |span| convert::alarms(span.alarms));
            if std::mem::replace(&mut home.alarms, alarms) != alarms {
                let level = if alarms.any() { Level::Warn } else { Level::Info };
                self.journal.note(Subject::Span(number), level, format!("span {number}: {alarms}"));
                let lane = home.lane;
                self.remote.run(move |engine| engine.set_alarms(lane, alarms));
            }
        }
    }

    pub fn is_free_of_alarms(&self) -> bool {
        let mut spans = self.homes.iter().zip(&self.lines.spans);
        spans.all(|(home, span)| !span.running || !home.alarms.any())
    }

    /// The index of a span.
    pub(super) fn span_index(&self, number: u32) -> Result<usize> {
        let count = self.homes.len();
        let index = (number as usize).checked_sub(1).filter(|&index| index < count);
        index.ok_or_else(|| {
            Reason::NotFound
                .because(format!("span {number} does not exist: there are {count} spans"))
        })
    }

    pub(super) fn maintain(&mut self, span: u32, action: Maintenance) -> Result<()> {
        let home = self.homes[self.span_index(span)?];
        let action = convert::maintenance(action).ok_or_else(|| invalid("no such maintenance"))?;
        self.units[home.unit].control.maintain(home.port, action).map_err(|error| match error {
            tdm_spans::Error::Span { reason, .. } => {
                Reason::Unsupported.because(format!("span {span}: {reason}"))
            }
            other => refusal(other),
        })?;
        self.follow_alarms();
        Ok(())
    }
}
