//! The signals of A.1 and B.1.1.

use std::sync::LazyLock;

use tdm_dsp::sim::{CompositeSource, noise};
use tdm_dsp::tones::Digit;
use tdm_dsp::tones::synth::{Answer, Fsk, bits_of, digit, mix, silence, tones, v8_sequence};

use crate::meters::samples;

/// The period of C16, and of a pair of D16's digits.
pub const PERIOD_MS: usize = 700;
/// The gap that T.30 and V.8 leave between signals.
const GAP_MS: usize = 75;

/// The composite source signal at -16 dBm0.
pub fn c16(periods: usize) -> Vec<i16> {
    static SOURCE: LazyLock<CompositeSource> = LazyLock::new(CompositeSource::single_talk);
    SOURCE.samples(periods * samples(PERIOD_MS), -16.0)
}

/// The sixteen digits in C16's rhythm, at -16 dBm0 with their pauses.
pub fn d16(periods: usize) -> Vec<i16> {
    let keys = "0123456789#ABCD*".chars().filter_map(Digit::from_char).cycle().take(2 * periods);
    keys.flat_map(|key| [digit(key, -17.5, 249), silence(101)].concat()).collect()
}

/// How a data call opens.
#[derive(Clone, Copy)]
pub enum Opening {
    Cng,
    Ct,
    Ci,
    /// An answer tone alone.
    Tone(Answer),
    /// An answer tone and the called fax's first message.
    FaxFrame(Answer),
    /// That, the caller's reply, and the start of a page.
    V17(Answer),
    /// /ANSam, 6 × CM and CJ from the caller, and 4 × JM.
    Menus,
    /// An answer tone, those menus, and the start of a page.
    V34(Answer),
}

impl Opening {
    /// What the caller and the called side send, of equal length.
    pub fn signals(self, level: f32) -> [Vec<i16>; 2] {
        let message = Fsk::V21_HIGH.samples(
            &bits_of(&[&[0x7e; 37][..], b"\xff\x13\x80\x00\x6e\x78\x31\x9c\x7e"].concat()),
            level,
        );
        // To a gateway, scrambled data is noise of the modem's band.
        let page = |low_hz: f32, high_hz: f32| {
            let band =
                [(0.8 * low_hz, -50.0), (low_hz, 0.0), (high_hz, 0.0), (1.1 * high_hz, -50.0)];
            mix(&[], &noise::coloured(17, samples(3000), level, &band))
        };
        let answered = |tone: Answer| [tone.samples(level, 3000), silence(GAP_MS)].concat();
        let mut sides = match self {
            Self::Cng => [tones(&[(1100.0, level)], 500), vec![]],
            Self::Ct => [tones(&[(1300.0, level)], 500), vec![]],
            Self::Ci => {
                [Fsk::V21_LOW.samples(&v8_sequence(&[0x00, 0xc1]).repeat(3), level), vec![]]
            }
            Self::Tone(tone) => [vec![], answered(tone)],
            Self::FaxFrame(tone) => [vec![], [answered(tone), message].concat()],
            Self::V17(tone) => {
                let [wait, called] = Self::FaxFrame(tone).signals(level);
                [
                    [wait, silence(GAP_MS), message, silence(GAP_MS), page(600.0, 3000.0)].concat(),
                    called,
                ]
            }
            Self::Menus => menus(Answer::MODULATED_REVERSED, level),
            Self::V34(tone) => {
                let [caller, called] = menus(tone, level);
                [[caller, silence(GAP_MS), page(250.0, 3500.0)].concat(), called]
            }
        };
        let length = sides[0].len().max(sides[1].len());
        sides.iter_mut().for_each(|side| side.resize(length, 0));
        sides
    }
}

/// The exchange of V.8's Figure 1: the caller's menu begins while the answer tone still sounds.
fn menus(tone: Answer, level: f32) -> [Vec<i16>; 2] {
    let menu = v8_sequence(&[0xe0, 0x81, 0x45, 0xd4, 0x90]);
    let call_menus = [menu.repeat(6), v8_sequence(&[0; 3])[10..].to_vec()].concat();
    [
        [silence(1600), Fsk::V21_LOW.samples(&call_menus, level)].concat(),
        [tone.samples(level, 2100), Fsk::V21_HIGH.samples(&menu.repeat(4), level)].concat(),
    ]
}
