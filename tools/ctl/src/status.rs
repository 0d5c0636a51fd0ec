//! `tdmctl status`.

use std::io::{self, Write};
use std::path::Path;

use anyhow::Result;
use tdm_client::protocol::{CallStatus, ChannelStatus, EngineStatus, Route, SpanStatus, Status};
use tdm_client::{Client, Mode};

use crate::table::table;

pub const SPAN_HEADING: [&str; 10] =
    ["SPAN", "LINE", "STATE", "CHANNELS", "OPEN", "CODE", "FRAMING", "CRC", "FAR-END", "SLIPS"];

#[derive(clap::Args)]
pub struct Arguments {
    /// Print everything as one JSON object
    #[arg(long)]
    json: bool,
    /// List every timeslot, not only those that are open or have signalling bits
    #[arg(long)]
    all: bool,
}

pub fn run(arguments: &Arguments, socket: &Path) -> Result<()> {
    let status = Client::connect(socket)?.status()?;
    let out = &mut io::stdout().lock();
    if arguments.json {
        return Ok(writeln!(out, "{}", serde_json::to_string(&status)?)?);
    }
    writeln!(out, "tdmd {}: {}", status.version, describe_threads(&status.engine))?;
    writeln!(out, "{}", describe_ticks(&status.engine))?;
    card_table(out, &status)?;
    table(out, &SPAN_HEADING, status.spans.iter().map(span_row).collect())?;
    let listed = status
        .channels
        .iter()
        .filter(|channel| arguments.all || channel.call.is_some() || channel.line.is_some());
    let heading = ["CHANNEL", "SPAN", "TYPE", "LAW", "RX", "TX", "LINE STATE", "PID", "CALL"];
    table(out, &heading, listed.map(channel_row).collect())?;
    let open = status.spans.iter().map(|span| span.open).sum::<u32>();
    let configured = status.spans.iter().map(|span| span.configured).sum::<u32>();
    Ok(writeln!(out, "\n{open} of {configured} configured timeslots are open")?)
}

pub fn card_table(out: &mut impl Write, status: &Status) -> io::Result<()> {
    let heading = ["CARD", "LOCATION", "SERIAL", "CLOCK", "RING", "UNDERRUNS", "STATE"];
    table(out, &heading, card_rows(status))
}

pub fn describe_threads(engine: &EngineStatus) -> String {
    format!(
        "{} thread{}, {}, memory {}, vector path {}",
        engine.threads,
        if engine.threads == 1 { "" } else { "s" },
        if engine.realtime { "SCHED_FIFO" } else { "not real-time" },
        if engine.memory_locked { "locked" } else { "not locked" },
        engine.vector_path
    )
}

fn describe_ticks(engine: &EngineStatus) -> String {
    let EngineStatus {
        ticks,
        late_ticks,
        shed_ticks,
        median_tick_us,
        p999_tick_us,
        worst_tick_us,
        ..
    } = engine;
    format!(
        "{ticks} ticks, {late_ticks} late, {shed_ticks} with less learning; \
         median {median_tick_us} µs, 99.9 % within {p999_tick_us} µs, worst {worst_tick_us} µs"
    )
}

fn card_rows(status: &Status) -> Vec<Vec<String>> {
    let rows = status.cards.iter().map(|card| {
        vec![
            card.model.clone(),
            card.location.clone(),
            card.serial.clone(),
            if card.clock_span == 0 { "own".into() } else { format!("span {}", card.clock_span) },
            if card.ring_ms == 0 { String::new() } else { format!("{} ms", card.ring_ms) },
            card.underruns.to_string(),
            card.fault.clone().unwrap_or_else(|| "ok".into()),
        ]
    });
    rows.collect()
}

pub fn span_row(span: &SpanStatus) -> Vec<String> {
    let line = match span.config {
        Some(config) => format!(
            "{} {},{}{}",
            span.kind,
            config.framing,
            config.coding,
            if config.crc4 { ",crc4" } else { "" }
        ),
        None if span.kind == "dynamic" => span.name.clone(),
        None => "not set up".into(),
    };
    let channels = format!("{}-{}", span.first_channel, span.first_channel + span.channels - 1);
    let counters = span.counters;
    let counts = [
        span.open.into(),
        counters.code_violations,
        counters.framing_errors,
        counters.crc_errors,
        counters.far_end_errors,
        counters.slips,
    ];
    [span.number.to_string(), line, span.state.clone(), channels]
        .into_iter()
        .chain(counts.map(|count| count.to_string()))
        .collect()
}

fn channel_row(channel: &ChannelStatus) -> Vec<String> {
    let (line, call) = (channel.line.as_ref(), channel.call.as_ref());
    let state = line.filter(|line| !line.state.is_empty());
    let cells = [
        Some(channel.number.to_string()),
        (channel.span > 0).then(|| format!("{}/{}", channel.span, channel.position)),
        Some(if channel.span > 0 {
            channel.config.signalling.to_string()
        } else {
            "pseudo".into()
        }),
        Some(channel.law.to_string()),
        line.map(|line| format!("{:04b}", line.received_bits)),
        line.map(|line| format!("{:04b}", line.sent_bits)),
        state.map(|line| format!("{}, far end {}", line.state, line.received)),
        call.map(|call| call.pid.to_string()),
        call.map(describe_call),
    ];
    cells.map(Option::unwrap_or_default).into()
}

fn describe_call(call: &CallStatus) -> String {
    let counters = call.counters;
    let mut parts = vec![match call.mode {
        Some(Mode::Voice) => "voice".into(),
        Some(Mode::VoicebandData) => "fax or modem".into(),
        Some(_) => "clear".into(),
        None => format!(
            "frames: {} in, {} out, {} bad, {} aborted, {} too long",
            counters.received,
            counters.sent,
            counters.bad_checksums,
            counters.aborts,
            counters.too_long
        ),
    }];
    parts.extend(call.echo.map(|echo| {
        match (echo.return_loss_db, echo.enhancement_db, echo.delay_ms) {
            _ if !echo.enabled => "canceller disabled".into(),
            (Some(loss), Some(removed), Some(delay)) => {
                format!("echo at {delay:.0} ms, ERL {loss:.0} dB, ERLE {removed:.0} dB")
            }
            _ => "no echo found".into(),
        }
    }));
    parts.extend(call.jitter_delay_ms.map(|delay| format!("jitter buffer {delay} ms")));
    parts.extend(match call.route {
        Route::Normal => None,
        Route::Monitor { channel, .. } => Some(format!("monitors {channel}")),
        Route::Bridge(channel) => Some(format!("bridged from {channel}")),
        Route::Conference(member) => Some(format!("conference {}", member.number)),
    });
    parts.join("; ")
}
