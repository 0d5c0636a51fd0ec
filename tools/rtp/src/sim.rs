//! A gateway and a network on simulated time, for measurements and tests.
//!
//! A [`Gateway`] is the code of one timeslot in `tdmd` and one stream in `tdmrtp`, with the card's
//! ring as a plain delay.

use std::collections::{BTreeMap, VecDeque};

use tdm_dsp::echo::{self, Canceller, Trainer};
use tdm_dsp::g711::Law;
use tdm_dsp::jitter::{self, JitterBuffer};
use tdm_dsp::level::to_sample;
use tdm_dsp::rng::Rng;
use tdm_dsp::sim::EchoPath;
use tdm_dsp::timeslot::{Direction, Event, Mode, Timeslot};
use tdm_dsp::{CHUNK_SAMPLES, Chunk, Octets};

use crate::{BLOCK, Codec, Output, Profile, Receiver, Rtp, Sender};

/// The time from the jitter buffer to the line.
pub const RING_MS: usize = 4;

/// One timeslot, from RTP to the line and back.
pub struct Gateway {
    /// The line side.
    pub timeslot: Timeslot,
    /// The way to the line.
    pub buffer: JitterBuffer,
    /// All that the timeslot has reported, with the time in ms.
    pub events: Vec<(usize, Event)>,
    /// What the line sends back.
    pub echo_path: Option<EchoPath>,
    /// The law of the line.
    pub law: Law,
    sender: Sender,
    receiver: Receiver,
    trainer: Trainer,
    ring: VecDeque<Octets>,
    block: Vec<u8>,
    now_ms: usize,
}

impl Gateway {
    /// A gateway with the daemon's defaults. `seed` sets its numbering.
    pub fn new(law: Law, profile: Profile, seed: u64) -> Self {
        let mut timeslot = Timeslot::new(law, seed as u32);
        timeslot.swap_canceller(Canceller::new(echo::Config::default()).ok().map(Box::new));
        if profile.codec == Codec::Clearmode {
            timeslot.set_mode(Mode::Clear, |_| {});
        }
        let mut rng = Rng::new(seed);
        Self {
            timeslot,
            buffer: JitterBuffer::new(law, jitter::Config::default()),
            events: Vec::new(),
            echo_path: None,
            law,
            sender: Sender::new(
                profile,
                law,
                u128::from(rng.bits()) << 64 | u128::from(rng.bits()),
            ),
            receiver: Receiver::new(profile),
            trainer: Trainer::new(),
            ring: [[law.silence(); CHUNK_SAMPLES]; RING_MS].into(),
            block: Vec::new(),
            now_ms: 0,
        }
    }

    /// Takes the datagrams that are due from a network.
    pub fn receive(&mut self, network: &mut Network) {
        while let Some(datagram) = network.deliver(self.now_ms) {
            let Some(packet) = Rtp::parse(&datagram) else { continue };
            let Self { buffer, timeslot, sender, .. } = self;
            self.receiver.receive(&packet, (self.now_ms * CHUNK_SAMPLES) as u32, |output| {
                match output {
                    Output::Audio(packet) => buffer.push(&packet),
                    Output::Mode(mode) if mode != timeslot.mode() => {
                        timeslot.set_mode(mode, |_| {});
                        sender.set_mode(mode);
                    }
                    _ => {}
                }
            });
        }
    }

    /// Runs a millisecond in which the line adds its echo to `near`. Returns what went to the line.
    pub fn step(&mut self, near: &Chunk, network: &mut Network) -> Chunk {
        let law = self.law;
        let to_line = law.decode_chunk(&self.ring[0]);
        let echo = self.echo_path.as_mut().map(|path| path.process(&to_line)).unwrap_or_default();
        let sin = std::array::from_fn(|at| to_sample(f32::from(near[at]) + echo[at]));
        self.step_octets(&law.encode_chunk(&sin), network);
        to_line
    }

