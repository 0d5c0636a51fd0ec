//! The call indicators (7.2 to 7.7), from one D-channel or from those either side of a switch.

use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use anyhow::{Context, ensure};

use super::answers::{first_voice_ms, watch};
use super::monitor::Watch;
use super::percent;
use super::q931::{Call, Ending, Link};
use crate::meters::{highest, lowest, mean, quantile};
use crate::report::{Outcome, Plot};

const LINKTYPE_LINUX_LAPD: u32 = 177;
const LINKTYPE_LAPD: u32 = 203;
/// An attempt without ringing, answer or busy within this has failed (7.6).
const ATTEMPT_TIME: Duration = Duration::from_secs(30);
const BUSY: u8 = 17;
/// Q.850's causes of a deliberate hang-up, and 0 for none given.
const NORMAL: [u8; 3] = [0, 16, 31];
/// Those that show the number was not valid, so that the attempt does not count.
const MISDIALLED: [u8; 3] = [1, 22, 28];

#[derive(clap::Args)]
pub struct Arguments {
    /// Captures from `tdmctl capture`; two, either side of a switch, also give its set-up delay
    #[arg(value_name = "PCAP", required_unless_present = "live", conflicts_with = "live")]
    captures: Vec<PathBuf>,
    /// A recording of the called party on one call's B-channel, for the media establishment delay
    #[arg(long, value_name = "WAV", conflicts_with = "live")]
    audio: Option<PathBuf>,
    /// When that recording began, in seconds since 1970; by default it ended when it was last written
    #[arg(long, value_name = "SECONDS", requires = "audio")]
    audio_start: Option<f64>,
    #[command(flatten)]
    watch: Watch,
}

impl Arguments {
    pub fn measure(&self) -> anyhow::Result<Vec<Outcome>> {
        if let Some(channel) = self.watch.live {
            let (link, media_ms) = watch(&self.watch, channel)?;
            return Ok(indicators(&[link], &media_ms));
        }
        let links =
            self.captures.iter().map(|path| read(path)).collect::<anyhow::Result<Vec<_>>>()?;
        let media_ms =
            self.audio.as_ref().map(|path| self.media_delay_ms(path, &links)).transpose()?;
        Ok(indicators(&links, media_ms.as_slice()))
    }

    fn media_delay_ms(&self, path: &Path, links: &[Link]) -> anyhow::Result<f32> {
        let audio = crate::input::read_audio(path)?.channels.remove(0);
        let length = Duration::from_micros(125 * audio.len() as u64);
        let start = match self.audio_start {
            Some(seconds) => {
                Duration::try_from_secs_f64(seconds).context("--audio-start is not a time")?
            }
            None => path
                .metadata()?
                .modified()?
                .duration_since(SystemTime::UNIX_EPOCH)?
                .saturating_sub(length),
        };
        let answers = links
            .iter()
            .flat_map(|link| &link.calls)
            .filter_map(|call| call.answered?.checked_sub(start));
        let answer = answers.filter(|&after| after < length).min();
        let answer = answer.with_context(|| {
            format!("no call was answered during {}; give --audio-start", path.display())
        })?;
        let voice = first_voice_ms(&audio[(answer.as_micros() / 125) as usize..]);
        voice.with_context(|| format!("{} is silent from the answer on", path.display()))
    }
}

fn read(path: &Path) -> anyhow::Result<Link> {
    let (mut link, mut frames) = (Link::default(), 0);
    let capture = crate::input::read_capture(path)?;
    for frame in &capture.frames {
        let header = match frame.link_type {
            LINKTYPE_LINUX_LAPD => 16,
            LINKTYPE_LAPD => 0,
            _ => continue,
        };
        link.take(frame.time, frame.data.get(header..).unwrap_or_default());
        frames += 1;
    }
    ensure!(frames > 0, "{} holds no LAPD frames; make it with `tdmctl capture`", path.display());
    Ok(link)
}

impl Call {
    fn cause(&self) -> Option<u8> {
        if let (_, Ending::Cleared { cause, .. }) = self.ended? { Some(cause) } else { None }
    }

    /// From the last digit to ringing, answer or busy (7.3).
    fn set_up_time(&self) -> Option<Duration> {
        let busy = self.ended.filter(|_| self.cause() == Some(BUSY)).map(|(time, _)| time);
        self.alerted.or(self.answered).or(busy).map(|time| time.saturating_sub(self.dialled))
    }

