//! Decides the delay, and moves it there without being heard.

use std::ops::RangeInclusive;

use super::conceal::{best_lag, blend, peak};
use super::gap::Gap;
use super::store::CAPACITY;
use super::{JitterBuffer, MS, Payload, Samples, samples_in};
use crate::timeslot::Mode;

/// Jitter seen so far foretells more, up to the 50 ms that Y.1541 allows a network for voice.
const FORESEEN_UP_TO: Samples = 48 * MS;
/// Jitter this early in a stream says little of its size, and growing once is heard less than
/// growing by steps.
const WARY_FOR: Samples = 1000 * MS;
/// A delay this little above its target is left alone.
const SLACK: Samples = MS;
const ON_TARGET: RangeInclusive<Samples> = -SLACK..=0;
/// An overtaken packet that is this late is a stray, and no reason to delay the rest.
const STRAY: Samples = 100 * MS;
/// A fixed buffer has run under when every packet has been late for this long (8.1).
const UNDERRUN: Samples = 200 * MS;

const LOOK_EVERY: Samples = 4 * MS;
/// The length of the cross-fade at a splice.
const SEAM: usize = 32;
const LONGEST_SPLICE: usize = 320;
const WORD_GAP: Samples = 80 * MS;

/// The state of the delay's control.
#[derive(Clone, Debug, Default)]
pub(super) struct Steering {
    /// The lag wanted, or `None` while the delay must not move.
    target: Option<Samples>,
    wary_until: Samples,
    next_look: Samples,
    /// How long the delay has been off its target, and the audio quiet.
    waited: Samples,
    quiet_for: Samples,
    late_since: Option<Samples>,
}

impl JitterBuffer {
    /// Sets the target for the mode and the jitter seen.
    pub(super) fn aim(&mut self) {
        let spread = self.transits.spread();
        let delay = if self.mode == Mode::Voice {
            let is_wary = self.now < self.steering.wary_until && spread >= 10 * MS;
            let allowance = if is_wary { FORESEEN_UP_TO } else { (spread - 6 * MS).min(18 * MS) };
            let foreseen = (spread + allowance).min(FORESEEN_UP_TO);
            let wanted = foreseen.max(spread + MS).min(samples_in(self.config.max_delay_ms));
            wanted.max(samples_in(self.config.min_delay_ms))
        } else {
            // Fixing a buffer never shortens it: that would lose data that is on its way.
            let size = samples_in(self.config.fixed_size_ms);
            (self.lag() - self.transits.fastest).clamp(size / 2, size)
        };
        self.steering.target = (!self.timeline.is_empty()).then_some(self.transits.fastest + delay);
    }

    /// Puts the cursor where a stream with one known transit time begins.
    pub(super) fn start_at_target(&mut self) {
        self.steering.wary_until = self.now + WARY_FOR;
        self.store.seek(self.now - self.transits.fastest);
        self.aim();
        self.jump_to_target();
        self.gap = Gap::Pause { since: self.store.cursor };
    }

    fn jump_to_target(&mut self) {
        if let Some(target) = self.steering.target {
            self.store.seek(self.now - target);
        }
        if self.mode != Mode::Voice {
            self.steering.target = None;
        }
    }

    /// Learns from a packet's arrival, and makes room for it.
    pub(super) fn follow(&mut self, position: Samples, length: Samples, newest: bool) {
        let late_by = self.store.cursor - position;
        if newest || late_by < STRAY {
            self.transits.record(self.now, self.now - position);
        }
        let overflow = if self.mode == Mode::Voice {
            self.aim();
            if length > 0 && late_by > 0 {
                self.go_back_for(position);
            }
            CAPACITY - length
        } else {
            samples_in(self.config.fixed_size_ms).min(CAPACITY - length)
        };
        let late_since = self.steering.late_since.take().unwrap_or(self.now);
        self.steering.late_since = (late_by > 0 && self.mode != Mode::Voice).then_some(late_since);
        if -late_by > overflow || (late_by > 0 && self.now - late_since >= UNDERRUN) {
            self.stats.resyncs += 1;
            self.steering.late_since = None;
            self.transits.restart(self.now, self.now - position);
            self.start_over(position);
        }
    }

    fn start_over(&mut self, position: Samples) {
        let delay = match self.mode {
            Mode::Voice => samples_in(self.config.max_delay_ms),
            _ => samples_in(self.config.fixed_size_ms) / 2,
        };
        self.steering.target = Some(self.now - position + delay);
        self.jump_to_target();
    }

    /// Grows at once to play a late packet, if nothing after it has been played yet.
    fn go_back_for(&mut self, position: Samples) {
        let longest = self.transits.fastest + samples_in(self.config.max_delay_ms);
        let (since, period) = match &self.gap {
            Gap::None => return,
            Gap::Loss { since, voice } => (*since, voice.period() as Samples),
            Gap::Pause { since } => (*since, 1),
        };
        let late_by = self.store.cursor - position;
        if position >= since && self.lag() + late_by <= longest {
            // Whole periods keep the packet in phase with what has stood in for it.
            let in_phase = (late_by + period - 1) / period * period;
            let room = self.steering.target.map_or(0, |target| target + 2 * MS - self.lag());
            self.store.seek(self.store.cursor - if in_phase <= room { in_phase } else { late_by });
        }
    }

