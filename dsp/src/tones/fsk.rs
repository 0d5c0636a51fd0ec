//! Frequency-shift keying: V.21, Bell 103 and Baudot. A receiver runs only while nearly all the
//! power lies in its band, and measures how long the carrier stays on either frequency.

use std::f32::consts::{PI, TAU};
use std::sync::LazyLock;

use realfft::num_complex::Complex32;

use super::spectrum::Spectrum;
use super::{FRAME, FRAME_MS, Heard, Signal, WEAKEST_POWER};
use crate::{CHUNK_SAMPLES, SAMPLE_RATE_HZ};

const TAPS: usize = 16;
const LEAST_SHARE_IN_BAND: f32 = 0.8;
const V21_BIT_MS: f32 = 1000.0 / 300.0;
/// V.18 keys these channels at 300 or 110 baud.
const BITS_MS: [f32; 2] = [V21_BIT_MS, 1000.0 / 110.0];
const MOST_ROUGHNESS: f32 = 0.07;
/// Between the 20 ms of 50 baud and the 22 ms of 45.45.
const BAUDOT_BIT_MS: f32 = 21.0;

struct Channel {
    /// What its carrier is called when the bits say no more.
    signal: Signal,
    mark_hz: f32,
    space_hz: f32,
    tolerance_hz: f32,
}

const CHANNELS: [Channel; 5] = [
    Channel { signal: Signal::V21Low, mark_hz: 980.0, space_hz: 1180.0, tolerance_hz: 45.0 },
    Channel { signal: Signal::V21High, mark_hz: 1650.0, space_hz: 1850.0, tolerance_hz: 45.0 },
    Channel { signal: Signal::Bell103, mark_hz: 1270.0, space_hz: 1070.0, tolerance_hz: 45.0 },
    Channel { signal: Signal::Bell103, mark_hz: 2225.0, space_hz: 2025.0, tolerance_hz: 45.0 },
    Channel { signal: Signal::Baudot, mark_hz: 1400.0, space_hz: 1800.0, tolerance_hz: 110.0 },
];

impl Channel {
    #[inline]
    fn holds_the_power(&self, spectrum: &Spectrum) -> bool {
        let low_hz = self.mark_hz.min(self.space_hz) - 165.0;
        let high_hz = self.mark_hz.max(self.space_hz) + 180.0;
        (low_hz..high_hz).contains(&spectrum.lines[0].hz)
            && spectrum.between(low_hz, high_hz)
                >= (LEAST_SHARE_IN_BAND * spectrum.total).max(WEAKEST_POWER)
    }
}

pub(super) fn could_be(spectrum: &Spectrum) -> bool {
    CHANNELS.iter().any(|channel| channel.holds_the_power(spectrum))
}

/// The constants of one channel's demodulator, which gives a frequency every millisecond.
#[derive(Debug)]
struct Tuning {
    filter: [Complex32; TAPS],
    /// Takes off the turn that the channel's centre makes in a millisecond.
    centre: Complex32,
    /// The turn that is left of a mark; a space's is its mirror image.
    mark: Complex32,
    least_cosine: f32,
}

static TUNINGS: LazyLock<[Tuning; CHANNELS.len()]> = LazyLock::new(|| {
    let radians = |hz: f32, samples: usize| TAU * hz * samples as f32 / SAMPLE_RATE_HZ as f32;
    let hann = |n: usize| (PI * (n as f32 + 0.5) / TAPS as f32).sin().powi(2);
    CHANNELS.map(|channel| {
        let centre_hz = (channel.mark_hz + channel.space_hz) / 2.0;
        Tuning {
            filter: std::array::from_fn(|n| Complex32::from_polar(hann(n), -radians(centre_hz, n))),
            centre: Complex32::cis(-radians(centre_hz, CHUNK_SAMPLES)),
            mark: Complex32::cis(radians(channel.mark_hz - centre_hz, CHUNK_SAMPLES)),
            least_cosine: radians(channel.tolerance_hz, CHUNK_SAMPLES).cos(),
        }
    })
});

/// What one channel has carried since the power gathered in its band.
#[derive(Clone, Copy, Debug, Default)]
struct Burst {
    elapsed_ms: u32,
    /// Rises by two with a frame that is not keyed carrier and falls by one with one that is.
    doubt: u32,
    phasor: Complex32,
    /// Towards one on a mark, towards minus one on a space.
    tilt: f32,
    mean_power: f32,
    /// The variance of the power, relative to its mean. Narrow noise has much; a carrier has none.
    roughness: f32,
    run_ms: f32,
    /// The lengths of the last finished runs, newest first, marks and spaces in turn.
    runs_ms: [f32; 7],
    /// Finished runs that were long enough to be a bit and steady on their frequency.
    good_runs: u32,
    run_was_in_tune: bool,
    /// What the pattern of the runs shows.
    pattern: Option<Signal>,
    reported: Option<Signal>,
}

#[derive(Clone, Debug)]
pub(super) struct FskReceivers {
    tunings: &'static [Tuning; CHANNELS.len()],
    bursts: [Option<Burst>; CHANNELS.len()],
}

impl FskReceivers {
    pub fn new() -> Self {
        Self { tunings: &TUNINGS, bursts: Default::default() }
    }

    pub fn is_idle(&self) -> bool {
        self.bursts.iter().all(Option::is_none)
    }

    pub fn is_reported(&self) -> bool {
        self.bursts.iter().flatten().any(|burst| burst.reported.is_some())
    }