    /// `None` if it does not count: misdialled, given up early, or still undecided at `now`.
    fn is_unsuccessful(&self, now: Duration) -> Option<bool> {
        let waited = self.ended.map_or(now, |(time, _)| time).saturating_sub(self.dialled);
        match (self.set_up_time(), self.ended) {
            (Some(time), _) => Some(time > ATTEMPT_TIME),
            _ if waited > ATTEMPT_TIME => Some(true),
            (_, Some((_, Ending::Cleared { cause, by_caller }))) => {
                (!(MISDIALLED.contains(&cause) || by_caller && NORMAL.contains(&cause)))
                    .then_some(true)
            }
            (_, ended) => ended.map(|_| true),
        }
    }

    fn was_dropped(&self) -> bool {
        match self.ended {
            Some(_) => !self.cause().is_some_and(|cause| NORMAL.contains(&cause)),
            None => self.lost_link,
        }
    }
}

/// The calls, each once, and for those that came in on one link and left on another (or went back
/// out on the same) the time in ms between the two SETUPs (7.2).
fn first_legs(links: &[Link]) -> (Vec<(&Call, Duration)>, Vec<f32>) {
    let mut legs: Vec<(usize, &Call)> = links
        .iter()
        .enumerate()
        .flat_map(|(at, link)| link.calls.iter().map(move |call| (at, call)))
        .collect();
    legs.sort_by_key(|(_, call)| call.began);
    let (mut firsts, mut waiting, mut delays) =
        (Vec::new(), Vec::<(usize, &Call)>::new(), Vec::new());
    for (link, call) in legs {
        waiting.retain(|(_, earlier)| {
            let is_over = earlier
                .answered
                .or(earlier.ended.map(|(time, _)| time))
                .is_some_and(|time| time < call.began);
            !is_over && call.began - earlier.began < ATTEMPT_TIME
        });
        let leads_to_it = |&(other, earlier): &(usize, &Call)| {
            let (a, b) = (&earlier.number, &call.number);
            (other, earlier.from_network) != (link, call.from_network)
                && !a.is_empty()
                && !b.is_empty()
                && (a.ends_with(b) || b.ends_with(a))
        };
        match waiting.iter().position(leads_to_it) {
            Some(at) => delays.push(
                call.began.saturating_sub(waiting.remove(at).1.dialled).as_secs_f32() * 1000.0,
            ),
            None => {
                waiting.push((link, call));
                firsts.push((call, links[link].last_frame));
            }
        }
    }
    (firsts, delays)
}

fn timing(clause: &str, name: &str, values_ms: &[f32], otherwise: &str) -> Outcome {
    let all = || values_ms.iter().copied();
    let outcome = Outcome::figure(clause, &format!("{name}, mean"), mean(all()), "ms", otherwise);
    let detail = format!(
        "{} calls, {:.0} to {:.0} ms, 95 % within {:.0}",
        all().len(),
        lowest(all()),
        highest(all()),
        quantile(all(), 0.95)
    );
    let curve = all().zip(1..).map(|(ms, call)| (call as f32, ms)).collect();
    match values_ms.len() {
        0 => outcome,
        1 => outcome.with_detail("1 call".into()),
        _ => outcome.with_detail(detail).with_plot(Plot {
            x_label: "Call",
            y_label: "Time, ms",
            curve,
            masks: vec![],
        }),
    }
}

