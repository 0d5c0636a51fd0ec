//! The band-limited composite source signals (CSS) of ITU-T G.168 Annex C.

use realfft::RealFftPlanner;
use realfft::num_complex::Complex;

use super::spectrum::{shaped, with_unit_power};
use crate::SAMPLE_RATE_HZ;
use crate::level::{power_at, to_sample};
use crate::rng::Rng;

/// The rate at which Annex C defines the signals.
const SOURCE_RATE_HZ: usize = 44_100;
const NOISE_SAMPLES: usize = SOURCE_RATE_HZ / 5;
const PSEUDO_NOISE_PERIOD: usize = 8192;

/// Table C.2: the filter that gives the noise a speech-like spectrum, in Hz and dB.
const NOISE_FILTER: &[(f32, f32)] = &[
    (50.0, -25.8),
    (100.0, -12.8),
    (200.0, 17.4),
    (215.0, 17.8),
    (500.0, 12.2),
    (1000.0, 7.2),
    (2850.0, 0.0),
    (3600.0, -2.0),
    (3660.0, -20.0),
    (3680.0, -30.0),
    (4000.0, -120.0),
];

/// One period of a composite source signal: two bursts of voice and noise, each with its pause.
#[derive(Clone, Debug)]
pub struct CompositeSource {
    /// Unit power, pauses included.
    period: Vec<f32>,
    active_share: f32,
}

impl CompositeSource {
    /// The signal for single talk (C.3.1), with a period of 700 ms.
    pub fn single_talk() -> Self {
        let noise = with_crest_factor(11.0, pseudo_noise);
        Self::assemble(SINGLE_TALK_VOICE, 16, &noise, 350)
    }

    /// The signal for the other talker in double talk (C.3.2), with a period of 800 ms.
    pub fn double_talk() -> Self {
        let noise =
            with_crest_factor(12.0, |rng| (0..NOISE_SAMPLES).map(|_| rng.gaussian()).collect());
        Self::assemble(DOUBLE_TALK_VOICE, 14, &noise, 400)
    }

    fn assemble(voice: &[i16], repeats: usize, noise: &[f32], half_period_ms: usize) -> Self {
        let voice = with_unit_power(voice.iter().map(|&sample| f32::from(sample)).collect());
        let mut half = voice.repeat(repeats);
        half.extend(noise.iter().cycle().take(NOISE_SAMPLES));
        let active_samples = half.len();
        half.resize(SOURCE_RATE_HZ * half_period_ms / 1000, 0.0);
        let inverted = half.iter().map(|sample| -sample);
        let period = half.iter().copied().chain(inverted).collect();
        Self {
            period: with_unit_power(resample_period(period)),
            active_share: active_samples as f32 / half.len() as f32,
        }
    }

    /// The length of one period.
    pub fn period_samples(&self) -> usize {
        self.period.len()
    }

    /// The share of the time that is not pause.
    pub fn active_share(&self) -> f32 {
        self.active_share
    }

    /// The signal from the start of a burst, at an RMS level taken over whole periods. Above about
    /// -5 dBm0 it clips, as 3.4.2.1 expects.
    pub fn samples(&self, count: usize, level_dbm0: f32) -> Vec<i16> {
        let gain = power_at(level_dbm0).sqrt();
        self.period.iter().cycle().take(count).map(|sample| to_sample(gain * sample)).collect()
    }
}

/// C.2.1: a flat spectrum whose phases are 0 or 180° at random.
fn pseudo_noise(rng: &mut Rng) -> Vec<f32> {
    let inverse = RealFftPlanner::<f32>::new().plan_fft_inverse(PSEUDO_NOISE_PERIOD);
    let mut spectrum = inverse.make_input_vec();
    spectrum.fill_with(|| Complex::from(if rng.chance(0.5) { 1.0 } else { -1.0 }));
    let mut noise = inverse.make_output_vec();
    inverse.process(&mut spectrum, &mut noise).expect("the plan made both buffers");
    noise
}

/// The first filtered draw whose crest factor is within Annex C's ±1 dB of `crest_db`.
fn with_crest_factor(crest_db: f32, draw: impl Fn(&mut Rng) -> Vec<f32>) -> Vec<f32> {
    let mut rng = Rng::new(168);
    loop {
        let noise = shaped(draw(&mut rng), SOURCE_RATE_HZ as f32, NOISE_FILTER);
        let peak_power = noise.iter().map(|sample| sample * sample).fold(0.0, f32::max);
        if (crate::level::db(peak_power) - crest_db).abs() <= 1.0 {
            return noise;
        }
    }
}

/// Resamples a periodic signal to 8 kHz through the ideal filter that Annex C asks for.
fn resample_period(mut period: Vec<f32>) -> Vec<f32> {
    let mut planner = RealFftPlanner::<f32>::new();
    let forward = planner.plan_fft_forward(period.len());
    let inverse = planner.plan_fft_inverse(period.len() * SAMPLE_RATE_HZ as usize / SOURCE_RATE_HZ);
    let mut spectrum = forward.make_output_vec();
    forward.process(&mut period, &mut spectrum).expect("the plan made the buffer");
    spectrum.truncate(inverse.complex_len() - 1);
    spectrum.push(Complex::ZERO);
    spectrum[0] = Complex::ZERO;
    let mut resampled = inverse.make_output_vec();
    inverse.process(&mut spectrum, &mut resampled).expect("both end bins are real");
    resampled
}

