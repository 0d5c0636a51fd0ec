//! An open channel: everything between a timeslot's octets and its client's rings.

mod meter;
mod port;
mod queue;
mod receiver;
mod spanless;
mod steer;
mod tones;
mod transmitter;

use std::sync::atomic::Ordering::Relaxed;

use tdm_client::{Event, Format};
use tdm_dsp::cache::{Depth, prefetch, prefetch_bytes};
use tdm_dsp::echo::Trainer;
use tdm_dsp::g711::Law;
use tdm_dsp::timeslot::{Mode, Timeslot};
use tdm_dsp::{CHUNK_SAMPLES, Chunk, Octets};
use tdm_spans::{SpanChunk, Tick};

pub use port::Port;
pub use queue::Queue;
pub use receiver::Receiver;
pub use spanless::Kind;
pub use steer::CallReport;
pub use tones::{Tones, Unplayable};
pub use transmitter::Transmitter;

use super::Mix;
use super::feed::Moment;
use crate::convert;
use meter::Meter;

/// The most timeslots in a bonded channel.
pub const MAX_BONDED: usize = 32;

/// After lost ticks the echo is out of step with its reference for one tail, and the canceller
/// looks back a quarter of a second. What it learnt from that would be wrong.
const FREEZE_AFTER_GAP_MS: u16 = 400;

/// Maps each octet to a louder or softer one.
pub struct Gains {
    pub receive: [u8; 256],
    pub transmit: [u8; 256],
}

pub struct Call {
    pub port: Port,
    pub kind: Kind,
    pub format: Format,
    pub receiver: Receiver,
    pub transmitter: Transmitter,
    pub tones: Tones,
    pub gains: Option<Box<Gains>>,
    pub to_line: Mix,
    pub to_client: Mix,
    pub muted: bool,
    pub looped: bool,
    pub ignores_bits: bool,
    law: Law,
    /// The canceller and the detectors.
    audio: Timeslot,
    meter: Meter,
    /// How much longer the canceller may not learn.
    frozen_ms: u16,
    in_alarm: bool,
    /// Whether the client had anything to send in the last millisecond.
    sending: bool,
    /// The client's count of writes when the tone began; another write ends the tone.
    writes_before_tone: u32,
}

impl Call {
    /// `number` staggers the detectors of neighbouring channels.
    pub fn new(
        port: Port,
        kind: Kind,
        format: Format,
        law: Law,
        number: u32,
        pipes: (Receiver, Transmitter),
    ) -> Box<Self> {
        Box::new(Self {
            port,
            kind,
            format,
            receiver: pipes.0,
            transmitter: pipes.1,
            tones: Tones::new(None),
            gains: None,
            to_line: Mix::default(),
            to_client: Mix::default(),
            muted: false,
            looped: false,
            ignores_bits: false,
            law,
            audio: Timeslot::new(law, number),
            meter: Meter::new(number),
            frozen_ms: 0,
            in_alarm: false,
            sending: false,
            writes_before_tone: 0,
        })
    }

    #[inline]
    pub(super) fn prefetch(&self, depth: Depth) {
        self.audio.prefetch(depth);
        if depth == Depth::Fields {
            prefetch_bytes(&self.port, size_of::<Port>());
            prefetch(&self.receiver);
            prefetch(&self.transmitter);
            prefetch(&self.tones);
            prefetch(&self.to_line);
            prefetch(&self.to_client);
            prefetch(&self.law);
            prefetch(&self.meter);
        } else if let Transmitter::Jitter(buffer) = &self.transmitter {
            buffer.prefetch(depth);
        }
        if depth == Depth::State {
            self.receiver.prefetch();
            self.port.prefetch();
        }
    }

    fn silence(&self) -> Octets {
        [self.law.silence(); CHUNK_SAMPLES]
    }

    fn mode(&self) -> Mode {
        if self.format.is_audio() { self.audio.mode() } else { Mode::Clear }
    }

    #[inline]
    pub(super) fn begin(&mut self, tick: Tick, in_alarm: bool, off_hook: bool) {
        (self.in_alarm, self.tones.off_hook) = (in_alarm, off_hook);
        if tick.missed_ms > 0 {
            self.port.clock = self.port.clock.wrapping_add(tick.missed_ms.wrapping_mul(8));
            self.to_line.inputs.iter_mut().for_each(|input| input.resynchronise());
            self.freeze_for(FREEZE_AFTER_GAP_MS);
        } else if self.frozen_ms > 0 {
            self.freeze_for(self.frozen_ms - 1);
        }
    }

    fn freeze_for(&mut self, milliseconds: u16) {
        let learns = milliseconds == 0;
        if (std::mem::replace(&mut self.frozen_ms, milliseconds) == 0) != learns {
            self.audio.canceller_mut().into_iter().for_each(|echo| echo.set_adaptation(learns));
        }
    }

