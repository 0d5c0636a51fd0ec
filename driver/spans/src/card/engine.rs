//! The real-time side of a running card: its ring, interrupts, underruns and clock switches.
//!
//! Only this code starts DMA, so the recovery from an underrun cannot race a change of clock.

use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::time::Duration;

use tdm_dsp::CHUNK_SAMPLES;

use super::depth::Depth;
use super::fpga::{self, Fpga};
use super::framer::{Signalling, Unit};
use super::lanes::{CHANNELS, Lanes};
use super::link::{LineMode, Link};
use super::ring::Ring;
use super::{CardOptions, CardType};
use crate::{SpanChunk, TICK, Tick, Wakeup};

/// A card that does not interrupt for this long has failed.
pub(super) const STALL_LIMIT: Duration = Duration::from_secs(1);
/// How often we look at a silent card. Only time spent looking counts against it, so a process
/// that was stopped does not blame its cards.
const PATIENCE: Duration = Duration::from_millis(10);
/// Signalling bits are read this often even if the framer reports no change.
const REFRESH_TICKS: u32 = 1024;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Dma {
    NeverStarted,
    Running,
    RanDry,
    /// Asked to stop, for a change of clock.
    Stopping,
}

pub(super) struct Engine {
    fpga: Fpga,
    link: Arc<Link>,
    ring: Ring,
    depth: Depth,
    dma: Dma,
    signalling: Vec<(LineMode, Signalling)>,
    ticks: u32,
    /// When no finished descriptor was last waiting, and how many have been taken since.
    caught_up_at: Duration,
    backlog_ms: u32,
    /// When the last descriptor had been dealt with.
    served_until: Duration,
    silence: Duration,
    missed_ms: u32,
    wants_transmit: bool,
}

impl Engine {
    pub fn new(fpga: Fpga, card: CardType, link: Arc<Link>, options: &CardOptions) -> Self {
        let signalling = |span| Signalling::new(Unit::new(&fpga, card.unit(span)));
        Self {
            signalling: (0..card.spans()).map(|s| (LineMode::default(), signalling(s))).collect(),
            ring: Ring::new(fpga.clone()),
            fpga,
            link,
            depth: Depth::new(options),
            dma: Dma::NeverStarted,
            ticks: 0,
            caught_up_at: Duration::ZERO,
            backlog_ms: 0,
            served_until: Duration::ZERO,
            silence: Duration::ZERO,
            missed_ms: 0,
            wants_transmit: false,
        }
    }

