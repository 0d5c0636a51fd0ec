//! The fax indicators (7.20), as far as T.30's signalling shows them.

use std::path::PathBuf;

use anyhow::ensure;
use tdm_client::Format;
use tdm_dsp::level::rms_dbm0;

use super::monitor::{self, Watch};
use super::t30::{self, Message, field};
use super::{labelled, percent};
use crate::meters::{highest, mean, milliseconds, samples};
use crate::report::{Outcome, Plot};

/// A transmission that takes longer has failed (7.20.3).
const LONGEST_S: f32 = 180.0;
/// T.30 leaves this between a page and the command after it.
const GAP: usize = samples(75);
const LONGEST_LIVE_S: u32 = 3600;

#[derive(clap::Args)]
pub struct Arguments {
    /// One recording for each call, from its dialling on, with both directions in stereo or mixed
    #[arg(value_name = "WAV", required_unless_present = "live", conflicts_with = "live")]
    recordings: Vec<PathBuf>,
    #[command(flatten)]
    watch: Watch,
}

/// The image quality of E.453, from best to worst.
#[derive(Clone, Copy, Debug, Default, PartialEq, PartialOrd)]
enum Quality {
    #[default]
    ErrorFree,
    Errored,
    SeverelyErrored,
}

#[derive(Debug, Default)]
struct Transaction {
    /// Each rate that was chosen, in bit/s.
    rates: Vec<u32>,
    /// The start and end of each page, in samples.
    pages: Vec<(usize, usize)>,
    quality: Quality,
    /// When the last page was confirmed.
    completed: Option<usize>,
    has_signalling: bool,
}

impl Arguments {
    pub fn measure(&self) -> anyhow::Result<Vec<Outcome>> {
        let mut calls = Vec::new();
        if let Some(channel) = self.watch.live {
            calls.push((format!("channel {channel}"), Transaction::of(&self.listen(channel)?)));
        }
        for path in &self.recordings {
            calls.push((
                path.display().to_string(),
                Transaction::of(&crate::input::read_audio(path)?.channels),
            ));
        }
        let failed = calls
            .iter()
            .filter(|(_, call)| call.completed.is_none_or(|end| seconds(end) > LONGEST_S))
            .count();
        let ratio =
            Outcome::figure("7.20.3", "Fax failure ratio", percent(failed, calls.len()), "%", "")
                .with_detail(format!(
                    "{failed} of {} were not complete within {LONGEST_S} s",
                    calls.len()
                ));
        Ok(calls
            .iter()
            .flat_map(|(name, call)| labelled(call.figures(), name))
            .chain([ratio])
            .collect())
    }

    fn listen(&self, channel: u32) -> anyhow::Result<[Vec<i16>; 2]> {
        ensure!(
            self.watch.seconds <= LONGEST_LIVE_S,
            "a fax is followed for at most {LONGEST_LIVE_S} s"
        );
        let (client, mut audio) = (self.watch.daemon.connect()?, [Vec::new(), Vec::new()]);
        self.watch.follow(
            &client,
            monitor::tap(&client, channel, Format::Linear)?,
            |taps, _| {
                for (tap, audio) in taps.iter_mut().zip(&mut audio) {
                    while let Some(packet) = tap.receive() {
                        audio.extend(packet.linear_samples());
                    }
                }
                Ok(())
            },
        )?;
        // The call began, for us, with its first sound.
        let first_sound =
            |audio: &Vec<i16>| audio.chunks(samples(10)).position(|frame| rms_dbm0(frame) > -45.0);
        let start = samples(10) * audio.iter().filter_map(first_sound).min().unwrap_or(0);
        Ok(audio.map(|audio| audio.get(start..).unwrap_or_default().to_vec()))
    }
}

