//! The half-channel set-up of Figure 1: a gateway between a line and an RTP test adaptor.

use std::fmt;

use tdm_dsp::g711::Law;
use tdm_dsp::sim::{EchoPath, Hybrid};
use tdmrtp::sim::{Gateway, Impairment, Network, chunk_at};
use tdmrtp::{BLOCK, Codec, Profile, Rtp, Sender};

use crate::media::speech::Speech;
use crate::meters::{delay, excerpt, samples};
use crate::report::{Outcome, Verdict};

pub const NOMINAL_DBM0: f32 = -16.0;
pub const PACKET_MS: usize = 20;
/// Speech to the line with which the canceller learns an echo path (6.1.7).
pub const TRAINING_MS: usize = 6000;
const LAW: Law = Law::ALaw;
/// Calls go on this long after their signals, so that all that was said is heard.
const RUN_OUT_MS: usize = 600;

#[derive(Clone, Copy, PartialEq)]
pub enum Way {
    /// From the line to RTP.
    Send,
    /// From RTP to the line.
    Receive,
}

impl fmt::Display for Way {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str(if *self == Self::Send { "Send" } else { "Receive" })
    }
}

/// A G.168 hybrid, its return loss in dB and its delay in ms.
#[derive(Clone, Copy)]
pub struct Echo(pub Hybrid, pub f32, pub usize);

/// 6.1.7 leaves the echo paths to the test house.
pub const ECHO_PATHS: [Option<Echo>; 4] = [
    None,
    Some(Echo(Hybrid::ALL[0], 6.0, 4)),
    Some(Echo(Hybrid::ALL[3], 12.0, 40)),
    Some(Echo(Hybrid::ALL[6], 20.0, 100)),
];

/// When, in ms, and what.
pub type Packets = Vec<(usize, Vec<u8>)>;

#[derive(Clone, Copy)]
pub struct Conditions {
    pub codec: Codec,
    pub echo: Option<Echo>,
    /// The network towards the gateway, by the millisecond at which a packet is sent.
    pub network: fn(usize) -> Impairment,
    pub seed: u64,
    /// Whether the adaptor suppresses silence.
    pub vad: bool,
    /// Called before each millisecond.
    pub control: fn(usize, &mut Gateway),
}

impl Conditions {
    pub const CLEAN: Self = Self {
        codec: Codec::G711(LAW),
        echo: None,
        network: |_| Impairment::default(),
        seed: 1,
        vad: false,
        control: |_, _| {},
    };
}

/// What came out of a call. Both outputs begin when the inputs do.
pub struct Recording {
    /// By [`Way`]; the send way is decoded from the packets.
    pub outputs: [Vec<i16>; 2],
    pub packets: Packets,
}

/// A deliberate defect, for the tests of these tests.
#[derive(Clone, Copy)]
pub struct Fault {
    pub in_gateway: fn(&mut Gateway),
    /// Takes the inputs by [`Way`].
    pub in_recording: fn(&mut Recording, [&[i16]; 2]),
}

impl Fault {
    pub const NONE: Self = Self { in_gateway: |_| {}, in_recording: |_, _| {} };
}

pub struct Bench {
    pub speech: Speech,
    /// By [`Way`], in samples, on a clean network; `None` if the probe never came out.
    pub delays: [Option<usize>; 2],
    fault: Fault,
}

impl Bench {
    pub fn new(speech: Speech, fault: Fault) -> Self {
        let mut bench = Self { speech, delays: [None; 2], fault };
        let probe = delay::probe(4, 400);
        bench.delays = [Way::Send, Way::Receive].map(|way| {
            delay::find(&probe, &bench.one_way(way, &probe, Conditions::CLEAN), samples(500))
        });
        bench
    }

    pub fn delay(&self, way: Way) -> usize {
        self.delays[way as usize].unwrap_or(0)
    }

    /// What comes out of one way while the other is silent.
    pub fn one_way(&self, way: Way, signal: &[i16], conditions: Conditions) -> Vec<i16> {
        let inputs: [&[i16]; 2] = if way == Way::Send { [signal, &[]] } else { [&[], signal] };
        std::mem::take(&mut self.call(inputs, conditions).outputs[way as usize])
    }

    /// The same on a clean network, aligned with the signal.
    pub fn through(&self, way: Way, signal: &[i16]) -> Vec<i16> {
        excerpt(&self.one_way(way, signal, Conditions::CLEAN), self.delay(way), signal.len())
    }

    /// Both outputs of a call, each aligned with its own input.
    pub fn aligned(&self, inputs: [&[i16]; 2], conditions: Conditions) -> [Vec<i16>; 2] {
        let (outputs, length) =
            (self.call(inputs, conditions).outputs, inputs[0].len().max(inputs[1].len()));
        [Way::Send, Way::Receive]
            .map(|way| excerpt(&outputs[way as usize], self.delay(way), length))
    }

