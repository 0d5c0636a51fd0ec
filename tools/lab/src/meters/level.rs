//! Levels over time, and the speech voltmeter.

use std::ops::Range;

use tdm_dsp::level::{db, dbm0, mean_power, rms_dbm0};
use tdm_dsp::{CHUNK_SAMPLES, SAMPLE_RATE_HZ};

use super::{highest, quantile, samples};

const FRAME_MS: usize = 5;

/// The level at the end of each millisecond, averaged with a time constant.
pub fn over_time(signal: &[i16], time_constant_ms: f32) -> Vec<f32> {
    let weight = 1.0 - (-1.0 / time_constant_ms).exp();
    let mut power = 0.0;
    let level = |chunk: &[i16]| {
        // The added constant keeps the average clear of subnormal numbers, which are slow.
        power += weight * (mean_power(chunk) + 1e-6 - power);
        dbm0(power)
    };
    signal.chunks(CHUNK_SAMPLES).map(level).collect()
}

/// The same on the meter of G.168 3.4.2.2.1: IEC 651's impulse time constant, without its peak
/// detector.
pub fn on_impulse_meter(signal: &[i16]) -> Vec<f32> {
    over_time(signal, 35.0)
}

/// The active speech level in dBm0, by method B of ITU-T P.56: the level over the time that the
/// envelope, with a hangover, is above a threshold 15.9 dB below that level.
pub fn active_dbm0(signal: &[i16]) -> f32 {
    const MARGIN_DB: f32 = 15.9;
    const HANGOVER: usize = samples(200);
    let weight = 1.0 - (-1.0 / (0.03 * SAMPLE_RATE_HZ as f32)).exp();
    let (mut first, mut second) = (0.0, 0.0);
    let smooth = |&sample: &i16| {
        first += weight * (f32::from(sample).abs() + 1e-6 - first);
        second += weight * (first - second);
        second
    };
    let envelope: Vec<f32> = signal.iter().map(smooth).collect();
    let overall = rms_dbm0(signal);
    // For each threshold, the active level and its excess over the margin.
    let readings = (0..16).map(|bit| {
        let (threshold, mut idle_for, mut active) = ((1 << bit) as f32, HANGOVER, 0);
        for &value in &envelope {
            idle_for = if value >= threshold { 0 } else { idle_for + 1 };
            active += usize::from(idle_for <= HANGOVER);
        }
        let level = overall + db(signal.len() as f32 / active as f32);
        (level, level - dbm0(threshold * threshold) - MARGIN_DB)
    });
    let readings: Vec<(f32, f32)> = readings.collect();
    let crossing = readings.windows(2).find(|pair| pair[0].1 > 0.0 && pair[1].1 <= 0.0);
    crossing.map_or(overall, |pair| {
        pair[0].0 + (pair[1].0 - pair[0].0) * pair[0].1 / (pair[0].1 - pair[1].1)
    })
}

/// Which frames of a clean signal are speech: those within 15 dB of its active level.
fn speech_frames(said: &[i16]) -> Vec<bool> {
    let threshold = (active_dbm0(said) - 15.0).max(-70.0);
    said.chunks_exact(samples(FRAME_MS)).map(|frame| rms_dbm0(frame) > threshold).collect()
}

/// The words of a clean signal, in samples: speech between pauses of 100 ms, at least that long.
pub fn words(said: &[i16]) -> Vec<Range<usize>> {
    let mut words: Vec<Range<usize>> = Vec::new();
    for (index, _) in speech_frames(said).iter().enumerate().filter(|(_, is_speech)| **is_speech) {
        let frame = samples(index * FRAME_MS)..samples((index + 1) * FRAME_MS);
        match words.last_mut().filter(|word| frame.start - word.end < samples(100)) {
            Some(word) => word.end = frame.end,
            None => words.push(frame),
        }
    }
    words.retain(|word| word.len() >= samples(100));
    words
}

