//! What the two ends of a test call send (7.15.2, 7.18, 7.21, 7.22).

use tdm_dsp::tones::Digit;
use tdm_dsp::tones::synth::{digit, silence, tones};

use crate::media::speech::Speech;
use crate::meters::{delay, samples};

/// -26 dBov (7.15.2).
const SPEECH_DBM0: f32 = -19.8;
pub const PROBE_PERIOD_MS: usize = delay::BURST_MS + 150;
const PAUSE_MS: usize = 1000;
const A: usize = 0;
const B: usize = 1;

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub enum Sequence {
    /// Convergence, listening, double talk, digits and two minutes of delay: 3.5 minutes
    Full,
    /// A little of each: 23 s
    Quick,
    /// One passage from B, as the call is answered
    Convergence,
    /// A 700 Hz trigger and one passage from B, to run before the call is answered
    EarlyMedia,
    /// One passage from B, then on a fresh call one from A
    JitterResponse,
}

/// The first passage of a call, whose listening quality is a result of its own.
#[derive(Clone, Copy)]
pub struct Opening {
    pub clause: &'static str,
    pub name: &'static str,
    /// A passage that begins later is an ordinary one.
    pub within_s: f32,
}

impl Opening {
    /// A passage that meets a channel that is still converging.
    pub const OF_A_CALL: Self =
        Self { clause: "7.15.2", name: "listening quality as the call opens", within_s: 2.0 };
}

#[derive(Default)]
struct Script([Vec<i16>; 2]);

impl Script {
    /// Each end begins its part when both have finished, and a pause follows.
    fn together(mut self, parts: [&[i16]; 2], pause_ms: usize) -> Self {
        let end = self.0[A].len() + parts[A].len().max(parts[B].len()) + samples(pause_ms);
        for (side, part) in self.0.iter_mut().zip(parts) {
            side.extend(part);
            side.resize(end, 0);
        }
        self
    }

    fn then(self, side: usize, part: &[i16], pause_ms: usize) -> Self {
        self.together(if side == A { [part, &[]] } else { [&[], part] }, pause_ms)
    }
}

impl Sequence {
    pub fn opening(self) -> Opening {
        let (clause, name) = match self {
            Self::EarlyMedia => ("7.21", "listening quality of early media"),
            Self::JitterResponse => ("7.22", "listening quality as the jitter buffer responds"),
            _ => return Opening::OF_A_CALL,
        };
        Opening { clause, name, within_s: f32::INFINITY }
    }

    /// For each call in turn, what A and B send.
    pub fn calls(self, speech: &Speech) -> Vec<[Vec<i16>; 2]> {
        let passage_ms = if self == Self::Quick { 4000 } else { 8000 };
        let passage = |number| speech.sentences(number, passage_ms, SPEECH_DBM0);
        let opening = |side| Script::default().then(side, &passage(0), PAUSE_MS);
        let scripts = match self {
            Self::Convergence => vec![opening(B)],
            Self::JitterResponse => vec![opening(B), opening(A)],
            Self::EarlyMedia => {
                let triggered =
                    Script::default().then(B, &tones(&[(700.0, SPEECH_DBM0)], 100), PAUSE_MS);
                vec![triggered.then(B, &passage(0), PAUSE_MS)]
            }
            Self::Quick => {
                let spoken = Script::default().then(B, &passage(0), 0).then(A, &passage(1), 0);
                vec![finish(spoken, [&passage(5), &passage(6)], 2000)]
            }
            Self::Full => {
                let converged = Script::default().then(B, &passage(0), 10_000 - passage_ms);
                let turns =
                    [A, B].into_iter().flat_map(|side| (1..=4).map(move |number| (side, number)));
                let spoken = turns.fold(converged, |script, (side, number)| {
                    script.then(side, &passage(number), 0)
                });
                vec![finish(spoken, [&passage(5), &passage(6)], 120_000)]
            }
        };
        scripts.into_iter().map(|script| script.0).collect()
    }
}

/// Adds double talk, all digits each way, and the probe for delay.
fn finish(spoken: Script, double_talk: [&[i16]; 2], probe_ms: usize) -> Script {
    let keys = "0123456789ABCD*#".chars().filter_map(Digit::from_char);
    let digits: Vec<i16> =
        keys.flat_map(|key| [digit(key, -12.0, 100), silence(100)].concat()).collect();
    let probe = delay::probe(probe_ms / PROBE_PERIOD_MS, PROBE_PERIOD_MS);
    let dialled = spoken
        .together(double_talk, PAUSE_MS / 2)
        .then(A, &digits, PAUSE_MS)
        .then(B, &digits, PAUSE_MS);
    dialled.together([&probe; 2], PAUSE_MS)
}
