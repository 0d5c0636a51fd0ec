//! The speech of the benchmark's calls: two sides that take turns, and overlap at each change.

use std::path::Path;

use tdm_dsp::SAMPLE_RATE_HZ;
use tdm_dsp::sim::talker;
use tdmd::rehearsal::SPEECH_DBM0;

const SECOND: usize = SAMPLE_RATE_HZ as usize;
/// In each round of 8 s, each side talks for 4.5.
const ROUND_SAMPLES: usize = 8 * SECOND;
const TURN_SAMPLES: usize = 9 * SECOND / 2;
const ROUNDS: usize = 12;

#[derive(Clone, Copy)]
pub enum Side {
    Softswitch,
    Line,
}

/// All that one side says, silent while it is the other's turn.
pub fn speech(file: Option<&Path>, side: Side) -> anyhow::Result<Vec<i16>> {
    let samples = ROUNDS * TURN_SAMPLES;
    let words = match file {
        Some(file) => {
            let recording = crate::echo::read_direction(file)?;
            anyhow::ensure!(
                talker::active_level_dbm0(&recording) > -60.0,
                "{}: is silent; give a recording of speech",
                file.display()
            );
            talker::at_active_level(
                &recording.into_iter().cycle().take(samples).collect::<Vec<_>>(),
                SPEECH_DBM0,
            )
        }
        None => talker::synthetic_speech(side as u64, samples, SPEECH_DBM0),
    };
    let pause = [0; ROUND_SAMPLES - TURN_SAMPLES];
    let mut speech: Vec<i16> =
        words.chunks(TURN_SAMPLES).flat_map(|turn| turn.iter().chain(&pause)).copied().collect();
    speech.rotate_right(side as usize * ROUND_SAMPLES / 2);
    Ok(speech)
}

/// Where in the speech a call begins, so that calls are at all stages of their rounds.
pub fn start_of(call: usize, speech: &[i16]) -> usize {
    const PRIME_STRIDE: usize = 104_729;
    call * PRIME_STRIDE % speech.len()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_sides_take_turns_and_overlap_for_an_eighth_of_the_time() {
        let [softswitch, line] =
            [Side::Softswitch, Side::Line].map(|side| speech(None, side).unwrap());
        let talks = |speech: &[i16], half_second: usize| {
            speech[half_second * SECOND / 2..][..SECOND / 2].iter().any(|&sample| sample != 0)
        };
        let both = (0..16)
            .filter(|&half_second| talks(&softswitch, half_second) && talks(&line, half_second));
        assert_eq!(both.collect::<Vec<_>>(), [0, 8]);
        assert!(
            (0..16).all(|half_second| talks(&softswitch, half_second) || talks(&line, half_second))
        );
    }
}
