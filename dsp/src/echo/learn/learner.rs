//! Decides when one canceller learns, and what it believes.

use super::fit::{Knowledge, MAX_FIT_TAPS};
use super::spectra::Reflection;
use super::trainer::Trainer;
use super::workshop::Workshop;
use crate::echo::activity::Activity;
use crate::echo::filter::Filter;
use crate::echo::history::History;
use crate::echo::prediction::Predictor;
use crate::echo::{SPAN_FRAMES, VectorPath};

const NO_KNOWLEDGE: &Knowledge = &[0.0; MAX_FIT_TAPS];
/// Unexplained frames between searches: at first, once a filter stands, and at the most.
const LEAST_PATIENCE: usize = 3;
const SETTLED_PATIENCE: usize = 12;
const MOST_PATIENCE: usize = 48;
/// Instructive frames between refinements, at the least and the most.
const LEAST_REST: usize = 12;
const MOST_REST: usize = 400;

/// What a step of learning found out about the echo that is left.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Finding {
    Nothing,
    /// What is left does not follow Rin.
    NoEchoLeft,
    /// The echo path has changed, and the filter has not yet followed.
    WrongFilter,
    /// A new filter has taken over.
    NewPath,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Stage {
    /// There is no filter, or it is in doubt. A candidate takes over only after it has done better
    /// on audio that it was not fitted to, which a fit to the near talker cannot.
    Seeking,
    /// All that is known of the path is still in the history, and is fitted afresh as it grows.
    Young,
    /// Earlier spans live on in the filter and the knowledge; new ones refine both.
    Settled,
}

#[repr(C)]
pub struct Learner {
    stage: Stage,
    is_proved: bool,
    /// For how many ticks a step has been due; zero if none is.
    waited_ms: u32,
    /// Frames of the history that belong to the present path and are not yet in the knowledge.
    usable_frames: usize,
    /// Frames since the last step, and how many of them were unexplained.
    fresh_frames: usize,
    unexplained_frames: usize,
    patience: usize,
    /// Instructive frames since the last refinement.
    instructive_frames: usize,
    rest: usize,
    peak_tap: Option<usize>,
    /// How much better than the filter the candidates have done.
    evidence: f32,
    filter: Filter,
    candidate: Filter,
    knowledge: Knowledge,
}

impl Learner {
    pub const fn new() -> Self {
        Self {
            stage: Stage::Seeking,
            is_proved: false,
            waited_ms: 0,
            usable_frames: 0,
            fresh_frames: 0,
            unexplained_frames: 0,
            patience: LEAST_PATIENCE,
            instructive_frames: 0,
            rest: LEAST_REST,
            peak_tap: None,
            evidence: 0.0,
            filter: Filter::EMPTY,
            candidate: Filter::EMPTY,
            knowledge: *NO_KNOWLEDGE,
        }
    }

    #[inline(always)]
    pub fn filter(&self) -> &Filter {
        &self.filter
    }

    pub fn peak_tap(&self) -> Option<usize> {
        self.peak_tap
    }

    /// Whether the filter was learnt from signals wide enough to hold for any other.
    #[inline(always)]
    pub fn is_proved(&self) -> bool {
        self.is_proved
    }

    #[inline(always)]
    pub fn is_due(&self) -> bool {
        self.waited_ms > 0
    }

    /// Nothing heard so far is to be learnt from.
    pub fn disregard_history(&mut self) {
        (self.usable_frames, self.fresh_frames, self.unexplained_frames, self.waited_ms) =
            (0, 0, 0, 0);
    }

    #[inline(always)]
    pub fn end_frame(&mut self, activity: &Activity) {
        self.usable_frames = (self.usable_frames + 1).min(SPAN_FRAMES);
        self.fresh_frames = (self.fresh_frames + 1).min(SPAN_FRAMES);
        self.unexplained_frames += activity.unexplained.count(1);
        self.instructive_frames += activity.instructive.count(1);
        let is_due = match self.stage {
            Stage::Young => {
                self.usable_frames == SPAN_FRAMES
                    || activity.exposed.count(self.fresh_frames)
                        >= LEAST_PATIENCE.max(self.usable_frames / 3)
            }
            _ => self.wants_search(activity) || self.wants_refinement(activity),
        };
        self.waited_ms = if is_due { self.waited_ms.max(1) } else { 0 };
    }

