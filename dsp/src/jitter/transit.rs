//! The range of recent transit times. A transit time is the clock at a packet's arrival less the
//! packet's place in the stream, so only its differences mean anything.

use super::{MS, Samples};

const PERIOD: Samples = 1000 * MS;
const PERIODS: usize = 10;
/// A long silence says nothing about the network, so it ages the record by no more than this.
const MOST_PERIODS_AT_ONCE: Samples = 2;

#[derive(Clone, Debug, Default)]
pub(super) struct Transits {
    pub fastest: Samples,
    pub slowest: Samples,
    period_began: Samples,
    /// The fastest and slowest of each period, newest first.
    periods: [(Samples, Samples); PERIODS],
}

impl Transits {
    pub fn restart(&mut self, now: Samples, transit: Samples) {
        let periods = [(transit, transit); PERIODS];
        *self = Self { fastest: transit, slowest: transit, period_began: now, periods };
    }

    pub fn record(&mut self, now: Samples, transit: Samples) {
        let elapsed = ((now - self.period_began) / PERIOD).min(MOST_PERIODS_AT_ONCE) as usize;
        if elapsed > 0 {
            self.period_began = now;
            self.periods.rotate_right(elapsed);
            self.periods[..elapsed].fill((transit, transit));
            (self.fastest, self.slowest) = self.periods.into_iter().fold(self.periods[0], widen);
        }
        self.periods[0] = widen(self.periods[0], (transit, transit));
        (self.fastest, self.slowest) = widen((self.fastest, self.slowest), self.periods[0]);
    }

    pub fn spread(&self) -> Samples {
        self.slowest - self.fastest
    }
}

fn widen(a: (Samples, Samples), b: (Samples, Samples)) -> (Samples, Samples) {
    (a.0.min(b.0), a.1.max(b.1))
}
