//! What one canceller believes of its line, and how each step of learning changes that.

use super::Line;
use super::fit::{Knowledge, MAX_FIT_TAPS};
use super::schedule::{LEAST_PATIENCE, Schedule};
use super::spectra::Reflection;
use super::trainer::Trainer;
use super::workshop::{Sweep, Workshop};
use crate::echo::activity::{Activity, TELLING_FAR_PEAK};
use crate::echo::filter::Filter;

use crate::cache::prefetch_bytes;
use crate::echo::SPAN_FRAMES;
use crate::echo::prediction::Predictor;

const NO_KNOWLEDGE: &Knowledge = &[0.0; MAX_FIT_TAPS];

/// The evidence on which a candidate takes over, summed over frames: 13 dB at the start of a call,
/// and 35 dB once the line has been found to leave no echo.
const CONVINCING_EVIDENCE: [f32; 2] = [3.0, 8.0];
/// -40 dB: a line that returns less than this of a loud far end leaves no echo.
const NO_COUPLING: f32 = 1e-4;
/// A refinement with less evidence than this has fitted little but noise.
const FRUITFUL_EVIDENCE: f32 = 1.5;
/// A filter that takes less than 1.3 dB off the average frame is of no use.
const USELESS_EVIDENCE_PER_FRAME: f32 = 0.3;
/// A frame that the filter takes 15 dB off shows that the path had not changed by then.
const WELL_CANCELLED_RATIO: f32 = 30.0;
/// Prominences of a reflection that chance gives now and then, and seldom.
const LIKELY_PROMINENCE: f32 = 4.5;
const CLEAR_PROMINENCE: f32 = 7.0;
const REPEAT_BONUS: f32 = 1.5;
/// The prior's pull on a settled filter, when it is refined and when it is found wanting.
const REFINEMENT_SHRINKAGE: f32 = 0.1;
const CORRECTION_SHRINKAGE: f32 = 0.5;

/// What each span leaves of the knowledge, so that the filter can follow a slow drift.
const KNOWLEDGE_KEPT: f32 = 0.95;
const KEPT_AFTER_HARM: f32 = 0.25;
/// Knowledge more predictable than this came from tones.
const BROADBAND_SHARE: f32 = 0.002;
/// How much sooner a canceller whose echo can be heard is served.
const AUDIBLE_URGENCY: u32 = 8;

/// What a step of learning found out about the echo that is left.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Finding {
    Nothing,
    /// What is left does not follow Rin.
    NoEchoLeft,
    /// There is echo that the filter does not model yet.
    EchoLeft,
    /// The filter has been replaced.
    NewPath,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Stage {
    /// There is no filter, or it is in doubt. A candidate takes over only after it has done better
    /// on audio that it was not fitted to, which a fit to the near talker cannot.
    Seeking,
    /// All that is known of the path is still in the history, and is fitted afresh as that grows.
    Young,
    /// Earlier spans live on in the filter and the knowledge; new ones refine both.
    Settled,
}

/// The fields are in order of use, so that a millisecond touches few cache lines.
#[repr(C)]
pub struct Learner {
    stage: Stage,
    learnt_from_tones: bool,
    is_sceptical: bool,
    /// For how many ticks a step has been due; zero if none is.
    waited_ms: u32,
    schedule: Schedule,
    sweep: Option<Sweep>,
    filter: Filter,
    candidate: Filter,
    /// How much better than the filter the candidates have done.
    evidence: f32,

    last_reflection_block: Option<usize>,
    peak_tap: Option<usize>,
    knowledge: Knowledge,
}

impl Learner {
    pub const fn new() -> Self {
        Self {
            stage: Stage::Seeking,
            learnt_from_tones: false,
            waited_ms: 0,
            schedule: Schedule::new(),
            sweep: None,
            filter: Filter::EMPTY,
            candidate: Filter::EMPTY,
            evidence: 0.0,
            is_sceptical: false,
            last_reflection_block: None,
            peak_tap: None,
            knowledge: *NO_KNOWLEDGE,
        }
    }