    #[inline(always)]
    fn wants_search(&self, activity: &Activity) -> bool {
        let patience = if activity.is_harmful() { LEAST_PATIENCE } else { self.patience };
        self.unexplained_frames >= patience
            && activity.unexplained.count(self.usable_frames) >= patience.min(SETTLED_PATIENCE)
    }

    #[inline(always)]
    fn wants_refinement(&self, activity: &Activity) -> bool {
        self.stage == Stage::Settled
            && self.usable_frames == SPAN_FRAMES
            && self.instructive_frames >= self.rest
            && activity.instructive.count(SPAN_FRAMES) >= LEAST_REST
    }

    /// Takes one step, if the trainer has time for it.
    pub fn train(
        &mut self,
        trainer: &mut Trainer,
        path: VectorPath,
        history: &History,
        near_offset: f32,
        activity: &Activity,
    ) -> Finding {
        let echo_is_audible = self.stage != Stage::Settled || activity.is_harmful();
        if !trainer.admits(self.waited_ms.saturating_mul(if echo_is_audible { 8 } else { 1 })) {
            self.waited_ms = self.waited_ms.saturating_add(1);
            return Finding::Nothing;
        }
        let workshop = &mut *trainer.workshop;
        if self.stage == Stage::Seeking {
            self.usable_frames = self.usable_frames.min(activity.exposed.reach() + 1);
        }
        workshop.span.load(path, history, near_offset, self.usable_frames);
        workshop.cancel(&self.filter);
        let finding = match self.stage {
            Stage::Seeking => self.seek(workshop, activity),
            Stage::Young => self.grow(workshop),
            Stage::Settled => self.maintain(workshop, activity),
        };
        trainer.settle();
        (self.waited_ms, self.fresh_frames) = (0, 0);
        self.peak_tap = self.filter.peak_tap();
        finding
    }

    fn search(&mut self, workshop: &mut Workshop) -> Reflection {
        self.unexplained_frames = 0;
        let reflection = workshop.locate();
        reflection
    }

    fn seek(&mut self, workshop: &mut Workshop, activity: &Activity) -> Finding {
        let by_filter = workshop.residual.powers;
        let by_candidate = workshop.cancel(&self.candidate);
        let span = &workshop.span;
        let gain = span.evidence(&by_candidate, &by_filter, self.fresh_frames);
        let gain_on_nothing = span.evidence(&by_candidate, &span.near.powers, self.fresh_frames);
        self.evidence = (self.evidence + gain).max(0.0);
        if self.evidence > 3.0
            && gain > 0.0
            && (self.filter.is_empty() || gain_on_nothing > 0.0 || activity.is_harmful())
        {
            self.filter.clone_from(&self.candidate);
            (self.stage, self.is_proved, self.knowledge) = (Stage::Young, false, *NO_KNOWLEDGE);
            self.grow(workshop);
            return Finding::NewPath;
        }
        if gain_on_nothing <= 0.0 && !self.candidate.is_empty() {
            self.candidate.clear();
            workshop.cancel(&self.candidate);
        }
        let reflection = self.search(workshop);
        let is_clear = reflection.prominence > 6.0;
        let is_promising = gain > 0.2 && gain_on_nothing > 0.0;
        let is_early = workshop.span.frames().len() < SPAN_FRAMES / 2;
        let filter_holds =
            workshop.span.evidence(&by_filter, &by_candidate, self.fresh_frames) > 1.0;
        if !filter_holds && (is_clear || is_promising || is_early || reflection.is_ambiguous) {
            let was_fruitless = self.evidence == 0.0 && !is_early;
            workshop.fit(&mut self.candidate, Some(reflection), NO_KNOWLEDGE);
            self.patience =
                if was_fruitless { (2 * self.patience).min(MOST_PATIENCE) } else { LEAST_PATIENCE };
            return if self.patience == MOST_PATIENCE {
                Finding::NoEchoLeft
            } else {
                Finding::Nothing
            };
        }
        self.candidate.clear();
        self.evidence = 0.0;
        self.patience = (2 * self.patience).clamp(SETTLED_PATIENCE, MOST_PATIENCE);
        if !self.filter.is_empty() {
            self.stage = Stage::Settled;
        }
        Finding::NoEchoLeft
    }

