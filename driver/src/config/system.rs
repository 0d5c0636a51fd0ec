//! Reads DAHDI's `system.conf`, line by line. [`Plan`](super::Plan) then fits it to the spans.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use tdm_client::protocol::{
    ChannelConfig, Coding, DynamicConfig, Framing, Law, Signalling, SpanConfig,
};

use super::text::{self, Notes, channels, fields, number, quoted, trim};
use super::{MAX_CHANNEL, MAX_SPANS, Problems, lines, zones};

/// Any of these means our canceller.
const CANCELLERS: [&str; 8] = ["mg2", "kb1", "sec", "sec2", "oslec", "hpec", "hwec", "jpah"];

const RADIO_KEYWORDS: &str = "ctcss dcsrx rxdcs tx debouncetime bursttime exttone invertcor \
    corthresh rxgain txgain deemp preemp channel channels";

pub(super) const NO_BRI: &str = "BRI is not supported: tdmd drives only T1 and E1 spans";

/// A value and the line that gave it.
pub(super) type Located<T> = (T, usize);

/// What a `system.conf` says, and what is wrong with its lines taken one at a time.
#[derive(Clone, Debug, Default)]
pub struct SystemConf {
    pub(super) notes: Notes,
    pub(super) spans: BTreeMap<u32, Located<SpanConfig>>,
    pub(super) dynamic: Vec<Located<DynamicConfig>>,
    /// A line that sets a span up is wrong, so channel numbers cannot be checked.
    pub(super) spans_unknown: bool,
    pub(super) channels: BTreeMap<u32, Located<ChannelConfig>>,
    pub(super) laws: BTreeMap<u32, Option<Law>>,
    pub(super) cancellers: BTreeMap<u32, bool>,
    /// The lines that name a canceller and no channel.
    bare_cancellers: Vec<usize>,
    /// The channels that `56k=` names.
    pub(super) slow_links: BTreeSet<u32>,
    pub(super) zones: Vec<u32>,
    pub(super) default_zone: Option<Located<u32>>,
}

impl SystemConf {
    /// Reads a file. Mistakes in it are reported by [`Plan::new`](super::Plan::new).
    pub fn read(path: &Path) -> Result<Self, Problems> {
        Ok(Self::parse(&path.display().to_string(), &text::read_file(path)?))
    }

    /// Reads a file's content.
    pub fn parse(file: &str, bytes: &[u8]) -> Self {
        let (mut conf, mut notes) = (Self::default(), Notes::new(file));
        notes.read_lines(bytes, |line, keyword, value| {
            let outcome = conf.take(line, keyword, value);
            conf.spans_unknown |= outcome.is_err() && matches!(keyword, "span" | "dynamic");
            outcome
        });
        for &line in &conf.bare_cancellers {
            notes.warn(line, "this names no channel; write echocanceller=mg2,CHANNELS".into());
        }
        Self { notes, ..conf }
    }

    /// The highest span number that the file sets up.
    pub fn last_span(&self) -> usize {
        self.spans.keys().next_back().map_or(0, |&last| last as usize)
    }

    fn take(&mut self, line: usize, keyword: &str, value: &str) -> Result<(), String> {
        match keyword {
            "span" => self.take_span(line, &value.to_lowercase())?,
            "dynamic" => self.dynamic.push((dynamic(value)?, line)),
            "loadzone" => self.zones.push(zone(value)?),
            "defaultzone" => self.default_zone = Some((zone(value)?, line)),
            "alaw" | "mulaw" | "deflaw" => set(&mut self.laws, value, Law::from_word(keyword))?,
            "56k" => self.slow_links.extend(channels(value)?),
            "echocanceller" => self.take_canceller(line, value)?,
            _ => self.take_channels(line, keyword, value)?,
        }
        Ok(())
    }

    fn take_span(&mut self, line: usize, value: &str) -> Result<(), String> {
        let [span, timing, build_out, framing, coding, options @ ..] = &fields(value)[..] else {
            return Err(format!(
                "expected span=NUMBER,TIMING,BUILD-OUT,FRAMING,CODING[,crc4][,yellow] with commas \
                 between them, not {}",
                quoted(value)
            ));
        };
        let unknown = |what, word, choices| format!("{} is no {what}; use {choices}", quoted(word));
        let mut config = SpanConfig {
            timing: number("the timing priority", timing, 0..=255)?,
            build_out: number("the line build-out", build_out, 0..=7)?,
            framing: Framing::from_word(framing)
                .ok_or_else(|| unknown("framing", framing, "esf or d4 on T1, ccs or cas on E1"))?,
            coding: Coding::from_word(coding)
                .ok_or_else(|| unknown("line code", coding, "b8zs on T1, hdb3 on E1, or ami"))?,
            ..SpanConfig::default()
        };
        for &option in options {
            match option {
                "crc4" => config.crc4 = true,
                "yellow" => config.yellow = true,
                "nt" | "te" | "term" => return Err(format!("`{option}` is for BRI. {NO_BRI}")),
                _ => return Err(unknown("span option", option, "crc4 or yellow")),
            }
        }
        lines::check_span(&config)?;
        let span = number("the span", span, 1..=MAX_SPANS)?;
        match self.spans.insert(span, (config, line)) {
            Some((earlier, at)) if earlier != config => {
                Err(format!("span {span} is already set up differently on line {at}"))
            }
            _ => Ok(()),
        }
    }

