//! One timeslot's way from the line to the softswitch.

use super::{Event, Mode, Monitor};
use crate::cache::{Depth, prefetch};
use crate::echo::vector::vectorised;
use crate::echo::{Canceller, Trainer};
use crate::g711::Law;
use crate::tones::FRAME_MS;
use crate::{Chunk, Octets};

/// A millisecond from the line, ready for the softswitch.
#[derive(Clone, Copy, Debug)]
pub struct Received {
    /// The audio as 16-bit samples.
    pub samples: Chunk,
    octets: Octets,
}

impl Received {
    /// The audio in the line's law: bit-exact unless a canceller changed it.
    #[inline]
    pub fn octets(&self) -> Octets {
        self.octets
    }
}

/// The processing of one timeslot.
#[repr(C)]
pub struct Timeslot {
    law: Law,
    canceller: Option<Box<Canceller>>,
    wants_nlp: bool,
    detects: bool,
    monitor: Monitor,
}

impl Timeslot {
    /// A timeslot in voice mode, with its detectors on and no canceller. Give neighbours different
    /// values of `stagger`, such as their numbers, so that they work in different milliseconds.
    pub fn new(law: Law, stagger: u32) -> Self {
        Self {
            law,
            canceller: None,
            wants_nlp: true,
            detects: true,
            monitor: Monitor::new(stagger),
        }
    }

    /// Puts in or takes out the canceller, and returns the old one to be dropped elsewhere. From
    /// then on [`set_nlp`](Self::set_nlp) rules its non-linear processor.
    pub fn swap_canceller(&mut self, canceller: Option<Box<Canceller>>) -> Option<Box<Canceller>> {
        let old = std::mem::replace(&mut self.canceller, canceller);
        self.apply_nlp();
        old
    }

    /// The canceller, for its figures.
    pub fn canceller(&self) -> Option<&Canceller> {
        self.canceller.as_deref()
    }

    /// The canceller, to reset it.
    pub fn canceller_mut(&mut self) -> Option<&mut Canceller> {
        self.canceller.as_deref_mut()
    }

    /// Whether to use the non-linear processor while no tone forbids it.
    pub fn set_nlp(&mut self, wanted: bool) {
        self.wants_nlp = wanted;
        self.apply_nlp();
    }

    /// Changes the law of the line.
    pub fn set_law(&mut self, law: Law) {
        self.law = law;
    }

    /// Turns all detectors on or off. Turning them off undoes what they decided.
    pub fn set_detection(&mut self, on: bool, report: impl FnMut(Event)) {
        if self.detects && !on {
            self.monitor.forget(report);
            self.apply_nlp();
        }
        self.detects = on;
    }

    /// Sets the mode by signalling; see [`Monitor::set_mode`].
    pub fn set_mode(&mut self, mode: Mode, report: impl FnMut(Event)) {
        self.monitor.set_mode(mode, report);
        self.apply_nlp();
    }

    /// The mode now.
    #[inline]
    pub fn mode(&self) -> Mode {
        self.monitor.mode()
    }

    /// Makes a new timeslot's detectors decide whenever a clock that now reads `now_ms` has
    /// counted another ten.
    pub fn keep_step_with(&mut self, now_ms: u32) {
        self.monitor.set_phase(now_ms);
    }

    /// How many of the next milliseconds are certain to bring no event, whatever is in them.
    #[inline]
    pub fn uneventful_ms(&self) -> usize {
        if self.listens() { self.monitor.uneventful_ms() } else { usize::MAX }
    }

    #[inline]
    fn listens(&self) -> bool {
        self.detects && self.mode() != Mode::Clear
    }

    /// Asks for the memory that the next millisecond will use.
    #[inline]
    pub fn prefetch(&self, depth: Depth) {
        self.monitor.prefetch(depth);
        if depth == Depth::Fields {
            prefetch(self);
        } else if let Some(canceller) = &self.canceller {
            canceller.prefetch(depth);
        }
    }

    /// What the detectors have decided.
    pub fn monitor(&self) -> &Monitor {
        &self.monitor
    }

