//! Keeps a wrong filter from adding echo of its own (G.168 Tests 5 and 10).

use super::Powers;

/// Compares the last few milliseconds of Sin and of the residual.
#[derive(Default)]
pub struct Guard {
    near_power: f32,
    residual_power: f32,
    estimate_power: f32,
}

impl Guard {
    /// Whether Sin had better pass as it is. In double talk the two voices can cancel each other
    /// for a moment, so a filter that has `proved` itself is set aside only on far more evidence.
    #[inline(always)]
    pub fn prefers_sin(&mut self, powers: &Powers, proved: bool) -> bool {
        let (memory, margin) = if proved { (0.9, 5.0) } else { (0.7, 1.0) };
        // The added constant keeps the averages clear of subnormal numbers, which are slow.
        self.near_power = memory * self.near_power + powers.near + 1.0;
        self.residual_power = memory * self.residual_power + powers.residual + 1.0;
        self.estimate_power = memory * self.estimate_power + powers.estimate + 1.0;
        // A far louder near end decides the comparison by chance, and switching would splatter.
        self.residual_power > margin * self.near_power
            && 4.0 * self.estimate_power > self.near_power
    }
}
