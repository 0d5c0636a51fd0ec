//! Seeded noise, the same on every machine and in every release.

use std::ops::Range;

/// A SplitMix64 generator. Not for secrets.
#[derive(Clone, Debug)]
pub struct Rng(u64);

impl Rng {
    /// Equal seeds give equal sequences.
    pub const fn new(seed: u64) -> Self {
        Self(seed)
    }

    /// 64 random bits.
    #[inline]
    pub fn bits(&mut self) -> u64 {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let mixed = (self.0 ^ (self.0 >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let mixed = (mixed ^ (mixed >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        mixed ^ (mixed >> 31)
    }

    /// A number from `0..bound`; zero if `bound` is.
    #[inline]
    pub fn below(&mut self, bound: usize) -> usize {
        ((u128::from(self.bits()) * bound as u128) >> 64) as usize
    }

    /// A number spread evenly over `range`.
    #[inline]
    pub fn uniform(&mut self, range: Range<f32>) -> f32 {
        let unit = (self.bits() >> 40) as f32 / (1 << 24) as f32;
        range.start + unit * (range.end - range.start)
    }

    /// True with the given probability.
    #[inline]
    pub fn chance(&mut self, probability: f32) -> bool {
        self.uniform(0.0..1.0) < probability
    }

    /// Near-Gaussian noise of unit power, with a crest factor of 11.8 dB: a sum of five uniforms.
    #[inline]
    pub fn gaussian(&mut self) -> f32 {
        const TERMS: u64 = 5;
        const MEAN: f32 = TERMS as f32 * 4095.0 / 2.0;
        const DEVIATION: f32 = 2643.96;
        let bits = self.bits();
        let sum: u64 = (0..TERMS).map(|term| (bits >> (12 * term)) & 0xfff).sum();
        (sum as i32 as f32 - MEAN) * (1.0 / DEVIATION)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::level::mean_power;

    #[test]
    fn noise_has_unit_power_and_no_offset() {
        let mut rng = Rng::new(1);
        let noise: Vec<f32> = (0..100_000).map(|_| rng.gaussian()).collect();
        assert!((mean_power(&noise) - 1.0).abs() < 0.02);
        assert!(noise.iter().sum::<f32>().abs() < 1000.0);
    }
}