    #[inline(always)]
    pub fn filter(&self) -> &Filter {
        &self.filter
    }

    /// Asks for the first fields, and the filter's list of blocks.
    #[inline(always)]
    pub fn prefetch(&self) {
        prefetch_bytes(self, std::mem::offset_of!(Self, filter) + 1);
    }

    pub fn peak_tap(&self) -> Option<usize> {
        self.peak_tap
    }

    /// Whether the filter was learnt from signals wide enough to hold for any other.
    #[inline(always)]
    pub fn is_proved(&self) -> bool {
        !self.learnt_from_tones
    }

    #[inline(always)]
    pub fn is_due(&self) -> bool {
        self.waited_ms > 0
    }

    /// Nothing heard so far is to be learnt from.
    pub fn disregard_history(&mut self) {
        self.schedule.disregard_history();
        (self.sweep, self.waited_ms) = (None, 0);
    }

    #[inline(always)]
    pub fn end_frame(&mut self, activity: &Activity, has_talker: bool) {
        let schedule = &mut self.schedule;
        schedule.end_frame(activity, has_talker);
        self.is_sceptical |= activity.coupling_bound() < NO_COUPLING;
        let is_due = self.sweep.is_some()
            || match self.stage {
                Stage::Seeking => schedule.wants_search(activity),
                Stage::Young => schedule.wants_growth(activity),
                Stage::Settled => {
                    schedule.wants_search(activity) || schedule.wants_refinement(activity)
                }
            };
        self.waited_ms = if is_due { self.waited_ms.max(1) } else { 0 };
    }

    /// Takes one step, if the trainer has time for it.
    pub fn train(
        &mut self,
        trainer: &mut Trainer,
        line: &Line,
        elapsed_ms: u32,
    ) -> Option<Finding> {
        let activity = line.activity;
        let is_audible = self.stage != Stage::Settled || activity.is_harmful();
        let urgency = if is_audible { AUDIBLE_URGENCY } else { 1 };
        if !trainer.admits(self.waited_ms.saturating_mul(urgency), activity.ms_into_frame() == 0) {
            self.waited_ms = self.waited_ms.saturating_add(elapsed_ms);
            return None;
        }
        if self.filter.is_empty() {
            self.schedule.usable_frames =
                self.schedule.usable_frames.min(activity.exposed.reach() + 1);
        }
        self.schedule.begin_step(activity);
        let workshop = &mut *trainer.workshop;
        workshop.span.load(line, self.schedule.usable_frames);
        let finding = self.step(workshop, activity);
        let was_telling = self.schedule.searched_far_peak > TELLING_FAR_PEAK
            && workshop.span.frames().len() >= SPAN_FRAMES / 2;
        trainer.settle();
        self.schedule.fresh_frames = 0;
        // A sweep keeps its place in the queue until it is done.
        self.waited_ms = if self.sweep.is_some() { self.waited_ms } else { 0 };
        self.peak_tap = self.filter.peak_tap();
        self.is_sceptical |= finding == Finding::NoEchoLeft && was_telling;
        Some(if finding == Finding::NoEchoLeft && !was_telling {
            Finding::Nothing
        } else {
            finding
        })
    }

    fn step(&mut self, workshop: &mut Workshop, activity: &Activity) -> Finding {
        let resumes_candidate = self.sweep.is_some() && self.stage == Stage::Seeking;
        workshop.take_up(if resumes_candidate { &self.candidate } else { &self.filter });
        let finding = match self.stage {
            _ if self.sweep.is_some() => Finding::Nothing,
            Stage::Seeking => self.seek(workshop, activity),
            Stage::Young if activity.is_harmful() => {
                self.filter.clear();
                self.start_over(workshop, self.schedule.usable_frames);
                Finding::NewPath
            }
            Stage::Young => self.grow(workshop, activity),
            Stage::Settled => self.maintain(workshop, activity),
        };
        if let Some(mut sweep) = self.sweep.take() {
            match self.stage {
                Stage::Seeking => workshop.pass(&mut sweep, &mut self.candidate, NO_KNOWLEDGE),
                _ => workshop.pass(&mut sweep, &mut self.filter, &self.knowledge),
            }
            if !sweep.is_finished() {
                self.sweep = Some(sweep);
            } else if self.stage == Stage::Settled
                || (self.stage == Stage::Young && self.schedule.usable_frames == SPAN_FRAMES)
            {
                self.absorb(workshop, sweep.gain > FRUITFUL_EVIDENCE);
            }
        }
        finding
    }

