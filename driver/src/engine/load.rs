//! Measures how long ticks take, and rations the cancellers' learning accordingly.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

const BUCKET_US: u32 = 2;
const BUCKETS: usize = 2048;
const FULL_ALLOWANCE: Duration = Duration::from_micros(250);
const SHORT_ALLOWANCE: Duration = Duration::from_micros(60);
/// While ticks take this long on average, cancellers learn less.
const CROWDED_TICK: Duration = Duration::from_micros(750);
/// The work of resting calls comes in bursts, so one long tick means little.
const RECENT_TICKS: u32 = 8;

/// The engine's figures since it started.
#[derive(Clone, Copy, Debug, Default)]
pub struct Figures {
    pub ticks: u64,
    pub late_ticks: u64,
    pub shed_ticks: u64,
    pub busy: Duration,
    pub worked: Duration,
    pub median_us: u32,
    pub p999_us: u32,
    pub worst_us: u32,
}

pub struct Load {
    totals: Figures,
    /// Apart from the other totals, so that the control thread can read it.
    shed_ticks: Arc<AtomicU64>,
    this_tick: Duration,
    recent: Duration,
    histogram: Box<[u64]>,
}

impl Load {
    pub fn new(shed_ticks: Arc<AtomicU64>) -> Self {
        Self {
            totals: Figures::default(),
            shed_ticks,
            this_tick: Duration::ZERO,
            recent: Duration::ZERO,
            histogram: vec![0; BUCKETS].into(),
        }
    }

    /// Closes the last tick's account, and says how long each thread may learn in this one.
    pub fn start_tick(&mut self, is_late: bool) -> Duration {
        let last = std::mem::take(&mut self.this_tick);
        let last_us = u32::try_from(last.as_micros()).unwrap_or(u32::MAX);
        self.histogram[((last_us / BUCKET_US) as usize).min(BUCKETS - 1)] += 1;
        self.recent = (self.recent * (RECENT_TICKS - 1) + last) / RECENT_TICKS;
        let allowance = match (is_late, self.recent > CROWDED_TICK) {
            (true, _) => Duration::ZERO,
            (false, true) => SHORT_ALLOWANCE,
            (false, false) => FULL_ALLOWANCE,
        };
        let totals = &mut self.totals;
        totals.worst_us = totals.worst_us.max(last_us);
        totals.ticks += 1;
        totals.late_ticks += u64::from(is_late);
        if allowance < FULL_ALLOWANCE {
            self.shed_ticks.fetch_add(1, Relaxed);
        }
        allowance
    }

    pub fn ticks(&self) -> u64 {
        self.totals.ticks
    }

    pub fn add(&mut self, round: Duration) {
        self.this_tick += round;
        self.totals.busy += round;
    }

    pub fn figures(&self, worked: Duration) -> Figures {
        Figures {
            worked,
            shed_ticks: self.shed_ticks.load(Relaxed),
            median_us: self.quantile_us(500),
            p999_us: self.quantile_us(999),
            ..self.totals
        }
    }

    fn quantile_us(&self, per_mille: u64) -> u32 {
        let mut below = 0;
        let bucket = self.histogram[..BUCKETS - 1].iter().position(|count| {
            below += count;
            1000 * below >= per_mille * self.totals.ticks
        });
        bucket.map_or(u32::MAX, |bucket| (bucket as u32 + 1) * BUCKET_US).min(self.totals.worst_us)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn allowance_after(load: &mut Load, ticks: usize, tick_us: u64) -> Duration {
        let allowances = (0..ticks).map(|_| {
            load.add(Duration::from_micros(tick_us));
            load.start_tick(false)
        });
        allowances.fold(Duration::MAX, |_, latest| latest)
    }

    #[test]
    fn learning_is_shed_under_lasting_load_and_while_late_but_not_for_a_burst() {
        let shed_ticks = Arc::<AtomicU64>::default();
        let mut load = Load::new(shed_ticks.clone());
        allowance_after(&mut load, 50, 300);
        assert_eq!(allowance_after(&mut load, 1, 1500), FULL_ALLOWANCE);
        assert_eq!(load.figures(Duration::ZERO).shed_ticks, 0);
        assert_eq!(allowance_after(&mut load, 20, 900), SHORT_ALLOWANCE);
        assert_eq!(allowance_after(&mut load, 20, 300), FULL_ALLOWANCE);
        assert_eq!(load.start_tick(true), Duration::ZERO);
        assert!((10..20).contains(&shed_ticks.load(Relaxed)));
    }
}