    pub fn step(&mut self, spectrum: &Spectrum, samples: &[i16], report: &mut dyn FnMut(Heard)) {
        for ((channel, tuning), slot) in CHANNELS.iter().zip(self.tunings).zip(&mut self.bursts) {
            let in_band = channel.holds_the_power(spectrum);
            if !in_band && slot.is_none() {
                continue;
            }
            let burst = slot.get_or_insert_default();
            let is_keyed = burst.demodulate(channel, tuning, samples) && in_band;
            burst.doubt = if is_keyed { burst.doubt.saturating_sub(1) } else { burst.doubt + 2 };
            let patience = if burst.reported.is_some() { 12 } else { 3 + burst.good_runs.min(2) };
            if burst.doubt > patience {
                *slot = None;
            } else if let Some(signal) = burst.recognise(channel).filter(|_| is_keyed) {
                burst.reported = Some(signal);
                report(Heard::Signal(signal));
            }
        }
    }
}

impl Burst {
    /// Takes the last frame of `samples`; true if it kept its level and to the two frequencies.
    fn demodulate(&mut self, channel: &Channel, tuning: &Tuning, samples: &[i16]) -> bool {
        let span = &samples[samples.len() - FRAME - TAPS + CHUNK_SAMPLES..];
        let (mut uneven, mut out_of_tune, mut shifts) = (0, 0, 0);
        for taps in span.windows(TAPS).step_by(CHUNK_SAMPLES) {
            let phasor: Complex32 =
                taps.iter().zip(&tuning.filter).map(|(&s, tap)| tap * f32::from(s)).sum();
            let turn = phasor * self.phasor.conj() * tuning.centre;
            let turn = turn / (turn.norm_sqr().sqrt() + 1.0);
            self.phasor = phasor;
            self.elapsed_ms = self.elapsed_ms.saturating_add(1);
            let power = phasor.norm_sqr();
            self.mean_power += (power - self.mean_power) / self.elapsed_ms.min(16) as f32;
            let relative = power / (self.mean_power + 1.0);
            uneven += u32::from(!(0.4..2.2).contains(&relative));
            self.roughness += ((relative - 1.0).powi(2).min(1.0) - self.roughness) / 64.0;

            let closeness = turn.re * tuning.mark.re + (turn.im * tuning.mark.im).abs();
            let in_tune = closeness >= tuning.least_cosine;
            out_of_tune += u32::from(!in_tune);
            shifts += u32::from(self.time_runs(channel, turn.im / tuning.mark.im));
            self.run_was_in_tune |= in_tune;
        }
        uneven <= 2 && out_of_tune <= 2 + 2 * shifts
    }

    /// Takes a millisecond's tilt; true if the carrier has shifted.
    fn time_runs(&mut self, channel: &Channel, tilt: f32) -> bool {
        let before = std::mem::replace(&mut self.tilt, tilt);
        if before * tilt >= 0.0 {
            self.run_ms += 1.0;
            return false;
        }
        let share_before = before / (before - tilt);
        self.runs_ms.rotate_right(1);
        self.runs_ms[0] = self.run_ms + share_before;
        self.run_ms = 1.0 - share_before;
        // Between characters the mark may last any time, but a space is a whole number of bits.
        let is_whole = |bit_ms: f32| {
            let over = self.runs_ms[0] % bit_ms;
            over.min(bit_ms - over) < 1.0
        };
        let is_timed =
            before > 0.0 || channel.signal == Signal::Baudot || BITS_MS.into_iter().any(is_whole);
        let is_good =
            std::mem::take(&mut self.run_was_in_tune) && self.runs_ms[0] > 2.0 && is_timed;
        self.good_runs = if is_good { self.good_runs.saturating_add(1) } else { 0 };
        self.pattern = self.read_runs(channel, before > 0.0).or(self.pattern);
        true
    }

    fn read_runs(&self, channel: &Channel, ended_mark: bool) -> Option<Signal> {
        let are_bits = |bits: &[u8]| {
            let matches =
                |(ms, &bits): (&f32, &u8)| (ms / V21_BIT_MS - f32::from(bits)).abs() < 0.55;
            self.runs_ms.iter().zip(bits).all(matches)
        };
        match channel.signal {
            Signal::V21High if ended_mark && are_bits(&[6, 2, 6, 2, 6, 2]) => {
                Some(Signal::V21Preamble)
            }
            // Ten ones, then the synchronisation bits 0000000001 (V.8 Table 1).
            Signal::V21Low | Signal::V21High if ended_mark && are_bits(&[1, 9]) => Some(Signal::Ci),
            // A character has a start bit and five more, so its spaces last one to six bits.
            Signal::Baudot if !ended_mark && self.good_runs > 0 => {
                let bits = self.runs_ms[0] / BAUDOT_BIT_MS;
                (0.75..6.6).contains(&bits).then_some(Signal::Baudot)
            }
            _ => None,
        }
    }

    /// A signal that this frame has made certain.
    fn recognise(&self, channel: &Channel) -> Option<Signal> {
        let is_data = channel.signal != Signal::Baudot && self.good_runs >= 4;
        let holds_mark =
            self.tilt > 0.0 && self.run_was_in_tune && self.run_ms > 0.7 * BAUDOT_BIT_MS;
        let signal = match self.pattern {
            _ if self.roughness > MOST_ROUGHNESS && channel.signal != Signal::Baudot => {
                return None;
            }
            Some(Signal::Baudot) if !holds_mark => return None,
            Some(signal) if self.elapsed_ms >= 11 * FRAME_MS => signal,
            None if is_data && self.elapsed_ms >= 17 * FRAME_MS => channel.signal,
            _ => return None,
        };
        self.reported.is_none_or(|old| old == channel.signal && old != signal).then_some(signal)
    }
}