    fn search(&mut self, workshop: &mut Workshop, activity: &Activity) -> Reflection {
        self.schedule.searched(activity);
        let mut reflection = workshop.locate();
        // Chance seldom points to the same place twice, unless it is given the same audio.
        let last_block = self.last_reflection_block.replace(reflection.block);
        let is_independent = 2 * self.schedule.fresh_frames > self.schedule.usable_frames;
        reflection.is_repeated =
            last_block.is_some_and(|block| block.abs_diff(reflection.block) <= 1);
        if is_independent && reflection.is_repeated {
            reflection.prominence *= REPEAT_BONUS;
        }
        reflection
    }

    /// Tries the candidate on the frames that have come since it was fitted.
    fn seek(&mut self, workshop: &mut Workshop, activity: &Activity) -> Finding {
        let (by_filter, by_candidate) =
            (workshop.residual.powers, workshop.take_up(&self.candidate));
        let (span, fresh) = (&workshop.span, self.schedule.fresh_frames);
        let gain = span.evidence(&by_candidate, &by_filter, fresh);
        let cancels = span.evidence(&by_candidate, &span.near.powers, fresh) > 0.0;
        let filter_merit = span.evidence(&by_filter, &span.near.powers, fresh);
        self.evidence = (self.evidence + gain).max(0.0);
        if self.evidence > CONVINCING_EVIDENCE[usize::from(self.is_sceptical)]
            && gain > 0.0
            && (cancels || activity.is_harmful())
        {
            self.filter.clone_from(&self.candidate);
            (self.stage, self.knowledge) = (Stage::Young, *NO_KNOWLEDGE);
            self.schedule.stay_alert();
            self.grow(workshop, activity);
            return Finding::NewPath;
        }
        let filter_holds = gain < 0.0 && filter_merit > USELESS_EVIDENCE_PER_FRAME * fresh as f32;
        let is_promising = gain > 0.0 && cancels;
        if !cancels {
            self.candidate.clear();
            workshop.take_up(&self.candidate);
        }
        let reflection = self.search(workshop, activity);
        let is_clear = reflection.prominence > CLEAR_PROMINENCE;
        // The first frames of an echo are too few to tell, and cheap to fit.
        let is_early = !self.is_sceptical && self.schedule.usable_frames <= LEAST_PATIENCE;
        let is_likely =
            reflection.prominence > LIKELY_PROMINENCE || reflection.is_ambiguous || is_early;
        if is_clear || is_early || (is_promising && self.evidence > 1.0) {
            self.schedule.search_soon();
        } else {
            self.schedule.search_later();
        }
        if !filter_holds && (is_likely || is_promising) {
            self.sweep = Some(Sweep::new(Some(reflection), 1.0));
            return if is_clear || is_promising { Finding::Nothing } else { Finding::NoEchoLeft };
        }
        self.candidate.clear();
        self.evidence = 0.0;
        if !self.filter.is_empty() {
            self.stage = Stage::Settled;
        }
        Finding::NoEchoLeft
    }

    fn grow(&mut self, workshop: &mut Workshop, activity: &Activity) -> Finding {
        let reflection = self.search(workshop, activity);
        self.learnt_from_tones = reflection.is_ambiguous;
        let is_likely = reflection.prominence > LIKELY_PROMINENCE && !reflection.is_ambiguous;
        self.sweep = Some(Sweep::new(is_likely.then_some(reflection), 1.0));
        Finding::Nothing
    }