fn indicators(links: &[Link], media_ms: &[f32]) -> Vec<Outcome> {
    let (calls, delays_ms) = first_legs(links);
    let set_up_ms: Vec<f32> = calls
        .iter()
        .filter_map(|(call, _)| call.set_up_time())
        .map(|time| time.as_secs_f32() * 1000.0)
        .collect();
    let ratio = |clause, name, counted: Vec<(&Call, bool)>, of: &str| {
        let bad = || counted.iter().filter(|(_, is_bad)| *is_bad).map(|(call, _)| call);
        let mut causes: Vec<String> = bad()
            .map(|call| {
                call.cause().map_or("never cleared".into(), |cause| format!("cause {cause}"))
            })
            .collect();
        causes.sort();
        let causes: String = causes
            .chunk_by(String::eq)
            .map(|same| format!("; {} × {}", same.len(), same[0]))
            .collect();
        let outcome = Outcome::figure(
            clause,
            name,
            percent(bad().count(), counted.len()),
            "%",
            &format!("there were no {of}"),
        );
        if counted.is_empty() {
            outcome
        } else {
            outcome.with_detail(format!("{} of {} {of}{causes}", bad().count(), counted.len()))
        }
    };
    let answered = || {
        calls
            .iter()
            .filter(|(call, _)| call.answered.is_some())
            .map(|&(call, _)| (call, call.was_dropped()))
            .collect()
    };
    let attempts =
        calls.iter().filter_map(|&(call, now)| Some((call, call.is_unsuccessful(now)?))).collect();
    vec![
        timing(
            "7.2",
            "Call set-up delay",
            &delays_ms,
            "no SETUP was seen both coming in and passed on; capture both sides of the switch",
        ),
        timing("7.3", "Call set-up time", &set_up_ms, "no call rang, was answered or was busy"),
        ratio("7.4", "Failed calls (premature release)", answered(), "answered calls"),
        ratio("7.5", "Dropped calls", answered(), "answered calls"),
        ratio("7.6", "Unsuccessful calls", attempts, "attempts"),
        timing(
            "7.7",
            "Media establishment delay",
            media_ms,
            "no called party was heard; use --live or --audio",
        ),
    ]
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The time in ms, the call, whether its caller sends this, and the message from its type on.
    fn link(messages: &[(u64, u8, bool, &[u8])]) -> Link {
        let mut link = Link::default();
        for &(ms, reference, by_caller, message) in messages {
            let header = [
                if by_caller { 0 } else { 2 },
                1,
                0,
                0,
                8,
                2,
                if by_caller { 0 } else { 0x80 },
                reference,
            ];
            let frame =
                if message.is_empty() { vec![0, 1, 0x7f] } else { [&header, message].concat() };
            link.take(Duration::from_millis(ms), &frame);
        }
        link
    }

    fn values(links: &[Link]) -> Vec<Option<f32>> {
        indicators(links, &[])
            .iter()
            .map(|outcome| outcome.measurement.as_ref().map(|found| found.value))
            .collect()
    }

    const SETUP: &[u8] = b"\x05\xa1\x18\x03\xa9\x83\x81\x70\x04\x81555";
    const ALERTING: &[u8] = b"\x01";
    const CONNECT: &[u8] = b"\x07";

    fn cleared(cause: u8) -> [u8; 5] {
        [0x45, 8, 2, 0x81, 0x80 | cause]
    }

    #[test]
    fn each_kind_of_call_counts_as_the_standard_says() {
        let link = link(&[
            (0, 1, true, SETUP),
            (100, 1, true, SETUP),
            (300, 1, false, ALERTING),
            (900, 1, false, CONNECT),
            (5000, 1, true, &cleared(16)),
            // Dialled digit by digit, and then dropped.
            (6000, 2, true, SETUP),
            (7000, 2, true, b"\x7b\x70\x02\x819"),
            (7500, 2, false, CONNECT),
            (8000, 2, false, &cleared(41)),
            // Busy, refused, misdialled, and given up.
            (9000, 3, true, SETUP),
            (9100, 3, false, &cleared(17)),
            (10_000, 4, true, SETUP),
            (10_100, 4, false, &cleared(21)),
            (11_000, 5, true, SETUP),
            (11_100, 5, false, &cleared(1)),
            (12_000, 6, true, SETUP),
            (13_000, 6, true, &cleared(16)),
            // One outlives a failure of the link and one does not; the last never gets a reply.
            (14_000, 7, true, SETUP),
            (14_300, 7, false, CONNECT),
            (15_000, 8, true, SETUP),
            (15_300, 8, false, CONNECT),
            (16_000, 0, true, &[]),
            (17_000, 7, false, &cleared(16)),
            (18_000, 9, true, SETUP),
            (50_000, 9, true, &cleared(16)),
        ]);
        assert_eq!(
            values(&[link]),
            [None, Some(300.0), Some(50.0), Some(50.0), Some(200.0 / 7.0), None]
        );
    }

    #[test]
    fn a_call_through_a_switch_is_one_call_with_a_set_up_delay() {
        let into = link(&[(0, 1, true, SETUP), (500, 1, false, CONNECT)]);
        let onward = link(&[(125, 9, true, SETUP), (450, 9, false, CONNECT)]);
        assert_eq!(values(&[into, onward])[..2], [Some(125.0), Some(500.0)]);
    }

    #[test]
    fn damaged_messages_make_no_answered_call() {
        let cut: Vec<_> =
            (1..SETUP.len()).map(|length| (0, length as u8, true, &SETUP[..length])).collect();
        assert_eq!(values(&[link(&cut)]), [None; 6]);
    }
}
