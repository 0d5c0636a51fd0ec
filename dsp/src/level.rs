//! Signal levels in dBm0, and ratios in dB.

/// The mean square of a 0 dBm0 signal: a full-scale A-law sine is +3.14 dBm0 (G.711 clause 4).
/// µ-law's reference is 0.07 dB lower, which nothing here resolves.
pub const POWER_AT_0_DBM0: f32 = 2.605_37e8;

/// The level reported for digital silence, in place of minus infinity.
pub const SILENCE_DBM0: f32 = -120.0;

/// A power ratio in dB.
pub fn db(power_ratio: f32) -> f32 {
    10.0 * power_ratio.log10()
}

/// The factor on power that a gain stands for.
pub fn power_ratio(gain_db: f32) -> f32 {
    10f32.powf(gain_db / 10.0)
}

/// The factor on amplitude that a gain stands for.
pub fn amplitude_ratio(gain_db: f32) -> f32 {
    10f32.powf(gain_db / 20.0)
}

/// The mean square of a signal at this level.
pub fn power_at(level_dbm0: f32) -> f32 {
    POWER_AT_0_DBM0 * power_ratio(level_dbm0)
}

/// The peak of a sine at this level.
pub fn sine_peak_at(level_dbm0: f32) -> f32 {
    (2.0 * power_at(level_dbm0)).sqrt()
}

/// The level of a signal with this mean square.
pub fn dbm0(power: f32) -> f32 {
    db(power / POWER_AT_0_DBM0).max(SILENCE_DBM0)
}

/// The mean square of some samples; zero if there are none.
pub fn mean_power<S: Copy + Into<f64>>(samples: &[S]) -> f32 {
    let energy: f64 = samples.iter().map(|&sample| sample.into() * sample.into()).sum();
    (energy / samples.len().max(1) as f64) as f32
}

/// The RMS level of some samples (G.168 3.4.1.2).
pub fn rms_dbm0<S: Copy + Into<f64>>(samples: &[S]) -> f32 {
    dbm0(mean_power(samples))
}

/// Rounds to the nearest 16-bit sample, clipping at full scale.
#[inline]
pub fn to_sample(value: f32) -> i16 {
    // Adding 1.5 × 2²³ leaves the rounded value in the low bits; unlike a cast, it vectorises.
    (value.clamp(i16::MIN.into(), i16::MAX.into()) + 12_582_912.0).to_bits() as i16
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::g711::Law;

    #[test]
    fn the_digital_milliwatt_reads_0_dbm0() {
        // G.711 Tables 5 and 6.
        let a_law = [0x34, 0x21, 0x21, 0x34, 0xb4, 0xa1, 0xa1, 0xb4];
        let mu_law = [0x1e, 0x0b, 0x0b, 0x1e, 0x9e, 0x8b, 0x8b, 0x9e];
        assert!(rms_dbm0(&Law::ALaw.decode_chunk(&a_law)).abs() < 0.02);
        assert!(rms_dbm0(&Law::MuLaw.decode_chunk(&mu_law)).abs() < 0.1);
    }

    #[test]
    fn silence_has_a_finite_level() {
        assert_eq!(rms_dbm0(&[0i16; 8]), SILENCE_DBM0);
        assert_eq!(rms_dbm0::<i16>(&[]), SILENCE_DBM0);
    }

    #[test]
    fn samples_round_and_clip() {
        assert_eq!([1.4, -1.6, 4e4, -4e4].map(to_sample), [1, -2, i16::MAX, i16::MIN]);
    }
}