    /// What is sent while `far` is received, aligned with `far` as the line gets it.
    pub fn returned(&self, near: &[i16], far: &[i16], conditions: Conditions) -> Vec<i16> {
        let [sent, _] = self.call([near, far], conditions).outputs;
        excerpt(&sent, self.delay(Way::Send) + self.delay(Way::Receive), far.len())
    }

    /// Speech for the canceller to learn from, and then `signal`.
    pub fn after_training(&self, signal: &[i16]) -> Vec<i16> {
        [&self.speech.passage(50, TRAINING_MS, NOMINAL_DBM0), signal].concat()
    }

    pub fn call(&self, inputs: [&[i16]; 2], conditions: Conditions) -> Recording {
        let length_ms = inputs[0].len().max(inputs[1].len()) / samples(1) + RUN_OUT_MS;
        let profile = Profile {
            event_type: None,
            suppresses_silence: conditions.vad,
            ..Profile::new(conditions.codec)
        };
        let (mut adaptor, mut packets) = (Sender::new(profile, LAW, 7), Vec::new());
        let far = excerpt(inputs[1], 0, samples(length_ms));
        for (index, block) in far.as_chunks::<BLOCK>().0.iter().enumerate() {
            // The adaptor's own delay is not the gateway's, so a packet leaves with its first sample.
            adaptor.push(&block.map(|sample| LAW.encode(sample)), |packet| {
                packets.push((index / 2 * PACKET_MS, packet))
            });
        }
        self.exchange(inputs, packets, length_ms, conditions)
    }

    pub fn exchange(
        &self,
        inputs: [&[i16]; 2],
        packets: Packets,
        length_ms: usize,
        conditions: Conditions,
    ) -> Recording {
        let mut gateway = Gateway::new(LAW, Profile::new(conditions.codec), 1);
        gateway.echo_path =
            conditions.echo.map(|Echo(hybrid, loss, ms)| EchoPath::new(hybrid, loss, samples(ms)));
        (self.fault.in_gateway)(&mut gateway);
        let [mut inward, mut outward] =
            [conditions.seed, 0].map(|seed| Network::new(Impairment::default(), seed));
        for (ms, packet) in packets {
            inward.impairment = (conditions.network)(ms);
            inward.send(ms, packet);
        }
        let (mut to_line, mut packets) = (Vec::new(), Vec::new());
        for ms in 0..length_ms {
            (conditions.control)(ms, &mut gateway);
            gateway.receive(&mut inward);
            to_line.extend(gateway.step(&chunk_at(inputs[0], ms), &mut outward));
            packets.extend(
                std::iter::from_fn(|| outward.deliver(ms + 1)).map(|packet| (ms + 1, packet)),
            );
        }
        let mut recording =
            Recording { outputs: [decode(&packets, to_line.len()), to_line], packets };
        (self.fault.in_recording)(&mut recording, inputs);
        recording
    }
}

/// Plays the A-law packets by their timestamps, the first from the moment it left.
fn decode(packets: &Packets, length: usize) -> Vec<i16> {
    let mut output = vec![0; length];
    let mut origin = None;
    for (ms, datagram) in packets {
        let Some(packet) = Rtp::parse(datagram).filter(|packet| packet.payload_type == 8) else {
            continue;
        };
        let origin = *origin.get_or_insert(packet.timestamp.wrapping_sub(samples(*ms) as u32));
        let place = output.iter_mut().skip(packet.timestamp.wrapping_sub(origin) as usize);
        place.zip(packet.payload).for_each(|(sample, &octet)| *sample = LAW.decode(octet));
    }
    output
}

/// Adds the conditions of a measurement to its detail.
pub fn under(outcome: Outcome, conditions: &str) -> Outcome {
    let detail = outcome
        .detail
        .as_ref()
        .map_or(conditions.to_owned(), |detail| format!("{detail}, {conditions}"));
    outcome.with_detail(detail)
}

/// The outcome with the least margin.
pub fn worst(outcomes: impl IntoIterator<Item = Outcome>) -> Outcome {
    let rank = |outcome: &Outcome| (outcome.verdict == Verdict::Pass, outcome.margin());
    let compare =
        |a: &Outcome, b: &Outcome| rank(a).0.cmp(&rank(b).0).then(rank(a).1.total_cmp(&rank(b).1));
    outcomes.into_iter().min_by(compare).expect("a test has a case")
}

/// The worst outcome over all echo paths.
pub fn on_each_path(measure: impl Fn(Conditions) -> Outcome) -> Outcome {
    worst(ECHO_PATHS.map(|echo| {
        let path = echo.map_or("no echo".to_owned(), |Echo(hybrid, loss, ms)| {
            format!("hybrid {} at {loss} dB and {ms} ms", hybrid.clause())
        });
        under(
            measure(Conditions { echo, ..Conditions::CLEAN }),
            &format!("worst of 4 paths: {path}"),
        )
    }))
}
