//! Configuration from files, and step by step from `dahdi_cfg`.

use std::sync::Arc;

use tdm_client::Reason;
use tdm_client::protocol::{
    self, Change, ChannelConfig, DynamicConfig, Framing, Reply, SpanConfig, ZoneConfig,
};

use super::sources::Provenance;
use super::{Result, State, invalid, not_found};
use crate::config::{
    Lines, MAX_CHANNEL, MAX_SPANS, Origin, Plan, Settings, SpanLines, SystemConf, check_span, zones,
};
use crate::convert;

const MAX_ZONE_NUMBER: u32 = 255;
const DIGIT_MS: std::ops::RangeInclusive<u32> = 10..=4000;

impl State {
    pub(super) fn load_plan(&mut self) -> Result<()> {
        let plan = match &self.config_file {
            Some(file) => {
                SystemConf::read(file).and_then(|conf| Plan::new(&conf, self.card_spans()))
            }
            None => Ok(self.plan_without_a_file()),
        };
        let plan = plan.map_err(|problems| invalid(problems.to_string()))?;
        plan.warnings.iter().for_each(|warning| log::warn!("{warning}"));
        self.apply(plan.lines)?;
        let built = plan
            .zones
            .into_iter()
            .filter_map(|number| Some((number, Arc::new(zones::build(number)?))));
        self.zones = built.collect();
        Ok(())
    }

    /// A real card stays silent until someone says what its lines are.
    fn plan_without_a_file(&self) -> Plan {
        let mut plan = Plan::e1_pri(self.card_spans());
        let real = self.units.iter().filter(|unit| matches!(unit.provenance, Provenance::Card));
        let real_spans = real.map(|unit| unit.lanes.len()).sum();
        plan.lines.spans[..real_spans].fill(SpanLines::vacant(Framing::Ccs));
        plan
    }

    pub fn reload(&mut self) -> Result<()> {
        let outcome = self.try_reload();
        match &outcome {
            Ok(()) => log::info!("reloaded the configuration"),
            Err(refusal) => log::error!("the configuration is not reloaded: {refusal}"),
        }
        outcome
    }

    fn try_reload(&mut self) -> Result<()> {
        let settings = self.settings_file.as_deref().map(Settings::read).transpose();
        let settings = settings.map_err(|problems| invalid(problems.to_string()))?;
        if self.config_file.is_some() {
            self.load_plan()?;
        }
        if let Some(new) = settings {
            let old = &mut self.settings;
            (old.echo, old.jitter, old.simulated_echo) = (new.echo, new.jitter, new.simulated_echo);
        }
        self.place_hybrids();
        Ok(())
    }

    pub(super) fn configure(&mut self, change: Change) -> Result<Reply> {
        let mut lines = self.lines.clone();
        let moves_channels = matches!(change, Change::Span(..));
        let creates = matches!(change, Change::CreateDynamic(_));
        match change {
            Change::Span(number, config) => {
                set_span(&mut lines.spans[self.span_index(number)?], config)?
            }
            Change::Start(number) => match &mut lines.spans[self.span_index(number)?] {
                SpanLines { origin: Origin::Card(None), .. } => {
                    return Err(invalid(format!("span {number} is not set up")));
                }
                span => span.running = true,
            },
            Change::Shutdown(number) => {
                let span = &mut lines.spans[self.span_index(number)?];
                span.running = matches!(span.origin, Origin::Dynamic(_));
                span.channels.fill(ChannelConfig::default());
            }
            Change::CreateDynamic(config) => create_dynamic(&mut lines, config)?,
            Change::DestroyDynamic(config) => {
                drop(lines.spans.remove(self.idle_dynamic_span(&config)?))
            }
            Change::Channel(number, config) => set_channel(&mut lines, number, config)?,
            Change::LoadZone(config) => return self.load_zone(&config).map(|()| Reply::Done),
            Change::FreeZone(number) => self.zones.retain(|&(loaded, _)| loaded != number),
            Change::DefaultZone(number) => {
                let index = self.zone_index(Some(number))?;
                self.zones[..=index].rotate_right(1);
            }
        }
        if lines != self.lines {
            self.apply(lines)?;
        }
        if moves_channels {
            self.place_hybrids();
        }
        Ok(if creates {
            Reply::Spans(self.span_statuses().pop().into_iter().collect())
        } else {
            Reply::Done
        })
    }

