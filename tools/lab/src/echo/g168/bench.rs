//! The test set-up of Figure 4: a canceller, an echo path, and G.711 at every port.

use std::sync::LazyLock;

use tdm_dsp::echo::{Canceller, Config, Trainer};
use tdm_dsp::g711::Law;
use tdm_dsp::level::to_sample;
use tdm_dsp::sim::{CompositeSource, EchoPath};
use tdm_dsp::timeslot::Timeslot;
use tdm_dsp::{CHUNK_SAMPLES, Chunk, padded_chunk};

use super::sweep::Case;
use crate::meters::samples;

pub static SINGLE_TALK: LazyLock<CompositeSource> = LazyLock::new(CompositeSource::single_talk);
pub static DOUBLE_TALK: LazyLock<CompositeSource> = LazyLock::new(CompositeSource::double_talk);
/// The period of the single-talk signal.
pub const PERIOD_MS: usize = 700;
/// Long enough to converge fully: the 10 s that Test 2B allows, in whole periods.
pub const CONVERGENCE_MS: usize = 14 * PERIOD_MS;

/// What is under test. Only the tests of these tests put anything but the product here.
pub trait Device {
    fn process(&mut self, rin: &Chunk, sin: &Chunk) -> Chunk;
    fn inhibit_adaptation(&mut self);
}

pub type Build = fn(Config, Law) -> Box<dyn Device>;

/// A timeslot as the daemon runs it, tone disabler included (3.4.2.10).
struct Product {
    timeslot: Timeslot,
    trainer: Trainer,
    law: Law,
}

impl Device for Product {
    fn process(&mut self, rin: &Chunk, sin: &Chunk) -> Chunk {
        let [rin, sin] = [rin, sin].map(|chunk| self.law.encode_chunk(chunk));
        self.trainer.start_tick();
        self.timeslot.receive(&sin, &rin, &mut self.trainer, |_| {}).samples
    }

    fn inhibit_adaptation(&mut self) {
        self.timeslot.canceller_mut().expect("it was put in").set_adaptation(false);
    }
}

pub fn product(config: Config, law: Law) -> Box<dyn Device> {
    let canceller = Canceller::new(config).expect("tests keep the default tail");
    let mut timeslot = Timeslot::new(law, 0);
    timeslot.swap_canceller(Some(Box::new(canceller)));
    timeslot.set_nlp(config.nlp);
    Box::new(Product { timeslot, trainer: Trainer::new(), law })
}

/// The daemon's defaults, with the NLP as given and without comfort noise (3.4.2.1).
pub fn config(nlp: bool) -> Config {
    let mut config = Config::default();
    (config.nlp, config.comfort_noise) = (nlp, false);
    config
}

/// What was at the send ports while a signal was applied.
pub struct Recording {
    pub sin: Vec<i16>,
    pub sout: Vec<i16>,
}

pub struct Bench {
    pub device: Box<dyn Device>,
    /// `None` is an open echo path.
    pub echo_path: Option<EchoPath>,
    law: Law,
    level_dbm0: f32,
}

impl Bench {
    /// Starts with the H register cleared.
    pub fn new(case: &Case, config: Config) -> Self {
        Self {
            device: (case.build)(config, case.law),
            echo_path: Some(EchoPath::new(case.hybrid, case.loss_db, samples(case.delay_ms))),
            law: case.law,
            level_dbm0: case.level_dbm0,
        }
    }

    pub fn converged(case: &Case, config: Config) -> Self {
        let mut bench = Self::new(case, config);
        bench.single_talk(CONVERGENCE_MS);
        bench
    }

    /// The composite source signal at the case's level.
    pub fn css(&self, ms: usize) -> Vec<i16> {
        SINGLE_TALK.samples(samples(ms), self.level_dbm0)
    }

    pub fn single_talk(&mut self, ms: usize) -> Vec<i16> {
        self.apply::<i16>(&self.css(ms), &[]).sout
    }

    /// Sout for the composite source signal with adaptation inhibited, over two whole periods.
    pub fn frozen_residual(&mut self) -> Vec<i16> {
        self.device.inhibit_adaptation();
        self.single_talk(3 * PERIOD_MS).split_off(samples(PERIOD_MS))
    }

    /// Applies `rin`, and `sgen` for as long as it lasts.
    pub fn apply<S: Copy + Into<f32>>(&mut self, rin: &[i16], sgen: &[S]) -> Recording {
        let law = self.law;
        let quantised = |chunk: Chunk| law.decode_chunk(&law.encode_chunk(&chunk));
        let mut sgen = sgen.iter();
        let mut recording =
            Recording { sin: Vec::with_capacity(rin.len()), sout: Vec::with_capacity(rin.len()) };
        for rin in rin.chunks(CHUNK_SAMPLES) {
            let rin = quantised(padded_chunk(rin));
            let echo = self.echo_path.as_mut().map(|path| path.process(&rin)).unwrap_or_default();
            let sin = quantised(
                echo.map(|echo| to_sample(echo + sgen.next().map_or(0.0, |&sgen| sgen.into()))),
            );
            recording.sin.extend(sin);
            recording.sout.extend(quantised(self.device.process(&rin, &sin)));
        }
        recording
    }
}