    /// Takes a millisecond from the line, and what really went to the line in that millisecond.
    /// `trainer` belongs to the thread, which calls its `start_tick` once a millisecond.
    #[inline]
    pub fn receive(
        &mut self,
        from_line: &Octets,
        to_line: &Octets,
        trainer: &mut Trainer,
        report: impl FnMut(Event),
    ) -> Received {
        let (mut line, mut samples) = ([*from_line], [Chunk::default()]);
        self.receive_many(&mut line, &[*to_line], &mut samples, trainer, report);
        Received { samples: samples[0], octets: line[0] }
    }

    /// [`receive`](Self::receive) without G.711: takes Sin and Rin, and gives Sout.
    #[inline]
    pub fn receive_linear(
        &mut self,
        sin: &Chunk,
        rin: &Chunk,
        trainer: &mut Trainer,
        report: impl FnMut(Event),
    ) -> Chunk {
        let mut audio = [*sin];
        self.process_in_frame(&[*rin], &mut audio, trainer, report);
        audio[0]
    }

    /// [`receive`](Self::receive) for a run of milliseconds, which is quicker than one by one and
    /// gives the same. `line` has the octets from the line, and is given those for the softswitch;
    /// `samples` is given the same as 16-bit samples. The shortest of the three sets the length.
    pub fn receive_many(
        &mut self,
        line: &mut [Octets],
        to_line: &[Octets],
        samples: &mut [Chunk],
        trainer: &mut Trainer,
        mut report: impl FnMut(Event),
    ) {
        const MOST_MS: usize = FRAME_MS as usize;
        let (law, total_ms) = (self.law, line.len().min(to_line.len()).min(samples.len()));
        let [mut rin, mut sin] = [[Chunk::default(); MOST_MS]; 2];
        let mut done_ms = 0;
        while done_ms < total_ms {
            let run_ms =
                if self.listens() { self.monitor.ms_before_decision() + 1 } else { MOST_MS };
            let run = done_ms..total_ms.min(done_ms + run_ms);
            let (line, audio) = (&mut line[run.clone()], &mut samples[run.clone()]);
            law.decode_into(to_line[run.clone()].as_flattened(), rin.as_flattened_mut());
            law.decode_into(line.as_flattened(), sin.as_flattened_mut());
            audio.copy_from_slice(&sin[..run.len()]);
            self.process_in_frame(&rin[..run.len()], audio, trainer, &mut report);
            if let Some(canceller) = &self.canceller {
                vectorised!(canceller.config().vector_path, |_| recode(law, &sin, audio, line));
            }
            done_ms = run.end;
        }
    }

    /// Turns Sin into Sout, up to the detectors' next decision at most.
    #[inline]
    fn process_in_frame(
        &mut self,
        rin: &[Chunk],
        audio: &mut [Chunk],
        trainer: &mut Trainer,
        report: impl FnMut(Event),
    ) {
        if self.monitor.mode() == Mode::Clear {
            return;
        }
        match &mut self.canceller {
            Some(canceller) if self.monitor.allows_canceller() => {
                canceller.process_many(rin, audio, trainer);
            }
            Some(canceller) => rin.iter().for_each(|rin| canceller.bypass(rin)),
            None => {}
        }
        if self.detects {
            // Listening behind the canceller lets a key be heard through the echo of a prompt.
            let allowed_nlp = self.monitor.allows_nlp();
            self.monitor.process_in_frame(audio, rin, report);
            if self.monitor.allows_nlp() != allowed_nlp {
                self.apply_nlp();
            }
        }
    }

    fn apply_nlp(&mut self) {
        if let Some(canceller) = &mut self.canceller {
            canceller.set_nlp(self.wants_nlp && self.monitor.allows_nlp());
        }
    }
}

/// Codes each millisecond of `line` again in which the canceller has changed something.
#[inline(always)]
fn recode(law: Law, sin: &[Chunk], sout: &[Chunk], line: &mut [Octets]) {
    for ((octets, sout), sin) in line.iter_mut().zip(sout).zip(sin) {
        if sout != sin {
            *octets = law.encode_chunk(sout);
        }
    }
}
