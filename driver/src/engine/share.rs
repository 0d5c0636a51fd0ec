//! One thread's part of the work.

use std::time::{Duration, Instant};

use tdm_dsp::cache::Depth;
use tdm_dsp::echo::Trainer;

use super::bell::Bells;
use super::rest::{Agenda, Duty};
use super::{Lane, MAX_LANES, MAX_SPANLESS, Slot};

/// No span has more timeslots.
const MAX_POSITIONS: usize = 256;

/// The trainer turns the less urgent away, and asking them all would cost more than a lesson.
const MOST_PUPILS_A_ROUND: usize = 16;

/// Some of the lanes and spanless slots, and the means to work on them.
pub struct Share {
    pub(super) lanes: Vec<Option<Box<Lane>>>,
    pub(super) spanless: Vec<Option<Box<Slot>>>,
    /// No entry of `spanless` from here on is in use.
    pub(super) spanless_end: usize,
    pub(super) trainer: Trainer,
    pub(super) bells: Bells,
    /// Whether the engine's own clock ticks in this round.
    pub(super) clock_ticks: bool,
    pub(super) worked: Duration,
    /// The lanes that tick in this round.
    pub(super) ticking: Vec<u16>,
    /// The lane and position of each timeslot that has something to do in this round,
    due: Vec<(u16, u8, Duty)>,
    /// and of each other one whose canceller waits to learn.
    pupils: Vec<(u16, u8)>,
    next_pupil: usize,
    agenda: Agenda,
    /// The active timeslots of the lanes that have ticked since the engine's clock last did.
    slots_seen: usize,
}

impl Share {
    pub(super) fn new(threads: usize) -> Self {
        let lanes = MAX_LANES.div_ceil(threads);
        Self {
            lanes: (0..lanes).map(|_| None).collect(),
            spanless: (0..MAX_SPANLESS.div_ceil(threads)).map(|_| None).collect(),
            spanless_end: 0,
            trainer: Trainer::new(),
            bells: Bells::new(),
            clock_ticks: false,
            worked: Duration::ZERO,
            ticking: Vec::with_capacity(lanes),
            due: Vec::with_capacity(lanes * MAX_POSITIONS),
            pupils: Vec::with_capacity(lanes * MAX_POSITIONS),
            next_pupil: 0,
            agenda: Agenda::default(),
            slots_seen: 0,
        }
    }

    /// Begins a millisecond of the engine's clock, in which learning may take `allowance`.
    pub(super) fn start_tick(&mut self, allowance: Duration) {
        self.trainer.start_tick_with(allowance);
        self.agenda.start_tick(std::mem::take(&mut self.slots_seen));
    }

    pub(super) fn has_work(&self) -> bool {
        !self.ticking.is_empty() || (self.clock_ticks && self.spanless_end > 0)
    }

    pub(super) fn run(&mut self) {
        let start = Instant::now();
        self.due.clear();
        self.pupils.clear();
        for index in self.ticking.drain(..) {
            if let Some(lane) = &mut self.lanes[usize::from(index)] {
                lane.begin_round(|position, duty, wants_training| {
                    if duty != Duty::Nothing {
                        self.due.push((index, position, duty));
                    } else if wants_training {
                        self.pupils.push((index, position));
                    }
                });
                self.slots_seen += lane.active_slots();
            }
        }
        self.run_due();
        // Afterwards, as an atomic update would wait for each packet to reach the client's memory.
        for &(index, position, _) in &self.due {
            if let Some(lane) = &mut self.lanes[usize::from(index)] {
                lane.announce_news(position.into(), &mut self.bells);
            }
        }
        self.train_pupils();
        if self.clock_ticks {
            let in_use = self.spanless[..self.spanless_end].iter_mut().flatten();
            in_use.for_each(|slot| slot.run_spanless(&mut self.bells));
        }
        self.worked += start.elapsed();
    }

    /// Spends what is left of the time for learning on resting calls, in turn.
    fn train_pupils(&mut self) {
        for _ in 0..self.pupils.len().min(MOST_PUPILS_A_ROUND) {
            if !self.trainer.has_time() {
                break;
            }
            self.next_pupil = (self.next_pupil + 1) % self.pupils.len();
            let (index, position) = self.pupils[self.next_pupil];
            if let Some(lane) = &mut self.lanes[usize::from(index)] {
                lane.train(position.into(), &mut self.trainer);
            }
        }
    }

    /// While one timeslot is worked on, the next three are on their way into the cache.
    fn run_due(&mut self) {
        const STAGES: [Depth; 3] = [Depth::Fields, Depth::State, Depth::Buffers];
        for turn in 0..self.due.len() + STAGES.len() {
            let behind = |stages: usize| self.due.get(turn.checked_sub(stages)?).copied();
            for (stage, depth) in STAGES.into_iter().enumerate() {
                if let Some((index, position, duty)) = behind(stage)
                    && let Some(lane) = &self.lanes[usize::from(index)]
                {
                    lane.prefetch(position.into(), duty, depth);
                }
            }
            if let Some((index, position, duty)) = behind(STAGES.len())
                && let Some(lane) = &mut self.lanes[usize::from(index)]
            {
                lane.run(position.into(), duty, &mut self.trainer, &mut self.agenda);
            }
        }
    }
}
