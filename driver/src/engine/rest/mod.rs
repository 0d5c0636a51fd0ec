//! Lets a call sit out the milliseconds in which nothing that it does could be noticed.
//!
//! A call's state is some 50 cache lines, and fetching them takes longer than the work on them. But
//! in most milliseconds no packet is completed, no detector decides anything, and what goes to the
//! line is known already. For those, a [`Rest`] stands in: it sends what the call foresaw, and keeps
//! what came from the line. The call then works through them all at once, with the same
//! result. It is woken early by whatever it could not foresee, so nothing is delayed.

mod agenda;
mod watch;

use tdm_dsp::Octets;
use tdm_dsp::cache::prefetch;
use tdm_spans::SpanChunk;

pub use agenda::Agenda;
pub use watch::Watch;

/// The detectors see no further ahead, and most packets are no longer.
pub const LONGEST_REST_MS: usize = 19;

/// The milliseconds that a call has yet to take in.
pub struct Missed {
    pub ms: usize,
    pub line: [Octets; LONGEST_REST_MS],
    pub sent: [Octets; LONGEST_REST_MS],
}

/// What a call has to do in this millisecond.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Duty {
    Nothing,
    /// Its client has written, or what goes to the line could not be foreseen.
    Transmit,
    Everything,
}

/// The stand-in for one timeslot. Its times count from the beginning of the rest.
#[derive(Default)]
#[repr(C, align(64))]
pub struct Rest {
    pub watch: Watch,
    passed_ms: u8,
    length_ms: u8,
    /// The milliseconds whose octets the call foresaw when it last transmitted.
    foreseen_from_ms: u8,
    foreseen_to_ms: u8,
    /// The signalling bits that come from the line throughout.
    bits: u8,
    pub wants_training: bool,
    /// What came from the line and what was sent, side by side to touch one cache line a tick.
    /// Until a millisecond comes, its first place holds what is to be transmitted.
    milliseconds: [[Octets; 2]; LONGEST_REST_MS],
}

impl Rest {
    /// Begins a rest, in which nothing is foreseen yet.
    #[inline]
    pub fn begin(&mut self, length_ms: usize, bits: u8) {
        (self.length_ms, self.bits) = (length_ms.min(LONGEST_REST_MS) as u8, bits);
    }

    #[inline]
    pub fn remaining_ms(&self) -> usize {
        usize::from(self.length_ms - self.passed_ms)
    }

    /// Takes what is to be transmitted in the next milliseconds.
    #[inline]
    pub fn expect(&mut self, to_transmit: &[Octets]) {
        let coming = &mut self.milliseconds[self.passed_ms.into()..];
        coming.iter_mut().zip(to_transmit).for_each(|([place, _], octets)| *place = *octets);
        self.foreseen_to_ms = self.passed_ms + to_transmit.len() as u8;
    }

    #[inline]
    pub fn prefetch(&self) {
        if self.passed_ms < self.length_ms {
            prefetch(&self.milliseconds[usize::from(self.passed_ms)]);
            self.watch.prefetch();
        }
    }

    /// Deals with this millisecond if it can, and else says what the call has to do.
    #[inline]
    pub fn stand_in(&mut self, chunk: &mut SpanChunk, position: usize) -> Duty {
        if self.passed_ms == self.length_ms || chunk.received_bits[position] != self.bits {
            Duty::Everything
        } else if self.passed_ms < self.foreseen_to_ms && self.watch.is_unchanged() {
            chunk.transmit[position] = self.milliseconds[usize::from(self.passed_ms)][0];
            self.keep(chunk, position);
            Duty::Nothing
        } else if self.watch.awaits_room() {
            Duty::Everything
        } else {
            Duty::Transmit
        }
    }

    #[inline]
    fn keep(&mut self, chunk: &SpanChunk, position: usize) {
        self.milliseconds[usize::from(self.passed_ms)] =
            [chunk.received[position], chunk.sent[position]];
        self.passed_ms += 1;
    }

    /// Keeps a millisecond in which the call has transmitted by itself.
    #[inline]
    pub fn keep_received(&mut self, chunk: &SpanChunk, position: usize) {
        self.keep(chunk, position);
        self.foreseen_from_ms = self.passed_ms;
    }

    /// How many foreseen milliseconds have been sent since the last call.
    #[inline]
    pub fn take_sent_ms(&mut self) -> usize {
        usize::from(self.passed_ms - std::mem::replace(&mut self.foreseen_from_ms, self.passed_ms))
    }

    /// Ends the rest, and gives what came from the line during it, if any time has passed.
    #[inline]
    pub fn end(&mut self) -> Option<Missed> {
        let ms = usize::from(std::mem::take(&mut self.passed_ms));
        (self.length_ms, self.foreseen_from_ms, self.foreseen_to_ms) = (0, 0, 0);
        let side = |side: usize| std::array::from_fn(|ms| self.milliseconds[ms][side]);
        (ms > 0).then(|| Missed { ms, line: side(0), sent: side(1) })
    }

    /// For when a job may replace the call or its memory.
    pub fn forget_call(&mut self) {
        self.watch.clear();
        self.wants_training = false;
    }
}

#[cfg(test)]
mod tests;
