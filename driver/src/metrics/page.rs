//! The status in Prometheus's text format. No series is per channel, so calls add none.

use std::fmt::Write;

use tdm_client::protocol::{
    CallStatus, CardStatus, EngineStatus, SpanCounters, SpanStatus, Status,
};
use tdm_client::{Alarms, Mode};

/// A metric's name, its help, and how to read it from a `T`.
type Reading<T> = (&'static str, &'static str, fn(&T) -> f64);

#[rustfmt::skip]
const ENGINE: [Reading<EngineStatus>; 10] = [
    ("threads", "Real-time threads", |it| it.threads.into()),
    ("realtime", "Whether they run under SCHED_FIFO", |it| it.realtime.into()),
    ("memory_locked", "Whether memory is locked", |it| it.memory_locked.into()),
    ("ticks_total", "Milliseconds of audio processed", |it| it.ticks as f64),
    ("late_ticks_total", "Ticks caught up late", |it| it.late_ticks as f64),
    ("shed_ticks_total", "Ticks in which cancellers learnt less", |it| it.shed_ticks as f64),
    ("work_seconds_total", "Working time of all threads", |it| it.work_us as f64 / 1e6),
    ("tick_median_seconds", "The median tick", |it| f64::from(it.median_tick_us) / 1e6),
    ("tick_p999_seconds", "The 99.9th percentile of ticks", |it| f64::from(it.p999_tick_us) / 1e6),
    ("tick_worst_seconds", "The longest tick", |it| f64::from(it.worst_tick_us) / 1e6),
];

const CARD: [Reading<CardStatus>; 4] = [
    ("card_up", "Whether the card works", |it| it.fault.is_none().into()),
    ("card_clock_span", "The span that gives its clock, or 0", |it| it.clock_span.into()),
    ("card_ring_seconds", "The depth of its ring", |it| f64::from(it.ring_ms) / 1e3),
    ("card_underruns_total", "Times its ring ran dry", |it| it.underruns as f64),
];

const SPAN: [Reading<SpanStatus>; 3] = [
    ("span_up", "Whether it runs without alarm", |it| (it.running && !it.alarms.any()).into()),
    ("span_configured_channels", "Configured timeslots", |it| it.configured.into()),
    ("span_open_channels", "Timeslots that a client has open", |it| it.open.into()),
];

const ERRORS: [Reading<SpanCounters>; 7] = [
    ("span_code_violations_total", "Line code violations", |it| it.code_violations as f64),
    ("span_framing_errors_total", "Wrong framing bits", |it| it.framing_errors as f64),
    ("span_crc_errors_total", "Wrong CRCs", |it| it.crc_errors as f64),
    ("span_far_end_errors_total", "Errors the far end reports", |it| it.far_end_errors as f64),
    ("span_slips_total", "Frames repeated or dropped", |it| it.slips as f64),
    ("span_errored_seconds_total", "Seconds with an error", |it| it.errored_seconds as f64),
    ("span_lost_frames_total", "Ethernet frames lost", |it| it.lost_frames as f64),
];

const ALARMS: [(&str, Alarms); 5] = [
    ("red", Alarms::RED),
    ("blue", Alarms::BLUE),
    ("yellow", Alarms::YELLOW),
    ("recovering", Alarms::RECOVERING),
    ("loopback", Alarms::LOOPBACK),
];

const MODES: [(&str, Mode); 3] =
    [("voice", Mode::Voice), ("voiceband_data", Mode::VoicebandData), ("clear", Mode::Clear)];

pub fn render(status: &Status) -> String {
    let mut page = Page::default();
    let release = [("version", &*status.version), ("vector_path", &status.engine.vector_path)];
    page.family("info", "The release", [(labels(&release), 1.0)]);
    for (name, help, read) in ENGINE {
        page.family(name, help, [(String::new(), read(&status.engine))]);
    }
    for (name, help, read) in CARD {
        let series = status.cards.iter().zip(1..).map(|(card, number): (_, u32)| {
            let number = number.to_string();
            let names = [("card", &*number), ("model", &card.model), ("location", &card.location)];
            (labels(&names), read(card))
        });
        page.family(name, help, series);
    }
    add_spans(&mut page, &status.spans);
    add_calls(&mut page, status);
    page.0
}

fn add_spans(page: &mut Page, spans: &[SpanStatus]) {
    for (name, help, read) in SPAN {
        page.family(name, help, spans.iter().map(|span| (span_labels(span, None), read(span))));
    }
    for (name, help, read) in ERRORS {
        let series = spans.iter().map(|span| (span_labels(span, None), read(&span.counters)));
        page.family(name, help, series);
    }
    let alarms = spans.iter().flat_map(|span| {
        ALARMS.map(|(name, alarm)| {
            (span_labels(span, Some(("alarm", name))), (span.alarms.0 & alarm.0 != 0).into())
        })
    });
    page.family("span_alarm", "Whether the span has this alarm", alarms);
}

fn add_calls(page: &mut Page, status: &Status) {
    let timeslots = status.channels.iter().filter(|channel| channel.span > 0);
    let calls: Vec<&CallStatus> = timeslots.filter_map(|channel| channel.call.as_ref()).collect();
    let modes = MODES.map(|(name, mode)| {
        let count = calls.iter().filter(|call| call.mode == Some(mode)).count();
        (labels(&[("mode", name)]), count as f64)
    });
    page.family("channels", "Open timeslots in this mode", modes);
    let working = calls.iter().filter(|call| call.echo.is_some_and(|echo| echo.enabled)).count();
    page.family("echo_cancellers", "Cancellers in use", [(String::new(), working as f64)]);
    let longest_ms = calls.iter().filter_map(|call| call.jitter_delay_ms).fold(0.0, f32::max);
    let longest = [(String::new(), f64::from(longest_ms) / 1e3)];
    page.family("jitter_delay_max_seconds", "The longest delay in any jitter buffer", longest);
}

#[derive(Default)]
struct Page(String);

impl Page {
    fn family(&mut self, name: &str, help: &str, series: impl IntoIterator<Item = (String, f64)>) {
        let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
        let _ = writeln!(self.0, "# HELP tdmd_{name} {help}.\n# TYPE tdmd_{name} {kind}");
        for (labels, value) in series {
            let _ = writeln!(self.0, "tdmd_{name}{labels} {value}");
        }
    }
}

fn span_labels(span: &SpanStatus, more: Option<(&str, &str)>) -> String {
    let number = span.number.to_string();
    labels(&[&[("span", &*number), ("name", &span.name)], more.as_slice()].concat())
}

fn labels(pairs: &[(&str, &str)]) -> String {
    let escape = |text: &str| text.replace('\\', r"\\").replace('"', "\\\"").replace('\n', r"\n");
    let pairs = pairs.iter().map(|(name, value)| format!("{name}=\"{}\"", escape(value)));
    format!("{{{}}}", pairs.collect::<Vec<_>>().join(","))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_cannot_leave_its_label() {
        let span = SpanStatus { number: 1, name: "a\\\"} 1\nb".into(), ..SpanStatus::default() };
        let page = render(&Status { spans: vec![span], ..Status::default() });
        assert!(page.contains(r#"tdmd_span_up{span="1",name="a\\\"} 1\nb"} 0"#), "{page}");
        assert!(page.lines().all(|line| line.starts_with("# ") || line.starts_with("tdmd_")));
    }
}
