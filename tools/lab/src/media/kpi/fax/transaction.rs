//! What one fax call achieved, as far as T.30's signalling shows it.

use tdm_dsp::level::rms_dbm0;

use super::t30::{self, Message, field};
use crate::meters::{highest, samples};

/// T.30 leaves this between a page and the command after it.
const GAP: usize = samples(75);
const LONGEST_ECHO: usize = samples(600);

/// The image quality of E.453, from best to worst.
#[derive(Clone, Copy, Debug, Default, PartialEq, PartialOrd)]
enum Quality {
    #[default]
    ErrorFree,
    Errored,
    SeverelyErrored,
}

#[derive(Debug, Default)]
pub struct Transaction {
    /// Each rate that was chosen, in bit/s.
    pub rates: Vec<u32>,
    /// The start and end of each page, in samples.
    pub pages: Vec<(usize, usize)>,
    quality: Quality,
    /// When the last page was confirmed.
    pub completed: Option<usize>,
    pub has_signalling: bool,
}

/// Bits 11 to 14 of DCS or CTC (T.30 Table 2).
fn bit_rate(information: &[u8]) -> Option<u32> {
    let rates = [
        (0, 2400),
        (2, 4800),
        (3, 7200),
        (1, 9600),
        (11, 7200),
        (9, 9600),
        (10, 12_000),
        (8, 14_400),
    ];
    let code = information.get(1)? >> 2 & 15;
    rates.into_iter().find(|rate| rate.0 == code).map(|rate| rate.1)
}

/// What a message says of the page before it, or `None` if it is no such command.
fn page_command(message: &Message) -> Option<u8> {
    /// A second form of each command asks for an operator as well.
    const INTERRUPT: u8 = 0x10;
    match message.field & !INTERRUPT {
        _ if message.field == field::PPS => Some(
            message.information.first().map_or(0, |command| command & !(INTERRUPT | field::CALLER)),
        ),
        command @ (field::EOM | field::MPS | field::EOP) => Some(command),
        _ => None,
    }
}

/// The messages of all channels in order, each with the channel on which it was loudest.
fn merged(channels: &[Vec<i16>]) -> Vec<(usize, Message)> {
    let mut all: Vec<(usize, Message)> = Vec::new();
    for (channel, audio) in channels.iter().enumerate() {
        all.extend(t30::messages(audio).into_iter().map(|message| (channel, message)));
    }
    all.sort_by_key(|(_, message)| message.end);
    let level = |(channel, message): &(usize, Message)| {
        rms_dbm0(&channels[*channel][message.start..message.end])
    };
    let mut kept: Vec<(usize, Message)> = Vec::new();
    for next in all {
        let is_echo = |(channel, earlier): &&mut (usize, Message)| {
            let (next_channel, later) = &next;
            channel != next_channel
                && later.end - earlier.end < LONGEST_ECHO
                && (earlier.field, &earlier.information) == (later.field, &later.information)
        };
        match kept.iter_mut().rev().take(4).find(is_echo) {
            Some(earlier) if level(&next) > level(earlier) => *earlier = next,
            Some(_) => {}
            None => kept.push(next),
        }
    }
    kept
}

/// Where the signal that ends at `end` began, looking no further back than `earliest`.
fn signal_start(audio: &[i16], earliest: usize, end: usize) -> usize {
    const FRAME: usize = samples(10);
    /// The last frames may be the gap after the page.
    const SKIPPED_FRAMES: usize = 20;
    /// A page's training has a silence of 20 ms in it.
    const SILENT_FRAMES: usize = 4;
    let backwards = audio.get(earliest..end).unwrap_or_default().rchunks_exact(FRAME);
    let levels: Vec<f32> = backwards.map(rms_dbm0).collect();
    let threshold = highest(levels.iter().copied()) - 12.0;
    let mut runs = levels.windows(SILENT_FRAMES).skip(SKIPPED_FRAMES);
    let silence = runs.position(|run| run.iter().all(|&level| level < threshold));
    silence.map_or(earliest, |frames| end - (frames + SKIPPED_FRAMES) * FRAME)
}

impl Transaction {
    pub fn of(channels: &[Vec<i16>]) -> Self {
        let mut call = Self::default();
        // When the receiver last invited a page, and the command that awaits its answer.
        let (mut invited, mut page_start, mut command) = (None, None, None);
        for (channel, message) in merged(channels) {
            call.has_signalling = true;
            match message.field {
                field::DCS | field::CTC => call.rates.extend(bit_rate(&message.information)),
                field::CFR | field::CTR | field::PPR => invited = Some(message.end),
                field::MCF | field::RTP | field::RTN | field::ERR => {
                    invited = Some(message.end);
                    call.answer(&message, command.take(), &mut page_start);
                }
                _ => {
                    if let Some(kind) = page_command(&message)
                        && let Some(invited) = invited.take()
                    {
                        let end = message.start.saturating_sub(GAP);
                        page_start.get_or_insert(signal_start(&channels[channel], invited, end));
                        command = Some((kind, end));
                    }
                }
            }
        }
        call
    }

