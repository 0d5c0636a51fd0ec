//! `tdmlab detect`: a recording through a timeslot's detectors.

use std::io::{ErrorKind, Write, stdout};
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Context;
use serde::Serialize;
use tdm_dsp::timeslot::{Direction, Event, Mode, Monitor};
use tdm_dsp::{CHUNK_SAMPLES, Chunk};

#[derive(clap::Args)]
pub struct Arguments {
    /// WAV or raw audio. Mono is what came from the line; stereo adds what went to it, on the right
    #[arg(value_name = "WAV")]
    recording: PathBuf,
    /// Print one JSON object a line, which is also the default
    #[arg(long)]
    json: bool,
    /// Print aligned text in place of JSON
    #[arg(long, conflicts_with = "json")]
    text: bool,
}

#[derive(Serialize)]
struct Line {
    ms: usize,
    event: &'static str,
    #[serde(skip_serializing_if = "Option::is_none")]
    digit: Option<char>,
    #[serde(skip_serializing_if = "Option::is_none")]
    direction: Option<&'static str>,
}

impl Arguments {
    pub fn run(self) -> anyhow::Result<ExitCode> {
        let [from_line, to_line] = crate::input::both_ways(&self.recording)?;
        let events = events_in(&from_line, &to_line);
        let mut out = stdout().lock();
        for line in events.into_iter().filter_map(|(ms, event)| Line::new(ms, event)) {
            let text = if self.text { line.to_text() } else { serde_json::to_string(&line)? };
            match writeln!(out, "{text}") {
                Err(error) if error.kind() == ErrorKind::BrokenPipe => break,
                printed => printed.context("cannot print the events")?,
            }
        }
        Ok(ExitCode::SUCCESS)
    }
}

/// What a timeslot reports, each with the milliseconds it had heard by then.
pub fn events_in(from_line: &[i16], to_line: &[i16]) -> Vec<(usize, Event)> {
    /// Silence after the end lets a digit that is cut off there be recognised.
    const RUN_OUT_MS: usize = 20;
    let chunk = |samples: &[i16], ms: usize| -> Chunk {
        samples.as_chunks().0.get(ms).copied().unwrap_or_default()
    };
    let length_ms = from_line.len().max(to_line.len()) / CHUNK_SAMPLES;
    let (mut monitor, mut events) = (Monitor::new(0), Vec::new());
    for ms in 0..length_ms + RUN_OUT_MS {
        let report = |event| events.push(((ms + 1).min(length_ms), event));
        monitor.process(&chunk(from_line, ms), &chunk(to_line, ms), report);
    }
    events
}

impl Line {
    fn new(ms: usize, event: Event) -> Option<Self> {
        let (event, digit, direction) = match event {
            Event::Signal(signal, direction) => (signal.name(), None, Some(direction)),
            Event::DigitBegan(digit, direction) => ("dtmf", Some(digit.to_char()), Some(direction)),
            Event::DigitEnded { .. } => return None,
            Event::Mode(mode) => (if mode == Mode::Voice { "voice" } else { "vbd" }, None, None),
            Event::Canceller(on) => (if on { "ec_on" } else { "ec_off" }, None, None),
            Event::Nlp(on) => (if on { "nlp_on" } else { "nlp_off" }, None, None),
        };
        let name =
            |direction| if direction == Direction::FromLine { "from_line" } else { "to_line" };
        Some(Self { ms, event, digit, direction: direction.map(name) })
    }

    fn to_text(&self) -> String {
        let what = format!("{} {}", self.event, self.digit.unwrap_or(' '));
        let text = format!("{:9} ms  {what:20}{}", self.ms, self.direction.unwrap_or_default());
        text.trim_end().to_owned()
    }
}
