//! What is behind the model's ports: cables, other equipment, far ends, and damage.

use tdm_dsp::rng::Rng;
use tdm_dsp::{CHUNK_SAMPLES, Octets};

use super::FarEnd;
use super::framer::{ErrorCounts, Incoming, Signal, Unit};
use crate::card::framer::regs::*;
use crate::card::lanes::{CHANNELS, Lanes};
use crate::card::{Family, MOST_SPANS};
use crate::{CardType, Framing};

const ALL_ONES: [Octets; CHANNELS] = [[0xff; CHUNK_SAMPLES]; CHANNELS];

/// What a port is connected to.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Wiring {
    /// Nothing.
    #[default]
    Open,
    /// Another span of the card, by a crossover cable that adds no delay.
    Cable(usize),
    /// Itself, by a loopback plug.
    Plug,
    /// Equipment that matches the span's settings, and is silent but for the far ends.
    Exchange,
}

#[derive(Default)]
pub(super) struct Damage {
    pub all_ones: bool,
    pub yellow: bool,
    pub slip: bool,
    pub error_rate: f32,
}

#[derive(Default)]
pub(super) struct LinePort {
    wiring: Wiring,
    pub pulled: bool,
    pub damage: Damage,
    pub far_ends: [Option<Box<FarEnd>>; CHANNELS],
    /// What is on the outgoing pair.
    pub sent: Option<Signal>,
    /// What came in, kept for a remote loop to send back in the next millisecond.
    to_loop_back: Option<Signal>,
    errors: ErrorCounts,
}

pub(super) struct Lines {
    card: CardType,
    pub ports: Vec<LinePort>,
    ms: u64,
    rng: Rng,
}

impl Lines {
    pub fn new(card: CardType) -> Self {
        let ports = (0..card.spans()).map(|_| LinePort::default()).collect();
        Self { card, ports, ms: 0, rng: Rng::new(0) }
    }

    pub fn wire(&mut self, span: usize, wiring: Wiring) {
        self.unplug(span);
        if let Wiring::Cable(peer) = wiring {
            self.unplug(peer);
            self.ports[peer].wiring = Wiring::Cable(span);
        }
        self.ports[span].wiring = wiring;
    }

    fn unplug(&mut self, span: usize) {
        if let Wiring::Cable(peer) = std::mem::take(&mut self.ports[span].wiring) {
            self.ports[peer].wiring = Wiring::Open;
        }
    }

    /// One millisecond of every line. Without a buffer from the host the timeslots carry all ones.
    pub fn carry(&mut self, units: &[Unit; 4], from_host: Option<&Lanes>) -> Lanes {
        let card = self.card;
        let unit = |span| &units[card.unit(span)];
        let slot = |span| if card.family() == Family::Te13x { 0 } else { unit(span).bus_slot() };
        let mut framed = [None; MOST_SPANS];
        for (span, port) in self.ports.iter_mut().enumerate() {
            let mut octets = ALL_ONES;
            from_host.iter().for_each(|lanes| lanes.get(slot(span), &mut octets));
            framed[span] = unit(span).transmit(octets, self.ms);
            let looped = unit(span).has(LIM1, LIM1_REMOTE_LOOP);
            port.sent = if looped { port.to_loop_back } else { framed[span] };
        }
        self.ms += 1;
        let mut to_host = Lanes::ALL_ONES;
        for (span, own) in framed.iter().enumerate().take(card.spans()) {
            let from_line = self.arriving(span, from_host.is_some());
            let port = &mut self.ports[span];
            port.to_loop_back = from_line.filter(|_| unit(span).has(LIM1, LIM1_REMOTE_LOOP));
            let incoming = match (own, &from_line) {
                (Some(own), _) if unit(span).has(LIM0, LIM0_LOCAL_LOOP) => Incoming::Framed(own),
                _ if port.damage.all_ones => Incoming::AllOnes,
                (_, Some(signal)) => Incoming::Framed(signal),
                (_, None) => Incoming::Nothing,
            };
            let in_frame = unit(span).receive(incoming, &mut port.errors);
            if let (true, Incoming::Framed(signal)) = (in_frame, incoming) {
                to_host.set(slot(span), &signal.octets[..signal.framing.channels()]);
            }
            if std::mem::take(&mut port.damage.slip) {
                unit(span).flag(ISR3, ISR3_SLIPS & 1);
            }
            if self.ms.is_multiple_of(1000) {
                unit(span).end_second(std::mem::take(&mut port.errors));
            }
        }
        to_host
    }

    /// What reaches a port from outside.
    fn arriving(&mut self, span: usize, host_listens: bool) -> Option<Signal> {
        let port = &self.ports[span];
        let mut signal = match port.wiring {
            _ if port.pulled => None,
            Wiring::Open => None,
            Wiring::Cable(peer) => self.ports[peer].sent.filter(|_| !self.ports[peer].pulled),
            Wiring::Plug => port.sent,
            Wiring::Exchange => port.sent.as_ref().map(Signal::idle_answer),
        }?;
        let port = &mut self.ports[span];
        let sent = port.sent.as_ref().map_or(&ALL_ONES, |sent| &sent.octets);
        for ((far_end, sent), octets) in port.far_ends.iter_mut().zip(sent).zip(&mut signal.octets)
        {
            if let Some(far_end) = far_end {
                *octets = far_end.answer(sent, octets, host_listens);
            }
        }
        signal.yellow |= port.damage.yellow;
        if port.damage.slip {
            signal.octets.iter_mut().for_each(|octets| octets.copy_within(1.., 0));
        }
        if port.damage.error_rate > 0.0 {
            self.flip_bits(span, &mut signal);
        }
        Some(signal)
    }

    fn flip_bits(&mut self, span: usize, signal: &mut Signal) {
        let port = &mut self.ports[span];
        let mut flipped = 0;
        for octet in signal.octets[..signal.framing.channels()].as_flattened_mut() {
            if self.rng.chance(8.0 * port.damage.error_rate) {
                *octet ^= 1 << self.rng.below(8);
                flipped += 1;
            }
        }
        port.errors.code = port.errors.code.saturating_add(flipped);
        if flipped > 0 && (signal.crc4 || signal.framing == Framing::Esf) {
            port.errors.crc = port.errors.crc.saturating_add(1);
        }
        if let (Wiring::Cable(peer), true) = (port.wiring, flipped > 0 && signal.crc4) {
            self.ports[peer].errors.far_end += 1;
        }
    }
}
