//! Power spectra, and the figures taken from them.

use std::f32::consts::PI;
use std::ops::Range;

use realfft::RealFftPlanner;
use tdm_dsp::SAMPLE_RATE_HZ;
use tdm_dsp::level::{db, dbm0, power_ratio};

use super::mean;

/// With a Hann window this has the noise bandwidth of 8.79 Hz that ES 202 718 6.2.6 asks for.
const SEGMENT: usize = 1366;

/// The telephone weighting of ITU-T O.41, in Hz and dB.
const PSOPHOMETRIC: &[(f32, f32)] = &[
    (50.0, -63.0),
    (100.0, -41.0),
    (200.0, -21.0),
    (300.0, -10.6),
    (400.0, -6.3),
    (500.0, -3.6),
    (600.0, -2.0),
    (800.0, 0.0),
    (1000.0, 1.0),
    (1200.0, 0.0),
    (1600.0, -1.7),
    (2000.0, -3.0),
    (2500.0, -4.2),
    (3000.0, -5.6),
    (3500.0, -8.5),
    (4000.0, -15.0),
];

/// The value at `hz` of straight lines between corners over log frequency, level beyond the ends.
pub fn on_mask(corners: &[(f32, f32)], hz: f32) -> f32 {
    match corners.iter().position(|corner| corner.0 >= hz) {
        Some(0) => corners[0].1,
        Some(next) => {
            let ((low_hz, low), (high_hz, high)) = (corners[next - 1], corners[next]);
            low + (high - low) * (hz / low_hz).ln() / (high_hz / low_hz).ln()
        }
        None => corners[corners.len() - 1].1,
    }
}

/// The mean power spectrum of a signal. Its bins add up to the mean square.
pub struct Spectrum {
    bin_hz: f32,
    bins: Vec<f32>,
}

impl Spectrum {
    pub fn of(signal: &[i16]) -> Self {
        Self::with(signal, SAMPLE_RATE_HZ, SEGMENT)
    }

    /// Averages over overlapping segments; a signal shorter than one is taken whole.
    pub fn with(signal: &[i16], rate_hz: u32, segment: usize) -> Self {
        let length = segment.min(signal.len()).max(1);
        let window: Vec<f32> =
            (0..length).map(|n| (PI * (n as f32 + 0.5) / length as f32).sin().powi(2)).collect();
        let fft = RealFftPlanner::<f32>::new().plan_fft_forward(segment.next_power_of_two());
        let (mut output, mut bins) = (fft.make_output_vec(), vec![0.0; fft.complex_len()]);
        let parts = signal.windows(length).step_by(length.div_ceil(3));
        let scale = 2.0 / (0.375 * (length * fft.len() * parts.len().max(1)) as f32);
        for part in parts {
            let mut input: Vec<f32> =
                part.iter().zip(&window).map(|(&s, w)| f32::from(s) * w).collect();
            input.resize(fft.len(), 0.0);
            fft.process(&mut input, &mut output).expect("the sizes are the plan's");
            bins.iter_mut().zip(&output).for_each(|(bin, value)| *bin += scale * value.norm_sqr());
        }
        Self { bin_hz: rate_hz as f32 / fft.len() as f32, bins }
    }

    fn points(&self, band: Range<f32>) -> impl Iterator<Item = (f32, f32)> {
        let all =
            self.bins.iter().enumerate().map(|(bin, &power)| (bin as f32 * self.bin_hz, power));
        all.skip((band.start / self.bin_hz).ceil() as usize)
            .take_while(move |(hz, _)| *hz < band.end)
    }

    /// The power in a band.
    pub fn power(&self, band: Range<f32>) -> f32 {
        self.points(band).map(|(_, power)| power).sum()
    }

    /// The power of a sine at this frequency.
    pub fn line(&self, hz: f32) -> f32 {
        self.power(hz - 5.0 * self.bin_hz..hz + 5.0 * self.bin_hz)
    }

    /// The weighted level from 100 Hz to 4 kHz, in dBm0p.
    pub fn psophometric_dbm0(&self) -> f32 {
        let weighted = |(hz, power)| power * power_ratio(on_mask(PSOPHOMETRIC, hz));
        dbm0(self.points(100.0..4000.0).map(weighted).sum())
    }

