//! Keeps too many calls from waking in the same tick.
//!
//! After a client has stalled, all its calls may end their packets together. If each had rested
//! until then, that tick would have twenty times the usual work.

use super::LONGEST_REST_MS;

/// A tick may always be given this many milliseconds of audio: that of two spans in step.
const LEAST_ROOM_MS: usize = 2 * 31 * (LONGEST_REST_MS + 1);

/// The milliseconds of audio that one thread's calls will bring to each of the coming ticks.
#[derive(Default)]
pub struct Agenda {
    booked_ms: [usize; LONGEST_REST_MS + 1],
    room_ms: usize,
}

impl Agenda {
    /// Turns to the next tick. One may have half as much again as its share of `slots`' work.
    pub fn start_tick(&mut self, slots: usize) {
        self.booked_ms[0] = 0;
        self.booked_ms.rotate_left(1);
        self.room_ms = LEAST_ROOM_MS.max(slots + slots / 2);
    }

    /// Books the longest rest of up to `wanted_ms` whose end has room, and gives its length.
    #[inline]
    pub fn book(&mut self, wanted_ms: usize) -> usize {
        let has_room = |&ms: &usize| self.booked_ms[ms] < self.room_ms;
        let rest_ms = (1..=wanted_ms.min(LONGEST_REST_MS)).rev().find(has_room).unwrap_or(0);
        self.booked_ms[rest_ms] += rest_ms + 1;
        rest_ms
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The most work in a tick, and the visits in all, of calls whose packets end at `phase(call)`.
    fn busiest_and_visits(calls: usize, phase: impl Fn(usize) -> usize) -> (usize, usize) {
        let (mut agenda, mut busiest_ms, mut visits) = (Agenda::default(), 0, 0);
        let mut rests = vec![0..0; calls];
        for now_ms in 0..200 {
            agenda.start_tick(calls);
            let mut work_ms = 0;
            for (call, rest) in rests.iter_mut().enumerate().filter(|(_, rest)| rest.end == now_ms)
            {
                work_ms += rest.len() + 1;
                visits += usize::from(now_ms >= 100);
                let rest_ms = agenda.book(19 - (now_ms + phase(call)) % 20);
                *rest = now_ms + 1..now_ms + 1 + rest_ms;
            }
            busiest_ms = busiest_ms.max(work_ms);
        }
        (busiest_ms, visits)
    }

    #[test]
    fn calls_that_are_spread_out_rest_in_full() {
        assert_eq!(busiest_and_visits(1200, |call| call / 60).1, 1200 * 5);
    }

    #[test]
    fn calls_that_end_their_packets_together_do_not_all_rest_until_then() {
        let busiest_ms = busiest_and_visits(1200, |_| 0).0;
        assert!(busiest_ms < 3 * 1200, "{busiest_ms}");
    }
}
