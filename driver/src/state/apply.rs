//! Takes the running daemon from one configuration of its lines to another.

use std::collections::{BTreeMap, BTreeSet};

use tdm_client::Alarms;
use tdm_client::protocol::{ChannelConfig, Law, Signalling};
use tdm_dsp::dial::Line;
use tdm_spans::dynamic::Group;

use super::sources::{Provenance, SpanHome, Unit, refusal};
use super::{Result, State, invalid};
use crate::config::{Lines, SpanLines};
use crate::convert;
use crate::engine::call::MAX_BONDED;
use crate::engine::{Bits, Place, Trunk};

const HDLC_FLAG: u8 = 0x7e;
const ALL_ONES: u8 = 0xff;

/// All about a timeslot whose change ends the call on it.
#[derive(Clone, PartialEq)]
pub struct TrunkPlan {
    number: u32,
    config: ChannelConfig,
    law: Law,
    pub bonded: Vec<usize>,
}

impl TrunkPlan {
    fn new(span: &SpanLines, position: usize, number: u32) -> Self {
        // These three can change under a call. The law in use is compared on its own.
        let config = ChannelConfig {
            law: None,
            echo_canceller: false,
            rate_56k: false,
            ..span.channels[position]
        };
        let others = (0..span.channels.len())
            .filter(|&other| span.channels[other].bonded_to == Some(number));
        let bonded: Vec<_> = [position].into_iter().chain(others).take(MAX_BONDED).collect();
        Self {
            number,
            config,
            law: span.law(position),
            bonded: if bonded.len() > 1 { bonded } else { Vec::new() },
        }
    }

    fn build(&self) -> Trunk {
        let ChannelConfig { signalling, idle_bits: idle, .. } = self.config;
        let law = convert::law(self.law);
        let bits = match convert::line_protocol(signalling) {
            Some(protocol) => Bits::Line(Line::new(protocol)),
            None if signalling.uses_bits() => Bits::Raw { idle, sent: idle, received: idle },
            None => Bits::Unused,
        };
        let idle_octet = match signalling {
            _ if signalling.is_framed() => HDLC_FLAG,
            _ if signalling.uses_bits() => law.silence(),
            _ => ALL_ONES,
        };
        Trunk { law, idle_octet, bits, bonded: self.bonded.clone() }
    }
}

/// What a card's driver is to be told.
struct CardSettings {
    unit: usize,
    /// The number of its first span, for messages.
    first_span: usize,
    spans: Vec<Option<tdm_spans::SpanConfig>>,
}

impl State {
    /// Changes nothing if the lines are refused. Calls on channels that stay the same go on.
    pub(super) fn apply(&mut self, lines: Lines) -> Result<()> {
        let groups = lines.dynamic_groups().map_err(refusal)?;
        self.check_cards(&lines)?;
        let is_new = |group: &&Group| !self.units.iter().any(|unit| unit.group() == Some(group));
        let opened = groups
            .iter()
            .filter(is_new)
            .map(|group| Ok((group.open().map_err(refusal)?, group.clone())));
        let opened = opened.collect::<Result<Vec<_>>>()?;

        self.remove_units_not_in(&groups);
        for (source, group) in opened {
            self.add_unit(source, Provenance::Dynamic(group));
        }
        self.keep_a_clock();
        self.lines = lines;
        self.number_spans(&groups);
        self.set_trunks();
        self.rewire();
        self.configure_cards()
    }

    fn card_settings(&self, lines: &Lines) -> Vec<CardSettings> {
        let (mut cards, mut spans_before) = (Vec::new(), 0);
        for (index, unit) in self.units.iter().enumerate().filter(|(_, unit)| unit.is_card()) {
            let own = unit.lanes.iter().zip(lines.spans.iter().skip(spans_before));
            let spans = own.map(|(&lane, span)| span.for_card(self.calls_on(lane) > 0)).collect();
            cards.push(CardSettings { unit: index, first_span: spans_before + 1, spans });
            spans_before += unit.lanes.len();
        }
        cards
    }