    /// Finds out why the filter leaves more than noise, or else just refines it.
    fn maintain(&mut self, workshop: &mut Workshop, activity: &Activity) -> Finding {
        let refinement = Some(Sweep::new(None, REFINEMENT_SHRINKAGE));
        if !self.schedule.wants_search(activity) {
            self.sweep = refinement;
            return Finding::Nothing;
        }
        let reflection = self.search(workshop, activity);
        let is_clear = reflection.prominence > CLEAR_PROMINENCE;
        let is_suspect = is_clear || reflection.is_ambiguous || activity.is_harmful();
        if let Some(frames) = useless_frames(workshop).filter(|_| is_suspect) {
            if activity.is_harmful() {
                // Even if the filter is kept, it has taps that do harm, and must be free to lose them.
                self.keep_knowledge(KEPT_AFTER_HARM);
            }
            self.start_over(workshop, frames);
            return if is_clear && activity.is_harmful() {
                Finding::EchoLeft
            } else {
                Finding::Nothing
            };
        }
        if is_clear {
            // The clearer the misfit, the less of what was known can still hold.
            self.keep_knowledge((LIKELY_PROMINENCE / reflection.prominence).powi(2));
            self.schedule.stay_alert();
            // A periodic signal correlates at many delays, and taps at a wrong one fail once it
            // changes. So a new place must be pointed to twice, with a refinement between.
            let is_confirmed = reflection.is_repeated && !reflection.is_ambiguous;
            self.sweep = Some(Sweep::new(is_confirmed.then_some(reflection), CORRECTION_SHRINKAGE));
            return Finding::Nothing;
        }
        self.schedule.search_later();
        if self.schedule.wants_refinement(activity)
            || (reflection.is_ambiguous && self.learnt_from_tones)
        {
            self.sweep = refinement;
        }
        Finding::NoEchoLeft
    }

    fn keep_knowledge(&mut self, share: f32) {
        self.knowledge.iter_mut().for_each(|lag| *lag *= share);
    }

    /// Begins a candidate on the latest `frames`, which may be all there is of a new path.
    fn start_over(&mut self, workshop: &mut Workshop, frames: usize) {
        self.schedule.usable_frames = frames;
        self.schedule.search_soon();
        workshop.span.first_frame = SPAN_FRAMES - frames;
        self.candidate.clear();
        workshop.take_up(&self.candidate);
        self.sweep = Some(Sweep::new(Some(workshop.locate()), 1.0));
        (self.stage, self.evidence) = (Stage::Seeking, 0.0);
    }

    /// Adds the span that was just fitted to the knowledge.
    fn absorb(&mut self, workshop: &mut Workshop, was_fruitful: bool) {
        let Some(tap) = self.filter.peak_tap() else {
            *self = Self::new();
            return;
        };

        for (known, new) in self.knowledge.iter_mut().zip(workshop.information(tap)) {
            *known = KNOWLEDGE_KEPT * *known + new;
        }
        self.schedule.absorbed(was_fruitful);
        self.stage = Stage::Settled;
        self.learnt_from_tones =
            Predictor::fit(&self.knowledge).unpredictable_share < BROADBAND_SHARE;
    }
}

/// The frames since the filter last did well, if it has been of no use in them.
fn useless_frames(Workshop { span, residual, .. }: &Workshop) -> Option<usize> {
    let is_doubtful =
        |&frame: &usize| WELL_CANCELLED_RATIO * residual.powers[frame] >= span.near.powers[frame];
    let frames = span.frames().rev().take_while(is_doubtful).count();
    let merit = span.evidence(&residual.powers, &span.near.powers, frames);
    (frames >= LEAST_PATIENCE && merit < USELESS_EVIDENCE_PER_FRAME * frames as f32)
        .then_some(frames)
}