    fn grow(&mut self, workshop: &mut Workshop) -> Finding {
        let reflection = self.search(workshop);
        let reflection = Some(reflection).filter(|reflection| reflection.prominence > 5.0);
        workshop.fit(&mut self.filter, reflection, NO_KNOWLEDGE);
        if self.usable_frames == SPAN_FRAMES {
            (self.rest, self.patience) = (LEAST_REST, SETTLED_PATIENCE);
            self.absorb(workshop);
        }
        Finding::Nothing
    }

    fn maintain(&mut self, workshop: &mut Workshop, activity: &Activity) -> Finding {
        if !self.wants_search(activity) {
            self.refine(workshop, None);
            return Finding::Nothing;
        }
        let reflection = self.search(workshop);
        let is_clear = reflection.prominence > 7.0;
        let (by_filter, near) = (&workshop.residual.powers, &workshop.span.near.powers);
        let is_well_cancelled = |&frame: &usize| 30.0 * by_filter[frame] < near[frame];
        let last_good = workshop.span.frames().rfind(is_well_cancelled);
        let doubtful_frames = last_good.map_or(self.usable_frames, |frame| SPAN_FRAMES - 1 - frame);
        let merit = workshop.span.evidence(by_filter, near, doubtful_frames);
        let is_useless = doubtful_frames >= LEAST_PATIENCE && merit < 0.3 * doubtful_frames as f32;
        if is_useless && (is_clear || reflection.is_ambiguous || activity.is_harmful()) {
            self.usable_frames = doubtful_frames;
            workshop.span.first_frame = SPAN_FRAMES - doubtful_frames;
            self.candidate.clear();
            workshop.cancel(&self.candidate);
            let reflection = workshop.locate();
            workshop.fit(&mut self.candidate, Some(reflection), NO_KNOWLEDGE);
            (self.stage, self.evidence, self.patience) = (Stage::Seeking, 0.0, LEAST_PATIENCE);
            return if is_clear && activity.is_harmful() {
                Finding::WrongFilter
            } else {
                Finding::Nothing
            };
        }
        if is_clear {
            let kept = (4.0 / reflection.prominence).powi(2);
            self.knowledge.iter_mut().for_each(|lag| *lag *= kept);
            self.refine(workshop, Some(reflection));
            self.patience = SETTLED_PATIENCE;
            return Finding::Nothing;
        }
        self.patience = (2 * self.patience).min(MOST_PATIENCE);
        if self.wants_refinement(activity) || (reflection.is_ambiguous && !self.is_proved) {
            self.refine(workshop, None);
        }
        Finding::NoEchoLeft
    }

    fn refine(&mut self, workshop: &mut Workshop, reflection: Option<Reflection>) {
        let before = workshop.residual.powers;
        workshop.fit(&mut self.filter, reflection, &self.knowledge);
        let gain = workshop.span.evidence(&workshop.residual.powers, &before, SPAN_FRAMES);
        self.rest = if gain > 1.5 {
            (self.rest / 2).max(LEAST_REST)
        } else {
            (2 * self.rest).min(MOST_REST)
        };
        self.absorb(workshop);
    }

    /// Adds the span that was just fitted to the knowledge.
    fn absorb(&mut self, workshop: &mut Workshop) {
        (self.usable_frames, self.instructive_frames) = (0, 0);
        let Some(tap) = self.filter.peak_tap() else {
            *self = Self::new();
            return;
        };
        let (keep, add) = (0.95, 1.0);
        for (known, new) in self.knowledge.iter_mut().zip(workshop.information(tap)) {
            *known = keep * *known + add * new;
        }
        self.stage = Stage::Settled;
        self.is_proved = Predictor::fit(&self.knowledge).unpredictable_share > 0.02;
    }
}