/// How much weaker each word of `said` is in `double_talk` than in `single_talk`, all three being
/// aligned: the loss that 15 % of the word's 5 ms frames exceed.
pub fn attenuation_by_word(
    said: &[i16],
    single_talk: &[i16],
    double_talk: &[i16],
) -> Vec<(f32, f32)> {
    let is_speech = speech_frames(said);
    let loss = |start: usize| {
        let frame = start..start + samples(FRAME_MS);
        rms_dbm0(&single_talk[frame.clone()]) - rms_dbm0(&double_talk[frame])
    };
    let word_loss = |word: Range<usize>| {
        let seconds = word.start as f32 / SAMPLE_RATE_HZ as f32;
        let frames = word.step_by(samples(FRAME_MS)).filter(|at| is_speech[at / samples(FRAME_MS)]);
        (seconds, quantile(frames.map(loss), 0.85).max(0.0))
    };
    words(said).into_iter().map(word_loss).collect()
}

/// Each frame of speech: its index, its loss in dB, and whether it was cut out altogether.
fn losses(said: &[i16], heard: &[i16]) -> Vec<(usize, f32, bool)> {
    let frames = said.chunks_exact(samples(FRAME_MS)).zip(heard.chunks_exact(samples(FRAME_MS)));
    let all = frames.map(|(said, heard)| rms_dbm0(said) - rms_dbm0(heard)).enumerate();
    let speech: Vec<(usize, f32)> = all
        .zip(speech_frames(said))
        .filter_map(|(loss, is_speech)| is_speech.then_some(loss))
        .collect();
    let least = quantile(speech.iter().map(|frame| frame.1), 0.1).min(30.0);
    speech.into_iter().map(|(index, loss)| (index, loss, loss > least + 15.0)).collect()
}

/// What [`attenuation_by_word`] would read of a path's ordinary loss, interruptions apart.
pub fn usual_loss(said: &[i16], heard: &[i16]) -> f32 {
    quantile(losses(said, heard).into_iter().filter(|frame| !frame.2).map(|frame| frame.1), 0.85)
}

/// The longest time in ms over which speech was said and nothing of it heard, the two being
/// aligned (Q.3933 7.14).
pub fn longest_interruption_ms(said: &[i16], heard: &[i16]) -> f32 {
    let frames = losses(said, heard);
    let cuts = frames.chunk_by(|a, b| a.2 == b.2).filter(|run| run[0].2);
    highest(cuts.map(|run| ((run[run.len() - 1].0 + 1 - run[0].0) * FRAME_MS) as f32).chain([0.0]))
}

#[cfg(test)]
mod tests {
    use tdm_dsp::tones::synth::{silence, tones};

    use super::*;

    fn bursts(level: f32) -> Vec<i16> {
        [tones(&[(800.0, level)], 4000), silence(4000)].concat().repeat(2)
    }

    #[test]
    fn the_speech_voltmeter_leaves_out_pauses() {
        assert!((active_dbm0(&tones(&[(800.0, -20.0)], 8000)) + 20.0).abs() < 0.05);
        // The hangover and the envelope's decay count 0.28 s of each pause as speech.
        assert!((active_dbm0(&bursts(-20.0)) + 20.29).abs() < 0.1);
        assert_eq!(active_dbm0(&silence(100)), -120.0);
    }

    #[test]
    fn the_impulse_meter_reads_a_tone_and_falls_4_3_db_in_35_ms() {
        let levels = on_impulse_meter(&bursts(-20.0));
        assert!((levels[3999] + 20.0).abs() < 0.05 && (levels[4034] + 24.34).abs() < 0.05);
    }

    #[test]
    fn attenuation_and_interruptions_of_known_size_are_read() {
        let said = bursts(-20.0);
        let mut heard = [&said[..64_000], &bursts(-26.0)[64_000..]].concat();
        let losses = attenuation_by_word(&said, &said, &heard);
        assert!(losses.len() == 2 && losses[0].1 == 0.0 && (losses[1].1 - 6.0).abs() < 0.05);
        assert_eq!(longest_interruption_ms(&said, &heard), 0.0);
        heard[8000..20_000].fill(0);
        assert_eq!(longest_interruption_ms(&said, &heard), 1500.0);
    }
}
