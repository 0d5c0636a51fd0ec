//! A call's levels, for the status.

use tdm_client::protocol::Levels;
use tdm_dsp::Octets;
use tdm_dsp::g711::Law;
use tdm_dsp::level::{dbm0, mean_power};

/// Only one millisecond in so many is measured. A prime, so as not to keep step with packets.
const STRIDE_MS: usize = 7;
/// Gives a time constant of 0.22 s.
const WEIGHT: f32 = 1.0 / 32.0;
/// Keeps a decaying average out of the subnormal numbers, which are slow.
const LEAST_POWER: f32 = 1e-6;

pub struct Meter {
    skip_ms: usize,
    received_power: f32,
    sent_power: f32,
}

impl Meter {
    pub fn new(stagger: u32) -> Self {
        Self { skip_ms: stagger as usize % STRIDE_MS, received_power: 0.0, sent_power: 0.0 }
    }

    /// Takes some milliseconds from the line, and those that were sent meanwhile.
    #[inline]
    pub fn add(&mut self, law: Law, line: &[Octets], sent: &[Octets]) {
        while let Some((line, sent)) = line.get(self.skip_ms).zip(sent.get(self.skip_ms)) {
            follow(&mut self.received_power, law, line);
            follow(&mut self.sent_power, law, sent);
            self.skip_ms += STRIDE_MS;
        }
        self.skip_ms -= line.len();
    }

    pub fn levels(&self) -> Levels {
        Levels { received_dbm0: dbm0(self.received_power), sent_dbm0: dbm0(self.sent_power) }
    }
}

fn follow(average: &mut f32, law: Law, octets: &Octets) {
    let power = mean_power(&law.decode_chunk(octets));
    *average += WEIGHT * (power.max(LEAST_POWER) - *average);
}
