//! One timeslot's canceller: what is done every millisecond.

use std::mem::offset_of;

use super::activity::Activity;
use super::guard::Guard;
use super::history::History;
use super::learn::{Finding, Learner, Line, Trainer};
use super::nlp::Nlp;
use super::noise::Noise;
use super::offset::Offset;
use super::signalling::SignallingTone;
use super::stats::Meter;
use super::vector::vectorised;
use super::{Config, ConfigError, FRAME_MS, IDLE_POWER, Powers, Stats, sum_of_chunk};
use crate::cache::{Depth, prefetch_bytes};
use crate::level::{dbm0, to_sample};
use crate::{CHUNK_SAMPLES, Chunk, padded_chunk};

type Samples = [f32; CHUNK_SAMPLES];

/// A line clips at G.711's largest value, so its echo does too.
const LOUDEST_SAMPLE: i32 = 32_256;
const CLIPPED_SAMPLE: f32 = 32_000.0;
/// Without comfort noise, the path stays muted through pauses this long, so that the line's noise
/// does not come and go between words.
const MUTED_PAUSE_MS: u16 = 1000;
/// Noise 10 dB above the residual echo hides it, and is better than any imitation.
const MASKING_RATIO: f32 = 10.0;

/// The echo canceller of one timeslot.
pub struct Canceller(State);

/// The fields that every millisecond uses come first, to share cache lines.
#[repr(C)]
struct State {
    config: Config,
    adapts: bool,
    /// Until the far end has made a sound, Sin passes bit for bit, DC offset and all.
    far_end_was_heard: bool,
    /// For how much longer a signalling tone, or its echo, may be on the line.
    signalling_ms: u16,
    far_offset: Offset,
    near_offset: Offset,
    guard: Guard,
    nlp: Nlp,
    history: History,
    activity: Activity,
    meter: Meter,
    noise: Noise,
    signalling_tones: [SignallingTone; 2],
    learner: Learner,
}

impl Canceller {
    /// A canceller that knows nothing of its line yet.
    pub fn new(config: Config) -> Result<Self, ConfigError> {
        config.validate()?;
        Ok(Self(State {
            config,
            adapts: true,
            far_end_was_heard: false,
            signalling_ms: 0,
            far_offset: Offset::new(),
            near_offset: Offset::new(),
            guard: Guard::default(),
            nlp: Nlp::new(),
            history: History::new(config.taps()),
            activity: Activity::new(config.taps()),
            meter: Meter::default(),
            noise: Noise::new(),
            signalling_tones: Default::default(),
            learner: Learner::new(),
        }))
    }

    /// Takes the same millisecond of Rin and Sin, and gives that millisecond of Sout.
    pub fn process(&mut self, rin: &Chunk, sin: &Chunk) -> Chunk {
        let mut audio = [*sin];
        self.0.process_in_frame(&[*rin], &mut audio);
        audio[0]
    }

    /// Stands in for [`process`](Self::process) while the canceller is disabled, so that it has
    /// the tail of Rin when it is enabled again. The filter is kept.
    pub fn bypass(&mut self, rin: &Chunk) {
        let state = &mut self.0;
        let far = rin.map(|sample| sample.saturating_sub(state.far_offset.correction()));
        state.history.push(&far, &Chunk::default());
        state.activity.hear_far(power(&far.map(f32::from)));
        state.learner.disregard_history();
    }

    /// Improves the filter, if that is due and the trainer has time. Call it after each
    /// [`process`](Self::process); nearly always it returns at once.
    #[inline]
    pub fn train(&mut self, trainer: &mut Trainer) {
        if self.wants_training() {
            self.0.train(trainer, 1);
        }
    }

    /// Whether [`train`](Self::train) has something to do.
    #[inline]
    pub fn wants_training(&self) -> bool {
        self.0.learner.is_due()
    }

    /// [`process`](Self::process) and [`train`](Self::train) for several milliseconds, which is
    /// quicker than one by one. `audio` is Sin, and becomes Sout.
    pub(crate) fn process_many(
        &mut self,
        rin: &[Chunk],
        audio: &mut [Chunk],
        trainer: &mut Trainer,
    ) {
        let (state, mut done_ms) = (&mut self.0, 0);
        while done_ms < audio.len() {
            // Only the end of a frame makes learning due.
            let learns_now = state.learner.is_due() && trainer.has_time();
            let run_ms = if learns_now { 1 } else { FRAME_MS - state.activity.ms_into_frame() };
            let run = done_ms..audio.len().min(done_ms + run_ms);
            state.process_in_frame(&rin[run.clone()], &mut audio[run.clone()]);
            if state.learner.is_due() {
                state.train(trainer, run.len() as u32);
            }
            done_ms = run.end;
        }
    }

