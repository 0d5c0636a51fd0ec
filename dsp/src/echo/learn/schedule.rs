//! When a step of learning is worth its cost.

use crate::echo::activity::Activity;
use crate::echo::{FRAME_MS, SPAN_FRAMES};

/// Unexplained frames between searches: while on a trail, once a filter stands, and at the most.
pub const LEAST_PATIENCE: usize = 3;
const SETTLED_PATIENCE: usize = 12;
const MOST_PATIENCE: usize = 48;
/// Instructive frames between refinements, at the least and the most.
const LEAST_REST: usize = 12;
const MOST_REST: usize = 400;

const FLAWED_RUN: usize = 6;
/// A frame that shows a flaw in the filter counts as this many instructive ones.
const FLAWED_WEIGHT: usize = 32;
/// A far end 15 dB louder than any searched may show an echo that was under the noise.
const LOUDER_RATIO: f32 = 30.0;

/// Both kinds of step back off while they are fruitless, so that double talk and a converged
/// filter cost next to nothing.
pub struct Schedule {
    /// Frames of the history that belong to the present path and are not yet in the knowledge.
    pub usable_frames: usize,
    /// Frames that no fit has seen.
    pub fresh_frames: usize,
    /// How far into a frame the last step was taken.
    stepped_at_ms: usize,
    unexplained_frames: usize,
    patience: usize,
    instructive_frames: usize,
    rest: usize,
    /// The power of the loudest millisecond of Rin that a search has covered.
    pub searched_far_peak: f32,
}

impl Schedule {
    pub const fn new() -> Self {
        Self {
            usable_frames: 0,
            fresh_frames: 0,
            stepped_at_ms: 0,
            unexplained_frames: 0,
            patience: 1,
            instructive_frames: 0,
            rest: LEAST_REST,
            searched_far_peak: 0.0,
        }
    }

    pub fn disregard_history(&mut self) {
        (self.usable_frames, self.fresh_frames, self.unexplained_frames) = (0, 0, 0);
    }

    #[inline(always)]
    pub fn end_frame(&mut self, activity: &Activity, has_talker: bool) {
        self.usable_frames = (self.usable_frames + 1).min(SPAN_FRAMES);
        self.fresh_frames = (self.fresh_frames + 1).min(SPAN_FRAMES);
        self.unexplained_frames =
            self.unexplained_frames.saturating_add(activity.unexplained.count(1));
        // A talker's weak sounds give single flawed frames; only a run of them is the filter's fault.
        let is_flawed = if has_talker {
            activity.flawed.count(8) >= FLAWED_RUN
        } else {
            activity.flawed.count(1) > 0
        };
        let weight = if is_flawed { FLAWED_WEIGHT } else { 1 };
        self.instructive_frames =
            self.instructive_frames.saturating_add(weight * activity.instructive.count(1));
        if activity.far_peak() > LOUDER_RATIO * self.searched_far_peak {
            self.patience = 1;
        }
    }

    #[inline(always)]
    pub fn wants_search(&self, activity: &Activity) -> bool {
        let patience =
            if activity.is_harmful() { self.patience.min(LEAST_PATIENCE) } else { self.patience };
        self.unexplained_frames >= patience
            && activity.unexplained.count(self.usable_frames) >= patience.min(SETTLED_PATIENCE)
    }

    /// A young filter is fitted again whenever its span has grown by half.
    #[inline(always)]
    pub fn wants_growth(&self, activity: &Activity) -> bool {
        self.usable_frames == SPAN_FRAMES
            || activity.exposed.count(self.fresh_frames)
                >= LEAST_PATIENCE.max(self.usable_frames / 3)
    }

    #[inline(always)]
    pub fn wants_refinement(&self, activity: &Activity) -> bool {
        self.usable_frames == SPAN_FRAMES
            && self.instructive_frames >= self.rest
            && activity.instructive.count(SPAN_FRAMES) >= LEAST_REST
    }

    /// A span's frames end at the moment of its step, wherever in a frame a busy trainer puts that.
    /// One with more than a quarter already fitted would flatter a candidate, and is not fresh.
    pub fn begin_step(&mut self, activity: &Activity) {
        let before_ms = std::mem::replace(&mut self.stepped_at_ms, activity.ms_into_frame());
        let fresh_ms =
            (FRAME_MS * self.fresh_frames + self.stepped_at_ms).saturating_sub(before_ms);
        self.fresh_frames = ((fresh_ms + FRAME_MS / 4) / FRAME_MS).min(self.fresh_frames);
    }

    pub fn searched(&mut self, activity: &Activity) {
        self.unexplained_frames = 0;
        self.searched_far_peak = self.searched_far_peak.max(activity.far_peak());
    }

    /// The shorter the span, the sooner it has grown enough to be worth another look.
    pub fn search_soon(&mut self) {
        self.patience = (self.usable_frames / 3).clamp(1, LEAST_PATIENCE);
    }

    pub fn search_later(&mut self) {
        self.patience = (2 * self.patience).min(MOST_PATIENCE);
    }

    /// The filter has just moved a long way, and may have further to go.
    pub fn stay_alert(&mut self) {
        (self.patience, self.rest) = (SETTLED_PATIENCE, LEAST_REST);
    }

    /// The span is now in the knowledge.
    pub fn absorbed(&mut self, was_fruitful: bool) {
        (self.usable_frames, self.instructive_frames) = (0, 0);
        self.rest =
            (if was_fruitful { self.rest / 2 } else { 2 * self.rest }).clamp(LEAST_REST, MOST_REST);
    }
}