    fn take_canceller(&mut self, line: usize, value: &str) -> Result<(), String> {
        let (name, list) = value.split_once(',').unwrap_or((value, ""));
        let name = trim(name).to_lowercase();
        if name != "none" && !CANCELLERS.contains(&name.as_str()) {
            return Err(format!(
                "{} is not one of DAHDI's echo cancellers; write echocanceller=mg2,CHANNELS",
                quoted(&name)
            ));
        }
        if trim(list).is_empty() {
            self.bare_cancellers.push(line);
            return Ok(());
        }
        set(&mut self.cancellers, list, name != "none")
    }

    fn take_channels(&mut self, line: usize, keyword: &str, value: &str) -> Result<(), String> {
        let (signalling, bonds) = channel_type(keyword)?;
        let (list, suffix) = value.split_once(':').unwrap_or((value, ""));
        let numbers = channels(trim(list))?;
        let mut config = ChannelConfig { signalling, ..ChannelConfig::default() };
        if signalling == Signalling::Cas {
            config.idle_bits = idle_bits(trim(suffix))?;
        }
        for (offset, &channel) in (0..).zip(&numbers) {
            if signalling.is_cross_connect() {
                let what = "the first channel to connect to, after `:`,";
                let peer = number(what, suffix, 1..=MAX_CHANNEL)? + offset;
                self.assign(peer, ChannelConfig { peer: Some(channel), ..config }, line)?;
                config.peer = Some(peer);
            }
            self.assign(channel, config, line)?;
            config.bonded_to = bonds.then_some(numbers[0]);
        }
        Ok(())
    }

    fn assign(&mut self, channel: u32, config: ChannelConfig, line: usize) -> Result<(), String> {
        if let Some((earlier, at)) = self.channels.get(&channel) {
            let earlier = earlier.signalling;
            return Err(format!("channel {channel} is already set to {earlier} on line {at}"));
        }
        self.channels.insert(channel, (config, line));
        Ok(())
    }
}

fn set<T: Copy>(map: &mut BTreeMap<u32, T>, list: &str, value: T) -> Result<(), String> {
    map.extend(channels(list)?.into_iter().map(|channel| (channel, value)));
    Ok(())
}

/// The signalling that a keyword gives, and whether it bonds its channels into one.
fn channel_type(keyword: &str) -> Result<(Signalling, bool), String> {
    let refuse = |why: &str| Err(format!("`{keyword}` is not supported: {why}"));
    match keyword {
        "clear" => Ok((Signalling::Clear, true)),
        "rawhdlc" => Ok((Signalling::RawHdlc, true)),
        "fcshdlc" => Ok((Signalling::Hdlc, true)),
        "indclear" => Ok((Signalling::Clear, false)),
        "user" => Ok((Signalling::Cas, false)),
        "nethdlc" => refuse("tdmd makes no network interfaces; fcshdlc gives a program the frames"),
        "sf" => refuse("tdmd has no single-frequency signalling"),
        _ if RADIO_KEYWORDS.split(' ').any(|radio| radio == keyword) => refuse(
            "here it sets up radio cards; if it is meant for Asterisk, move it to chan_dahdi.conf",
        ),
        _ => Signalling::from_word(keyword)
            .map(|signalling| (signalling, false))
            .ok_or_else(|| format!("{} is not a keyword of system.conf", quoted(keyword))),
    }
}

fn idle_bits(text: &str) -> Result<u8, String> {
    let is_nibble = text.len() == 4 && text.bytes().all(|bit| matches!(bit, b'0' | b'1'));
    let bits = u8::from_str_radix(text, 2).ok().filter(|_| is_nibble);
    bits.ok_or_else(|| {
        "cas needs the four idle bits after its channels, as in cas=1-15:1101".into()
    })
}

fn zone(name: &str) -> Result<u32, String> {
    zones::number_of(&name.to_lowercase()).ok_or_else(|| {
        format!("there is no tone zone {}; choose from {}", quoted(name), zones::names().join(" "))
    })
}

fn dynamic(value: &str) -> Result<DynamicConfig, String> {
    let [driver, address, count, timing] = fields(value)[..] else {
        return Err(format!(
            "expected dynamic=DRIVER,ADDRESS,CHANNELS,TIMING, not {}",
            quoted(value)
        ));
    };
    let config = DynamicConfig {
        driver: driver.to_lowercase(),
        address: address.into(),
        channels: number("the number of channels", count, 1..=255)?,
        timing: number("the timing priority", timing, 0..=255)?,
    };
    lines::dynamic_span(&config).map(|_| config).map_err(|error| error.to_string())
}