    pub fn wakeup(&self) -> Wakeup<'_> {
        let patience = if self.dma == Dma::Running { PATIENCE } else { TICK };
        let descriptor = Some(self.fpga.bus().interrupt());
        Wakeup { descriptor, deadline: self.caught_up_at + patience }
    }

    pub fn receive(&mut self, now: Duration, spans: &mut [SpanChunk]) -> Option<Tick> {
        if !self.ring.has_finished() && !self.attend_to_card(now) {
            return None;
        }
        let (received, sent) = self.ring.take();
        for (span, chunk) in spans.iter_mut().take(self.signalling.len()).enumerate() {
            received.get(span, &mut chunk.received);
            sent.get(span, &mut chunk.sent);
            self.receive_bits(span, &mut chunk.received_bits);
        }
        self.ticks = self.ticks.wrapping_add(1);
        self.backlog_ms = self.backlog_ms.saturating_add(1);
        self.wants_transmit = !self.depth.shrinks(self.backlog_ms);
        self.link.depth_ms.store(self.depth.ms(), Relaxed);
        Some(Tick {
            missed_ms: std::mem::take(&mut self.missed_ms),
            transmit_delay_ms: self.depth.ms(),
            wants_transmit: self.wants_transmit,
        })
    }

    pub fn transmit(&mut self, spans: &[SpanChunk]) {
        if !std::mem::take(&mut self.wants_transmit) {
            return;
        }
        let mut lanes = Lanes::ALL_ONES;
        for (span, (chunk, (mode, signalling))) in
            spans.iter().zip(&mut self.signalling).enumerate()
        {
            lanes.set(span, &chunk.transmit);
            if mode.has_signalling() {
                signalling.transmit(mode.framing(), &chunk.transmit_bits);
            }
        }
        self.ring.give(&lanes);
    }

    /// Register reads are slow, so the spans take turns to ask their framer for news.
    fn receive_bits(&mut self, span: usize, bits: &mut [u8]) {
        let has_turn = self.ticks as usize % self.signalling.len() == span;
        let (mode, signalling) = &mut self.signalling[span];
        let set_up_anew = std::mem::replace(mode, self.link.line(span)) != *mode;
        if set_up_anew {
            signalling.forget_sent();
        }
        let stale = set_up_anew || self.ticks % REFRESH_TICKS == span as u32;
        if mode.has_signalling() && (stale || has_turn && signalling.has_news()) {
            signalling.receive(mode.framing(), bits);
        }
    }

    /// Does all that is not audio. True if a descriptor has finished meanwhile.
    fn attend_to_card(&mut self, now: Duration) -> bool {
        if self.fpga.bus().take_interrupt() {
            self.acknowledge_interrupts();
            self.silence = Duration::ZERO;
        }
        if self.dma == Dma::Running && self.link.clock_request() != self.link.clock_granted() {
            self.dma = Dma::Stopping;
        }
        let may_start = self.dma != Dma::Running && !self.fpga.dma_is_running();
        if self.dma != Dma::Running && !may_start {
            self.link.unless_retired(|| self.fpga.ask_dma_to_stop());
        }
        if self.ring.has_finished() {
            return true;
        }
        if self.backlog_ms > 0 {
            self.served_until = match self.dma {
                Dma::Running => now,
                _ => self.served_until + TICK * self.backlog_ms,
            };
        }
        if may_start {
            self.start(now);
        }
        self.silence += now.saturating_sub(self.caught_up_at).min(PATIENCE);
        if self.silence > STALL_LIMIT {
            self.link.stalled.store(true, SeqCst);
        }
        (self.caught_up_at, self.backlog_ms) = (now, 0);
        false
    }

    /// A message-signalled interrupt comes only after the card's line has been low, so this goes
    /// on until nothing is pending.
    fn acknowledge_interrupts(&mut self) {
        const MOST_ROUNDS: usize = 8;
        for _ in 0..MOST_ROUNDS {
            let status = self.fpga.read(fpga::INTERRUPT_STATUS);
            let pending = status & (fpga::INTERRUPT_UNDERRUN | fpga::INTERRUPT_DONE);
            if pending == 0 || status == fpga::ALL_ONES {
                break;
            }
            self.fpga.write(fpga::INTERRUPT_ACKNOWLEDGE, pending);
            if pending & fpga::INTERRUPT_UNDERRUN != 0 && self.dma == Dma::Running {
                self.dma = Dma::RanDry;
            }
        }
        self.fpga.bus().rearm_interrupt();
    }

    fn start(&mut self, now: Duration) {
        if self.dma != Dma::NeverStarted {
            let gap_ms = now.saturating_sub(self.served_until).as_millis();
            self.missed_ms = self.missed_ms.saturating_add(gap_ms.try_into().unwrap_or(u32::MAX));
        }
        if self.dma == Dma::RanDry {
            self.depth.grow(self.missed_ms);
            self.link.underruns.fetch_add(1, Relaxed);
        }
        self.link.depth_ms.store(self.depth.ms(), Relaxed);
        let (idle, request) = (self.idle_lanes(), self.link.clock_request());
        self.link.unless_retired(|| {
            if request != self.link.clock_granted() {
                self.fpga.select_clock(request.is_recovered());
                self.link.grant_clock(request);
            }
            self.ring.rebuild(self.depth.ms() as usize, &idle);
            self.fpga.start_dma(self.ring.address());
        });
        (self.dma, self.served_until) = (Dma::Running, now);
    }

    fn idle_lanes(&self) -> Lanes {
        let mut lanes = Lanes::ALL_ONES;
        for span in 0..self.signalling.len() {
            let silence = self.link.line(span).framing().law().silence();
            lanes.set(span, &[[silence; CHUNK_SAMPLES]; CHANNELS]);
        }
        lanes
    }
}
