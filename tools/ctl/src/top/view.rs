//! What `tdmctl top` shows, as text.

use std::io::{self, Write};

use tdm_client::Mode;
use tdm_client::protocol::{CallStatus, ChannelStatus, EngineStatus, SpanStatus, Status};

use crate::status::{SPAN_HEADING, card_table, describe_threads, span_row};
use crate::table::table;

const CALL_HEADING: [&str; 12] =
    ["CHAN", "MODE", "RX", "TX", "TAIL", "ECHO", "ERL", "ERLE", "BUFFER", "JITTER", "LATE", "LOST"];

/// Load and lateness are counted from `earlier`.
pub fn render(status: &Status, earlier: &EngineStatus, span: Option<u32>) -> io::Result<String> {
    let mut out = Vec::new();
    writeln!(out, "tdmd {}: {}", status.version, describe_threads(&status.engine))?;
    writeln!(out, "{}", describe_load(&status.engine, earlier))?;
    let in_alarm = status.spans.iter().filter(|span| span.running && span.alarms.any()).count();
    let open = status.spans.iter().map(|span| span.open).sum::<u32>();
    writeln!(out, "{in_alarm} of {} spans in alarm; open timeslots: {open}", status.spans.len())?;
    let is_shown = |number| number > 0 && span.is_none_or(|span| span == number);
    card_table(&mut out, status)?;
    let spans = status.spans.iter().filter(|span| is_shown(span.number));
    table(&mut out, &SPAN_HEADING, spans.map(narrow_span_row).collect())?;
    let channels = status.channels.iter().filter(|channel| is_shown(channel.span));
    let rows = channels.filter_map(|channel| Some(call_row(channel, channel.call.as_ref()?)));
    table(&mut out, &CALL_HEADING, rows.collect())?;
    Ok(String::from_utf8_lossy(&out).into())
}

fn describe_load(now: &EngineStatus, earlier: &EngineStatus) -> String {
    let since = |read: fn(&EngineStatus) -> u64| read(now).saturating_sub(read(earlier));
    let passed_us = 1000 * since(|it| it.ticks).max(1);
    let percent = 100.0 * since(|it| it.work_us) as f64 / passed_us as f64;
    format!(
        "load {percent:.1} % of a core, {} late, {} shed; tick {} µs, worst {} µs",
        since(|it| it.late_ticks),
        since(|it| it.shed_ticks),
        now.median_tick_us,
        now.worst_tick_us
    )
}

/// Without the line's settings, the counters fit in 80 columns.
fn narrow_span_row(span: &SpanStatus) -> Vec<String> {
    let mut row = span_row(span);
    row[1].clone_from(&span.kind);
    row
}

fn call_row(channel: &ChannelStatus, call: &CallStatus) -> Vec<String> {
    let mode = match call.mode {
        Some(Mode::Voice) => "voice",
        Some(Mode::VoicebandData) => "data",
        Some(_) => "clear",
        None => "frames",
    };
    let canceller = call.echo.map(|echo| match (echo.enabled, echo.nlp) {
        (false, _) => "disabled".into(),
        (true, nlp) => format!("{}{}", echo.tail_ms, if nlp { "+nlp" } else { "" }),
    });
    let whole = |value: Option<f32>| value.map(|value| (value.round() as i32).to_string());
    let echo = call.echo.filter(|echo| echo.enabled).unwrap_or_default();
    let cells = [
        Some(channel.number.to_string()),
        Some(mode.into()),
        whole(call.levels.map(|levels| levels.received_dbm0)),
        whole(call.levels.map(|levels| levels.sent_dbm0)),
        canceller,
        whole(echo.delay_ms),
        whole(echo.return_loss_db),
        whole(echo.enhancement_db),
        whole(call.jitter_delay_ms),
        call.jitter.map(|jitter| jitter.spread_ms.to_string()),
        call.jitter.map(|jitter| jitter.late.to_string()),
        call.jitter.map(|jitter| jitter.lost.to_string()),
    ];
    cells.map(|cell| cell.unwrap_or_else(|| "-".into())).into()
}
