//! An open channel: everything between a timeslot's octets and its client's rings.

mod bonded;
mod from_line;
mod meter;
mod port;
mod queue;
mod receiver;
mod resting;
mod spanless;
mod steer;
mod to_line;
mod tones;
mod transmitter;

use std::mem::offset_of;

use tdm_client::Format;
use tdm_dsp::cache::{Depth, prefetch_bytes};
use tdm_dsp::g711::Law;
use tdm_dsp::timeslot::{Mode, Timeslot};
use tdm_dsp::{CHUNK_SAMPLES, Octets};

pub use bonded::MAX_BONDED;
pub use port::Port;
pub use queue::Queue;
pub use receiver::Receiver;
pub use spanless::Kind;
pub use steer::CallReport;
pub use tones::{Tones, Unplayable};
pub use transmitter::Transmitter;

use super::{Beat, Mix};

use meter::Meter;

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
    /// `number` makes neighbouring channels measure in different milliseconds.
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
}
