//! Annex A: the buffers adapt on a voice call, and are fixed and equal once a data call has opened.
//!
//! C16 is applied at both ends, first on a clean network and then with jitter, and every burst's
//! delay is read from the audio.

use tdm_dsp::jitter;
use tdm_dsp::tones::synth::{Answer, silence};
use tdmrtp::BLOCK_MS;
use tdmrtp::sim::RING_MS;

use super::signals::{Opening, PERIOD_MS, c16};
use super::{NETWORK_MS, Prepare, exchange, new_call};
use crate::meters::{delay, highest, lowest};
use crate::report::{Limit, Outcome, Plot};

const PACKET_MS: usize = 20;
/// All the delay but the buffer's: the packet, the block held back for digits, network and ring.
const OTHER_DELAY_MS: f32 = (PACKET_MS + BLOCK_MS + NETWORK_MS + RING_MS) as f32;
const JITTER_MS: usize = 50;
const CLEAN_PERIODS: usize = 2;
const JITTERY_PERIODS: usize = 3;
/// Delays count as equal within this: a fixed delay is tuned to the phase of the tone.
const EQUAL_MS: f32 = 1.5;

pub struct Test {
    number: &'static str,
    name: &'static str,
    opening: Opening,
    level_dbm0: f32,
}

macro_rules! at_both_levels {
    ($(($number:literal, $name:literal, $opening:expr),)*) => {
        [$(
            Test { number: concat!("A.", $number, ".1"), name: $name, opening: $opening, level_dbm0: -12.0 },
            Test { number: concat!("A.", $number, ".2"), name: $name, opening: $opening, level_dbm0: -31.0 },
        )*]
    };
}

/// Table A.1.
pub const TESTS: [Test; 26] = at_both_levels![
    ("1.1", "Fax, ANS", Opening::Tone(Answer::PLAIN)),
    ("1.2", "Fax, CNG", Opening::Cng),
    ("1.3", "V.17 fax, ANS", Opening::V17(Answer::PLAIN)),
    ("1.4", "Fax, /ANS", Opening::Tone(Answer::REVERSED)),
    ("1.5", "V.34 fax, /ANS", Opening::V34(Answer::REVERSED)),
    ("1.6", "Fax, /ANSam", Opening::Tone(Answer::MODULATED_REVERSED)),
    ("1.7", "V.34 fax, /ANSam", Opening::V34(Answer::MODULATED_REVERSED)),
    ("2.1", "Modem, ANS", Opening::Tone(Answer { hz: 2085.0, ..Answer::PLAIN })),
    ("2.2", "Modem, CT", Opening::Ct),
    ("2.3", "Modem, ANSam", Opening::Tone(Answer::MODULATED)),
    ("2.4", "Modem, CI", Opening::Ci),
    ("2.5", "Modem, /ANS", Opening::Tone(Answer { hz: 2115.0, ..Answer::REVERSED })),
    ("2.6", "Modem, /ANSam", Opening::Tone(Answer::MODULATED_REVERSED)),
];

/// The buffer's delay for each burst of C16, in both directions of a call from A and one from B.
pub struct Delays(Vec<Vec<(f32, f32)>>);

impl Delays {
    fn measure(opening: [&[i16]; 2], prepare: Prepare) -> Self {
        let mut tracks = Vec::new();
        for caller in [0, 1] {
            let mut call = new_call(prepare);
            exchange(&mut call, caller, opening);
            let mut heard = [Vec::new(), Vec::new()];
            for (jitter_ms, signal) in
                [(0, c16(CLEAN_PERIODS)), (JITTER_MS, c16(JITTERY_PERIODS)), (0, silence(200))]
            {
                call.networks
                    .iter_mut()
                    .for_each(|network| network.impairment.jitter_ms = jitter_ms);
                heard
                    .iter_mut()
                    .zip(call.run([&signal; 2]))
                    .for_each(|(all, part)| all.extend(part));
            }
            let said = c16(CLEAN_PERIODS + JITTERY_PERIODS);
            for heard in heard {
                let track = delay::track(&said, &heard, PERIOD_MS / 2, 300).into_iter();
                tracks.push(track.map(|(seconds, ms)| (seconds, ms - OTHER_DELAY_MS)).collect());
            }
        }
        Self(tracks)
    }

    fn of_burst(&self, burst: usize) -> impl Iterator<Item = f32> {
        self.0.iter().map(move |track| track[burst].1)
    }
}

/// The first call of every test is the same: C16 without any opening.
pub fn first_call(prepare: Prepare) -> Delays {
    Delays::measure([&silence(200); 2], prepare)
}

impl Test {
    pub fn run(&self, first_call: &Delays, prepare: Prepare) -> Vec<Outcome> {
        let name = |what: &str| format!("{} at {} dBm0, {what}", self.name, self.level_dbm0);
        let config = jitter::Config::default();

        let clean = || first_call.of_burst(1);
        let grown = lowest(first_call.of_burst(2 * (CLEAN_PERIODS + JITTERY_PERIODS) - 1));
        let expected = f32::from(config.min_delay_ms);
        // A buffer that does not follow the jitter is not adaptive, whatever its delay.
        let value = highest(
            clean().map(|ms| (ms - expected).abs()).chain([JITTER_MS as f32 / 2.0 - grown]),
        );
        let adaptive = Outcome::measured(
            self.number,
            &name("first call: off the adaptive delay by"),
            value,
            Limit::AtMost(EQUAL_MS),
            "ms",
        )
        .with_detail(format!(
            "{:.1} to {:.1} ms, growing to {grown:.0} with jitter",
            lowest(clean()),
            highest(clean())
        ));

        let [caller, called] = self.opening.signals(self.level_dbm0);
        let Delays(tracks) = Delays::measure([&caller, &called], prepare);
        let all = || tracks.iter().flatten().map(|point| point.1);
        let expected = f32::from(config.fixed_size_ms) / 2.0;
        let value = highest(all().map(|ms| (ms - expected).abs()));
        let end = tracks[0][tracks[0].len() - 1].0;
        let plot = Plot {
            x_label: "Time after the opening, s (jitter from 1.4)",
            y_label: "Buffer delay from A to B, ms",
            curve: tracks[1].clone(),
            masks: [-EQUAL_MS, EQUAL_MS]
                .map(|off| vec![(0.0, expected + off), (end, expected + off)])
                .into(),
        };
        let fixed = Outcome::measured(
            self.number,
            &name("second call: off the fixed delay by"),
            value,
            Limit::AtMost(EQUAL_MS),
            "ms",
        )
        .with_detail(format!(
            "{:.1} to {:.1} ms, with and without jitter",
            lowest(all()),
            highest(all())
        ));
        vec![adaptive, fixed.with_plot(plot)]
    }
}
