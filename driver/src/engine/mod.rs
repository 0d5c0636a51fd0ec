//! The real-time engine. Nothing under this module locks, allocates, frees or logs once it runs.
//!
//! One thread, the leader, serves every source. Each millisecond it deals the spans out in
//! [`Share`]s, works through the first itself while helpers do the others, and hands the results
//! back to the sources. Between ticks it owns all the state, and runs the control thread's jobs.

mod bell;
mod bits;
pub mod call;
mod crew;
mod feed;
mod lane;
mod load;
mod remote;
mod rest;
mod share;
mod slot;
pub mod threads;

use std::cell::Cell;
use std::time::{Duration, Instant};

use tdm_client::Alarms;
use tdm_spans::{Port, SpanChunk, Tick, Wakeup};

pub use bell::Bell;
pub use bits::Bits;
pub use crew::Crew;
pub use feed::{Feed, Mix, Point, Reader};
pub use lane::Lane;
pub use load::Figures;
pub use remote::{Inbox, Remote};
pub use slot::{Slot, SlotReport, Trunk};

use lane::Beat;
use load::Load;
use share::Share;

/// Room for every span, and for those that a reload adds before it removes others.
pub const MAX_LANES: usize = 2 * crate::config::MAX_SPANS as usize;

/// The most pseudo channels, taps and timers together.
pub const MAX_SPANLESS: usize = 2048;

/// Another source takes over as the engine's clock when this one has been silent so long.
const CLOCK_TIMEOUT: Duration = Duration::from_millis(5);

/// One round for the sources that woke us, and one to find that they have no more. If there are
/// more, so much time has passed that the other sources are asked too.
const USUAL_ROUNDS: usize = 2;

/// After this many rounds in a row, clients and jobs get their turn however late we are.
const MAX_CATCH_UP_ROUNDS: usize = 32;

/// So many spans keep step with each other, and the next ones are a millisecond ahead. More would
/// wake clients less often, but make the busy ticks longer.
const SPANS_IN_STEP: usize = 2;

/// Where a slot is in the engine.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Place {
    /// A timeslot.
    Line { lane: usize, position: usize },
    /// A pseudo channel, a tap or a timer.
    Spanless(usize),
}

/// A source's real-time half, and the lanes that its spans run in.
pub struct Feeder {
    port: Box<dyn Port>,
    chunks: Vec<SpanChunk>,
    lanes: Vec<usize>,
    tick: Option<Tick>,
    /// Whether it is known to have nothing, since the last wait.
    is_quiet: Cell<bool>,
}

impl Feeder {
    pub fn new(port: Box<dyn Port>, chunks: Vec<SpanChunk>, lanes: Vec<usize>) -> Self {
        Self { port, chunks, lanes, tick: None, is_quiet: Cell::new(false) }
    }
}

/// All real-time state.
pub struct Engine {
    /// Each under the key that the control thread gave it.
    feeders: Vec<(usize, Box<Feeder>)>,
    crew: Crew,
    /// The feeder that paces pseudo channels, timers and doorbells, and when it last ticked.
    clock: (usize, Duration),
    load: Load,
    inbox: Inbox,
}

impl Engine {
    pub fn new(crew: Crew, inbox: Inbox) -> Self {
        let feeders = Vec::with_capacity(MAX_LANES + 1);
        Self {
            feeders,
            crew,
            clock: (0, Duration::ZERO),
            load: Load::new(inbox.shed_ticks.clone()),
            inbox,
        }
    }

    /// Sleeps until a source may have a tick.
    pub fn wait(&self) {
        // Jobs must run even when no source ticks.
        let for_jobs = Wakeup { descriptor: None, deadline: tdm_spans::now() + CLOCK_TIMEOUT };
        let wakeups = self.feeders.iter().map(|(_, feeder)| feeder.port.wakeup());
        tdm_spans::wait_and_list_quiet(wakeups.chain([for_jobs]), |index| {
            self.feeders[index].1.is_quiet.set(true);
        });
    }

    /// Works through every millisecond that the sources have ready.
    pub fn serve(&mut self, now: Duration) {
        let _section = threads::Section::enter();
        let mut clock_ticks = 0;
        for round in 0..MAX_CATCH_UP_ROUNDS {
            let start = Instant::now();
            let Some(clock_ticked) = self.gather(now, round >= USUAL_ROUNDS) else { break };
            if clock_ticked {
                let allowance = self.load.start_tick(clock_ticks > 0);
                self.crew.shares().for_each(|share| share.start_tick(allowance));
                clock_ticks += 1;
            }
            self.deal(clock_ticked);
            self.crew.run();
            self.hand_back();
            self.load.add(start.elapsed());
        }
        self.feeders.iter().for_each(|(_, feeder)| feeder.is_quiet.set(false));
        if clock_ticks > 0 || now.saturating_sub(self.clock.1) > CLOCK_TIMEOUT {
            self.run_jobs();
        }
    }

