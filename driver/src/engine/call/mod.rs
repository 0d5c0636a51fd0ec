//! An open channel: everything between a timeslot's octets and its client's rings.

mod meter;
mod port;
mod queue;
mod receiver;
mod resting;
mod spanless;
mod steer;
mod tones;
mod transmitter;

use std::mem::offset_of;
use std::sync::atomic::Ordering::Relaxed;

use tdm_client::{Event, Format};
use tdm_dsp::cache::{Depth, prefetch_bytes};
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

use super::feed::Moment;
use super::{Beat, Mix};
use crate::convert;
use meter::Meter;

/// The most timeslots in a bonded channel.
pub const MAX_BONDED: usize = 32;

/// After lost ticks the echo is out of step with its reference for one tail, and the canceller
/// looks back a quarter of a second. What it learnt from that would be wrong.
const FREEZE_AFTER_GAP_MS: u16 = 400;

/// The mode, which both directions need, is within so much of the start of a `Timeslot`.
const MODE_BYTES: usize = 64;

/// Maps each octet to a louder or softer one.
pub struct Gains {
    pub receive: [u8; 256],
    pub transmit: [u8; 256],
}

/// The large and seldom used fields come last, so that the others share cache lines.
#[repr(C)]
pub struct Call {
    pub port: Port,
    pub kind: Kind,
    pub receiver: Receiver,
    pub transmitter: Transmitter,
    pub gains: Option<Box<Gains>>,
    pub to_line: Mix,
    pub to_client: Mix,
    meter: Meter,
    /// The client's count of writes when the tone began; another write ends the tone.
    writes_before_tone: u32,
    /// How much longer the canceller may not learn.
    frozen_ms: u16,
    pub format: Format,
    law: Law,
    pub muted: bool,
    pub looped: bool,
    pub ignores_bits: bool,
    in_alarm: bool,
    /// Whether the client had anything to send in the last millisecond.
    sending: bool,
    has_new_detectors: bool,
    /// Whether it is yet to fall in step with the other calls of its span.
    pub joins_span: bool,
    pub tones: Tones,
    /// The canceller and the detectors.
    audio: Timeslot,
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
            has_new_detectors: true,
            joins_span: false,
            writes_before_tone: 0,
        })
    }

    /// `receives` is false if only the way to the line is about to be worked on.
    #[inline]
    pub(super) fn prefetch(&self, depth: Depth, receives: bool) {
        if depth == Depth::Fields {
            prefetch_bytes(self, offset_of!(Self, audio) + MODE_BYTES);
        } else if let Transmitter::Jitter(buffer) = &self.transmitter {
            buffer.prefetch(depth);
        }
        if receives && (depth == Depth::Fields || self.processes_audio(false)) {
            self.audio.prefetch(depth);
            if depth == Depth::State {
                self.receiver.prefetch();
                self.port.prefetch();
            }
        }
    }

    fn silence(&self) -> Octets {
        [self.law.silence(); CHUNK_SAMPLES]
    }

    fn idle_octet(&self) -> u8 {
        if self.format.is_audio() { self.law.silence() } else { 0xff }
    }

    fn mode(&self) -> Mode {
        if self.format.is_audio() { self.audio.mode() } else { Mode::Clear }
    }

    #[inline]
    pub(super) fn begin(&mut self, beat: &Beat, off_hook: bool) {
        (self.in_alarm, self.tones.off_hook) = (beat.in_alarm, off_hook);
        if std::mem::take(&mut self.has_new_detectors) {
            self.fall_in_step(beat.span_ms);
        }
        if beat.tick.missed_ms > 0 {
            self.port.advance_clock(beat.tick.missed_ms);
            self.to_line.inputs.iter_mut().for_each(|input| input.resynchronise());
            self.freeze_for(FREEZE_AFTER_GAP_MS);
        }
    }

    /// Makes the detectors decide when a packet ends, so that the call is woken once for both. A
    /// call that is to keep step with its span first fills its packet up to where the span's are.
    fn fall_in_step(&mut self, span_ms: u32) {
        let Some((filled_ms, packet_ms)) = self.receiver.progress_ms(self.format) else { return };
        let late_ms = if std::mem::take(&mut self.joins_span) { span_ms % packet_ms } else { 0 };
        for _ in 0..late_ms {
            self.deliver(&[[self.idle_octet(); CHUNK_SAMPLES]], None, self.port.clock);
            self.port.advance_clock(1);
        }
        self.audio.keep_step_with(filled_ms + late_ms);
    }

    #[inline]
    fn thaw(&mut self, elapsed_ms: usize) {
        if self.frozen_ms > 0 {
            self.freeze_for(self.frozen_ms.saturating_sub(elapsed_ms as u16));
        }
    }

    fn freeze_for(&mut self, milliseconds: u16) {
        let learns = milliseconds == 0;
        if (std::mem::replace(&mut self.frozen_ms, milliseconds) == 0) != learns {
            self.audio.canceller_mut().into_iter().for_each(|echo| echo.set_adaptation(learns));
        }
    }

    /// A softswitch keeps idle channels open without reading them; those need no processing.
    #[inline]
    fn processes_audio(&self, has_listeners: bool) -> bool {
        let is_heeded = !self.port.is_overrun() || self.sending || has_listeners;
        is_heeded && self.format.is_audio()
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
        self.thaw(1);
        self.meter.add(self.law, &[moment.line], &[moment.sent]);
        let (deaf, now) = (self.tones.deafens(), self.port.clock);
        if !self.processes_audio(has_listeners) {
            return self.deliver(&[moment.line], None, now);
        }
        let (mut heard, mut samples) = ([moment.line], [Chunk::default()]);
        let is_plain = self.process(&mut heard, &[moment.sent], &mut samples, trainer);
        moment.heard = if deaf { self.silence() } else { heard[0] };
        moment.spoken = if self.muted { self.silence() } else { moment.heard };
        if is_plain && !deaf && self.to_client.is_idle() {
            return self.deliver(&heard, Some(&samples), now);
        }
        let mixed = self.to_client.apply(moment.heard, self.law);
        self.deliver(&[mixed], None, now);
    }

    /// Takes `line` through the canceller, the detectors and the gain. True if `samples` is the
    /// same audio before G.711, as it is unless there is a gain.
    #[inline]
    fn process(
        &mut self,
        line: &mut [Octets],
        sent: &[Octets],
        samples: &mut [Chunk],
        trainer: &mut Trainer,
    ) -> bool {
        self.audio
            .receive_many(line, sent, samples, trainer, |event| self.port.report_heard(event));
        let Some(gains) = &self.gains else { return true };
        for octet in line.as_flattened_mut() {
            *octet = gains.receive[usize::from(*octet)];
        }
        false
    }

    /// Gives the client the audio from `time` on, in its format. `samples` is the same before G.711.
    fn deliver(&mut self, octets: &[Octets], samples: Option<&[Chunk]>, mut time: u32) {
        let other_law = match (self.format, self.law) {
            (Format::Linear, _) => None,
            (Format::ALaw, Law::MuLaw) => Some(Law::ALaw),
            (Format::MuLaw, Law::ALaw) => Some(Law::MuLaw),
            _ => return self.deliver_bytes(octets.as_flattened(), time),
        };
        for (ms, octets) in octets.iter().enumerate() {
            let samples = samples.map_or_else(|| self.law.decode_chunk(octets), |all| all[ms]);
            match other_law {
                Some(law) => self.deliver_bytes(&law.encode_chunk(&samples), time),
                None => self.deliver_bytes(samples.map(i16::to_le_bytes).as_flattened(), time),
            }
            time = time.wrapping_add(CHUNK_SAMPLES as u32);
        }
    }

    #[inline]
    fn deliver_bytes(&mut self, bytes: &[u8], time: u32) {
        self.receiver.push(bytes, time, self.format, &mut self.port, self.in_alarm);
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
        self.with_transmit_gain(octets)
    }

    #[inline]
    fn with_transmit_gain(&self, octets: Octets) -> Octets {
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
        if filled < out.len() {
            out[filled..].fill(self.idle_octet());
        }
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
        self.deliver_bytes(stream, self.port.clock);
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
