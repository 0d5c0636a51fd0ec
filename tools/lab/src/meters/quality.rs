//! Listening quality. The standards ask for P.863, which is licensed; PESQ stands in for it.

/// Goes with every score, so that none is taken for P.863's.
pub const STAND_IN: &str = "narrowband PESQ (P.862.1) as a stand-in";
pub const UNIT: &str = "PESQ MOS";

/// From 1 to 4.55. Silence in place of the speech scores 1; without speech there is no score.
pub fn score(said: &[i16], heard: &[i16]) -> f32 {
    if tdm_dsp::level::rms_dbm0(heard) < -65.0 {
        return 1.0;
    }
    pesq::pesq_8k(said, heard).map_or(f32::NAN, |raw| pesq::score::mos_lqo(raw.into()) as f32)
}

#[cfg(test)]
mod tests {
    use tdm_dsp::sim::{noise, talker};
    use tdm_dsp::tones::synth::mix;

    use super::*;

    #[test]
    fn a_copy_scores_the_top_of_the_scale_and_noise_lowers_it() {
        let said = talker::synthetic_speech(1, 40_000, -20.0);
        assert!((score(&said, &said) - 4.549).abs() < 0.01);
        assert!(score(&said, &mix(&said, &noise::white(1, said.len(), -30.0))) < 2.5);
        assert_eq!(score(&said, &vec![0; said.len()]), 1.0);
    }
}