    /// Rings the doorbells that are due, then does what the control thread has asked.
    pub fn run_jobs(&mut self) {
        let _section = threads::Section::enter();
        // A job may give a bell's other references away, and the last must not be dropped here.
        self.crew.shares().for_each(|share| share.bells.ring());
        let start = Instant::now();
        while let Some(mut job) = self.inbox.take(start) {
            job(self);
            self.inbox.give_back(job);
        }
        self.inbox.finish();
    }

    /// Takes a millisecond from each source that has one. Says whether the clock is among them.
    fn gather(&mut self, now: Duration, asks_all: bool) -> Option<bool> {
        let (mut ticked, mut clock_ticked) = (None, false);
        for (key, feeder) in &mut self.feeders {
            let is_asked = asks_all || !feeder.is_quiet.get();
            feeder.tick = is_asked.then(|| feeder.port.receive(now, &mut feeder.chunks)).flatten();
            if feeder.tick.is_some() {
                ticked = ticked.or(Some(*key));
                clock_ticked |= *key == self.clock.0;
            }
        }
        let first = ticked?;
        if clock_ticked {
            self.clock.1 = now;
        } else if now.saturating_sub(self.clock.1) > CLOCK_TIMEOUT {
            (self.clock, clock_ticked) = ((first, now), true);
        }
        Some(clock_ticked)
    }

    fn deal(&mut self, clock_ticked: bool) {
        self.crew.shares().for_each(|share| share.clock_ticks = clock_ticked);
        self.swap_chunks(true);
    }

    fn hand_back(&mut self) {
        self.swap_chunks(false);
        for (_, feeder) in self.feeders.iter_mut().filter(|(_, feeder)| feeder.tick.is_some()) {
            feeder.port.transmit(&feeder.chunks);
        }
    }

    /// Lends each ticking span's buffers to its lane, or takes them back.
    fn swap_chunks(&mut self, lend: bool) {
        for (_, feeder) in self.feeders.iter_mut().filter(|(_, feeder)| feeder.tick.is_some()) {
            for (&id, chunk) in feeder.lanes.iter().zip(&mut feeder.chunks) {
                let (share, index) = self.crew.share_of(id);
                if let Some(lane) = &mut share.lanes[index] {
                    lane.swap_chunk(chunk, feeder.tick.filter(|_| lend));
                    if lend && lane.has_work() {
                        share.ticking.push(index as u16);
                    }
                }
            }
        }
    }

    /// Exchanges the feeder under a key with `other`; either may be absent.
    pub fn swap_feeder(&mut self, key: usize, other: &mut Option<Box<Feeder>>) {
        let index = self.feeders.iter().position(|(known, _)| *known == key);
        let old = index.map(|index| self.feeders.remove(index).1);
        self.feeders.extend(std::mem::replace(other, old).map(|feeder| (key, feeder)));
    }

    /// Exchanges the lane with an id for `other`; either may be absent.
    pub fn swap_lane(&mut self, id: usize, other: &mut Option<Box<Lane>>) {
        let turn = (id / SPANS_IN_STEP) as u64;
        other.iter_mut().for_each(|lane| lane.set_clock(self.load.ticks() + turn));
        std::mem::swap(self.lane(id), other);
    }

    pub fn lane(&mut self, id: usize) -> &mut Option<Box<Lane>> {
        let (share, index) = self.crew.share_of(id);
        &mut share.lanes[index]
    }

    pub fn set_alarms(&mut self, lane: usize, alarms: Alarms) {
        let (share, index) = self.crew.share_of(lane);
        if let Some(lane) = &mut share.lanes[index] {
            lane.set_alarms(alarms, &mut share.trainer);
        }
    }

    pub fn swap_spanless(&mut self, id: usize, other: &mut Option<Box<Slot>>) {
        let (share, index) = self.crew.share_of(id);
        std::mem::swap(&mut share.spanless[index], other);
        let candidates = &share.spanless[..share.spanless_end.max(index + 1)];
        share.spanless_end =
            candidates.iter().rposition(Option::is_some).map_or(0, |last| last + 1);
    }

    pub fn slot(&mut self, place: Place) -> Option<&mut Slot> {
        match place {
            Place::Line { lane, position } => {
                let (share, index) = self.crew.share_of(lane);
                share.lanes[index].as_mut()?.slot(position, &mut share.trainer)
            }
            Place::Spanless(id) => {
                let (share, index) = self.crew.share_of(id);
                share.spanless[index].as_deref_mut()
            }
        }
    }

    pub fn figures(&mut self) -> Figures {
        self.load.figures(self.crew.shares().map(|share| share.worked).sum())
    }
}