    #[inline]
    pub(super) fn steer(&mut self) {
        let Some(target) = self.steering.target else { return };
        let shortfall = target - self.lag();
        if self.mode != Mode::Voice {
            self.fix_delay(shortfall);
        } else if ON_TARGET.contains(&shortfall) {
            (self.steering.waited, self.steering.quiet_for) = (0, 0);
        } else if self.now >= self.steering.next_look {
            self.steering.next_look = self.now + LOOK_EVERY;
            self.steering.waited += LOOK_EVERY;
            self.adapt(shortfall);
        }
    }

    /// For how many milliseconds [`steer`](Self::steer) will leave the audio alone.
    pub(super) fn unsteered_ms(&self) -> usize {
        match self.steering.target {
            None => usize::MAX,
            Some(_) if self.mode != Mode::Voice => 0,
            Some(target) if ON_TARGET.contains(&(target - self.lag())) => usize::MAX,
            Some(_) => ((self.steering.next_look - self.now).max(0) / MS) as usize,
        }
    }

    /// Reaches the fixed delay by repeating whole cycles, so that a tone keeps its phase.
    fn fix_delay(&mut self, shortfall: Samples) {
        const TUNING: usize = 5;
        if shortfall <= TUNING as Samples && shortfall > -SLACK {
            self.steering.target = None;
        } else if shortfall < 0 || self.mode == Mode::Clear || !matches!(self.gap, Gap::None) {
            self.jump_to_target();
        } else {
            let wanted = if shortfall > 300 { 240 } else { shortfall as usize };
            self.stretch(wanted - TUNING, wanted + TUNING, -1.0);
        }
    }

    fn adapt(&mut self, shortfall: Samples) {
        let amount = shortfall.unsigned_abs() as usize;
        match self.gap {
            Gap::Loss { .. } => {}
            Gap::Pause { .. } => {
                let room = self.store.gap_ahead(-shortfall).map_or(-shortfall, |n| n as Samples);
                self.store.seek(self.store.cursor + room);
            }
            Gap::None => {
                let quiet = self.is_quiet();
                let steering = &mut self.steering;
                steering.quiet_for = if quiet { steering.quiet_for + LOOK_EVERY } else { 0 };
                if shortfall > 0 { self.grow(amount) } else { self.shrink(amount) }
            }
        }
    }

    fn is_quiet(&self) -> bool {
        const BELOW_SPEECH: f32 = 0.04;
        const INAUDIBLE: f32 = 64.0;
        let ahead = peak(self.store.waiting(self.store.cursor, &mut [0; 160]));
        let loudest = peak(&self.store.past::<160>()).max(ahead);
        f32::from(loudest) <= INAUDIBLE.max(BELOW_SPEECH * self.store.loudness)
    }

    fn grow(&mut self, amount: usize) {
        if self.steering.quiet_for > 0 {
            let length = amount.min(160);
            self.stretch(length, length, -1.0);
        } else if amount >= 20 || self.lag() < self.transits.slowest + MS {
            self.stretch(20, (amount + 24).min(120), likeness_needed(self.steering.waited));
        }
    }

    fn shrink(&mut self, amount: usize) {
        let Steering { waited, quiet_for, .. } = self.steering;
        // A long pause is the best place, but the more there is to remove, the less it can wait.
        let overdue = waited - 2500 * MS + 16 * amount as Samples;
        if quiet_for >= WORD_GAP || (quiet_for > 0 && overdue > 0) {
            self.compress(amount.min(160), true, -1.0);
        } else if overdue > 1000 * MS && amount >= 40 {
            let needed = likeness_needed(overdue / 3);
            if self.compress(amount.min(120), false, needed) {
                self.steering.next_look = self.now + 60 * MS;
            }
        }
    }

    /// Plays the last `shortest..=longest` samples again, if they lead on well enough.
    fn stretch(&mut self, shortest: usize, longest: usize, likeness_needed: f32) {
        let mut audio = self.store.past::<{ LONGEST_SPLICE + 128 }>();
        let (length, likeness) = best_lag(&audio, 128, shortest..=longest);
        if likeness < likeness_needed {
            return;
        }
        let repeated = &mut audio[LONGEST_SPLICE + 128 - length..];
        blend(self.store.waiting(self.store.cursor, &mut [0; SEAM]), repeated);
        self.store.seek(self.store.cursor - length as Samples);
        self.store.write(self.store.cursor, Payload::Linear(repeated));
    }

    /// Skips up to `longest` samples: as many as are there, or else a period of the sound.
    fn compress(&mut self, longest: usize, any_length: bool, likeness_needed: f32) -> bool {
        const COMPARED: usize = 2 * SEAM;
        let mut buffer = [0; 160 + COMPARED];
        let audio = self.store.waiting(self.store.cursor, &mut buffer);
        let longest = longest.min(audio.len().saturating_sub(COMPARED));
        let shortest = if any_length { longest.max(1) } else { 20 };
        if longest < shortest {
            return false;
        }
        audio.reverse();
        let (length, likeness) = best_lag(audio, COMPARED, shortest..=longest);
        audio.reverse();
        if likeness < likeness_needed {
            return false;
        }
        let mut seam = [0; SEAM];
        seam.copy_from_slice(&audio[length..][..SEAM]);
        blend(&audio[..SEAM], &mut seam);
        self.store.seek(self.store.cursor + length as Samples);
        self.store.write(self.store.cursor, Payload::Linear(&seam));
        true
    }
}

/// How alike two periods of sound must be to splice them. It falls as the wait goes on.
fn likeness_needed(waited: Samples) -> f32 {
    0.98 - waited as f32 / (2000 * MS) as f32
}
