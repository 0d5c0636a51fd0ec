//! Cuts what one end sent into passages, and finds each in what arrived.

use std::ops::Range;

use tdm_dsp::timeslot::Event;

use super::sequence::PROBE_PERIOD_MS;
use crate::media::detect::events_in;
use crate::meters::{delay, excerpt, level, samples};

/// The longest delay, and offset between two recordings, that is looked for.
pub const LONGEST_DELAY_MS: usize = 2000;
const PAUSE: usize = samples(850);
/// PESQ is meant for passages of about 8 s.
const LONGEST_SPEECH: usize = samples(10_000);
const SHORTEST_SPEECH: usize = samples(1000);

/// A call, by direction: from A to B, and from B to A. All four begin at the same moment.
pub struct Recordings {
    pub said: [Vec<i16>; 2],
    pub heard: [Vec<i16>; 2],
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    Speech,
    /// Speech while the other end talks too.
    DoubleTalk,
    Digits,
    Probe,
}

pub struct Passage {
    pub kind: Kind,
    pub span: Range<usize>,
    /// In samples; `None` if the passage cannot be found in what arrived.
    pub delay: Option<usize>,
}

/// One direction of a call.
pub struct Direction<'a> {
    pub said: &'a [i16],
    pub heard: &'a [i16],
    pub passages: Vec<Passage>,
}

pub fn digits_in(signal: &[i16]) -> String {
    let key =
        |(_, event)| if let Event::DigitBegan(key, _) = event { Some(key.to_char()) } else { None };
    events_in(signal, &[]).into_iter().filter_map(key).collect()
}

impl Recordings {
    pub fn direction(&self, side: usize) -> Direction<'_> {
        let (said, heard) = (&self.said[side], &self.heard[side]);
        let other_words = level::words(&self.said[1 - side]);
        let probe = delay::probe(1, PROBE_PERIOD_MS);
        let mut passages = Vec::new();
        for span in join(level::words(said), |_, gap| gap < PAUSE) {
            let opening = excerpt(said, span.start.saturating_sub(80), probe.len());
            let kind = if is_probe(&opening, &probe) {
                Kind::Probe
            } else if is_dialling(&said[span.clone()]) {
                Kind::Digits
            } else {
                passages.extend(speech_passages(said, span, &other_words));
                continue;
            };
            passages.push(Passage { kind, span, delay: None });
        }
        for passage in &mut passages {
            let start = &said[passage.span.clone()][..passage.span.len().min(LONGEST_SPEECH)];
            let arrived = heard.get(passage.span.start..).unwrap_or_default();
            passage.delay = delay::find(start, arrived, samples(LONGEST_DELAY_MS));
        }
        Direction { said, heard, passages }
    }
}

/// Every probe begins with the same voiced sound.
fn is_probe(opening: &[i16], probe: &[i16]) -> bool {
    delay::best_match(&probe[..samples(45)], opening, 160).1 > 0.95
}

/// Digits fill a passage at least one to the second; speech does not.
fn is_dialling(passage: &[i16]) -> bool {
    let padded = excerpt(passage, 0, passage.len() + samples(50));
    digits_in(&padded).len() * samples(1000) >= passage.len()
}

fn speech_passages(said: &[i16], span: Range<usize>, other_words: &[Range<usize>]) -> Vec<Passage> {
    let words = level::words(&said[span.clone()]).into_iter();
    let parts = join(
        words.map(|word| span.start + word.start..span.start + word.end).collect(),
        |length, _| length <= LONGEST_SPEECH,
    );
    let pieces = parts.into_iter().flat_map(|part| {
        let length = part.len().div_ceil(part.len().div_ceil(LONGEST_SPEECH));
        part.clone().step_by(length).map(move |start| start..part.end.min(start + length))
    });
    let passage = |span: Range<usize>| {
        let overlap =
            |word: &Range<usize>| word.end.min(span.end).saturating_sub(word.start.max(span.start));
        let is_double = other_words.iter().map(overlap).sum::<usize>() > span.len() / 5;
        Passage { kind: if is_double { Kind::DoubleTalk } else { Kind::Speech }, span, delay: None }
    };
    pieces.filter(|piece| piece.len() >= SHORTEST_SPEECH).map(passage).collect()
}

/// Joins neighbours while `belongs(joined length, gap)` holds.
fn join(spans: Vec<Range<usize>>, belongs: impl Fn(usize, usize) -> bool) -> Vec<Range<usize>> {
    let mut joined: Vec<Range<usize>> = Vec::new();
    for span in spans {
        match joined.last_mut().filter(|last| belongs(span.end - last.start, span.start - last.end))
        {
            Some(last) => last.end = span.end,
            None => joined.push(span),
        }
    }
    joined
}

impl Direction<'_> {
    pub fn of_kind(&self, kind: Kind) -> impl Iterator<Item = &Passage> {
        self.passages.iter().filter(move |passage| passage.kind == kind)
    }

    /// A passage's own delay, or else that of the last speech or probe before it, or the first after.
    pub fn delay_of(&self, passage: &Passage) -> usize {
        let known = || {
            self.passages.iter().filter(|other| other.kind != Kind::Digits && other.delay.is_some())
        };
        let nearest = known()
            .rfind(|other| other.span.start <= passage.span.start)
            .or_else(|| known().next());
        nearest.and_then(|other| other.delay).unwrap_or(0)
    }

    /// A passage as it was sent and as it arrived, aligned, with a margin either side.
    pub fn pair(&self, passage: &Passage, margin_ms: usize) -> [Vec<i16>; 2] {
        let start = passage.span.start.saturating_sub(samples(margin_ms));
        let length = passage.span.end + samples(margin_ms) - start;
        [
            excerpt(self.said, start, length),
            excerpt(self.heard, start + self.delay_of(passage), length),
        ]
    }
}
