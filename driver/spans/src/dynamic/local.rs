//! Local spans on the software clock: a pair that hear each other, and monitors that hear one.

use std::time::Duration;

use super::address::LocalAddress;
use crate::time::Metronome;
use crate::{
    Alarms, Control, Device, Event, Maintenance, Port, Result, Source, SpanChunk, SpanStatus,
    Status, Tick, Wakeup,
};

/// A source of these spans, each with its number of channels.
pub(super) fn source(model: &str, location: String, spans: &[(LocalAddress, usize)]) -> Source {
    let heard_by = |(listener, _): &(LocalAddress, usize)| {
        spans.iter().position(|(speaker, _)| match listener.monitors {
            Some(id) => speaker.id == id,
            None => speaker.id != listener.id && speaker.monitors.is_none(),
        })
    };
    let hears: Vec<_> = spans.iter().map(heard_by).collect();
    let span_status = |speaker: &Option<usize>| {
        let alarms = Alarms { red: speaker.is_none(), ..Alarms::default() };
        SpanStatus { running: true, alarms, ..SpanStatus::default() }
    };
    let span_channels: Vec<_> = spans.iter().map(|&(_, channels)| channels).collect();
    let on_line = span_channels.iter().map(|&channels| SpanChunk::new(channels)).collect();
    let control = LocalControl {
        device: Device { model: model.into(), location, span_channels, ..Device::default() },
        status: Status { spans: hears.iter().map(span_status).collect(), ..Status::default() },
        reported: false,
    };
    let port = LocalPort { metronome: Metronome::default(), hears, on_line };
    Source { port: Box::new(port), control: Box::new(control) }
}

struct LocalPort {
    metronome: Metronome,
    /// For each span, the span that it receives from.
    hears: Vec<Option<usize>>,
    /// What each span transmitted last.
    on_line: Vec<SpanChunk>,
}

impl Port for LocalPort {
    fn wakeup(&self) -> Wakeup<'_> {
        self.metronome.wakeup()
    }

    fn receive(&mut self, now: Duration, spans: &mut [SpanChunk]) -> Option<Tick> {
        let tick = self.metronome.beat(now)?;
        for ((chunk, own), speaker) in spans.iter_mut().zip(&self.on_line).zip(&self.hears) {
            chunk.sent.copy_from_slice(&own.transmit);
            if let Some(speaker) = speaker.map(|speaker| &self.on_line[speaker]) {
                chunk.received.copy_from_slice(&speaker.transmit);
                chunk.received_bits.copy_from_slice(&speaker.transmit_bits);
            }
        }
        Some(tick)
    }

    fn transmit(&mut self, spans: &[SpanChunk]) {
        for (line, chunk) in self.on_line.iter_mut().zip(spans) {
            line.transmit.copy_from_slice(&chunk.transmit);
            line.transmit_bits.copy_from_slice(&chunk.transmit_bits);
        }
    }
}

struct LocalControl {
    device: Device,
    status: Status,
    reported: bool,
}

impl Control for LocalControl {
    fn device(&self) -> &Device {
        &self.device
    }

    fn maintain(&mut self, span: usize, action: Maintenance) -> Result<()> {
        match action {
            Maintenance::Off | Maintenance::ResetCounters => Ok(()),
            _ => Err(super::no_maintenance(span)),
        }
    }

    fn poll(&mut self, _: Duration) -> Vec<Event> {
        if std::mem::replace(&mut self.reported, true) {
            return Vec::new();
        }
        self.status.changes_since(&Status::default())
    }

    fn status(&self) -> Status {
        self.status.clone()
    }
}
