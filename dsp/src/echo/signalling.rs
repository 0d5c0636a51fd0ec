//! Recognises the in-band tones of Signalling Systems 5, 6 and 7 (G.168 Table 1).

use crate::CHUNK_SAMPLES;

/// 2·cos(2πf / 8000) for 2010, 2400 and 2600 Hz.
const CONTINUITY_NOTCH: f32 = -0.015_708;
const LINE_SIGNAL_NOTCHES: [f32; 2] = [-0.618_034, -0.907_981];
/// What a notch leaves of a tone 45 Hz off its frequency.
const CONTINUITY_LEAK: f32 = 5e-3;
/// The pair leaves less of a tone near it, but raises G.711's noise elsewhere to almost this.
const LINE_SIGNAL_LEAK: f32 = 1.5e-2;
/// -40 dBm0.
const WEAKEST_TONE: f32 = 2.6e4;
const PAST: usize = 4;

/// A signal is one of the tones if a notch at that frequency leaves next to nothing of it.
#[derive(Default)]
pub struct SignallingTone {
    past: [f32; PAST],
    /// Smoothed powers: of the signal, and after each notch.
    powers: [f32; 3],
}

impl SignallingTone {
    pub fn is_in(&mut self, chunk: &[f32; CHUNK_SAMPLES]) -> bool {
        let mut samples = [0.0; PAST + CHUNK_SAMPLES];
        samples[..PAST].copy_from_slice(&self.past);
        samples[PAST..].copy_from_slice(chunk);
        self.past.copy_from_slice(&samples[CHUNK_SAMPLES..]);

        let notch = |x: &[f32], coefficient: f32| x[0] - coefficient * x[1] + x[2];
        let [low, high] = LINE_SIGNAL_NOTCHES;
        self.powers = self.powers.map(|power| power / 2.0 + 1e-6);
        for x in samples.windows(PAST + 1) {
            let without_low = [notch(x, low), notch(&x[1..], low), notch(&x[2..], low)];
            let outputs = [x[2], notch(&x[1..], CONTINUITY_NOTCH), notch(&without_low, high)];
            for (power, output) in self.powers.iter_mut().zip(outputs) {
                *power += output * output / (2 * CHUNK_SAMPLES) as f32;
            }
        }
        let [whole, beside_continuity, beside_line_signals] = self.powers;
        whole > WEAKEST_TONE
            && (beside_continuity < CONTINUITY_LEAK * whole
                || beside_line_signals < LINE_SIGNAL_LEAK * whole)
    }
}
