//! The standard's meters, and the limits they are read against.

use tdm_dsp::level::rms_dbm0;

use super::sweep::Reading;
use crate::meters::{highest, level};
use crate::report::{Limit, Plot};

const PLOT_POINTS: usize = 1000;
/// Plots end here: µ-law's silence is digital zero, far below anything of interest.
const PLOT_FLOOR_DBM0: f32 = -80.0;

/// The most residual echo with the NLP off. The values are this project's (docs/g168.md).
pub fn figure_6_dbm0(rin_dbm0: f32) -> f32 {
    -55.0 + (rin_dbm0 + 30.0) * 25.0 / 30.0
}

/// The most returned echo with the NLP on. The values are this project's.
pub fn figure_7_dbm0(rin_dbm0: f32) -> f32 {
    -65.0 + (rin_dbm0 + 10.0).max(0.0)
}

/// The RMS method of 3.4.1.2, over whole periods of the signal.
pub fn rms_at_most(sout: &[i16], limit_dbm0: f32) -> Reading {
    Reading { value: rms_dbm0(sout), limit: Limit::AtMost(limit_dbm0), unit: "dBm0", plot: None }
}

/// Reads `sout` on the impulse meter where it comes closest to a mask, or furthest above it. Each
/// step of the mask is the millisecond from which it holds and its level.
pub fn against_mask(sout: &[i16], mask: &[(usize, f32)]) -> Reading {
    let levels = level::on_impulse_meter(sout);
    let ends = mask.iter().skip(1).map(|&(start_ms, _)| start_ms).chain([levels.len()]);
    let steps: Vec<_> =
        mask.iter().zip(ends).map(|(&(start, limit), end)| (start..end, limit)).collect();
    let peak = |levels: &[f32]| highest(levels.iter().copied());
    let peaks = steps.iter().map(|(ms, limit)| (peak(&levels[ms.clone()]), Limit::AtMost(*limit)));
    let (value, limit) = peaks
        .min_by(|a, b| a.1.margin(a.0).total_cmp(&b.1.margin(b.0)))
        .expect("a mask has a step");

    let seconds = |ms: usize| ms as f32 / 1000.0;
    let stride = levels.len().div_ceil(PLOT_POINTS);
    let points = levels.chunks(stride).enumerate();
    let corners = steps
        .iter()
        .flat_map(|(ms, limit)| [(seconds(ms.start), *limit), (seconds(ms.end), *limit)]);
    let plot = Plot {
        x_label: "Time, s",
        y_label: "Sout, dBm0",
        curve: points
            .map(|(point, levels)| (seconds(point * stride), peak(levels).max(PLOT_FLOOR_DBM0)))
            .collect(),
        masks: vec![corners.collect()],
    };
    Reading { value, limit, unit: "dBm0", plot: Some(plot) }
}

#[cfg(test)]
mod tests {
    use tdm_dsp::tones::synth::tones;

    use super::*;

    #[test]
    fn a_short_burst_breaks_only_the_step_it_falls_in() {
        let mut sout = vec![0; 8000];
        sout[4000..4160].copy_from_slice(&tones(&[(1000.0, -20.0)], 20));
        assert!(against_mask(&sout, &[(0, -10.0), (900, -60.0)]).margin() > 0.0);
        assert!(against_mask(&sout, &[(0, -10.0), (400, -30.0)]).margin() < 0.0);
    }

    #[test]
    fn the_figures_pass_through_their_corners() {
        assert_eq!([-30.0, 0.0].map(figure_6_dbm0), [-55.0, -30.0]);
        assert_eq!([-30.0, -10.0, 0.0].map(figure_7_dbm0), [-65.0, -65.0, -55.0]);
    }
}
