//! Fits a `system.conf` to the spans that there are.

use std::collections::BTreeMap;

use tdm_client::protocol::{ChannelConfig, Coding, Framing, Signalling};

use super::system::NO_BRI;
use super::text::Notes;
use super::{
    Lines, MAX_CHANNEL, MAX_SPANS, Origin, Problem, Problems, SpanLines, SystemConf, zones,
};
use crate::engine::call::MAX_BONDED;

/// What a `system.conf` means on a given machine.
#[derive(Clone, Debug, PartialEq)]
pub struct Plan {
    /// The spans and channels.
    pub lines: Lines,
    /// The numbers of the tone zones, the default one first.
    pub zones: Vec<u32>,
    /// What is accepted but doubtful.
    pub warnings: Vec<Problem>,
}

impl Plan {
    /// The plan for a machine whose cards have this many spans, or else every mistake in the file.
    pub fn new(conf: &SystemConf, card_spans: usize) -> Result<Self, Problems> {
        let mut notes = conf.notes.clone();
        let mut lines = lay_out_spans(conf, card_spans, &mut notes);
        check_span_lines(conf, &lines, card_spans, &mut notes);
        if !conf.spans_unknown {
            place_channels(conf, &mut lines, &mut notes);
            check_bonding(conf, &mut notes);
        }
        let zones = choose_zones(conf, &mut notes);
        Ok(Self { lines, zones, warnings: notes.finish()? })
    }

    /// Every span an E1 PRI that runs on its card's own clock.
    pub fn e1_pri(card_spans: usize) -> Self {
        let lines = Lines { spans: vec![SpanLines::pri(true, 0); card_spans] };
        Self { lines, zones: vec![zones::FALLBACK], warnings: Vec::new() }
    }

    /// The names of the tone zones, the default one first.
    pub fn zone_names(&self) -> Vec<&'static str> {
        self.zones.iter().filter_map(|&number| zones::name_of(number)).collect()
    }
}

/// A card's span without a `span=` line has as many channels as the span before it.
fn lay_out_spans(conf: &SystemConf, card_spans: usize, notes: &mut Notes) -> Lines {
    let mut lines = Lines::default();
    let mut framing = conf.spans.values().next().map_or(Framing::Ccs, |(span, _)| span.framing);
    for number in 1..=card_spans as u32 {
        let declared = conf.spans.get(&number).map(|&(config, _)| config);
        framing = declared.map_or(framing, |config| config.framing);
        lines.spans.push(declared.map_or_else(|| SpanLines::vacant(framing), SpanLines::card));
        if let (None, Some((_, line))) = (declared, conf.spans.get(&(number + 1))) {
            let count = framing.channels();
            notes.warn(
                *line,
                format!("span {number} is not set up; taking it to have {count} channels"),
            );
        }
    }
    for (config, line) in &conf.dynamic {
        lines.spans.push(SpanLines::dynamic(config.clone()));
        if lines.spans.len() > MAX_SPANS as usize || lines.channel_count() > MAX_CHANNEL {
            notes.error(
                *line,
                format!("the limits are {MAX_SPANS} spans and {MAX_CHANNEL} channels"),
            );
            break;
        }
    }
    if let Err(tdm_spans::Error::Span { span, reason }) = lines.dynamic_groups() {
        notes.error(conf.dynamic[span].1, reason);
    }
    lines
}

/// Refuses `span=` lines for spans that are missing, or that are BRI.
fn check_span_lines(conf: &SystemConf, lines: &Lines, card_spans: usize, notes: &mut Notes) {
    /// Two B-channels, then the D-channel.
    const BRI_CHANNELS: u32 = 3;
    for (&number, (config, line)) in &conf.spans {
        let d_channel = conf.channels.get(&(BRI_CHANNELS * number));
        let is_bri = (config.framing, config.coding) == (Framing::Ccs, Coding::Ami)
            && d_channel.is_some_and(|(channel, _)| channel.signalling.is_framed());
        if is_bri {
            let cause = format!("span {number} has two B-channels and a D-channel. {NO_BRI}");
            notes.error(*line, cause);
        } else if number as usize > lines.spans.len() {
            let cause = format!(
                "span {number} does not exist: the cards found have {card_spans} spans \
                 (`tdmctl doctor` says why a card is missing)"
            );
            notes.error(*line, cause);
        }
    }
}

fn place_channels(conf: &SystemConf, lines: &mut Lines, notes: &mut Notes) {
    for (&number, &(config, line)) in &conf.channels {
        let config = ChannelConfig {
            law: conf.laws.get(&number).copied().flatten(),
            echo_canceller: conf.cancellers.get(&number) == Some(&true),
            rate_56k: conf.slow_links.contains(&number),
            ..config
        };
        let place =
            lines.locate(number).map(|(span, position)| (span, &lines.spans[span], position));
        let analog = match config.signalling.uses_bits() {
            true => "; if it is a port of an analog card, those are not supported",
            false => "",
        };
        match place {
            _ if config.signalling == Signalling::Unused => {}
            Some((index, span, _)) if span.origin == Origin::Card(None) => {
                let span = index + 1;
                notes.error(
                    line,
                    format!("channel {number} is on span {span}, which has no span= line{analog}"),
                );
            }
            // DAHDI's own generator writes this line for R2 trunks.
            Some((_, span, at)) if span.is_signalling_slot(at) && config.signalling.is_framed() => {
                notes.warn(line, format!("channel {number} carries its cas span's bits; ignored"));
            }
            _ => {
                let hint = if place.is_none() { analog } else { "" };
                let outcome = lines.set_channel(number, config);
                outcome.unwrap_or_else(|message| notes.error(line, message + hint));
            }
        }
    }
}

/// A dynamic span can have more channels than the engine bonds.
fn check_bonding(conf: &SystemConf, notes: &mut Notes) {
    let mut sizes = BTreeMap::new();
    for (&number, &(config, line)) in &conf.channels {
        let Some(first) = config.bonded_to else { continue };
        let size = sizes.entry(first).or_insert(1);
        *size += 1;
        if *size == MAX_BONDED + 1 {
            let cause = format!(
                "at most {MAX_BONDED} channels are bonded, so those from {number} on carry \
                 nothing; give them a line of their own"
            );
            notes.warn(line, cause);
        }
    }
}

fn choose_zones(conf: &SystemConf, notes: &mut Notes) -> Vec<u32> {
    let mut chosen = Vec::new();
    if let Some((default, line)) = conf.default_zone {
        if !conf.zones.contains(&default) {
            notes.warn(line, "no loadzone line names the default zone; loading it anyway".into());
        }
        chosen.push(default);
    }
    for &zone in &conf.zones {
        if !chosen.contains(&zone) {
            chosen.push(zone);
        }
    }
    if chosen.is_empty() { vec![zones::FALLBACK] } else { chosen }
}