    /// The gain from `reference` in dB, in bands of a fraction of an octave with centres in `range`.
    pub fn gain_from(
        &self,
        reference: &Self,
        per_octave: i32,
        range: Range<f32>,
    ) -> Vec<(f32, f32)> {
        let at = |band: f32| 1000.0 * (band / per_octave as f32).exp2();
        let gain = |band: f32| {
            let power = |spectrum: &Self| spectrum.power(at(band - 0.5)..at(band + 0.5)) + 1e-6;
            (at(band), db(power(self) / power(reference)))
        };
        let bands = (-4 * per_octave..=2 * per_octave).map(|band| band as f32);
        bands.filter(|&band| range.contains(&at(band))).map(gain).collect()
    }

    /// How far each bin stands above the mean in dB over a third of an octave (6.2.6). What lies
    /// below a tenth of G.711's smallest step is no noise at all, and is read as flat.
    pub fn prominence(&self, band: Range<f32>) -> Vec<(f32, f32)> {
        let level = |power: f32| db(power + 1e-3);
        let sixth = (1.0f32 / 6.0).exp2();
        let around =
            |hz: f32| mean(self.points(hz / sixth..hz * sixth).map(|(_, power)| level(power)));
        self.points(band).map(|(hz, power)| (hz, level(power) - around(hz))).collect()
    }

    /// The ratio in dB of a sine to its harmonics up to 3150 Hz (6.2.4).
    pub fn signal_to_distortion_db(&self, hz: f32) -> f32 {
        let harmonics = (2..).map(|order| order as f32 * hz).take_while(|&hz| hz <= 3150.0);
        db(self.line(hz) / (harmonics.map(|hz| self.line(hz)).sum::<f32>() + 0.01))
    }

    /// The echo loss of G.122 B.4: the mean power ratio over log frequency from 300 to 3400 Hz.
    pub fn weighted_loss_from(&self, reference: &Self) -> f32 {
        let gains = self.gain_from(reference, 12, 295.0..3400.0);
        -db(mean(
            gains.windows(2).map(|pair| (power_ratio(pair[0].1) + power_ratio(pair[1].1)) / 2.0),
        ))
    }
}

#[cfg(test)]
mod tests {
    use tdm_dsp::sim::noise;
    use tdm_dsp::tones::synth::{mix, tones};

    use super::super::highest;
    use super::*;

    fn white(level: f32) -> Vec<i16> {
        mix(&[], &noise::white(1, 80_000, level))
    }

    #[test]
    fn the_psophometer_reads_tones_and_noise_as_o41_says() {
        let reading = |hz| Spectrum::of(&tones(&[(hz, -30.0)], 1000)).psophometric_dbm0() + 30.0;
        assert!(reading(800.0).abs() < 0.1 && (reading(300.0) + 10.6).abs() < 0.2);
        // O.41: white noise over 4 kHz reads 3.6 dB low.
        assert!((Spectrum::of(&white(-40.0)).psophometric_dbm0() + 43.6).abs() < 0.3);
    }

    #[test]
    fn the_response_of_a_known_filter_is_read() {
        let input = white(-20.0);
        let output: Vec<i16> = input.windows(2).map(|pair| (pair[0] + pair[1]) / 2).collect();
        let gains = Spectrum::of(&output).gain_from(&Spectrum::of(&input), 12, 100.0..3500.0);
        assert_eq!(gains.len(), 61);
        assert!(
            gains
                .iter()
                .all(|(hz, gain)| (gain - db((PI * hz / 8000.0).cos().powi(2))).abs() < 0.2)
        );
        assert!(
            (Spectrum::of(&white(-50.0)).weighted_loss_from(&Spectrum::of(&input)) - 30.0).abs()
                < 0.1
        );
    }

    #[test]
    fn known_distortion_and_a_spur_are_read() {
        let distorted =
            tones(&[(400.0, -10.0), (800.0, -43.0), (1200.0, -43.0), (3600.0, -20.0)], 1000);
        assert!((Spectrum::of(&distorted).signal_to_distortion_db(400.0) - 30.0).abs() < 0.1);
        let peak = |signal: &[i16]| {
            highest(Spectrum::of(signal).prominence(100.0..3400.0).iter().map(|p| p.1))
        };
        assert!(peak(&white(-50.0)) < 2.0);
        // In 8.79 Hz, the noise is 26.6 dB below its total.
        assert!((peak(&mix(&white(-50.0), &tones(&[(2000.0, -56.6)], 10_000))) - 19.5).abs() < 1.0);
    }
}
