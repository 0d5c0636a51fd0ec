//! The built-in tone zones, which `loadzone=` names.

use tdm_dsp::dial::{Cadence, DigitLevels, Step, Zone};
use tdm_dsp::level::sine_peak_at;

const TABLE: &str = include_str!("zones.txt");

/// `us`, which DAHDI too loads when a file names no zone.
pub const FALLBACK: u32 = 0;

/// In the order of DAHDI's numbers.
const TONE_NAMES: &str =
    "dial busy ringing congestion waiting recall record information custom1 custom2 stutter";
const TONE_DBM0: f32 = -10.0;
const SOFT_FACTOR: f32 = 0.3;

/// Each zone's name, number and remaining lines.
fn entries() -> impl Iterator<Item = (&'static str, u32, &'static str)> {
    TABLE.split("\nzone = ").skip(1).filter_map(|entry| {
        let (heading, body) = entry.split_once('\n')?;
        let (name, number) = heading.split_once(' ')?;
        Some((name, number.parse().ok()?, body))
    })
}

pub fn names() -> Vec<&'static str> {
    entries().map(|(name, ..)| name).collect()
}

pub fn number_of(wanted: &str) -> Option<u32> {
    entries().find(|&(name, ..)| name == wanted).map(|(_, number, _)| number)
}

pub fn name_of(wanted: u32) -> Option<&'static str> {
    entries().find(|&(_, number, _)| number == wanted).map(|(name, ..)| name)
}

pub fn build(wanted: u32) -> Option<Zone> {
    let (.., body) = entries().find(|&(_, number, _)| number == wanted)?;
    let (mut steps, mut tones, mut levels, mut cadence) = (vec![], vec![], vec![], vec![]);
    for (key, value) in body.lines().filter_map(|line| line.split_once(" = ")) {
        match key {
            "levels" => levels = value.split(' ').map(str::parse).collect::<Result<_, _>>().ok()?,
            "cadence" => {
                cadence = value.split(' ').map(str::parse).collect::<Result<_, _>>().ok()?
            }
            _ => {
                tones.push((TONE_NAMES.split(' ').position(|name| name == key)?, steps.len()));
                add_tone(&mut steps, value)?;
            }
        }
    }
    let [low, high, mf_r1, mf_r2] = levels[..] else { return None };
    let zone = Zone::new(Cadence::new(&cadence), steps, &tones)?;
    Some(zone.with_digits(DigitLevels { dtmf: [low, high], mf_r1, mf_r2 }))
}

/// The head of `zones.txt` explains the notation.
fn add_tone(steps: &mut Vec<Step>, description: &str) -> Option<()> {
    let words: Vec<_> = description.split(' ').collect();
    let end = steps.len() + words.len();
    let repeat_from = words.iter().position(|word| !word.starts_with('!')).map(|i| steps.len() + i);
    for word in words {
        let (sound, length) = word.split_once('/').unwrap_or((word, "0"));
        let sound = sound.trim_matches(['!', '@']);
        let (first, second) = sound.split_once(['+', '*']).unwrap_or((sound, "0"));
        let length_ms = length.parse().ok()?;
        let next = match steps.len() {
            here if length_ms == 0 => here,
            here if here + 1 < end => here + 1,
            _ => repeat_from.unwrap_or(end),
        };
        let peak = sine_peak_at(TONE_DBM0) * if word.contains('@') { SOFT_FACTOR } else { 1.0 };
        let hz = [first.parse().ok()?, second.parse().ok()?];
        steps.push(Step { hz, peak: [peak; 2], modulated: sound.contains('*'), length_ms, next });
    }
    if repeat_from.is_none() {
        // A tone that does not repeat ends in lasting silence.
        steps.push(Step { next: end, ..Step::default() });
    }
    Some(())
}

#[cfg(test)]
mod tests {
    use tdm_dsp::dial::Dialler;
    use tdm_dsp::level::rms_dbm0;

    use super::*;

    #[test]
    fn every_zone_builds_and_has_a_dial_tone() {
        assert_eq!(names().len(), TABLE.matches("\nzone").count());
        for name in names() {
            let zone = build(number_of(name).unwrap()).expect(name);
            assert_eq!(Dialler::default().play(&zone, 0), Ok(()), "{name}");
        }
    }

    #[test]
    fn the_american_busy_tone_is_half_a_second_on_and_off() {
        let (zone, mut dialler) = (build(FALLBACK).unwrap(), Dialler::default());
        dialler.play(&zone, 1).unwrap();
        for expected_dbm0 in [-7.0, -120.0, -7.0, -120.0] {
            let half: Vec<_> =
                (0..500).flat_map(|_| dialler.next_chunk(&zone, false).unwrap().0).collect();
            assert!((rms_dbm0(&half) - expected_dbm0).abs() < 0.1);
        }
    }
}
