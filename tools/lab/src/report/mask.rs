//! Limits on a whole curve.

use super::{Limit, Outcome, Plot};

/// Corners joined by straight lines. Where a line does not reach, it sets no limit.
pub struct Mask {
    pub upper: Vec<(f32, f32)>,
    pub lower: Vec<(f32, f32)>,
}

fn height_at(corners: &[(f32, f32)], x: f32) -> Option<f32> {
    let piece = corners
        .windows(2)
        .find(|pair| (pair[0].0..=pair[1].0).contains(&x) && pair[0].0 < pair[1].0)?;
    let ((left, start), (right, end)) = (piece[0], piece[1]);
    Some(start + (end - start) * (x - left) / (right - left))
}

impl Mask {
    /// The point of `curve` that comes closest to the mask or lies furthest beyond it, with a plot.
    pub fn judge(
        self,
        test: &str,
        name: &str,
        curve: Vec<(f32, f32)>,
        [x_label, y_label]: [&'static str; 2],
        unit: &'static str,
    ) -> Outcome {
        let limits = |&(x, y): &(f32, f32)| {
            let both = [
                height_at(&self.upper, x).map(Limit::AtMost),
                height_at(&self.lower, x).map(Limit::AtLeast),
            ];
            both.into_iter().flatten().map(move |limit| (y, limit))
        };
        let closest = curve
            .iter()
            .flat_map(limits)
            .min_by(|a, b| a.1.margin(a.0).total_cmp(&b.1.margin(b.0)));
        let (value, limit) = closest.unwrap_or((f32::NAN, Limit::AtMost(0.0)));
        let masks = [self.upper, self.lower].into_iter().filter(|line| !line.is_empty()).collect();
        Outcome::measured(test, name, value, limit, unit).with_plot(Plot {
            x_label,
            y_label,
            curve,
            masks,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_closest_point_within_the_masks_reach_decides() {
        let margin = |curve: &[(f32, f32)]| {
            let mask = Mask {
                upper: vec![(0.0, 2.0), (10.0, 4.0)],
                lower: vec![(3.0, -2.0), (8.0, -2.0)],
            };
            mask.judge("1", "gain", curve.to_vec(), ["", ""], "dB").margin()
        };
        assert_eq!(margin(&[(1.0, -9.0), (5.0, 2.5), (11.0, 9.0)]), 0.5);
        assert_eq!(margin(&[(5.0, 0.0), (8.0, -3.0)]), -1.0);
        assert!(margin(&[]) < 0.0 && margin(&[(5.0, f32::NAN)]) < 0.0);
    }
}
