//! The media indicators of one call (7.8 to 7.19).

mod conversation;
mod listening;
mod transmission;

use super::passages::{Direction, Kind, Recordings};
use super::sequence::Opening;
use crate::report::Outcome;

const NO_SPEECH: &str = "no speech was sent while the other end was silent";
const NOT_FOUND: &str = "what was sent cannot be found in what arrived";

pub fn of(call: &Recordings, opening: Opening) -> Vec<Outcome> {
    let mut outcomes = Vec::new();
    for (side, label) in ["A to B", "B to A"].into_iter().enumerate() {
        let direction = call.direction(side);
        if direction.passages.is_empty() || direction.heard.is_empty() {
            continue;
        }
        let mut found = transmission::levels(&direction, &call.said[1 - side]);
        found.push(conversation::echo(&direction, &call.heard[1 - side]));
        found.push(conversation::double_talk(&direction));
        found.push(conversation::interruptions(&direction));
        found.extend(listening::quality(&direction, opening));
        found.push(listening::digits(&direction));
        found.extend(transmission::delays(&direction));
        found.push(transmission::response(&direction));
        outcomes.extend(super::labelled(found, label));
    }
    outcomes
}

/// All single talk, as sent and as it arrived.
fn single_talk(direction: &Direction) -> [Vec<i16>; 2] {
    let pairs: Vec<_> =
        direction.of_kind(Kind::Speech).map(|passage| direction.pair(passage, 200)).collect();
    [0, 1].map(|end| pairs.iter().flat_map(|pair| pair[end].clone()).collect())
}

#[cfg(test)]
mod tests {
    use tdm_dsp::sim::noise;
    use tdm_dsp::tones::synth::{mix, silence};

    use super::super::sequence::Sequence;
    use super::*;
    use crate::media::speech::{Speech, amplified};
    use crate::meters::samples;
    use crate::report::Verdict;

    /// A path with 120 ms of delay, 6 dB of loss and white noise, and at B an echo 20 dB down.
    fn call() -> Recordings {
        let said = Sequence::Quick.calls(&Speech::default()).remove(0);
        let path = |signal: &[i16], delay_ms, gain_db| {
            amplified(&[&silence(delay_ms), signal].concat(), gain_db)
        };
        let noise = noise::white(1, said[0].len(), -60.0);
        let at_a = mix(&path(&said[1], 120, -6.0), &path(&said[0], 250, -20.0));
        Recordings { heard: [mix(&path(&said[0], 120, -6.0), &noise), at_a], said }
    }

    fn of(call: &Recordings) -> Vec<Outcome> {
        super::of(call, Opening::OF_A_CALL)
    }

    fn reading(outcomes: &[Outcome], name: &str) -> f32 {
        let outcome = outcomes
            .iter()
            .find(|outcome| outcome.name.starts_with(&format!("A to B: {name}")))
            .unwrap();
        outcome.measurement.as_ref().unwrap_or_else(|| panic!("{outcome}")).value
    }

    #[test]
    fn a_known_path_reads_true() {
        let outcomes = of(&call());
        let expected = [
            ("active speech level", -25.8, 0.5),
            ("noise", -63.6, 0.7),
            ("signal to noise", 37.8, 0.8),
            ("attenuation", 6.0, 0.1),
            ("talker echo delay", 250.0, 0.0),
            ("attenuation in double talk", 0.0, 0.5),
            ("longest interruption", 0.0, 0.0),
            ("wrong digits", 0.0, 0.0),
            ("delay", 120.0, 0.0),
            ("largest change", 0.0, 0.0),
            ("frequency response", 0.0, 1.0),
        ];
        for (name, value, tolerance) in expected {
            assert!(
                (reading(&outcomes, name) - value).abs() <= tolerance,
                "{name}: {}",
                reading(&outcomes, name)
            );
        }
        assert!(outcomes.iter().all(|outcome| outcome.verdict != Verdict::Fail));
    }

    #[test]
    fn a_broken_path_shows_each_fault() {
        let (sound, mut broken) = (of(&call()), call());
        let heard = &mut broken.heard[0];
        let span = |from_ms: usize, to_ms: usize| samples(from_ms + 120)..samples(to_ms + 120);
        heard[span(5000, 6500)].fill(0);
        let ducked = amplified(&heard[span(8000, 12_000)], -8.0);
        heard[span(8000, 12_000)].copy_from_slice(&ducked);
        heard[span(12_900, 13_100)].fill(0);
        heard.splice(span(21_850, 21_850), silence(40));
        *heard = heard.windows(2).map(|pair| pair[0] / 2 + pair[1] / 2).collect();
        let outcomes = of(&broken);
        assert!((1100.0..=1500.0).contains(&reading(&outcomes, "longest interruption")));
        assert!((7.0..10.5).contains(&reading(&outcomes, "attenuation in double talk")));
        assert_eq!(reading(&outcomes, "wrong digits"), 1.0);
        assert!((reading(&outcomes, "largest change") - 40.0).abs() < 0.2);
        assert!(reading(&outcomes, "frequency response") > 6.0);
        assert!(
            reading(&outcomes, "listening quality") < reading(&sound, "listening quality") - 1.0
        );
    }

    #[test]
    fn early_media_is_scored_even_if_the_talker_is_slow_to_begin() {
        let [a, mut b] = Sequence::EarlyMedia.calls(&Speech::default()).remove(0);
        b.splice(samples(1500)..samples(1500), silence(700));
        let said = [a, b];
        let outcomes =
            super::of(&Recordings { heard: said.clone(), said }, Sequence::EarlyMedia.opening());
        let early = outcomes.iter().find(|outcome| outcome.test == "7.21").unwrap();
        assert_eq!(early.name, "B to A: listening quality of early media");
        assert!(early.measurement.as_ref().unwrap().value > 4.5);
    }

    #[test]
    fn a_dead_path_fails() {
        let mut dead = call();
        dead.heard[0].fill(0);
        let outcomes = of(&dead);
        assert!(reading(&outcomes, "longest interruption") > 1000.0);
        assert_eq!(
            [reading(&outcomes, "wrong digits"), reading(&outcomes, "listening quality")],
            [16.0, 1.0]
        );
    }
}
