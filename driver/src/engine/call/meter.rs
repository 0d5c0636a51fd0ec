//! A call's levels, for the status.

use tdm_client::protocol::Levels;
use tdm_dsp::level::dbm0;
use tdm_dsp::{CHUNK_SAMPLES, Octets};

use crate::engine::feed::Moment;

/// Only one millisecond in so many is measured. A prime, so as not to keep step with packets.
const STRIDE_MS: u8 = 7;
/// Gives a time constant of 0.22 s.
const WEIGHT: f32 = 1.0 / 32.0;
/// Keeps a decaying average out of the subnormal numbers, which are slow.
const LEAST_POWER: f32 = 1e-6;

pub struct Meter {
    countdown: u8,
    received_power: f32,
    sent_power: f32,
}

impl Meter {
    pub fn new(stagger: u32) -> Self {
        let countdown = (stagger % u32::from(STRIDE_MS)) as u8;
        Self { countdown, received_power: 0.0, sent_power: 0.0 }
    }

    #[inline]
    pub fn add(&mut self, moment: &Moment) {
        if self.countdown == 0 {
            self.countdown = STRIDE_MS;
            self.measure(moment);
        }
        self.countdown -= 1;
    }

    fn measure(&mut self, moment: &Moment) {
        let follow = |average: &mut f32, octets: &Octets| {
            let squares = moment.law.decode_chunk(octets).map(|sample| f32::from(sample).powi(2));
            let power = squares.iter().sum::<f32>() / CHUNK_SAMPLES as f32;
            *average += WEIGHT * (power.max(LEAST_POWER) - *average);
        };
        follow(&mut self.received_power, &moment.line);
        follow(&mut self.sent_power, &moment.sent);
    }

    pub fn levels(&self) -> Levels {
        Levels { received_dbm0: dbm0(self.received_power), sent_dbm0: dbm0(self.sent_power) }
    }
}
