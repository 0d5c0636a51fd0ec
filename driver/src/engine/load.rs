//! Measures how long ticks take, and rations the cancellers' learning accordingly.

use std::time::Duration;

const BUCKET_US: u32 = 2;
const BUCKETS: usize = 2048;
const FULL_ALLOWANCE: Duration = Duration::from_micros(250);
const SHORT_ALLOWANCE: Duration = Duration::from_micros(60);
/// After a tick this long, the next one learns less.
const CROWDED_TICK: Duration = Duration::from_micros(750);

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
    this_tick: Duration,
    histogram: Box<[u64]>,
}

impl Load {
    pub fn new() -> Self {
        Self {
            totals: Figures::default(),
            this_tick: Duration::ZERO,
            histogram: vec![0; BUCKETS].into(),
        }
    }

    /// Closes the last tick's account, and says how long each thread may learn in this one.
    pub fn start_tick(&mut self, is_late: bool) -> Duration {
        let last = std::mem::take(&mut self.this_tick);
        let last_us = u32::try_from(last.as_micros()).unwrap_or(u32::MAX);
        self.histogram[((last_us / BUCKET_US) as usize).min(BUCKETS - 1)] += 1;
        let allowance = match (is_late, last > CROWDED_TICK) {
            (true, _) => Duration::ZERO,
            (false, true) => SHORT_ALLOWANCE,
            (false, false) => FULL_ALLOWANCE,
        };
        let totals = &mut self.totals;
        totals.worst_us = totals.worst_us.max(last_us);
        totals.ticks += 1;
        totals.late_ticks += u64::from(is_late);
        totals.shed_ticks += u64::from(allowance < FULL_ALLOWANCE);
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
