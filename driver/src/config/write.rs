//! Writes lines out as a `system.conf`.

use std::fmt;

use tdm_client::protocol::{ChannelConfig, DynamicConfig, Signalling, SpanConfig};

use super::{Lines, Origin};

impl fmt::Display for Lines {
    /// Writes a `system.conf` that means the same, with a comment on each span.
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (index, span) in self.spans.iter().enumerate() {
            let (number, first) = (index + 1, self.first_channel(index));
            let last = first + span.channels.len() as u32 - 1;
            writeln!(out, "# Span {number}: {}, channels {first} to {last}", span.kind())?;
            match &span.origin {
                Origin::Card(None) => writeln!(out, "# not set up")?,
                Origin::Card(Some(config)) => write_span(out, number, config)?,
                Origin::Dynamic(DynamicConfig { driver, address, channels, timing }) => {
                    writeln!(out, "dynamic={driver},{address},{channels},{timing}")?;
                }
            }
            write_channels(out, first, &span.channels)?;
            writeln!(out)?;
        }
        Ok(())
    }
}

fn write_span(out: &mut fmt::Formatter<'_>, number: usize, config: &SpanConfig) -> fmt::Result {
    let SpanConfig { timing, build_out, framing, coding, .. } = config;
    let crc4 = if config.crc4 { ",crc4" } else { "" };
    let yellow = if config.yellow { ",yellow" } else { "" };
    writeln!(out, "span={number},{timing},{build_out},{framing},{coding}{crc4}{yellow}")
}

/// Gathers channels that need the same directive onto one line.
fn write_channels(out: &mut fmt::Formatter<'_>, first: u32, all: &[ChannelConfig]) -> fmt::Result {
    let mut lines: Vec<(Directive, Vec<u32>)> = Vec::new();
    for (number, channel) in (first..).zip(all) {
        let leads = all.iter().any(|other| other.bonded_to == Some(number));
        let group = channel.bonded_to.or(leads.then_some(number));
        for directive in directives(number, channel, group) {
            match lines.iter_mut().find(|(known, _)| *known == directive) {
                Some((_, numbers)) => numbers.push(number),
                None => lines.push((directive, vec![number])),
            }
        }
    }
    lines.sort_by_key(|(directive, _)| directive.is_option);
    lines.iter().try_for_each(|(line, numbers)| {
        writeln!(out, "{}{}{}", line.before, ranges(numbers), line.after)
    })
}

/// A line without its list of channels.
#[derive(Default, PartialEq)]
struct Directive {
    before: String,
    after: String,
    /// The first channel of a bonded group, which needs a line to itself.
    group: Option<u32>,
    /// Options are written after the lines that give channels their types.
    is_option: bool,
}

fn directives(number: u32, channel: &ChannelConfig, group: Option<u32>) -> Vec<Directive> {
    let (keyword, after) = match (channel.signalling, channel.peer) {
        (Signalling::Unused, _) => return Vec::new(),
        (Signalling::Clear, _) if group.is_some() => ("clear".into(), String::new()),
        (Signalling::Hdlc, _) if group.is_some() => ("fcshdlc".into(), String::new()),
        (Signalling::Cas, _) => ("cas".into(), format!(":{:04b}", channel.idle_bits)),
        // A cross-connect is written at its lower end alone.
        (other, Some(peer)) if peer < number => (format!("# {other}"), format!(":{peer}")),
        (other, Some(peer)) => (other.to_string(), format!(":{peer}")),
        (other, None) => (other.to_string(), String::new()),
    };
    // `rawhdlc` bonds all that it lists, so a lone channel is a group too.
    let group = group.or((channel.signalling == Signalling::RawHdlc).then_some(number));
    let options = [
        channel.law.map(|law| format!("{law}=")),
        channel.rate_56k.then(|| "56k=".into()),
        channel.echo_canceller.then(|| "echocanceller=mg2,".into()),
    ];
    let option = |before| Directive { before, is_option: true, ..Directive::default() };
    let main = Directive { before: format!("{keyword}="), after, group, is_option: false };
    std::iter::once(main).chain(options.into_iter().flatten().map(option)).collect()
}

/// Rising numbers as `1-15,17-31`.
fn ranges(numbers: &[u32]) -> String {
    let runs = numbers.chunk_by(|a, b| a + 1 == *b).map(|run| match run {
        [first, .., last] => format!("{first}-{last}"),
        _ => run[0].to_string(),
    });
    runs.collect::<Vec<_>>().join(",")
}
