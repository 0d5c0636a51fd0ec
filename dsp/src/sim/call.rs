//! The test call on which the canceller's quality is measured.

use std::ops::Range;

use super::talker::at_active_level;
use super::{EchoPath, Hybrid, noise};
use crate::SAMPLE_RATE_HZ;
use crate::g711::Law;
use crate::level::{db, mean_power, to_sample};
use crate::rng::Rng;

const NOISE_DBM0: f32 = -68.0;

/// The samples between two times.
pub fn samples_in(seconds: Range<f32>) -> Range<usize> {
    let sample = |seconds: f32| (seconds * SAMPLE_RATE_HZ as f32).round() as usize;
    sample(seconds.start)..sample(seconds.end)
}

/// A 28 s call over A-law, with line noise at -68 dBm0. The far end talks throughout, at -24 to
/// -14 dBm0; the near end joins in at -6 to +3 dB of that; later the hybrid and its delay change.
/// Return loss is 6 to 15 dB, and pure delay 1 to 110 ms.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct TestCall {
    /// What goes to the line.
    pub rin: Vec<i16>,
    /// What comes back.
    pub sin: Vec<i16>,
    /// The near talker alone.
    pub near: Vec<i16>,
    /// Sin less exactly the echo: the best that any filter can do.
    pub perfect: Vec<i16>,
}

impl TestCall {
    /// The call's length.
    pub const SAMPLES: usize = 28 * SAMPLE_RATE_HZ as usize;
    /// When both ends talk.
    pub const DOUBLE_TALK_S: Range<f32> = 12.0..18.0;
    /// When the echo path changes.
    pub const PATH_CHANGE_S: f32 = 22.0;

    /// Eight numbers in a row use each hybrid once; the number also seeds levels, losses and
    /// delays. Speech that is too short is repeated.
    pub fn new(number: usize, far_speech: &[i16], near_speech: &[i16]) -> Self {
        let mut rng = Rng::new(number as u64);
        let repeated = |speech: &[i16], samples: usize, level_dbm0: f32| {
            let mut speech: Vec<i16> = speech.iter().copied().cycle().take(samples).collect();
            speech.resize(samples, 0);
            at_active_level(&speech, level_dbm0)
        };
        let far_dbm0 = rng.uniform(-24.0..-14.0);
        let mut rin = repeated(far_speech, Self::SAMPLES, far_dbm0);
        rin.iter_mut().for_each(|sample| *sample = Law::ALaw.quantise(*sample));
        let mut near = vec![0; Self::SAMPLES];
        let both = samples_in(Self::DOUBLE_TALK_S);
        near[both.clone()].copy_from_slice(&repeated(
            near_speech,
            both.len(),
            far_dbm0 + rng.uniform(-6.0..3.0),
        ));

        let [mut echo, later_echo] = [number, number + 3].map(|hybrid| {
            let hybrid = Hybrid::ALL[hybrid % Hybrid::ALL.len()];
            EchoPath::new(hybrid, rng.uniform(6.0..15.0), 8 + rng.below(873)).echo_of(&rin)
        });
        let change = samples_in(0.0..Self::PATH_CHANGE_S).end;
        echo[change..].copy_from_slice(&later_echo[change..]);

        let noise = noise::white(rng.bits(), Self::SAMPLES, NOISE_DBM0);
        let line = |at: usize| echo[at] + f32::from(near[at]) + noise[at];
        let sin: Vec<i16> =
            (0..Self::SAMPLES).map(|at| Law::ALaw.quantise(to_sample(line(at)))).collect();
        let perfect =
            sin.iter().zip(&echo).map(|(&sin, echo)| to_sample(f32::from(sin) - echo)).collect();
        Self { rin, sin, near, perfect }
    }

    /// How much weaker `sout` is than Sin, between two times outside the double talk.
    pub fn echo_removed_db(&self, sout: &[i16], seconds: Range<f32>) -> f32 {
        loss_db(&self.sin, sout, seconds)
    }

    /// How much weaker `sout` is than Rin, between two times outside the double talk.
    pub fn combined_loss_db(&self, sout: &[i16], seconds: Range<f32>) -> f32 {
        loss_db(&self.rin, sout, seconds)
    }
}

/// Digital silence counts as the noise of rounding to 16 bits, so that the loss stays finite.
fn loss_db(input: &[i16], output: &[i16], seconds: Range<f32>) -> f32 {
    let power = |samples: &[i16]| mean_power(&samples[samples_in(seconds.clone())]).max(1.0 / 12.0);
    db(power(input) / power(output))
}
