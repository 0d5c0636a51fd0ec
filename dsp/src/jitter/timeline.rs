//! Gives each packet a place in one continuous stream, whatever its sender does to the numbering.
//!
//! A timestamp is believed if it puts the packet near where the clock expects it. Otherwise the
//! packet starts a new run: straight after the last one if that is not yet due, else as if it had
//! crossed the network as fast as any.

use super::{MS, Packet, Samples};

/// Sequence numbers this far back are remembered.
const WINDOW: i16 = u128::BITS as i16;
/// A run that has been silent for this long gives way to packets that look old.
const PATIENCE: Samples = 120 * MS;
/// No packet is this late; its sender has started again.
const IMPOSSIBLY_LATE: Samples = 4000 * MS;

/// What the buffer expects of a packet.
pub(super) struct Schedule {
    pub now: Samples,
    /// The slowest transit that is in time.
    pub lag: Samples,
    pub fastest: Samples,
    pub spread: Samples,
    pub max_delay: Samples,
}

pub(super) enum Placement {
    Newest(Samples),
    Reordered(Samples),
    Discard,
}

/// Packets whose timestamps agree with each other, described by the newest.
#[derive(Clone, Copy, Debug)]
struct Run {
    source: u32,
    sequence: u16,
    timestamp: u32,
    position: Samples,
    length: Samples,
    /// Bit n is set if the packet n before the newest has come.
    seen: u128,
    start: Samples,
    heard_at: Samples,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Timeline {
    current: Option<Run>,
    previous: Option<Run>,
    /// Old-looking packets since the last good one.
    stale: u32,
    pub lost: u64,
    pub resyncs: u64,
}

impl Run {
    fn new(packet: &Packet, position: Samples, now: Samples) -> Self {
        let &Packet { source, sequence, timestamp, .. } = packet;
        let length = packet.payload.samples();
        let (seen, start, heard_at) = (1, position, now);
        Self { source, sequence, timestamp, position, length, seen, start, heard_at }
    }

    fn locate(&self, packet: &Packet) -> Samples {
        self.position + Samples::from(packet.timestamp.wrapping_sub(self.timestamp) as i32)
    }

    fn packets_ahead(&self, packet: &Packet) -> i16 {
        packet.sequence.wrapping_sub(self.sequence) as i16
    }

    fn end(&self) -> Samples {
        self.position + self.length
    }

    /// Notes a packet from before the newest; false if it had come already.
    fn admit(&mut self, ahead: i16) -> bool {
        let bit = if ahead > 0 { 0 } else { 1 << ahead.unsigned_abs() };
        let fresh = self.seen & bit == 0;
        self.seen |= bit;
        fresh
    }

    /// Whether a packet that is newer by sequence carries on this run.
    fn is_continued_by(&self, packet: &Packet, schedule: &Schedule) -> bool {
        let (ahead, position) = (self.packets_ahead(packet), self.locate(packet));
        let unbroken = position == self.end() + Samples::from(ahead.max(1) - 1) * self.length;
        let early_by = schedule.fastest - (schedule.now - position);
        let late_by = schedule.now - position - schedule.lag;
        let may_be_early_by = match ahead {
            1 if unbroken => Samples::MAX,
            2..WINDOW if unbroken => schedule.max_delay,
            2..WINDOW => schedule.spread + 60 * MS,
            _ => schedule.spread + 5 * MS,
        };
        let may_be_late_by = if packet.marker { 60 * MS } else { schedule.max_delay };
        position >= self.end() && early_by <= may_be_early_by && late_by <= may_be_late_by
    }