    fn idle_dynamic_span(&self, wanted: &DynamicConfig) -> Result<usize> {
        let is_it = |span: &SpanLines| match &span.origin {
            Origin::Dynamic(own) => own.driver == wanted.driver && own.address == wanted.address,
            Origin::Card(_) => false,
        };
        match self.lines.spans.iter().position(is_it) {
            None => Err(not_found("there is no such dynamic span")),
            Some(index) if self.calls_on(self.homes[index].lane) > 0 => Err(Reason::Busy
                .because(format!("span {} has open channels: close them first", index + 1))),
            Some(index) => Ok(index),
        }
    }

    fn load_zone(&mut self, config: &ZoneConfig) -> Result<()> {
        let zone = convert::zone(config).filter(|_| config.number <= MAX_ZONE_NUMBER);
        let zone = Arc::new(
            zone.ok_or_else(|| invalid("the zone's number or one of its steps is out of range"))?,
        );
        match self.zone_index(Some(config.number)) {
            Ok(index) => self.zones[index].1 = zone,
            Err(_) => self.zones.push((config.number, zone)),
        }
        Ok(())
    }

    /// Where a zone, or the default one, is in the list.
    pub(super) fn zone_index(&self, wanted: Option<u32>) -> Result<usize> {
        let index =
            self.zones.iter().position(|&(number, _)| wanted.is_none_or(|wanted| wanted == number));
        index.ok_or_else(|| {
            Reason::NoZone
                .because("that tone zone is not loaded: add a loadzone line to system.conf")
        })
    }

    /// As in DAHDI, a length that is out of range leaves the old one.
    pub(super) fn change_digit_lengths(&mut self, new: Option<protocol::DigitLengths>) -> Reply {
        if let Some(new) = new {
            let old = &mut self.digit_lengths;
            let or_old = |new_ms, old_ms| if DIGIT_MS.contains(&new_ms) { new_ms } else { old_ms };
            old.dtmf_ms = or_old(new.dtmf_ms, old.dtmf_ms);
            old.mf_r1_ms = or_old(new.mf_r1_ms, old.mf_r1_ms);
            old.mf_r2_ms = or_old(new.mf_r2_ms, old.mf_r2_ms);
        }
        Reply::DigitLengths(convert::digit_lengths(self.digit_lengths))
    }
}

/// Keeps the channels that suit the new settings. DAHDI cannot turn E1 into T1 here; we can.
fn set_span(span: &mut SpanLines, config: SpanConfig) -> Result<()> {
    if matches!(span.origin, Origin::Dynamic(_)) {
        return Ok(());
    }
    check_span(&config).map_err(invalid)?;
    if span.channels.len() != config.framing.channels() as usize {
        span.channels = SpanLines::vacant(config.framing).channels;
    }
    span.origin = Origin::Card(Some(config));
    for position in 0..span.channels.len() {
        if span.objection(position, span.channels[position].signalling).is_some() {
            span.channels[position] = ChannelConfig::default();
        }
    }
    Ok(())
}

fn set_channel(lines: &mut Lines, number: u32, config: ChannelConfig) -> Result<()> {
    let (span, position) = lines.find(number).map_err(not_found)?;
    // DAHDI's own generator writes a dchan line for the timeslot that carries the bits.
    if lines.spans[span].is_signalling_slot(position) && config.signalling.is_framed() {
        return Ok(());
    }
    lines.set_channel(number, config).map_err(invalid)
}

fn create_dynamic(lines: &mut Lines, config: DynamicConfig) -> Result<()> {
    let channels = lines.channel_count().saturating_add(config.channels);
    if lines.spans.len() >= MAX_SPANS as usize || channels > MAX_CHANNEL {
        return Err(Reason::Limit
            .because(format!("the limits are {MAX_SPANS} spans and {MAX_CHANNEL} channels")));
    }
    lines.spans.push(SpanLines::dynamic(config));
    Ok(())
}
