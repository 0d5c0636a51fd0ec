//! A hybrid behind a pure delay.

use super::Hybrid;
use crate::{CHUNK_SAMPLES, Chunk};

/// Taps summed side by side, so that no sum waits for the one before.
const TAP_GROUP: usize = 4;

/// One reflection on a line. Add the outputs of several for a line with more.
#[derive(Clone, Debug)]
pub struct EchoPath {
    /// The longest delay first.
    taps: Vec<f32>,
    /// What went to the line, written twice over so that any stretch of it is one slice.
    sent: Vec<f32>,
    next: usize,
    delay_samples: usize,
}

impl EchoPath {
    /// A hybrid with this echo return loss, behind a round trip of `delay_samples`.
    pub fn new(hybrid: Hybrid, loss_db: f32, delay_samples: usize) -> Self {
        Self::from_response(&hybrid.impulse_response(loss_db), delay_samples)
    }

    /// Any impulse response, behind a round trip of `delay_samples`.
    pub fn from_response(response: &[f32], delay_samples: usize) -> Self {
        let mut taps = response.to_vec();
        taps.resize(taps.len().max(1).next_multiple_of(TAP_GROUP), 0.0);
        taps.reverse();
        let ring = (taps.len() + delay_samples + CHUNK_SAMPLES).next_multiple_of(CHUNK_SAMPLES);
        Self { taps, sent: vec![0.0; 2 * ring], next: 0, delay_samples }
    }

    /// The echo that comes back while `to_line` goes out.
    pub fn process(&mut self, to_line: &Chunk) -> [f32; CHUNK_SAMPLES] {
        let ring = self.sent.len() / 2;
        for copy in [self.next, self.next + ring] {
            self.sent[copy..copy + CHUNK_SAMPLES].copy_from_slice(&to_line.map(f32::from));
        }
        let oldest = self.next + ring + 1 - self.delay_samples - self.taps.len();
        self.next = (self.next + CHUNK_SAMPLES) % ring;

        let stretches =
            self.sent[oldest..].windows(TAP_GROUP + CHUNK_SAMPLES - 1).step_by(TAP_GROUP);
        let mut sums = [[0.0; CHUNK_SAMPLES]; TAP_GROUP];
        for (taps, sent) in self.taps.as_chunks::<TAP_GROUP>().0.iter().zip(stretches) {
            for (tap, sum) in sums.iter_mut().enumerate() {
                *sum = std::array::from_fn(|sample| sum[sample] + taps[tap] * sent[tap + sample]);
            }
        }
        std::array::from_fn(|sample| sums.iter().map(|sum| sum[sample]).sum())
    }

    /// The echo of a whole signal, as long as the signal.
    pub fn echo_of(&mut self, to_line: &[i16]) -> Vec<f32> {
        let mut echo = Vec::with_capacity(to_line.len() + CHUNK_SAMPLES);
        for samples in to_line.chunks(CHUNK_SAMPLES) {
            echo.extend(self.process(&crate::padded_chunk(samples)));
        }
        echo.truncate(to_line.len());
        echo
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_impulse_returns_as_the_response_after_the_delay() {
        for (delay, start) in [(0, 0), (3, 500), (877, 1021)] {
            let mut impulse = vec![0; 3001];
            impulse[start] = 1;
            let response = Hybrid::ALL[7].impulse_response(6.0);
            let mut expected = vec![0.0; impulse.len()];
            expected[start + delay..][..response.len()].copy_from_slice(&response);
            assert_eq!(EchoPath::new(Hybrid::ALL[7], 6.0, delay).echo_of(&impulse), expected);
        }
    }
}