    /// Where the run after this one begins.
    fn place_successor(&self, packet: &Packet, schedule: &Schedule) -> Samples {
        let in_time = |position: Samples| schedule.now - position <= schedule.lag;
        let by_timestamp = self.locate(packet);
        let unhurried = schedule.now - schedule.fastest;
        // Some senders change their identity and keep their clock.
        if (self.end()..=unhurried + 2 * MS).contains(&by_timestamp) && in_time(by_timestamp) {
            return by_timestamp;
        }
        let missing = match self.packets_ahead(packet) {
            ahead @ 2..10 if packet.source == self.source => Samples::from(ahead - 1),
            _ => 0,
        };
        // A talkspurt that comes too soon cuts the last run short, so that delay does not pile up.
        if packet.marker && self.end() > unhurried + 2 * MS {
            return unhurried;
        }
        let adjoining = (self.end() + missing * self.length).min(unhurried).max(self.end());
        if in_time(adjoining) { adjoining } else { unhurried.max(self.end()) }
    }
}

impl Timeline {
    pub fn is_empty(&self) -> bool {
        self.current.is_none()
    }

    pub fn place(&mut self, packet: &Packet, schedule: &Schedule) -> Placement {
        let Some(run) = self.current else {
            self.current = Some(Run::new(packet, schedule.now, schedule.now));
            return Placement::Newest(schedule.now);
        };
        if let Some(placement) = self.place_leftover(&run, packet, schedule) {
            return placement;
        }
        let (ahead, position) = (run.packets_ahead(packet), run.locate(packet));
        let same_source = packet.source == run.source;
        if same_source
            && (1 - WINDOW..=0).contains(&ahead)
            && position <= run.position
            && let Some(placement) = self.place_older(run, packet, schedule)
        {
            return placement;
        }
        self.stale = 0;
        if same_source && run.is_continued_by(packet, schedule) {
            let step = if (1..3000).contains(&ahead) { ahead as u32 } else { 1 };
            let seen = run.seen.checked_shl(step).unwrap_or(0) | 1;
            self.lost += u64::from(step - 1);
            self.current =
                Some(Run { seen, start: run.start, ..Run::new(packet, position, schedule.now) });
            return Placement::Newest(position);
        }
        // A source that comes back, after a digit for instance, keeps its old place in time.
        let returns = |old: &Run| {
            !same_source && old.source == packet.source && old.is_continued_by(packet, schedule)
        };
        let position = match self.previous.filter(returns) {
            Some(old) => old.locate(packet),
            None => run.place_successor(packet, schedule),
        };
        self.previous = self.current.replace(Run::new(packet, position, schedule.now));
        self.resyncs += 1;
        Placement::Newest(position)
    }

    /// A packet of the previous run, overtaken by the current one.
    fn place_leftover(&mut self, run: &Run, packet: &Packet, at: &Schedule) -> Option<Placement> {
        let previous = self.previous.as_mut().filter(|old| old.source == packet.source)?;
        let (ahead, position) = (previous.packets_ahead(packet), previous.locate(packet));
        let replaced = previous.source != run.source;
        let plausible = (1 - WINDOW..WINDOW).contains(&ahead)
            && position <= run.start + at.max_delay
            && at.now - position <= at.lag + at.max_delay;
        let is_run_alive = at.now - run.heard_at < PATIENCE.max(2 * run.length);
        if plausible && position < run.start && (replaced || run.packets_ahead(packet) < 0) {
            let fresh = previous.admit(ahead);
            return Some(if fresh { Placement::Reordered(position) } else { Placement::Discard });
        }
        (replaced && is_run_alive && !packet.marker).then_some(Placement::Discard)
    }

    /// A reordered or repeated packet, or `None` if the sender seems to have gone back for good.
    fn place_older(&mut self, mut run: Run, packet: &Packet, at: &Schedule) -> Option<Placement> {
        let position = run.locate(packet);
        let late_by = at.now - position - at.lag;
        if late_by <= at.max_delay && run.admit(run.packets_ahead(packet)) {
            self.current = Some(run);
            self.lost = self.lost.saturating_sub(1);
            return Some(Placement::Reordered(position));
        }
        self.stale += u32::from(at.now - run.heard_at > PATIENCE && position < run.position);
        (self.stale < 3 && late_by < IMPOSSIBLY_LATE).then_some(Placement::Discard)
    }
}
