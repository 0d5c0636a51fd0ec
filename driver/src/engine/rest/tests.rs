//! Two lanes get the same lines, clients and jobs, and one of them is never left to rest.

use std::os::fd::AsFd;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use tdm_client::shm::{ChannelLayout, Consumer, Producer, Segment};
use tdm_client::{Alarms, Format, Packet};
use tdm_dsp::CHUNK_SAMPLES;
use tdm_dsp::dial::{Hook, Line, Protocol};
use tdm_dsp::echo::{Canceller, Config, Trainer};
use tdm_dsp::g711::Law;
use tdm_dsp::jitter::{self, JitterBuffer};
use tdm_dsp::level::to_sample;
use tdm_dsp::rng::Rng;
use tdm_dsp::sim::{EchoPath, Hybrid, talker};
use tdm_spans::{SpanChunk, Tick};

use super::{Agenda, Duty};
use crate::engine::call::{Call, Gains, Kind, Port, Queue, Receiver, Transmitter};
use crate::engine::{Bell, Bits, Lane};

const LAW: Law = Law::ALaw;
const TEST_MS: usize = 12_000;
/// Each channel's format, the samples in its packets, and whether they are queued.
const CHANNELS: [(Format, usize, bool); 6] = [
    (Format::ALaw, 160, false),
    (Format::Linear, 240, false),
    (Format::MuLaw, 160, true),
    (Format::Linear, 100, true),
    (Format::Clear, 160, false),
    (Format::Clear, 56, true),
];

/// A client that is often late, loses packets, and now and then stops writing or reading.
struct Softswitch {
    memory: Segment,
    rings: (Consumer, Consumer, Producer),
    rng: Rng,
    next_packet: usize,
    reads: bool,
    writes: bool,
}

impl Softswitch {
    fn act(&mut self, now_ms: usize, (format, samples, _): (Format, usize, bool), speech: &[i16]) {
        let Self { memory, rings: (events, receive, transmit), rng, .. } = self;
        self.reads ^= rng.below(if self.reads { 1500 } else { 400 }) == 0;
        self.writes ^= rng.below(if self.writes { 1500 } else { 400 }) == 0;
        while self.reads && receive.pop(memory, &mut []).or(events.pop(memory, &mut [])).is_some() {
        }
        let start = self.next_packet * samples;
        if start > now_ms * CHUNK_SAMPLES || rng.below(3) == 0 {
            return;
        }
        let audio = speech[start..][..samples].iter();
        let (format, payload): (_, Vec<u8>) = match format {
            _ if !self.writes => (Format::ComfortNoise, vec![50]),
            Format::Linear => (format, audio.flat_map(|sample| sample.to_le_bytes()).collect()),
            _ => (format, audio.map(|&sample| LAW.encode(sample)).collect()),
        };
        if rng.below(30) < if self.writes { 29 } else { 1 } {
            let packet = Packet::new(format, self.next_packet as u16, start as u32, &payload);
            let _ = transmit.push(memory, &packet.header(), &payload);
        }
        self.next_packet += 1;
    }
}

/// A lane with its clients and its lines.
struct World {
    lane: Box<Lane>,
    chunk: SpanChunk,
    trainer: Trainer,
    clients: Vec<Softswitch>,
    hybrids: Vec<EchoPath>,
    rng: Rng,
    rested_ms: usize,
}

impl World {
    fn new() -> Self {
        let mut world = Self {
            lane: Lane::new(CHANNELS.len()),
            chunk: SpanChunk::new(CHANNELS.len()),
            trainer: Trainer::new(),
            clients: Vec::new(),
            hybrids: Hybrid::ALL.iter().map(|&hybrid| EchoPath::new(hybrid, 9.0, 200)).collect(),
            rng: Rng::new(1),
            rested_ms: 0,
        };
        (0..CHANNELS.len()).for_each(|position| world.open(position));
        world
    }

    fn open(&mut self, position: usize) {
        let ((format, samples, queued), layout) = (CHANNELS[position], ChannelLayout::new(4096));
        let (memory, memfd) = Segment::create(layout.words()).unwrap();
        let mut port = Port::new(memory, &layout, Bell::new().unwrap().0, 0);
        port.limit = if queued { 4 } else { u32::MAX };
        let bytes = samples * format.sample_bytes();
        let transmitter = match queued {
            true => Transmitter::Queue(Queue::new(bytes, position as u32 % 3)),
            false => Transmitter::Jitter(JitterBuffer::new(LAW, jitter::Config::default()).into()),
        };
        let pipes = (Receiver::blocks(bytes), transmitter);
        let mut call = Call::new(port, Kind::Line, format, LAW, position as u32, pipes);
        if format.is_audio() {
            call.swap_canceller(&mut Some(Canceller::new(Config::default()).unwrap().into()));
        }
        call.joins_span = position == 1;
        let quieter = std::array::from_fn(|octet| LAW.encode(LAW.decode(octet as u8) / 2));
        call.gains = (position == 3).then(|| Gains { receive: quieter, transmit: quieter }.into());
        let slot = self.lane.slot(position, &mut self.trainer).unwrap();
        (slot.call, slot.trunk.law) = (Some(call), LAW);
        slot.trunk.bits = match position % 3 {
            0 => Bits::Raw { idle: 9, sent: 9, received: 0 },
            1 => Bits::Unused,
            _ => Bits::Line(Line::new(Protocol::EAndM)),
        };
        self.clients.push(Softswitch {
            memory: Segment::attach(memfd.as_fd(), layout.words()).unwrap(),
            rings: (
                Consumer::new(layout.events),
                Consumer::new(layout.receive),
                Producer::new(layout.transmit),
            ),
            rng: Rng::new(position as u64),
            next_packet: 0,
            reads: true,
            writes: true,
        });
    }

