//! What a detector can hear.

use super::Digit;

/// A signal that shows a call to carry data (5.1).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Signal {
    /// 2100 Hz: ANS of V.25, CED of T.30.
    Ans,
    /// 2100 Hz with phase reversals: /ANS.
    AnsReversed,
    /// 2100 Hz modulated at 15 Hz: ANSam of V.8.
    Ansam,
    /// ANSam with phase reversals: /ANSam.
    AnsamReversed,
    /// 1100 Hz, a calling fax.
    Cng,
    /// 1300 Hz, a calling modem, or the carrier of a V.23 text telephone.
    Ct,
    /// The call indicator of V.8.
    Ci,
    /// The flags that precede every T.30 message.
    V21Preamble,
    /// Any other carrier or data on V.21's channel 1, which text telephones use at 110 and 300 baud.
    V21Low,
    /// Any other carrier or data on V.21's channel 2.
    V21High,
    /// The answer tone of Bell modems.
    Tone2225,
    /// Any other carrier or data of Bell 103.
    Bell103,
    /// The unscrambled binary ones of V.22.
    V22Ones,
    /// 1375 and 2002 Hz.
    V8bisInitiating,
    /// 1529 and 2225 Hz.
    V8bisResponding,
    /// A 5-bit text telephone (V.18 Annex A).
    Baudot,
}

impl Signal {
    /// The name that tools print.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Ans => "ans",
            Self::AnsReversed => "ans_reversed",
            Self::Ansam => "ansam",
            Self::AnsamReversed => "ansam_reversed",
            Self::Cng => "cng",
            Self::Ct => "ct",
            Self::Ci => "ci",
            Self::V21Preamble => "v21_preamble",
            Self::V21Low => "v21_low",
            Self::V21High => "v21_high",
            Self::Tone2225 => "tone_2225",
            Self::Bell103 => "bell103",
            Self::V22Ones => "v22_ones",
            Self::V8bisInitiating => "v8bis_initiating",
            Self::V8bisResponding => "v8bis_responding",
            Self::Baudot => "baudot",
        }
    }
}

/// A report from a [`Detector`](super::Detector).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Heard {
    /// Once for each burst. An answer tone is reported again when its reversals are certain.
    Signal(Signal),
    /// A key went down.
    DigitBegan(Digit),
    /// A key came up.
    DigitEnded {
        /// The key.
        digit: Digit,
        /// How long it was down, within 10 ms.
        duration_ms: u32,
    },
    /// A voiced sound as long as a syllable has ended.
    Syllable,
}