    /// Runs a whole recording at the pace of a call. Sout is as long as `sin`; `rin` is cut or
    /// filled up with silence to match.
    pub fn process_recording(
        &mut self,
        trainer: &mut Trainer,
        rin: &[i16],
        sin: &[i16],
    ) -> Vec<i16> {
        let mut rin = rin.chunks(CHUNK_SAMPLES);
        let mut sout = Vec::with_capacity(sin.len() + CHUNK_SAMPLES);
        for sin in sin.chunks(CHUNK_SAMPLES) {
            trainer.start_tick();
            let rin = padded_chunk(rin.next().unwrap_or_default());
            sout.extend(self.process(&rin, &padded_chunk(sin)));
            self.train(trainer);
        }
        sout.truncate(sin.len());
        sout
    }

    /// Asks for the memory that the next millisecond will use.
    #[inline]
    pub fn prefetch(&self, depth: Depth) {
        let State { history, learner, noise, .. } = &self.0;
        match depth {
            Depth::Fields => {}
            Depth::State => {
                prefetch_bytes(self, offset_of!(State, noise));
                noise.prefetch();
                learner.prefetch();
            }
            Depth::Buffers => {
                history.prefetch();
                learner.filter().prefetch(history);
            }
        }
    }

    /// Forgets the line, for a new call. The settings stay.
    pub fn reset(&mut self) {
        let state = &mut self.0;
        (state.far_end_was_heard, state.signalling_ms) = (false, 0);
        (state.far_offset, state.near_offset) = (Offset::new(), Offset::new());
        (state.guard, state.meter, state.signalling_tones) = Default::default();
        (state.nlp, state.noise) = (Nlp::new(), Noise::new());
        state.history.clear();
        state.activity = Activity::new(state.history.taps());
        state.learner = Learner::new();
    }

    /// The settings in force.
    pub fn config(&self) -> Config {
        self.0.config
    }

    /// Switches the non-linear processor.
    #[inline]
    pub fn set_nlp(&mut self, on: bool) {
        self.0.config.nlp = on;
    }

    /// Switches the comfort noise.
    pub fn set_comfort_noise(&mut self, on: bool) {
        self.0.config.comfort_noise = on;
    }

    /// Freezes the filter, or lets it learn again (G.168 3.4.2).
    pub fn set_adaptation(&mut self, on: bool) {
        self.0.adapts = on;
        self.0.learner.disregard_history();
    }

    /// The line's figures, over about the last two seconds of far-end speech.
    pub fn stats(&self) -> Stats {
        let State { learner, meter, history, noise, nlp, .. } = &self.0;
        let delay_samples = learner.peak_tap().map(|tap| history.taps() - 1 - tap);
        Stats {
            return_loss_db: delay_samples.and(meter.return_loss_db()),
            enhancement_db: delay_samples.and(meter.enhancement_db()),
            delay_ms: delay_samples.map(|samples| samples as f32 / CHUNK_SAMPLES as f32),
            noise_dbm0: dbm0(noise.power()),
            near_end_talks: nlp.near_end_talks(),
        }
    }

    /// All the memory that this canceller holds.
    pub fn memory_bytes(&self) -> usize {
        size_of::<Self>() + self.0.history.heap_bytes()
    }
}

impl State {
    /// Takes milliseconds of one frame.
    fn process_in_frame(&mut self, rin: &[Chunk], audio: &mut [Chunk]) {
        vectorised!(self.config.vector_path, |_| {
            for (rin, audio) in rin.iter().zip(audio.iter_mut()) {
                *audio = self.process(rin, &{ *audio });
            }
        })
    }