    /// Takes `moment.line` to the client, and fills in what others may hear of it.
    #[inline]
    pub(super) fn receive(
        &mut self,
        moment: &mut Moment,
        has_listeners: bool,
        trainer: &mut Trainer,
    ) {
        moment.law = self.law;
        self.meter.add(moment);
        // A softswitch keeps idle channels open without reading them; those need no processing.
        let unheeded = self.port.is_overrun() && !self.sending && !has_listeners;
        if unheeded || !self.format.is_audio() {
            self.tones.deafens();
            return self.deliver(&moment.line, None);
        }
        let report = |event| self.port.report_heard(event);
        let received = self.audio.receive(&moment.line, &moment.sent, trainer, report);
        let deaf = self.tones.deafens();
        let is_plain = !deaf && self.gains.is_none() && self.to_client.is_idle();
        if is_plain && self.format == Format::Linear && !has_listeners {
            return self.deliver_linear(&received.samples);
        }
        moment.heard = match &self.gains {
            _ if deaf => self.silence(),
            Some(gains) => received.octets().map(|octet| gains.receive[usize::from(octet)]),
            None => received.octets(),
        };
        moment.spoken = if self.muted { self.silence() } else { moment.heard };
        if is_plain {
            return self.deliver(&moment.heard, Some(&received.samples));
        }
        let mixed = self.to_client.apply(moment.heard, self.law);
        self.deliver(&mixed, None);
    }

    /// Gives the client a millisecond in its format. `samples` is the same audio before G.711.
    #[inline]
    fn deliver(&mut self, octets: &Octets, samples: Option<&Chunk>) {
        let samples = || samples.copied().unwrap_or_else(|| self.law.decode_chunk(octets));
        let octets = match (self.format, self.law) {
            (Format::Linear, _) => return self.deliver_linear(&samples()),
            (Format::ALaw, Law::MuLaw) => Law::ALaw.encode_chunk(&samples()),
            (Format::MuLaw, Law::ALaw) => Law::MuLaw.encode_chunk(&samples()),
            _ => *octets,
        };
        self.deliver_bytes(&octets);
    }

    #[inline]
    fn deliver_linear(&mut self, samples: &Chunk) {
        self.deliver_bytes(samples.map(i16::to_le_bytes).as_flattened());
    }

    #[inline]
    fn deliver_bytes(&mut self, bytes: &[u8]) {
        self.receiver.push(bytes, self.port.clock, self.format, &mut self.port, self.in_alarm);
    }

    /// The next millisecond for the line.
    #[inline]
    pub(super) fn transmit(&mut self, moment: &mut Moment) -> Octets {
        let mut octets = [0; CHUNK_SAMPLES];
        let filled = self.take_written(&mut octets);
        if self.tones.is_busy() || self.looped {
            self.stand_in(&mut octets, filled, &moment.line);
        } else {
            self.note_supply(filled == CHUNK_SAMPLES);
        }
        moment.written = octets;
        if !self.to_line.is_idle() {
            let mixed = self.to_line.apply(octets, self.law);
            octets = if self.tones.is_dialling() { octets } else { mixed };
        }
        match &self.gains {
            _ if self.muted => self.silence(),
            Some(gains) => octets.map(|octet| gains.transmit[usize::from(octet)]),
            None => octets,
        }
    }

    /// Fills `out` with what the client wrote, then with idle octets, and says where they begin.
    #[inline]
    fn take_written(&mut self, out: &mut [u8]) -> usize {
        let filled = self.transmitter.fill(out, self.law, self.mode(), &mut self.port);
        out[filled..].fill(if self.format.is_audio() { self.law.silence() } else { 0xff });
        filled
    }

    /// Sends a tone or the loop: after what is queued, or in place of a jitter buffer's audio.
    fn stand_in(&mut self, octets: &mut Octets, filled: usize, line: &Octets) {
        self.end_tone_if_written();
        let from = if matches!(self.transmitter, Transmitter::Jitter(_)) { 0 } else { filled };
        self.sending = true;
        if from < CHUNK_SAMPLES {
            let tone = self.tones.next_chunk().map(|chunk| self.law.encode_chunk(&chunk));
            if let Some(other) = tone.or(self.looped.then_some(*line)) {
                octets[from..].copy_from_slice(&other[from..]);
            }
        }
    }

    fn end_tone_if_written(&mut self) {
        let is_queued =
            matches!((&self.transmitter, &self.kind), (Transmitter::Queue(_), Kind::Line));
        if is_queued && self.port.writes() != self.writes_before_tone {
            self.tones.stop();
        }
    }

    #[inline]
    fn note_supply(&mut self, supplied: bool) {
        if std::mem::replace(&mut self.sending, supplied) && !supplied {
            self.port.counters.underruns += 1;
            self.port.report(Event::Underrun);
        }
    }

    /// Runs a channel that is several timeslots wide. Its stream goes across them, frame by frame.
    pub(super) fn exchange_bonded(
        &mut self,
        chunk: &mut SpanChunk,
        positions: &[usize],
        tick: Tick,
    ) {
        let mut stream = [0; MAX_BONDED * CHUNK_SAMPLES];
        let stream = &mut stream[..positions.len() * CHUNK_SAMPLES];
        let place = |index: usize| (positions[index % positions.len()], index / positions.len());
        for (index, octet) in stream.iter_mut().enumerate() {
            *octet = chunk.received[place(index).0][place(index).1];
        }
        self.deliver_bytes(stream);
        if tick.wants_transmit {
            let filled = self.take_written(stream);
            self.note_supply(filled == stream.len());
            for (index, &octet) in stream.iter().enumerate() {
                chunk.transmit[place(index).0][place(index).1] = octet;
            }
        }
    }
}

impl Port {
    fn report_heard(&mut self, event: tdm_dsp::timeslot::Event) {
        let Some(event) = convert::event(event) else { return };
        if let Event::Mode(mode) = event {
            self.mode.store(mode as u32, Relaxed);
        }
        self.report(event);
    }
}
