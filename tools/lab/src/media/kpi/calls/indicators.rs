//! What the calls on some D-channels add up to (7.2 to 7.7).

use std::time::Duration;

use super::q931::{Call, Ending, Link};
use crate::media::kpi::percent;
use crate::meters::{highest, lowest, mean, quantile};
use crate::report::{Outcome, Plot};

/// An attempt without ringing, answer or busy within this has failed (7.6).
const ATTEMPT_TIME: Duration = Duration::from_secs(30);
const BUSY: u8 = 17;
/// Q.850's causes of a deliberate hang-up, and 0 for none given.
const NORMAL: [u8; 3] = [0, 16, 31];
/// Those that show the number was not valid, so that the attempt does not count.
const MISDIALLED: [u8; 3] = [1, 22, 28];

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
                let was_given_up = by_caller && NORMAL.contains(&cause);
                (!was_given_up && !MISDIALLED.contains(&cause)).then_some(true)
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

    /// Whether a SETUP at this time can no longer be this call being passed on.
    fn is_settled_by(&self, time: Duration) -> bool {
        let decided = self.answered.or(self.ended.map(|(ended, _)| ended));
        decided.is_some_and(|decided| decided < time) || time - self.began >= ATTEMPT_TIME
    }

    /// A switch may add a prefix or take one off.
    fn has_number_of(&self, other: &Self) -> bool {
        let (own, other) = (&self.number, &other.number);
        !own.is_empty() && !other.is_empty() && (own.ends_with(other) || other.ends_with(own))
    }
}

/// A call on one link.
#[derive(Clone, Copy)]
struct Leg<'a> {
    link: usize,
    call: &'a Call,
}

impl Leg<'_> {
    /// A call goes on over another link, or back over the same one.
    fn leads_to(self, next: Self) -> bool {
        (self.link, self.call.from_network) != (next.link, next.call.from_network)
            && self.call.has_number_of(next.call)
    }
}

fn in_ms(time: Duration) -> f32 {
    time.as_secs_f32() * 1000.0
}

/// The calls, each once, and for those passed on the time in ms between the two SETUPs (7.2).
fn first_legs(links: &[Link]) -> (Vec<Leg<'_>>, Vec<f32>) {
    let legs_on = |link: usize| links[link].calls.iter().map(move |call| Leg { link, call });
    let mut legs: Vec<Leg> = (0..links.len()).flat_map(legs_on).collect();
    legs.sort_by_key(|leg| leg.call.began);
    let (mut firsts, mut waiting, mut delays_ms) = (Vec::new(), Vec::<Leg>::new(), Vec::new());
    for leg in legs {
        waiting.retain(|earlier| !earlier.call.is_settled_by(leg.call.began));
        if let Some(at) = waiting.iter().position(|earlier| earlier.leads_to(leg)) {
            delays_ms.push(in_ms(leg.call.began.saturating_sub(waiting.remove(at).call.dialled)));
        } else {
            waiting.push(leg);
            firsts.push(leg);
        }
    }
    (firsts, delays_ms)
}

fn timing(clause: &str, name: &str, values_ms: &[f32], otherwise: &str) -> Outcome {
    let all = || values_ms.iter().copied();
    let outcome = Outcome::figure(clause, &format!("{name}, mean"), mean(all()), "ms", otherwise);
    let (least, most, usual) = (lowest(all()), highest(all()), quantile(all(), 0.95));
    match values_ms.len() {
        0 => outcome,
        1 => outcome.with_detail("1 call".into()),
        count => outcome
            .with_detail(format!(
                "{count} calls, {least:.0} to {most:.0} ms, 95 % within {usual:.0}"
            ))
            .with_plot(Plot::without_mask(["Call", "Time, ms"], Plot::numbered(values_ms))),
    }
}

/// The share of `counted` that is marked as bad, with how those calls ended.
fn ratio(clause: &str, name: &str, counted: &[(&Call, bool)], what: &str) -> Outcome {
    let ending =
        |call: &Call| call.cause().map_or("never cleared".into(), |n| format!("cause {n}"));
    let bad_calls = counted.iter().filter(|(_, is_bad)| *is_bad);
    let mut endings: Vec<String> = bad_calls.map(|(call, _)| ending(call)).collect();
    endings.sort();
    let alike = endings.chunk_by(String::eq);
    let tally: String = alike.map(|same| format!("; {} × {}", same.len(), same[0])).collect();
    let (bad, all) = (endings.len(), counted.len());
    Outcome::figure(clause, name, percent(bad, all), "%", &format!("there were no {what}"))
        .if_measured(|outcome| outcome.with_detail(format!("{bad} of {all} {what}{tally}")))
}

pub fn of(links: &[Link], media_ms: &[f32]) -> Vec<Outcome> {
    let (legs, delays_ms) = first_legs(links);
    let calls = || legs.iter().map(|leg| leg.call);
    let set_up_ms: Vec<f32> = calls().filter_map(Call::set_up_time).map(in_ms).collect();
    let answered = calls().filter(|call| call.answered.is_some());
    let answered: Vec<_> = answered.map(|call| (call, call.was_dropped())).collect();
    let attempt = |leg: &Leg| leg.call.is_unsuccessful(links[leg.link].last_frame);
    let attempts: Vec<_> = legs.iter().filter_map(|leg| Some((leg.call, attempt(leg)?))).collect();
    let one_side =
        "no SETUP was seen both coming in and passed on; capture both sides of the switch";
    let unheard = "no called party was heard; use --live or --audio";
    vec![
        timing("7.2", "Call set-up delay", &delays_ms, one_side),
        timing("7.3", "Call set-up time", &set_up_ms, "no call rang, was answered or was busy"),
        // Both clauses count the established calls that neither end meant to end.
        ratio("7.4", "Failed calls (premature release)", &answered, "answered calls"),
        ratio("7.5", "Dropped calls", &answered, "answered calls"),
        ratio("7.6", "Unsuccessful calls", &attempts, "attempts"),
        timing("7.7", "Media establishment delay", media_ms, unheard),
    ]
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The time in ms, the call, whether its caller sends this, and the message from its type on.
    /// An empty message stands for a SABME.
    fn link(messages: &[(u64, u8, bool, &[u8])]) -> Link {
        let mut link = Link::default();
        for &(ms, reference, by_caller, message) in messages {
            let (address, flag) = if by_caller { (0, 0) } else { (2, 0x80) };
            let header = [address, 1, 0, 0, 8, 2, flag, reference];
            let frame =
                if message.is_empty() { vec![0, 1, 0x7f] } else { [&header, message].concat() };
            link.take(Duration::from_millis(ms), &frame);
        }
        link
    }

    fn values(links: &[Link]) -> Vec<Option<f32>> {
        of(links, &[])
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