    #[inline(always)]
    fn process(&mut self, rin: &Chunk, sin: &Chunk) -> Chunk {
        let (far, near) = (self.far_offset.remove(rin), self.near_offset.remove(sin));
        self.history.push(&far, sin);
        let (far, near) = (far.map(f32::from), near.map(f32::from));
        let far_power = power(&far);
        self.activity.hear_far(far_power);
        let may_echo = self.activity.echoless_ms() == 0;
        self.far_end_was_heard |= may_echo;
        if self.config.protect_signalling_tones {
            self.listen_for_signalling(&far, &near);
        }

        let mut estimate = [0.0; CHUNK_SAMPLES];
        if may_echo && !self.learner.filter().is_empty() {
            let echo = self.learner.filter().estimate(self.config.vector_path, &self.history);
            estimate = echo.map(|sample| sample.clamp(-LOUDEST_SAMPLE, LOUDEST_SAMPLE) as f32);
        }
        let residual = std::array::from_fn(|at| near[at] - estimate[at]);
        let powers = Powers {
            far: far_power,
            near: power(&near),
            estimate: power(&estimate),
            residual: power(&residual),
        };
        let residual_echo_power = self.observe(&residual, &powers);

        let proved =
            self.noise.is_carrier() || (self.learner.is_proved() && !self.activity.is_harmful());
        let prefers_sin = self.guard.prefers_sin(&powers, proved);
        let sout = if !self.far_end_was_heard {
            return *sin;
        } else if self.signalling_ms > 0 {
            // Where a loud tone and the echo clip together, the line has already taken the echo off.
            std::array::from_fn(|at| {
                if near[at].abs() < CLIPPED_SAMPLE { residual[at] } else { near[at] }
            })
        } else if self.suppresses(&powers, residual_echo_power) {
            if self.config.comfort_noise { self.noise.imitate() } else { return Chunk::default() }
        } else if prefers_sin {
            near
        } else {
            residual
        };
        sout.map(to_sample)
    }

    /// Tells everything that watches the line of this millisecond. Gives the bound on its echo.
    #[inline(always)]
    fn observe(&mut self, residual: &Samples, powers: &Powers) -> f32 {
        let (far_peak, noise_power) = (self.activity.far_peak(), self.noise.power());
        self.nlp.listen(powers, far_peak, noise_power);
        let residual_echo_power = self.nlp.residual_echo_power(far_peak);
        let echo_in_noise = if self.learner.filter().is_empty() {
            residual_echo_power
        } else {
            super::QUANTISATION_SHARE * powers.estimate
        };
        self.noise.listen(residual, powers.residual, echo_in_noise);
        if let Some(frame) = self.activity.add(powers, &self.noise) {
            self.far_offset.end_frame(frame.far);
            self.near_offset.end_frame(frame.near);
            self.nlp.end_frame(&frame, noise_power, self.activity.coupling_bound());
            if far_peak > 0.0 {
                self.meter.add(&frame, self.nlp.near_end_talks());
            }
            if self.adapts && self.signalling_ms == 0 {
                self.learner.end_frame(&self.activity, self.nlp.is_sure_of_talker());
            }
        }
        residual_echo_power
    }

    #[inline(always)]
    fn suppresses(&self, powers: &Powers, residual_echo_power: f32) -> bool {
        // An idle line has neither echo nor noise to imitate.
        let is_idle = powers.near <= IDLE_POWER && powers.residual <= IDLE_POWER;
        let is_called_for = if self.config.comfort_noise {
            self.activity.echoless_ms() == 0
                && !is_idle
                && MASKING_RATIO * residual_echo_power > self.noise.power()
        } else {
            self.activity.echoless_ms() < MUTED_PAUSE_MS
        };
        self.config.nlp && is_called_for && !self.nlp.near_end_talks() && !self.noise.is_carrier()
    }

    fn listen_for_signalling(&mut self, far: &Samples, near: &Samples) {
        let [in_far, in_near] = &mut self.signalling_tones;
        self.signalling_ms = self.signalling_ms.saturating_sub(1);
        if in_far.is_in(far) | in_near.is_in(near) {
            self.signalling_ms = (self.history.taps() / CHUNK_SAMPLES) as u16;
            self.learner.disregard_history();
            self.activity.forget_harm();
        }
    }

    fn train(&mut self, trainer: &mut Trainer, elapsed_ms: u32) {
        let line = Line {
            path: self.config.vector_path,
            history: &self.history,
            activity: &self.activity,
            near_offset: self.near_offset.correction(),
            noise_colour: self.noise.colour(),
        };
        let Some(finding) = self.learner.train(trainer, &line, elapsed_ms) else { return };
        self.nlp.follow_filter(self.learner.filter().energy());
        match finding {
            Finding::NewPath => {
                self.activity.forget_harm();
                self.nlp.distrust_filter();
                self.meter = Meter::default();
            }
            Finding::EchoLeft => self.nlp.distrust_filter(),
            Finding::NoEchoLeft => self.nlp.trust_filter(),
            Finding::Nothing => {}
        }
    }
}

#[inline(always)]
fn power(samples: &Samples) -> f32 {
    let mut squares = *samples;
    for square in &mut squares {
        *square *= *square;
    }
    sum_of_chunk(&squares) / CHUNK_SAMPLES as f32
}