/// Table C.1.
const SINGLE_TALK_VOICE: &[i16] = &[
    -155, 276, 517, 578, 491, 302, 86, -103, -207, -198, -60, 190, 543, 948, 1362, 1741, 2043,
    2276, 2422, 2500, 2552, 2595, 2655, 2758, 2896, 3060, 3224, 3370, 3500, 3569, 3603, 3603, 3595,
    3586, 3595, 3638, 3724, 3819, 3922, 4000, 4043, 4034, 3974, 3862, 3724, 3577, 3439, 3336, 3267,
    3224, 3198, 3172, 3129, 3043, 2914, 2750, 2560, 2353, 2155, 1991, 1853, 1750, 1672, 1603, 1534,
    1440, 1310, 1146, 965, 776, 603, 448, 345, 276, 250, 250, 267, 267, 241, 190, 103, -9, -138,
    -267, -388, -491, -569, -638, -698, -759, -813, -888, -957, -1034, -1103, -1146, -1181, -1190,
    -1198, -1215, -1259, -1327, -1457, -1629, -1853, -2121, -2414, -2707, -3017, -3319, -3612,
    -3913, -4224, -4560, -4922, -5301, -5715, -6137, -6560, -6948, -7301, -7568, -7732, -7758,
    -7620, -7310, -6810, -6155, -5344, -4439, -3474, -2508, -1595, -802,
];

/// Table C.3, with the minus sign that value 155 lacks in print.
const DOUBLE_TALK_VOICE: &[i16] = &[
    -198, -112, -9, 103, 233, 388, 543, 724, 896, 1060, 1233, 1388, 1517, 1638, 1747, 1810, 1845,
    1845, 1802, 1707, 1569, 1379, 1146, 871, 560, 233, -121, -491, -871, -1250, -1638, -2043,
    -2465, -2896, -3345, -3819, -4310, -4810, -5319, -5836, -6353, -6853, -7353, -7836, -8292,
    -8715, -9077, -9370, -9542, -9542, -9361, -8956, -8327, -7465, -6396, -5163, -3827, -2448,
    -1103, 155, 1293, 2241, 3034, 3655, 4138, 4517, 4827, 5094, 5344, 5594, 5827, 6043, 6215, 6344,
    6413, 6422, 6379, 6310, 6215, 6120, 6051, 6000, 5991, 5991, 6000, 6008, 5991, 5939, 5853, 5715,
    5560, 5387, 5215, 5043, 4879, 4732, 4586, 4439, 4276, 4086, 3870, 3629, 3370, 3086, 2801, 2534,
    2267, 2034, 1819, 1612, 1422, 1224, 1026, 819, 603, 388, 181, 9, -181, -328, -448, -543, -629,
    -707, -784, -871, -948, -1026, -1112, -1181, -1241, -1276, -1293, -1302, -1293, -1267, -1250,
    -1233, -1224, -1224, -1224, -1224, -1215, -1198, -1172, -1129, -1077, -1026, -974, -922, -888,
    -871, -845, -828, -810, -793, -767, -741, -698, -672, -638, -603, -595, -586, -595, -603, -621,
    -629, -938, -638, -638, -638, -638, -638, -647, -664, -690, -724, -767, -793, -819, -845, -853,
    -871, -879, -888, -896, -922, -948, -974, -1009, -1026, -1052, -1069, -1077, -1069, -1060,
    -1060, -1052, -1043, -1043, -1052, -1060, -1060, -1060, -1052, -1034, -1017, -991, -957, -931,
    -905, -888, -862, -845, -819, -793, -767, -724, -672, -621, -560, -509, -457, -397, -345, -276,
    -207, -112,
];

#[cfg(test)]
mod tests {
    use super::*;
    use crate::level::rms_dbm0;
    use crate::sim::{EchoPath, Hybrid};

    #[test]
    fn periods_levels_and_pauses_follow_annex_c() {
        for (source, period, pause) in [
            (CompositeSource::single_talk(), 5600, 2050..2750),
            (CompositeSource::double_talk(), 6400, 2250..3150),
        ] {
            assert_eq!(source.period_samples(), period);
            let signal = source.samples(period, -20.0);
            assert!((rms_dbm0(&signal) + 20.0).abs() < 0.05);
            assert!(rms_dbm0(&signal[pause]) < -65.0);
        }
    }

    #[test]
    fn annex_d_hybrids_give_this_signal_their_nominal_loss() {
        let signal = CompositeSource::single_talk().samples(5600, -10.0);
        for hybrid in Hybrid::ALL {
            let echo = EchoPath::new(hybrid, 6.0, 40).echo_of(&signal);
            let loss_db = -10.0 - rms_dbm0(&echo);
            assert!((loss_db - 6.0).abs() < 0.7, "{}: {loss_db}", hybrid.clause());
        }
    }
}
