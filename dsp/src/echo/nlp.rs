//! The non-linear processor (G.168 clause 5): decides when Sout may hold nothing but echo.
//!
//! It bounds the echo that the filter can have left. Whatever exceeds that bound and the noise is
//! the near talker, who then passes untouched.

use super::{IDLE_POWER, Powers, larger};

/// Until something is known of the line, its return loss may be a little under 6 dB (3.4.2).
const FULL_DOUBT: f32 = 0.3;
/// -50 dB: what sounds outside the filter's band and blocks may leave.
const LEAST_DOUBT: f32 = 1e-5;
/// -0.4 dB for each frame that the filter explains.
const DOUBT_DECAY: f32 = 0.912;
/// What a search that finds no echo takes off the doubt: 20 dB.
const SEARCH_CONFIDENCE: f32 = 100.0;
/// Other sounds may echo 15 dB more than those heard so far.
const COUPLING_MARGIN: f32 = 30.0;
/// At a sharp onset, up to -30 dB of the echo comes before the estimate has risen.
const PRECURSOR_SHARE: f32 = 1e-3;
const INITIAL_LEAK: f32 = 0.03;
const MOST_LEAK: f32 = 0.1;
/// -33 dB, a little above G.711's noise.
const LEAST_LEAK: f32 = 5e-4;
/// Steps of -0.04, +0.3, +3 and +0.004 dB a frame, which hold the leak near the residual's peaks.
const LEAK_FALL: f32 = 0.99;
const LEAK_RISE: f32 = 1.07;
const LEAK_JUMP: f32 = 2.0;
const LEAK_CREEP: f32 = 1.001;
/// How far single milliseconds of echo and of noise rise above their means.
const ECHO_CREST: f32 = 6.0;
const NOISE_CREST: f32 = 6.0;
/// -0.3 dB a millisecond.
const ENVELOPE_DECAY: f32 = 0.93;
/// Each millisecond of near speech keeps the path open for this much longer, up to a limit: a
/// click opens it briefly, a word bridges the weak sounds and gaps that follow.
const HOLD_GAIN_MS: u16 = 12;
const LONGEST_HOLD_MS: u16 = 500;
const TALKER_FRAMES: u8 = 100;

pub struct Nlp {
    /// The share of Rin's power that may come back although the filter knows nothing of it.
    doubt: f32,
    /// The share of Rin's power that the filter's small errors return ahead of the echo itself.
    precursor: f32,
    /// The share of the estimated echo's power that cancelling leaves.
    leak: f32,
    estimate_envelope: f32,
    residual_envelope: f32,
    hold_ms: u16,
    /// Counts down from when the residual last rivalled the echo. Only a talker does that; a
    /// residual that stays well below the echo is more likely the echo's own distortion.
    talker_frames: u8,
}

impl Nlp {
    pub const fn new() -> Self {
        Self {
            doubt: FULL_DOUBT,
            precursor: 0.0,
            leak: INITIAL_LEAK,
            estimate_envelope: 0.0,
            residual_envelope: 0.0,
            hold_ms: 0,
            talker_frames: 0,
        }
    }

    /// The filter is known to be wrong, so what passed for near speech may have been echo.
    pub fn distrust_filter(&mut self) {
        (self.doubt, self.leak) = (FULL_DOUBT, INITIAL_LEAK);
        (self.hold_ms, self.talker_frames) = (0, 0);
    }

    pub fn follow_filter(&mut self, filter_energy: f32) {
        self.precursor = PRECURSOR_SHARE * filter_energy;
    }

    /// A search found no echo in what is left.
    pub fn trust_filter(&mut self) {
        self.doubt = larger(self.doubt / SEARCH_CONFIDENCE, LEAST_DOUBT);
    }

    /// The most echo power that can be left in this millisecond, on average.
    #[inline(always)]
    pub fn residual_echo_power(&self, far_peak: f32) -> f32 {
        self.leak * self.estimate_envelope + (self.doubt + self.precursor) / ECHO_CREST * far_peak
    }

    #[inline(always)]
    pub fn near_end_talks(&self) -> bool {
        self.hold_ms > 0
    }

    /// Whether what was heard lately was beyond doubt a talker, not just more echo than expected.
    #[inline(always)]
    pub fn is_sure_of_talker(&self) -> bool {
        self.talker_frames > 0
    }

    #[inline(always)]
    pub fn listen(&mut self, powers: &Powers, far_peak: f32, noise_power: f32) {
        // The added constants keep both envelopes clear of subnormal numbers, which are slow.
        self.estimate_envelope =
            larger(powers.estimate, ENVELOPE_DECAY * self.estimate_envelope + 1e-6);
        self.residual_envelope = 0.6 * self.residual_envelope + 0.4 * powers.residual + 1e-6;
        let threshold = ECHO_CREST * self.residual_echo_power(far_peak)
            + NOISE_CREST * larger(noise_power, IDLE_POWER);
        self.hold_ms = if self.residual_envelope > threshold {
            (self.hold_ms + HOLD_GAIN_MS).min(LONGEST_HOLD_MS)
        } else {
            self.hold_ms.saturating_sub(1)
        };
    }

    #[inline(always)]
    pub fn end_frame(&mut self, frame: &Powers, noise_power: f32, coupling_bound: f32) {
        let is_explained = frame.near > 1.5 * larger(frame.residual, 3.0 * IDLE_POWER);
        if is_explained || COUPLING_MARGIN * coupling_bound < self.doubt {
            self.doubt = larger(self.doubt * DOUBT_DECAY, LEAST_DOUBT);
        }
        let rivals_echo =
            frame.residual > frame.estimate / 3.0 + NOISE_CREST * larger(noise_power, IDLE_POWER);
        self.talker_frames = if rivals_echo && self.near_end_talks() {
            TALKER_FRAMES
        } else {
            self.talker_frames.saturating_sub(1)
        };
        if frame.estimate < 4.0 * larger(noise_power, IDLE_POWER) {
            return;
        }

        let left = (frame.residual - 1.5 * noise_power)
            / larger(frame.estimate, self.estimate_envelope / 2.0);
        let step = match left / self.leak {
            ..1.0 => LEAK_FALL,
            _ if self.is_sure_of_talker() => LEAK_CREEP,
            3.0.. => LEAK_JUMP,
            _ => LEAK_RISE,
        };
        self.leak = (self.leak * step).clamp(LEAST_LEAK, MOST_LEAK);
    }
}
