//! How every span and channel is to be, whether a file or `dahdi_cfg` said so.

use tdm_client::protocol::{
    ChannelConfig, Coding, DynamicConfig, Framing, Law, Signalling, SpanConfig,
};
use tdm_spans::dynamic::{self, DynamicSpan, Group};

/// The position of E1's timeslot 16, counted from 0.
const SIGNALLING_SLOT: usize = 15;
/// The position of T1's channel 24.
const T1_D_CHANNEL: usize = 23;

/// All spans, in the order of their numbers: the cards', then the dynamic ones.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Lines {
    /// Span 1 comes first.
    pub spans: Vec<SpanLines>,
}

/// Where a span comes from.
#[derive(Clone, Debug, PartialEq)]
pub enum Origin {
    /// A card, with the line's settings once it has any.
    Card(Option<SpanConfig>),
    /// A `dynamic=` line.
    Dynamic(DynamicConfig),
}

/// One span and its channels.
#[derive(Clone, Debug, PartialEq)]
pub struct SpanLines {
    /// Where it comes from.
    pub origin: Origin,
    /// Whether it is started.
    pub running: bool,
    /// Its channels: 24 on T1 and 31 on E1.
    pub channels: Vec<ChannelConfig>,
}

impl SpanLines {
    /// A card's span with nothing configured, but as many channels as this framing has.
    pub fn vacant(framing: Framing) -> Self {
        let channels = vec![ChannelConfig::default(); framing.channels() as usize];
        Self { origin: Origin::Card(None), running: false, channels }
    }

    /// A running span of a card, with no channel configured.
    pub fn card(config: SpanConfig) -> Self {
        Self { origin: Origin::Card(Some(config)), running: true, ..Self::vacant(config.framing) }
    }

    /// A dynamic span with no channel configured.
    pub fn dynamic(config: DynamicConfig) -> Self {
        let channels = vec![ChannelConfig::default(); config.channels as usize];
        Self { origin: Origin::Dynamic(config), running: true, channels }
    }

    /// An E1 or T1 PRI with echo cancellers.
    pub fn pri(e1: bool, timing: u32) -> Self {
        let (framing, coding, d_channel) = match e1 {
            true => (Framing::Ccs, Coding::Hdb3, SIGNALLING_SLOT),
            false => (Framing::Esf, Coding::B8zs, T1_D_CHANNEL),
        };
        let mut span =
            Self::card(SpanConfig { timing, framing, coding, crc4: e1, ..Default::default() });
        for (position, channel) in span.channels.iter_mut().enumerate() {
            let is_bearer = position != d_channel;
            channel.signalling = if is_bearer { Signalling::Clear } else { Signalling::Hdlc };
            channel.echo_canceller = is_bearer;
        }
        span
    }

    /// The line's settings, if it is a card's and has any.
    pub fn config(&self) -> Option<SpanConfig> {
        if let Origin::Card(config) = self.origin { config } else { None }
    }

    /// `E1`, `T1` or `dynamic`.
    pub fn kind(&self) -> &'static str {
        match self.origin {
            Origin::Dynamic(_) => "dynamic",
            Origin::Card(_) if self.channels.len() == Framing::Esf.channels() as usize => "T1",
            Origin::Card(_) => "E1",
        }
    }

    /// The law of the channel at this position.
    pub fn law(&self, position: usize) -> Law {
        let usual = if self.kind() == "E1" { Law::ALaw } else { Law::MuLaw };
        self.channels[position].law.unwrap_or(usual)
    }

    /// Whether this is the timeslot that carries the bits of an E1's other timeslots.
    pub(crate) fn is_signalling_slot(&self, position: usize) -> bool {
        position == SIGNALLING_SLOT
            && self.config().is_some_and(|span| span.framing == Framing::Cas)
    }

    /// Why the channel at this position cannot have this signalling, if it cannot.
    pub(crate) fn objection(
        &self,
        position: usize,
        signalling: Signalling,
    ) -> Option<&'static str> {
        let framing = self.config()?.framing;
        Some(match signalling {
            Signalling::Unused => return None,
            _ if self.is_signalling_slot(position) => {
                "timeslot 16 of a cas span carries the other channels' bits; leave it out"
            }
            _ if signalling.uses_bits() && framing == Framing::Ccs => {
                "a ccs span has no signalling bits; make the span cas"
            }
            Signalling::EAndM if framing.is_e1() => "e&m is for T1; use e&me1",
            Signalling::EAndME1 if !framing.is_e1() => "e&me1 is for E1; use e&m",
            _ => return None,
        })
    }

    /// The settings for the card driver, if the span is to run.
    pub(crate) fn for_card(&self, any_open: bool) -> Option<tdm_spans::SpanConfig> {
        let config = self.config().filter(|_| self.running)?;
        let mut settings = card_settings(&config);
        settings.not_open = config.yellow && !any_open;
        if !config.framing.is_e1() {
            let robbed = self.channels.iter().map(|channel| channel.signalling.uses_bits());
            settings.robbed_channels = (0..).zip(robbed).map(|(i, on)| u32::from(on) << i).sum();
        }
        Some(settings)
    }
}

