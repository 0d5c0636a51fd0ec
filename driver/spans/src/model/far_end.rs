//! A telephone at the other end of one timeslot: a talker, a hybrid's echo, and noise.

use std::sync::{Arc, LazyLock};

use tdm_dsp::g711::Law;
use tdm_dsp::level::{mean_power, power_at, to_sample};
use tdm_dsp::rng::Rng;
use tdm_dsp::sim::EchoPath;
use tdm_dsp::{CHUNK_SAMPLES, Chunk, Octets};

/// Noise of unit power. Taking each millisecond from a random place in it is cheaper than making it.
static NOISE: LazyLock<Vec<f32>> = LazyLock::new(|| {
    let mut rng = Rng::new(0);
    let noise: Vec<f32> = (0..8192).map(|_| rng.gaussian()).collect();
    let gain = mean_power(&noise).sqrt().recip();
    noise.iter().map(|sample| gain * sample).collect()
});

/// What passed a far end, sample for sample, in the milliseconds that the host exchanged.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Recording {
    /// What the card sent: the canceller's Rin.
    pub to_line: Vec<i16>,
    /// The true echo of that.
    pub echo: Vec<f32>,
    /// All that is not echo: the talker, the noise and the cable's signal.
    pub near: Vec<f32>,
    /// Their sum after G.711, as the card received it: the canceller's Sin.
    pub from_line: Vec<i16>,
}

/// The far end of one timeslot. It starts silent; its methods add to it.
#[derive(Clone, Debug)]
pub struct FarEnd {
    law: Law,
    speech: Arc<[i16]>,
    position: usize,
    paths: Vec<EchoPath>,
    noise: Option<(f32, Rng)>,
    over_cable: bool,
    recording: Recording,
    samples_to_record: usize,
}

impl FarEnd {
    /// A silent far end that uses this law.
    pub fn new(law: Law) -> Self {
        Self {
            law,
            speech: Arc::default(),
            position: 0,
            paths: Vec::new(),
            noise: None,
            over_cable: false,
            recording: Recording::default(),
            samples_to_record: 0,
        }
    }

    /// It says `speech` over and over, beginning at sample `start`.
    pub fn talking(self, speech: Arc<[i16]>, start: usize) -> Self {
        Self { position: start % speech.len().max(1), speech, ..self }
    }

    /// It reflects what it is sent. Call this once for each reflection.
    pub fn echoing(mut self, path: EchoPath) -> Self {
        self.paths.push(path);
        self
    }

    /// Its line has white noise.
    pub fn with_noise(self, level_dbm0: f32, seed: u64) -> Self {
        Self { noise: Some((power_at(level_dbm0).sqrt(), Rng::new(seed))), ..self }
    }

    /// It adds to what the cable brings on this timeslot, where it would otherwise replace that.
    pub fn over_cable(self) -> Self {
        Self { over_cable: true, ..self }
    }

    /// It records its first `ms` milliseconds.
    pub fn recording_for(self, ms: usize) -> Self {
        let samples = ms * CHUNK_SAMPLES;
        let recording = Recording {
            to_line: Vec::with_capacity(samples),
            echo: Vec::with_capacity(samples),
            near: Vec::with_capacity(samples),
            from_line: Vec::with_capacity(samples),
        };
        Self { recording, samples_to_record: samples, ..self }
    }

    /// What it has recorded.
    pub fn into_recording(self) -> Recording {
        self.recording
    }

    pub(super) fn answer(&mut self, sent: &Octets, cable: &Octets, host_listens: bool) -> Octets {
        let to_line = self.law.decode_chunk(sent);
        let mut echo = [0.0; CHUNK_SAMPLES];
        self.paths.iter_mut().for_each(|path| add(&mut echo, path.process(&to_line)));
        let near = self.near_signal(cable);
        let answer = self.law.encode_chunk(&std::array::from_fn(|i| to_sample(echo[i] + near[i])));
        if host_listens && self.recording.echo.len() < self.samples_to_record {
            self.recording.to_line.extend(to_line);
            self.recording.echo.extend(echo);
            self.recording.near.extend(near);
            self.recording.from_line.extend(self.law.decode_chunk(&answer));
        }
        answer
    }

    fn next_speech(&mut self) -> Chunk {
        let (start, length) = (self.position, self.speech.len());
        if let Some(chunk) = self.speech[start..].first_chunk() {
            self.position += CHUNK_SAMPLES;
            return *chunk;
        }
        if length == 0 {
            return Chunk::default();
        }
        self.position = (start + CHUNK_SAMPLES) % length;
        std::array::from_fn(|sample| self.speech[(start + sample) % length])
    }

    fn near_signal(&mut self, cable: &Octets) -> [f32; CHUNK_SAMPLES] {
        let mut near = self.next_speech().map(f32::from);
        if let Some((deviation, rng)) = &mut self.noise {
            let noise = &NOISE[rng.below(NOISE.len() - CHUNK_SAMPLES)..][..CHUNK_SAMPLES];
            add(&mut near, std::array::from_fn(|sample| *deviation * noise[sample]));
        }
        if self.over_cable {
            add(&mut near, self.law.decode_chunk(cable).map(f32::from));
        }
        near
    }
}

fn add(sum: &mut [f32; CHUNK_SAMPLES], term: [f32; CHUNK_SAMPLES]) {
    sum.iter_mut().zip(term).for_each(|(sum, term)| *sum += term);
}