    /// The same, for a line without echo whose octets matter.
    pub fn step_octets(&mut self, from_line: &Octets, network: &mut Network) -> Octets {
        self.buffer.set_mode(self.timeslot.mode());
        self.ring.push_back(self.buffer.pull());
        let to_line = self.ring.pop_front().unwrap_or_default();
        self.now_ms += 1;
        self.trainer.start_tick();
        let received = self.timeslot.receive(from_line, &to_line, &mut self.trainer, |event| {
            self.events.push((self.now_ms, event));
            match event {
                Event::Mode(mode) => self.sender.set_mode(mode),
                Event::DigitBegan(digit, Direction::FromLine) => self.sender.press(digit),
                Event::DigitEnded { direction: Direction::FromLine, .. } => self.sender.release(),
                _ => {}
            }
        });
        self.block.extend(received.octets());
        if let Some(block) = self.block.first_chunk::<BLOCK>() {
            self.sender.push(block, |datagram| network.send(self.now_ms, datagram));
            self.block.clear();
            self.receiver.tick(|output| {
                if let Output::Audio(packet) = output {
                    self.buffer.push(&packet);
                }
            });
        }
        to_line
    }
}

/// What a network does to packets.
#[derive(Clone, Copy, Debug, Default)]
pub struct Impairment {
    /// The delay of the fastest packets.
    pub delay_ms: usize,
    /// The most that a packet may take longer. The mean is 0.28 of it, and the shape exponential.
    pub jitter_ms: usize,
    /// Whether a packet may overtake a slower one.
    pub reorders: bool,
    /// The share of packets lost.
    pub loss: f32,
}

/// One direction of a network.
pub struct Network {
    /// It may be changed at any time.
    pub impairment: Impairment,
    rng: Rng,
    sent: usize,
    last_due_ms: usize,
    in_flight: BTreeMap<(usize, usize), Vec<u8>>,
}

impl Network {
    /// An empty network.
    pub fn new(impairment: Impairment, seed: u64) -> Self {
        Self {
            impairment,
            rng: Rng::new(seed),
            sent: 0,
            last_due_ms: 0,
            in_flight: BTreeMap::new(),
        }
    }

    /// Takes a datagram.
    pub fn send(&mut self, now_ms: usize, datagram: Vec<u8>) {
        let Impairment { delay_ms, jitter_ms, reorders, loss } = self.impairment;
        let share = (-0.29 * self.rng.uniform(1e-6..1.0).ln()).min(1.0);
        let due_ms = now_ms + delay_ms + (share * jitter_ms as f32).round() as usize;
        self.last_due_ms = if reorders { due_ms } else { due_ms.max(self.last_due_ms) };
        self.sent += 1;
        if !self.rng.chance(loss) {
            self.in_flight.insert((self.last_due_ms, self.sent), datagram);
        }
    }

    /// The next datagram that has arrived.
    pub fn deliver(&mut self, now_ms: usize) -> Option<Vec<u8>> {
        self.in_flight.first_entry().filter(|first| first.key().0 <= now_ms).map(|due| due.remove())
    }
}

/// Two gateways, and the network from each to the other.
pub struct Connection {
    /// A and B.
    pub gateways: [Gateway; 2],
    /// From A, and from B.
    pub networks: [Network; 2],
}

impl Connection {
    /// Joins two gateways.
    pub fn new(gateways: [Gateway; 2], impairment: Impairment, seed: u64) -> Self {
        Self { gateways, networks: [0, 1].map(|side| Network::new(impairment, 2 * seed + side)) }
    }

    /// Runs a millisecond: what each line says goes in, and what each hears comes out.
    pub fn step(&mut self, said: [Chunk; 2]) -> [Chunk; 2] {
        [0, 1].map(|side| {
            self.gateways[side].receive(&mut self.networks[1 - side]);
            self.gateways[side].step(&said[side], &mut self.networks[side])
        })
    }

    /// Runs for as long as the longer signal lasts.
    pub fn run(&mut self, said: [&[i16]; 2]) -> [Vec<i16>; 2] {
        let mut heard = [Vec::new(), Vec::new()];
        for ms in 0..said[0].len().max(said[1].len()).div_ceil(CHUNK_SAMPLES) {
            let chunks = self.step(said.map(|signal| chunk_at(signal, ms)));
            heard.iter_mut().zip(chunks).for_each(|(heard, chunk)| heard.extend(chunk));
        }
        heard
    }
}

/// A millisecond of a signal, which is silent past its end.
pub fn chunk_at(signal: &[i16], ms: usize) -> Chunk {
    std::array::from_fn(|at| signal.get(ms * CHUNK_SAMPLES + at).copied().unwrap_or(0))
}