impl Lines {
    /// The number of a span's first channel. Spans count from 0 here.
    pub fn first_channel(&self, span: usize) -> u32 {
        1 + self.spans[..span].iter().map(|span| span.channels.len() as u32).sum::<u32>()
    }

    /// How many channels there are.
    pub fn channel_count(&self) -> u32 {
        self.first_channel(self.spans.len()) - 1
    }

    /// The span and position of a channel, both from 0.
    pub fn locate(&self, channel: u32) -> Option<(usize, usize)> {
        let mut position = (channel as usize).checked_sub(1)?;
        for (index, span) in self.spans.iter().enumerate() {
            match position.checked_sub(span.channels.len()) {
                Some(rest) => position = rest,
                None => return Some((index, position)),
            }
        }
        None
    }

    /// The same, or else a sentence that says which channels there are.
    pub(crate) fn find(&self, channel: u32) -> Result<(usize, usize), String> {
        self.locate(channel).ok_or_else(|| match self.spans.len().checked_sub(1) {
            None => format!("channel {channel} does not exist: there are no spans"),
            Some(last) => format!(
                "channel {channel} does not exist: the last span, {}, has channels {} to {}",
                last + 1,
                self.first_channel(last),
                self.channel_count()
            ),
        })
    }

    /// Configures a channel, if its span can carry that.
    pub(crate) fn set_channel(
        &mut self,
        channel: u32,
        config: ChannelConfig,
    ) -> Result<(), String> {
        let (span, position) = self.find(channel)?;
        if let Some(objection) = self.spans[span].objection(position, config.signalling) {
            return Err(format!("channel {channel} cannot be {}: {objection}", config.signalling));
        }
        if config.signalling.is_cross_connect() {
            self.find(config.peer.unwrap_or(0))?;
        }
        let first = config.bonded_to.map(|first| self.find(first)).transpose()?;
        if first
            .is_some_and(|(its_span, its_position)| its_span != span || its_position >= position)
        {
            return Err(format!(
                "channel {channel} cannot be bonded to a channel of another span or a later one; \
                 write one line for each span, or use bchan for separate channels"
            ));
        }
        self.spans[span].channels[position] = config;
        Ok(())
    }

    /// The dynamic spans, sorted into sources.
    pub(crate) fn dynamic_groups(&self) -> tdm_spans::Result<Vec<Group>> {
        let spans = self.spans.iter().filter_map(|span| match &span.origin {
            Origin::Dynamic(config) => Some(dynamic_span(config)),
            Origin::Card(_) => None,
        });
        dynamic::groups(&spans.collect::<tdm_spans::Result<Vec<_>>>()?)
    }
}

pub(crate) fn check_span(config: &SpanConfig) -> Result<(), String> {
    card_settings(config).contradiction().map_or(Ok(()), |why| Err(why.into()))
}

pub(super) fn dynamic_span(config: &DynamicConfig) -> tdm_spans::Result<DynamicSpan> {
    DynamicSpan::parse(&config.driver, &config.address, config.channels as usize, config.timing)
}

fn card_settings(config: &SpanConfig) -> tdm_spans::SpanConfig {
    let framing = match config.framing {
        Framing::D4 => tdm_spans::Framing::D4,
        Framing::Esf => tdm_spans::Framing::Esf,
        Framing::Cas => tdm_spans::Framing::Cas,
        Framing::Ccs => tdm_spans::Framing::Ccs,
    };
    let coding = match config.coding {
        Coding::Ami => tdm_spans::Coding::Ami,
        Coding::B8zs => tdm_spans::Coding::B8zs,
        Coding::Hdb3 => tdm_spans::Coding::Hdb3,
    };
    let mut settings = tdm_spans::SpanConfig::new(framing, coding);
    settings.crc4 = config.crc4;
    settings.timing_priority = config.timing;
    settings.build_out = config.build_out;
    settings
}