    fn check_cards(&self, lines: &Lines) -> Result<()> {
        for card in self.card_settings(lines) {
            self.units[card.unit].control.check(&card.spans).map_err(|error| match error {
                tdm_spans::Error::Span { span, reason } => {
                    invalid(format!("span {}: {reason}", card.first_span + span))
                }
                other => refusal(other),
            })?;
        }
        Ok(())
    }

    /// One card's failure does not keep the others from their settings.
    pub(super) fn configure_cards(&mut self) -> Result<()> {
        let mut outcome = Ok(());
        for card in self.card_settings(&self.lines) {
            let its_outcome = self.units[card.unit].control.configure(&card.spans);
            outcome = outcome.and(its_outcome.map_err(refusal));
        }
        outcome
    }

    fn remove_units_not_in(&mut self, groups: &[Group]) {
        let is_stale = |unit: &Unit| unit.group().is_some_and(|group| !groups.contains(group));
        while let Some(index) = self.units.iter().position(is_stale) {
            let lanes = self.units[index].lanes.clone();
            let is_gone =
                |place: &Place| matches!(place, Place::Line { lane, .. } if lanes.contains(lane));
            self.evict_where(is_gone);
            self.trunks.retain(|place, _| !is_gone(place));
            self.patchboard.forget(is_gone);
            self.homes.retain(|home| !lanes.contains(&home.lane));
            self.remove_unit(index);
        }
    }

    /// Pseudo channels and timers need ticks even when there is no span.
    fn keep_a_clock(&mut self) {
        match self.units.iter().position(|unit| matches!(unit.provenance, Provenance::Clock)) {
            Some(clock) if self.units.len() > 1 => self.remove_unit(clock),
            None if self.units.is_empty() => {
                self.add_unit(tdm_spans::software_clock(), Provenance::Clock)
            }
            _ => {}
        }
    }

    /// Cards' spans come in the order of the units, and dynamic ones in that of their lines.
    fn number_spans(&mut self, groups: &[Group]) {
        let mut numbered = BTreeMap::new();
        let card_spans = self.card_spans();
        for (unit, found) in self.units.iter().enumerate() {
            let group = groups.iter().find(|&group| found.group() == Some(group));
            for (port, &lane) in found.lanes.iter().enumerate() {
                let index =
                    group.map_or(numbered.len(), |group| card_spans + group.positions()[port]);
                let before = self.homes.iter().find(|home| home.lane == lane);
                let alarms = before.map_or(Alarms::NONE, |home| home.alarms);
                numbered.insert(index, SpanHome { unit, port, lane, alarms });
            }
        }
        self.homes = numbered.into_values().collect();
    }

    /// Sets up the timeslots that have changed, and ends the calls on them.
    fn set_trunks(&mut self) {
        let (mut wanted, mut number) = (BTreeMap::new(), 0);
        for (span, home) in self.lines.spans.iter().zip(&self.homes) {
            for (position, channel) in span.channels.iter().enumerate() {
                number += 1;
                if channel.signalling != Signalling::Unused {
                    wanted.insert(
                        Place::Line { lane: home.lane, position },
                        TrunkPlan::new(span, position, number),
                    );
                }
            }
        }
        let differs = |place: &&Place| self.trunks.get(place) != wanted.get(place);
        let changed: BTreeSet<_> =
            self.trunks.keys().chain(wanted.keys()).filter(differs).copied().collect();
        self.evict_where(|place| changed.contains(place));
        for place in changed {
            let mut trunk = wanted.get(&place).map(TrunkPlan::build).unwrap_or_default();
            self.remote.on_slot(place, move |slot| std::mem::swap(&mut slot.trunk, &mut trunk));
        }
        self.trunks = wanted;
    }
}
