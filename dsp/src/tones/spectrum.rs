//! The power spectrum of the last 20 ms, and its strongest lines.

use std::f32::consts::PI;
use std::fmt;
use std::sync::{Arc, LazyLock};

use realfft::num_complex::Complex32;
use realfft::{RealFftPlanner, RealToComplex};

use crate::SAMPLE_RATE_HZ;

/// The samples that one spectrum is taken over.
pub const WINDOW_SAMPLES: usize = 160;
const FFT_SIZE: usize = 256;
const BINS: usize = FFT_SIZE / 2;
const BIN_HZ: f32 = SAMPLE_RATE_HZ as f32 / FFT_SIZE as f32;
/// Bins either side of a line's own that hold its power. The window spreads it over ±100 Hz.
const LOBE: usize = 2;
/// Below this lie dial tones and the body of the voice, and no line of any signal.
pub(super) const LOWEST_LINE_HZ: f32 = 590.0;
/// Below this lie hum and offset, which count for nothing.
pub(super) const LOWEST_HZ: f32 = 125.0;

struct Plan {
    fft: Arc<dyn RealToComplex<f32>>,
    /// Hann, scaled so that the bins add up to the mean square.
    window: [f32; WINDOW_SAMPLES],
}

static PLAN: LazyLock<Plan> = LazyLock::new(|| {
    let scale = (2.0 / (0.375 * (WINDOW_SAMPLES * FFT_SIZE) as f32)).sqrt();
    let hann = |n: usize| (PI * (n as f32 + 0.5) / WINDOW_SAMPLES as f32).sin().powi(2);
    let fft = RealFftPlanner::new().plan_fft_forward(FFT_SIZE);
    assert!(fft.get_scratch_len() <= FFT_SIZE);
    Plan { fft, window: std::array::from_fn(|n| scale * hann(n)) }
});

/// Takes spectra. Making one builds the shared tables, so that using it never allocates.
#[derive(Clone, Copy)]
pub(super) struct Analyser(&'static Plan);

impl fmt::Debug for Analyser {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("Analyser")
    }
}

/// A sinusoid found in a spectrum.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Line {
    pub hz: f32,
    pub power: f32,
}

pub(super) struct Spectrum {
    bins: [f32; BINS],
    /// The power from [`LOWEST_HZ`] up.
    pub total: f32,
    /// The two strongest lines from [`LOWEST_LINE_HZ`] up, the stronger first.
    pub lines: [Line; 2],
}

/// The mean square without the offset.
pub(super) fn power(samples: &[i16]) -> f32 {
    let values = || samples.iter().map(|&sample| i32::from(sample));
    // Dropping three bits keeps the sum of squares within 32.
    let squares = samples.iter().map(|&sample| i32::from(sample >> 3).wrapping_pow(2));
    let mean_square = squares.fold(0, i32::wrapping_add) as u32 as f32 * 64.0;
    let count = samples.len() as f32;
    let mean = values().fold(0, i32::wrapping_add) as f32 / count - 3.5;
    mean_square / count - mean * mean
}

fn bin(hz: f32) -> usize {
    ((hz / BIN_HZ + 0.5) as usize).min(BINS)
}

impl Analyser {
    pub fn shared() -> Self {
        Self(&PLAN)
    }

    /// The spectrum of the last window of `samples`.
    pub fn analyse(self, samples: &[i16]) -> Spectrum {
        let mut input = [0.0; FFT_SIZE];
        let latest = &samples[samples.len() - WINDOW_SAMPLES..];
        for ((input, &sample), weight) in input.iter_mut().zip(latest).zip(&self.0.window) {
            *input = f32::from(sample) * weight;
        }
        let mut output = [Complex32::ZERO; BINS + 1];
        let scratch = &mut [Complex32::ZERO; FFT_SIZE][..self.0.fft.get_scratch_len()];
        let transformed = self.0.fft.process_with_scratch(&mut input, &mut output, scratch);
        debug_assert!(transformed.is_ok());

        let bins = std::array::from_fn(|bin| output[bin].norm_sqr());
        let mut spectrum = Spectrum { bins, total: 0.0, lines: Default::default() };
        spectrum.total = spectrum.between(LOWEST_HZ, 4000.0);
        spectrum.lines = spectrum.strongest_lines();
        spectrum
    }
}

fn strongest(bins: &[f32]) -> usize {
    // Powers rank as their bits do, so the low bits can carry the index through one vector maximum.
    let tagged = bins.iter().zip(0..).map(|(power, index)| power.to_bits() as i32 & !0x7f | index);
    (tagged.fold(0, i32::max) & 0x7f) as usize
}

impl Spectrum {
    /// The power from one frequency up to another.
    #[inline]
    pub fn between(&self, low_hz: f32, high_hz: f32) -> f32 {
        let (blocks, rest) = self.bins[bin(low_hz)..bin(high_hz)].as_chunks::<4>();
        let sums = blocks.iter().fold([0.0; 4], |sums, b| std::array::from_fn(|i| sums[i] + b[i]));
        sums.iter().chain(rest).sum()
    }

    /// The power of a line expected at this frequency.
    pub fn around(&self, hz: f32) -> f32 {
        self.bins[bin(hz) - LOBE..=bin(hz) + LOBE].iter().sum()
    }

    /// The frequency of the strongest line in a band.
    pub fn peak_between(&self, low_hz: f32, high_hz: f32) -> f32 {
        self.peak_hz(bin(low_hz) + strongest(&self.bins[bin(low_hz)..bin(high_hz)]))
    }

    /// The strongest line after [`lines`](Self::lines).
    pub fn third_line(&self) -> Line {
        self.strongest_lines::<3>()[2]
    }

    fn strongest_lines<const N: usize>(&self) -> [Line; N] {
        let mut rest = self.bins;
        rest[..bin(LOWEST_LINE_HZ)].fill(0.0);
        [(); N].map(|()| {
            let centre = strongest(&rest).clamp(LOBE + 2, BINS - LOBE - 3);
            let power = rest[centre - LOBE..=centre + LOBE].iter().sum();
            rest[centre - LOBE - 1..=centre + LOBE + 1].fill(0.0);
            Line { hz: self.peak_hz(centre), power }
        })
    }

    fn peak_hz(&self, centre: usize) -> f32 {
        // The eighth root of the window's lobe is a parabola to within 0.2 Hz.
        let [left, middle, right] =
            [centre - 1, centre, centre + 1].map(|bin| self.bins[bin].sqrt().sqrt().sqrt());
        let offset = 0.5 * (right - left) / (2.0 * middle - left - right).max(1e-6);
        (centre as f32 + offset.clamp(-1.0, 1.0)) * BIN_HZ
    }

    /// The two strongest lines, the lower first.
    pub fn pair(&self) -> [Line; 2] {
        let [first, second] = self.lines;
        if first.hz < second.hz { [first, second] } else { [second, first] }
    }
}