    fn answer(
        &mut self,
        answer: &Message,
        command: Option<(u8, usize)>,
        page_start: &mut Option<usize>,
    ) {
        let quality = match answer.field {
            field::MCF => Quality::ErrorFree,
            field::RTP => Quality::Errored,
            _ => Quality::SeverelyErrored,
        };
        if quality > self.quality {
            self.quality = quality;
        }
        // With error correction, a command of zero ends only a block of the page.
        if let Some((command @ 1.., end)) = command {
            self.pages.extend(page_start.take().map(|start| (start, end.max(start))));
            self.completed = (command == field::EOP).then_some(answer.end);
        }
    }

    /// The transaction type of E.458 (Table 6). The first rate tried is the machines' highest.
    pub fn figure_of_merit(&self) -> (usize, String) {
        if self.completed.is_none() {
            return (7, "incomplete".into());
        }
        let is_slow = self.rates.iter().any(|rate| Some(rate) < self.rates.first());
        let (best, speed) = if is_slow { (4, "below") } else { (1, "at") };
        let quality = ["no error", "errors", "severe errors"][self.quality as usize];
        let meaning = format!("complete, {speed} the highest speed, {quality} signalled");
        (best + self.quality as usize, meaning)
    }
}

#[cfg(test)]
mod tests {
    use tdm_dsp::hdlc::{Framer, Rate};
    use tdm_dsp::sim::noise;
    use tdm_dsp::tones::synth::{Fsk, mix, silence};

    use super::*;
    use crate::media::speech::amplified;
    use crate::meters::seconds;

    const FAST: &[u8] = &[field::DCS | 1, 0, 8 << 2];
    const SLOW: &[u8] = &[field::DCS | 1, 0, 1 << 2];
    const PAGE: &[u8] = &[];

    fn signal(message: &[u8]) -> Vec<i16> {
        if message == PAGE {
            return mix(&[], &noise::white(1, samples(5000), -14.0));
        }
        let (mut framer, frame) =
            (Framer::new(64, Rate::default()), [&[0xff, 0x13], message].concat());
        framer.buffer()[..frame.len()].copy_from_slice(&frame);
        let mut octets: Vec<u8> = (0..37).map(|_| framer.next_octet()).collect();
        framer.start(frame.len(), true);
        octets.extend((0..frame.len() + 6).map(|_| framer.next_octet()));
        let bits: Vec<bool> = octets
            .iter()
            .flat_map(|octet| (0..8).rev().map(move |bit| octet >> bit & 1 == 1))
            .collect();
        Fsk::V21_HIGH.samples(&bits, -14.0)
    }

    /// Pages and messages with the caller's bit are on the left, and each side has the other's echo.
    fn transaction(messages: &[&[u8]]) -> Transaction {
        let mut sides = [Vec::new(), Vec::new()];
        for message in messages {
            let side = usize::from(message.first().is_some_and(|field| field & 1 == 0));
            sides[side].extend(signal(message));
            let length = sides[side].len() + GAP;
            sides.iter_mut().for_each(|side| side.resize(length, 0));
        }
        let echo = |side: usize| amplified(&[&silence(20), &sides[side][..]].concat(), -15.0);
        Transaction::of(&[mix(&sides[0], &echo(1)), mix(&sides[1], &echo(0))])
    }

    #[test]
    fn pages_are_timed_and_the_figure_of_merit_follows_the_answers() {
        use field::*;
        let good = transaction(&[
            &[DIS],
            FAST,
            &[CFR],
            PAGE,
            &[MPS | 1],
            &[MCF],
            PAGE,
            &[EOP | 1],
            &[MCF],
        ]);
        assert_eq!(
            (good.rates.as_slice(), good.pages.len(), good.figure_of_merit().0),
            ([14_400].as_slice(), 2, 1)
        );
        assert!(
            good.pages.iter().all(|(start, end)| (seconds(end - start) - 5.0).abs() < 0.1),
            "{good:?}"
        );
        assert!((seconds(good.pages[0].0) - 3.96).abs() < 0.1, "{good:?}");

        let calls: [(&[&[u8]], usize); 5] = [
            (&[FAST, &[CFR], PAGE, &[EOP | 1], &[RTP]], 2),
            (&[FAST, SLOW, &[CFR], PAGE, &[EOP | 1], &[MCF]], 4),
            (&[FAST, SLOW, &[CFR], PAGE, &[EOP | 1], &[RTN]], 6),
            (
                &[
                    FAST,
                    &[CFR],
                    PAGE,
                    &[PPS | 1, EOP | 1],
                    &[PPR],
                    PAGE,
                    &[PPS | 1, EOP | 1],
                    &[MCF],
                ],
                1,
            ),
            (&[FAST, &[CFR], PAGE, &[MPS | 1], &[MCF], PAGE, &[EOP | 1]], 7),
        ];
        for (messages, kind) in calls {
            let call = transaction(messages);
            assert_eq!((call.figure_of_merit().0, call.pages.len()), (kind, 1), "{call:?}");
        }
    }
}
