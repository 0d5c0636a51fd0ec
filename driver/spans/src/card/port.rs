//! The real-time half of a card: its engine while it has one, and the software clock otherwise.

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use crossbeam_channel::{Receiver, Sender, bounded};
use tdm_dsp::CHUNK_SAMPLES;

use super::MOST_SPANS;
use super::engine::Engine;
use super::link::Link;
use crate::time::Metronome;
use crate::{Port, SpanChunk, Tick, Wakeup};

/// One end of the way by which engines travel. They are built and dropped at the control end.
pub(super) struct Handover {
    pub send: Sender<Box<Engine>>,
    pub receive: Receiver<Box<Engine>>,
}

pub(super) struct CardPort {
    link: Arc<Link>,
    handover: Handover,
    engine: Option<Box<Engine>>,
    /// An engine that could not be sent back, because the control half is gone.
    orphan: Option<Box<Engine>>,
    metronome: Metronome,
}

impl CardPort {
    pub fn new(link: Arc<Link>) -> (Self, Handover) {
        let ((to_port, from_control), (to_control, from_port)) = (bounded(1), bounded(1));
        let handover = Handover { send: to_control, receive: from_control };
        let port =
            Self { link, handover, engine: None, orphan: None, metronome: Metronome::default() };
        (port, Handover { send: to_port, receive: from_port })
    }

    fn exchange_engines(&mut self) {
        if self.engine.is_none() {
            self.engine = self.handover.receive.try_recv().ok();
        }
        if let Some(engine) = self.engine.take_if(|_| self.link.retire.load(SeqCst)) {
            self.orphan = self.handover.send.try_send(engine).err().map(|err| err.into_inner());
            self.metronome = Metronome::default();
        }
    }
}

impl Port for CardPort {
    fn wakeup(&self) -> Wakeup<'_> {
        self.engine.as_ref().map_or(self.metronome.wakeup(), |engine| engine.wakeup())
    }

    fn receive(&mut self, now: Duration, spans: &mut [SpanChunk]) -> Option<Tick> {
        self.exchange_engines();
        if let Some(engine) = &mut self.engine {
            return engine.receive(now, spans);
        }
        let tick = self.metronome.beat(now)?;
        for (span, chunk) in spans.iter_mut().take(MOST_SPANS).enumerate() {
            let silence = [self.link.line(span).framing().law().silence(); CHUNK_SAMPLES];
            chunk.received.fill(silence);
            chunk.sent.fill(silence);
        }
        Some(tick)
    }

    fn transmit(&mut self, spans: &[SpanChunk]) {
        if let Some(engine) = &mut self.engine {
            engine.transmit(spans);
        }
    }
}