fn seconds(samples: usize) -> f32 {
    milliseconds(samples) / 1000.0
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
        let is_echo = |earlier: &&mut (usize, Message)| {
            earlier.0 != next.0
                && next.1.end - earlier.1.end < samples(600)
                && (earlier.1.field, &earlier.1.information) == (next.1.field, &next.1.information)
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
    let levels: Vec<f32> =
        audio.get(earliest..end).unwrap_or_default().rchunks_exact(FRAME).map(rms_dbm0).collect();
    let threshold = highest(levels.iter().copied()) - 12.0;
    // The first frames may be the gap after the page; its training has a silence of 20 ms too.
    let silence =
        levels.windows(4).skip(20).position(|four| four.iter().all(|&level| level < threshold));
    silence.map_or(earliest, |frames| end - (frames + 20) * FRAME)
}

impl Transaction {
    fn of(channels: &[Vec<i16>]) -> Self {
        let mut call = Self::default();
        // When the receiver last invited a page, and the command that awaits its answer.
        let (mut invited, mut page_start, mut command) = (None, None, None);
        for (channel, message) in merged(channels) {
            call.has_signalling = true;
            let after_block = message.information.first().map(|command| command & !1);
            match message.field {
                field::DCS | field::CTC => call.rates.extend(bit_rate(&message.information)),
                field::CFR | field::CTR | field::PPR => invited = Some(message.end),
                // The second form of each asks for an operator as well.
                kind if [field::EOM, field::MPS, field::EOP].contains(&(kind & !0x10))
                    || kind == field::PPS =>
                {
                    let end = message.start.saturating_sub(GAP);
                    if let Some(invited) = invited.take() {
                        page_start.get_or_insert(signal_start(&channels[channel], invited, end));
                        command = Some((
                            if kind == field::PPS { after_block.unwrap_or(0) } else { kind }
                                & !0x10,
                            end,
                        ));
                    }
                }
                field::MCF | field::RTP | field::RTN | field::ERR => {
                    invited = Some(message.end);
                    call.answer(&message, command.take(), &mut page_start);
                }
                _ => {}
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
    fn figure_of_merit(&self) -> (usize, String) {
        let is_slow = self.rates.iter().any(|rate| Some(rate) < self.rates.first());
        let kind = if self.completed.is_some() {
            1 + 3 * usize::from(is_slow) + self.quality as usize
        } else {
            7
        };
        let quality = ["no error", "errors", "severe errors"][self.quality as usize];
        let speed = if is_slow { "below the highest speed" } else { "at the highest speed" };
        (
            kind,
            if kind == 7 {
                "incomplete".into()
            } else {
                format!("complete, {speed}, {quality} signalled")
            },
        )
    }

    fn figures(&self) -> Vec<Outcome> {
        let why = if self.has_signalling {
            "no page was confirmed"
        } else {
            "no T.30 message on V.21 was found; V.34 is not decoded"
        };
        let durations: Vec<f32> =
            self.pages.iter().map(|&(start, end)| seconds(end - start)).collect();
        let mut pages = Outcome::figure(
            "7.20.2",
            "page duration, mean",
            mean(durations.iter().copied()),
            "s",
            why,
        );
        if !durations.is_empty() {
            pages = pages.with_detail(format!(
                "pages: {}",
                durations.iter().map(|s| format!("{s:.1} s")).collect::<Vec<_>>().join(", ")
            ));
        }
        if durations.len() > 1 {
            let curve = durations
                .iter()
                .zip(1..)
                .map(|(&duration, page)| (page as f32, duration))
                .collect();
            pages = pages.with_plot(Plot {
                x_label: "Page",
                y_label: "Duration, s",
                curve,
                masks: vec![],
            });
        }
        let (kind, meaning) = self.figure_of_merit();
        vec![
            Outcome::figure(
                "7.20.1",
                "set-up duration",
                self.pages.first().map_or(f32::NAN, |page| seconds(page.0)),
                "s",
                why,
            ),
            pages,
            Outcome::figure(
                "7.20",
                "bit rate",
                self.rates.last().map_or(f32::NAN, |&rate| rate as f32),
                "bit/s",
                why,
            ),
            Outcome::figure("7.20", "figure of merit", kind as f32, "(type of E.458)", "")
                .with_detail(meaning),
        ]
    }
}

#[cfg(test)]
mod tests {
    use tdm_dsp::hdlc::{Framer, Rate};
    use tdm_dsp::sim::noise;
    use tdm_dsp::tones::synth::{Fsk, mix, silence};

    use super::*;
    use crate::media::speech::amplified;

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
