//! Linear prediction: the envelope of a spectrum, from its autocorrelation.

pub const ORDER: usize = 8;

/// A floor 40 dB down keeps the recursion stable on tones and in single precision.
const WHITE_FLOOR: f32 = 1e-4;

#[derive(Clone, Copy)]
pub struct Predictor {
    /// The weights of the previous samples, the latest first.
    pub coefficients: [f32; ORDER],
    /// The share of the power that prediction leaves: 1 for white noise, near 0 for tones.
    pub unpredictable_share: f32,
}

impl Predictor {
    pub const FLAT: Self = Self { coefficients: [0.0; ORDER], unpredictable_share: 1.0 };

    /// The Levinson-Durbin recursion over lags 0 to [`ORDER`].
    pub fn fit(autocorrelation: &[f32]) -> Self {
        let power = autocorrelation[0] * (1.0 + WHITE_FLOOR);
        let mut fitted = Self::FLAT;
        for order in 0..ORDER {
            let lower = fitted.coefficients;
            let predicted: f32 =
                (0..order).map(|lag| lower[lag] * autocorrelation[order - lag]).sum();
            let reflection =
                (autocorrelation[order + 1] - predicted) / (power * fitted.unpredictable_share);
            if reflection.is_nan() || reflection.abs() >= 1.0 {
                break;
            }
            for lag in 0..order {
                fitted.coefficients[lag] -= reflection * lower[order - 1 - lag];
            }
            fitted.coefficients[order] = reflection;
            fitted.unpredictable_share *= 1.0 - reflection * reflection;
        }
        fitted
    }
}
