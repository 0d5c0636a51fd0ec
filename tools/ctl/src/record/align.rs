//! Lines up taps that began at different moments, and may each have lost packets.

use anyhow::{Result, ensure};
use tdm_dsp::SAMPLE_RATE_HZ;

/// A longer gap is a new time base, or not worth its silence.
const MAX_GAP_SAMPLES: u32 = 600 * SAMPLE_RATE_HZ;

#[derive(Default)]
struct Track {
    /// The timestamp that follows `samples`.
    end: Option<u32>,
    samples: Vec<i16>,
    lost_samples: u64,
}

#[derive(Default)]
pub struct Aligner([Track; 3]);

impl Aligner {
    /// Adds a packet, after silence for any that are missing.
    pub fn add(
        &mut self,
        track: usize,
        timestamp: u32,
        samples: impl IntoIterator<Item = i16>,
    ) -> Result<()> {
        let track = &mut self.0[track];
        let gap = track.end.map_or(0, |end| timestamp.wrapping_sub(end));
        ensure!(gap <= MAX_GAP_SAMPLES, "the channel's clock has jumped, as after a reload");
        track.lost_samples += u64::from(gap);
        let start = track.samples.len() + gap as usize;
        track.samples.resize(start, 0);
        track.samples.extend(samples);
        track.end = Some(timestamp.wrapping_add((track.samples.len() - start) as u32));
        Ok(())
    }

    /// Up to `most` samples of each track, all of the same moments.
    pub fn take(&mut self, most: u64) -> [Vec<i16>; 3] {
        let starts = self
            .0
            .each_ref()
            .map(|track| Some(track.end?.wrapping_sub(track.samples.len() as u32)));
        let [Some(first), Some(second), Some(third)] = starts else { return Default::default() };
        let starts = [first, second, third].map(|start| start.wrapping_sub(first) as i32);
        let latest = starts.into_iter().fold(0, i32::max);
        for (track, start) in self.0.iter_mut().zip(starts) {
            track.samples.drain(..track.samples.len().min(latest.abs_diff(start) as usize));
        }
        let count = self.0.iter().map(|track| track.samples.len() as u64).fold(most, u64::min);
        self.0.each_mut().map(|track| track.samples.drain(..count as usize).collect())
    }

    /// The most that any track has lost.
    pub fn lost_samples(&self) -> u64 {
        self.0.iter().map(|track| track.lost_samples).fold(0, u64::max)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn tracks_start_together_and_stay_so_over_a_gap_and_the_clocks_wrap() {
        let (mut aligner, at) = (Aligner::default(), |time: u32| time.wrapping_sub(4));
        aligner.add(0, at(0), 0..2).unwrap();
        aligner.add(1, at(3), 3..9).unwrap();
        assert!(aligner.take(99).iter().all(Vec::is_empty));
        aligner.add(2, at(1), 1..5).unwrap();
        assert!(aligner.take(99).iter().all(Vec::is_empty));
        aligner.add(0, at(2), 2..8).unwrap();
        aligner.add(2, at(6), 6..10).unwrap();
        assert_eq!(aligner.take(4), [[3, 4, 5, 6], [3, 4, 5, 6], [3, 4, 0, 6]]);
        assert_eq!(aligner.take(99), [[7], [7], [7]]);
        assert_eq!(aligner.lost_samples(), 1);
        assert!(aligner.add(0, at(0), 0..1).is_err());
    }
}
