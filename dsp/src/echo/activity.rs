//! What happened in each recent frame, at a cost of a few comparisons: who talked, and whether the
//! filter explained what came back. Learning runs only when this calls for it.

use super::noise::Noise;
use super::{
    FRAME_MS, FRAME_SAMPLES, IDLE_POWER, MAX_TAPS, Powers, QUANTISATION_SHARE, SPAN_FRAMES, larger,
};

/// -57 dBm0: the echo of anything weaker drowns in G.711's own noise.
const FAR_SILENCE: f32 = 520.0;
/// -50 dBm0: nothing is to be learnt from a weaker far end.
const FAR_SPEECH: f32 = 2600.0;
/// -30 dBm0: that a weaker far end leaves no echo proves little.
pub const TELLING_FAR_PEAK: f32 = 2.6e5;
/// The sum of frames' relative excess of residual over Sin at which the filter counts as harmful.
/// Chance correlation between two talkers stays below it.
const HARM_LIMIT: f32 = 3.0;

/// One bit for each frame of the span; bit 0 is the latest.
#[derive(Clone, Copy, Default)]
pub struct Frames(u32);

impl Frames {
    #[inline(always)]
    fn push(&mut self, set: bool) {
        self.0 = self.0 << 1 | u32::from(set);
    }

    /// How many of the `latest` frames are marked.
    #[inline(always)]
    pub fn count(self, latest: usize) -> usize {
        (self.0 & ((1 << latest.min(SPAN_FRAMES)) - 1)).count_ones() as usize
    }

    /// How many frames back the oldest mark of the span is, itself included.
    pub fn reach(self) -> usize {
        (u32::BITS - (self.0 & ((1 << SPAN_FRAMES) - 1)).leading_zeros()) as usize
    }
}

pub struct Activity {
    sums: Powers,
    chunks: u8,
    far_peak_in_frame: f32,
    far_peak_before_frame: f32,
    far_quiet_ms: u16,
    tail_ms: u16,
    harm: f32,
    /// The far end spoke within the tail, and there was more than noise on the line.
    pub exposed: Frames,
    /// Exposed, and more was left than noise: new echo, or the near talker.
    pub unexplained: Frames,
    /// Echo stood above all else, or beside a carrier, so the filter can be improved on them.
    pub instructive: Frames,
    /// Unexplained, yet far weaker than the echo: more likely a flaw in the filter than a talker.
    pub flawed: Frames,
    /// The loudest residual of a frame, in this turn of `far_peaks` and the one before.
    residual_peaks: [f32; 2],
    coupling_bound: f32,
    next_peak: usize,
    /// The loudest millisecond of Rin in each frame of the tail.
    far_peaks: [f32; (MAX_TAPS / FRAME_SAMPLES + 1).next_multiple_of(8)],
}

impl Activity {
    pub fn new(taps: usize) -> Self {
        Self {
            sums: Powers::default(),
            chunks: 0,
            far_peak_in_frame: 0.0,
            far_peak_before_frame: 0.0,
            far_quiet_ms: u16::MAX,
            tail_ms: (taps / crate::CHUNK_SAMPLES) as u16,
            harm: 0.0,
            exposed: Frames::default(),
            unexplained: Frames::default(),
            instructive: Frames::default(),
            flawed: Frames::default(),
            residual_peaks: [0.0; 2],
            coupling_bound: f32::MAX,
            next_peak: 0,
            far_peaks: [0.0; _],
        }
    }

    #[inline(always)]
    pub fn hear_far(&mut self, power: f32) {
        let is_loud = power > FAR_SILENCE;
        self.far_quiet_ms = if is_loud { 0 } else { self.far_quiet_ms.saturating_add(1) };
        if is_loud && power > self.far_peak_in_frame {
            self.far_peak_in_frame = power;
        }
    }

    /// How much of the next frame has been heard.
    pub fn ms_into_frame(&self) -> usize {
        self.chunks.into()
    }

    /// For how long no echo has been possible.
    #[inline(always)]
    pub fn echoless_ms(&self) -> u16 {
        self.far_quiet_ms.saturating_sub(self.tail_ms)
    }

    /// The power of the loudest millisecond of Rin that may be echoing now.
    #[inline(always)]
    pub fn far_peak(&self) -> f32 {
        larger(self.far_peak_in_frame, self.far_peak_before_frame)
    }

    /// The largest share of its power that the sound now leaving the tail can have left in the
    /// residual, whatever its delay.
    #[inline(always)]
    pub fn coupling_bound(&self) -> f32 {
        self.coupling_bound
    }

    /// Whether the filter has lately added more echo than it took away.
    #[inline(always)]
    pub fn is_harmful(&self) -> bool {
        self.harm >= HARM_LIMIT
    }

    pub fn forget_harm(&mut self) {
        self.harm = 0.0;
    }

    /// Adds a millisecond. At the end of a frame, gives the frame's powers.
    #[inline(always)]
    pub fn add(&mut self, powers: &Powers, noise: &Noise) -> Option<Powers> {
        self.sums.add_scaled(powers, 1.0 / FRAME_MS as f32);
        self.chunks += 1;
        if usize::from(self.chunks) < FRAME_MS {
            return None;
        }
        self.chunks = 0;
        let frame = std::mem::take(&mut self.sums);
        self.classify(&frame, noise.power() + IDLE_POWER, noise.is_carrier());
        self.advance_peaks(frame.residual);
        Some(frame)
    }

    #[inline(always)]
    fn classify(&mut self, frame: &Powers, noise_power: f32, has_carrier: bool) {
        let floor = noise_power + QUANTISATION_SHARE * frame.near;
        let is_exposed =
            self.far_peak() > FAR_SPEECH && frame.near + frame.estimate > 1.5 * noise_power;
        self.exposed.push(is_exposed);
        self.unexplained.push(is_exposed && frame.residual > 2.0 * floor);
        self.instructive.push(is_exposed && (has_carrier || frame.estimate > 2.0 * frame.residual));
        self.flawed.push(frame.residual > 3.0 * floor && frame.estimate > 6.0 * frame.residual);
        if frame.estimate > 4.0 * noise_power {
            // Near -1 for a good filter and +1 for one that models an echo that is gone; it
            // scatters around 0 while the near talker drowns the echo.
            let excess = (frame.residual - frame.near)
                / (frame.residual + frame.near + floor).max(frame.estimate);
            self.harm = (self.harm + 2.0 * excess - 0.05).clamp(0.0, HARM_LIMIT * 1.5);
        }
    }

    #[inline(always)]
    fn advance_peaks(&mut self, residual_power: f32) {
        let latest = std::mem::take(&mut self.far_peak_in_frame);
        let oldest = std::mem::replace(&mut self.far_peaks[self.next_peak], latest);
        self.residual_peaks[0] = larger(self.residual_peaks[0], residual_power);
        let residual_peak = larger(self.residual_peaks[0], self.residual_peaks[1]);
        self.coupling_bound =
            if oldest > TELLING_FAR_PEAK { residual_peak / oldest } else { f32::MAX };
        self.next_peak += 1;
        if self.next_peak > usize::from(self.tail_ms) / FRAME_MS {
            (self.next_peak, self.residual_peaks) = (0, [0.0, self.residual_peaks[0]]);
        }
        // Powers are never negative, so their bits sort as they do, and integers vectorise.
        let loudest = self.far_peaks.iter().fold(0, |loudest, peak| peak.to_bits().max(loudest));
        self.far_peak_before_frame = f32::from_bits(loudest);
    }
}