    fn run_some_job(&mut self) {
        let (position, job) = (self.rng.below(CHANNELS.len()), self.rng.below(1000));
        if job == 0 {
            let alarms = if position % 2 == 0 { Alarms::RED } else { Alarms::NONE };
            self.lane.set_alarms(alarms, &mut self.trainer);
        } else if job < 8 {
            let slot = self.lane.slot(position, &mut self.trainer).unwrap();
            let call = slot.call.as_mut().unwrap();
            call.muted = job == 1;
            call.flush(job == 2, job == 3);
            slot.trunk.bits.line().filter(|_| job > 3).map(|line| line.hook(Hook::Wink));
        }
    }

    fn advance(&mut self, now_ms: usize, [far, near]: &[Vec<i16>; 2], may_rest: bool) {
        self.run_some_job();
        for (position, channel) in CHANNELS.into_iter().enumerate() {
            self.clients[position].act(now_ms, channel, far);
            let sent = self.chunk.transmit[position];
            let echo = self.hybrids[position].process(&LAW.decode_chunk(&sent));
            let near = &near[now_ms * CHUNK_SAMPLES + 1000 * position..];
            let line = std::array::from_fn(|at| to_sample(echo[at] + f32::from(near[at])));
            (self.chunk.received[position], self.chunk.sent[position]) =
                (LAW.encode_chunk(&line), sent);
            if self.rng.below(300) == 0 {
                self.chunk.received_bits[position] ^= 0b1111;
            }
            if !may_rest {
                self.lane.slot(position, &mut self.trainer);
            }
        }
        let mut tick = Tick::after_missing(if self.rng.below(2000) == 0 { 5 } else { 0 });
        tick.wants_transmit = self.rng.below(500) > 0;
        self.trainer.start_tick_with(Duration::from_secs(1));
        self.lane.swap_chunk(&mut self.chunk, Some(tick));
        let (mut duties, mut agenda) = (Vec::new(), Agenda::default());
        agenda.start_tick(CHANNELS.len());
        self.lane.begin_round(|position, duty, _| duties.push((position, duty)));
        for (position, duty) in duties {
            match duty {
                Duty::Nothing => self.rested_ms += 1,
                _ => self.lane.run(position.into(), duty, &mut self.trainer, &mut agenda),
            }
        }
        self.lane.swap_chunk(&mut self.chunk, None);
        if !tick.wants_transmit {
            self.chunk.transmit.fill([LAW.silence(); CHUNK_SAMPLES]);
        }
    }

    fn shared_memory(&self, position: usize) -> impl Iterator<Item = u64> {
        self.clients[position].memory.words().iter().map(|word| word.load(Relaxed))
    }
}

/// Speech, then a key, then an answer tone with phase reversals.
fn near_end() -> Vec<i16> {
    let mut near = talker::synthetic_speech(2, (TEST_MS + 1000) * CHUNK_SAMPLES, -22.0);
    let sine = |hz: f64, at: usize| 3000.0 * (std::f64::consts::TAU * hz * at as f64 / 8e3).sin();
    for (at, sample) in near.iter_mut().enumerate() {
        *sample = match at / CHUNK_SAMPLES {
            ..3000 => 0,
            5000..5100 => (sine(697.0, at) + sine(1209.0, at)) as i16,
            ms @ 8000..10_000 => sine(2100.0, at) as i16 * [1, -1][ms / 450 % 2],
            _ => *sample,
        };
    }
    near
}

#[test]
fn resting_changes_nothing_that_a_line_or_a_client_can_see() {
    let speech = [talker::synthetic_speech(1, (TEST_MS + 100) * CHUNK_SAMPLES, -30.0), near_end()];
    let (mut resting, mut restless) = (World::new(), World::new());
    for now_ms in 0..TEST_MS {
        resting.advance(now_ms, &speech, true);
        restless.advance(now_ms, &speech, false);
        assert_eq!(resting.chunk.transmit, restless.chunk.transmit, "at {now_ms} ms");
        assert_eq!(resting.chunk.transmit_bits, restless.chunk.transmit_bits, "at {now_ms} ms");
        for position in 0..CHANNELS.len() {
            let is_same = resting.shared_memory(position).eq(restless.shared_memory(position));
            assert!(is_same, "channel {position} at {now_ms} ms");
        }
    }
    assert_eq!(restless.rested_ms, 0);
    assert!(resting.rested_ms > TEST_MS * CHANNELS.len() * 2 / 3, "{}", resting.rested_ms);
}
