//! Makes octets for the line out of the client's packets.

use tdm_client::shm::Record;
use tdm_client::{Format, Packet};
use tdm_dsp::g711::Law;
use tdm_dsp::hdlc::{Framer, Rate};
use tdm_dsp::jitter::{self, JitterBuffer, Payload};
use tdm_dsp::timeslot::Mode;
use tdm_dsp::{CHUNK_SAMPLES, Octets};

use super::{Port, Queue};

const MAX_SAMPLES: usize = CHUNK_SAMPLES * Packet::MAX_MS;

/// The most packets taken from one client's channel in a tick, so that a flood costs little.
pub(super) const PACKETS_PER_TICK: usize = 8;

pub enum Transmitter {
    Jitter(Box<JitterBuffer>),
    Queue(Queue),
    Frames(Frames),
}

pub struct Frames {
    framer: Framer,
    /// The record being sent, which keeps its place in the ring until it is out.
    current: Option<Record>,
    /// On an SS7 link, the last frame is sent again and again.
    repeats: bool,
}

impl Transmitter {
    pub fn frames(capacity: usize, rate: Rate, repeats: bool) -> Self {
        Self::Frames(Frames { framer: Framer::new(capacity, rate), current: None, repeats })
    }

    /// Fills the start of `out`, and says how much of it. Only a queue ever falls short.
    #[inline]
    pub(super) fn fill(&mut self, out: &mut [u8], law: Law, mode: Mode, port: &mut Port) -> usize {
        match self {
            Self::Jitter(buffer) => out.copy_from_slice(&play(buffer, law, mode, port)),
            Self::Queue(queue) => return queue.fill(out, law, mode, port),
            Self::Frames(frames) => out.fill_with(|| frames.next_octet(port)),
        }
        out.len()
    }

    pub(super) fn flush(&mut self, port: &mut Port) {
        port.clear_transmit();
        match self {
            Self::Jitter(buffer) => buffer.reset(),
            Self::Queue(queue) => queue.flush(),
            Self::Frames(frames) => {
                frames.current = None;
                frames.framer.discard();
            }
        }
    }
}

#[inline]
fn play(buffer: &mut JitterBuffer, law: Law, mode: Mode, port: &mut Port) -> Octets {
    buffer.set_mode(mode);
    for _ in 0..PACKETS_PER_TICK {
        let Some(record) = port.peek() else { break };
        let accepted = push(buffer, &record, law, port).is_some();
        port.release(&record, accepted);
    }
    buffer.pull()
}

#[inline(never)]
fn push(buffer: &mut JitterBuffer, record: &Record, law: Law, port: &Port) -> Option<()> {
    let (mut bytes, mut samples) = ([0; 2 * MAX_SAMPLES], [0; MAX_SAMPLES]);
    let packet = port.read(record, &mut bytes)?;
    let payload = match packet.format {
        Format::ALaw => Payload::G711(Law::ALaw, packet.payload),
        Format::MuLaw => Payload::G711(Law::MuLaw, packet.payload),
        Format::LineLaw => Payload::G711(law, packet.payload),
        Format::Clear => Payload::Clear(packet.payload),
        Format::ComfortNoise => Payload::ComfortNoise(packet.payload),
        Format::Linear => {
            samples.iter_mut().zip(packet.linear_samples()).for_each(|(to, from)| *to = from);
            Payload::Linear(&samples[..packet.payload.len() / 2])
        }
        _ => return None,
    };
    let Packet { source, sequence, timestamp, marker, .. } = packet;
    buffer.push(&jitter::Packet { source, sequence, timestamp, marker, payload });
    Some(())
}

impl Frames {
    fn next_octet(&mut self, port: &mut Port) -> u8 {
        if self.framer.is_free() {
            self.current.take().into_iter().for_each(|record| port.release(&record, true));
            match port.peek() {
                Some(record) => self.load(record, port),
                None if self.repeats => self.framer.repeat(),
                None => {}
            }
        }
        self.framer.next_octet()
    }

    fn load(&mut self, record: Record, port: &mut Port) {
        self.framer.discard();
        match port.read(&record, self.framer.buffer()).map(|packet| packet.format) {
            Some(format) if format.is_framed() => {
                self.framer.start(record.length, format == Format::Hdlc);
                self.current = Some(record);
            }
            _ => port.release(&record, false),
        }
    }
}
