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

/// The filter that gives white noise a predictor's spectrum. It takes [`ORDER`] samples at a time,
/// as sums of shifted vectors, where a recursion would wait for each sample in turn.
pub struct Synthesis {
    /// What earlier samples add to each of the next ones.
    carried: [f32; ORDER],
    /// Zeros, then the start of the impulse response.
    response: [f32; 2 * ORDER],
    /// The predictor's coefficients, then zeros.
    coefficients: [f32; 2 * ORDER],
}

impl Synthesis {
    pub const FLAT: Self = {
        let mut response = [0.0; 2 * ORDER];
        response[ORDER] = 1.0;
        Self { carried: [0.0; ORDER], response, coefficients: [0.0; 2 * ORDER] }
    };

    pub fn set_shape(&mut self, predictor: &Predictor) {
        self.coefficients[..ORDER].copy_from_slice(&predictor.coefficients);
        for at in ORDER + 1..2 * ORDER {
            let earlier = self.response[..at].iter().rev().zip(predictor.coefficients);
            self.response[at] = earlier.map(|(sample, weight)| sample * weight).sum();
        }
    }

    #[inline(always)]
    pub fn filter(&mut self, excitation: &[f32; ORDER]) -> [f32; ORDER] {
        let input = std::array::from_fn(|at| excitation[at] + self.carried[at]);
        let output = sum_of_shifts(&input, &self.response[1..]);
        self.carried = sum_of_shifts(&output, &self.coefficients);
        output
    }
}

/// `Σ weights[k] · table[ORDER - 1 - k..]`.
#[inline(always)]
fn sum_of_shifts(weights: &[f32; ORDER], table: &[f32]) -> [f32; ORDER] {
    let mut sums = [[0.0; ORDER]; 2];
    for (shift, weight) in weights.iter().rev().enumerate() {
        for (sum, entry) in sums[shift % 2].iter_mut().zip(&table[shift..][..ORDER]) {
            *sum += weight * entry;
        }
    }
    std::array::from_fn(|at| sums[0][at] + sums[1][at])
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rng::Rng;

    #[test]
    fn prediction_undoes_synthesis() {
        let predictor = Predictor::fit(&[1.0, 0.8, 0.5, 0.3, 0.1, -0.1, -0.2, -0.1, 0.0]);
        let (mut synthesis, mut rng) = (Synthesis::FLAT, Rng::new(1));
        synthesis.set_shape(&predictor);
        let white: [[f32; ORDER]; 5] = std::array::from_fn(|_| [0; ORDER].map(|_| rng.gaussian()));
        let shaped = white.map(|excitation| synthesis.filter(&excitation));
        for (at, excitation) in white.as_flattened().iter().enumerate() {
            let earlier = shaped.as_flattened()[..at].iter().rev().zip(predictor.coefficients);
            let predicted: f32 = earlier.map(|(sample, weight)| sample * weight).sum();
            assert!((shaped.as_flattened()[at] - predicted - excitation).abs() < 1e-4);
        }
    }
}
