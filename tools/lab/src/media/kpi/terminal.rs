//! One end of a live test call: a timeslot of the daemon, or an RTP endpoint.

use std::hash::{BuildHasher, RandomState};
use std::net::{SocketAddr, UdpSocket};
use std::time::{Duration, Instant};

use anyhow::{Context, bail};
use tdm_client::{Channel, Client, Event, Format, Options};
use tdm_dsp::g711::Law;
use tdmrtp::{BLOCK, BLOCK_MS, Codec, Profile, Reception, Rtp, Sender};

use crate::input::warn;
use crate::media::playout;
use crate::media::streams::Arrival;
use crate::meters::{excerpt, milliseconds, samples, samples_in};
use crate::report::Outcome;

/// How far a timeslot is written ahead, so that a busy host does not break the signal.
const WRITE_AHEAD: usize = samples(200);

/// What arrived at one end, from when it began to speak.
pub struct Heard {
    pub audio: Vec<i16>,
    /// Those of the transport.
    pub figures: Vec<Outcome>,
}

/// Times count from `origin`, when the end began to speak.
pub trait Terminal {
    /// Sends what is due of `said`, and keeps what has arrived.
    fn poll(&mut self, said: &[i16], origin: Instant) -> anyhow::Result<()>;

    fn finish(self: Box<Self>) -> anyhow::Result<Heard>;
}

pub struct Timeslot {
    channel: Channel,
    written: usize,
    heard: Vec<i16>,
    /// When the first sample heard fell, judging by the promptest packet.
    first_sample: Option<isize>,
}

impl Timeslot {
    /// Without a jitter buffer, so that the delay is the trunk's own.
    pub fn open(client: &Client, number: u32, cancels_echo: bool) -> anyhow::Result<Self> {
        let options = Options::new(Format::Linear).packet_ms(BLOCK_MS as u32).queued();
        let channel = client.open(number, &options.echo_canceller(cancels_echo).ring_bytes(65_536));
        let channel = channel.with_context(|| format!("cannot open channel {number}"))?;
        Ok(Self { channel, written: 0, heard: Vec::new(), first_sample: None })
    }
}

impl Terminal for Timeslot {
    fn poll(&mut self, said: &[i16], origin: Instant) -> anyhow::Result<()> {
        while let Some(packet) = self.channel.receive() {
            if self.written > 0 {
                self.heard.extend(packet.linear_samples());
                let first = samples_in(origin.elapsed()) as isize - self.heard.len() as isize;
                self.first_sample = Some(self.first_sample.map_or(first, |known| known.min(first)));
            }
        }
        while self.written < self.heard.len() + WRITE_AHEAD {
            let block = excerpt(said.get(self.written..).unwrap_or_default(), 0, BLOCK);
            self.channel
                .write(&block.into_iter().flat_map(i16::to_le_bytes).collect::<Vec<u8>>())?;
            self.written += BLOCK;
        }
        while let Some(event) = self.channel.next_event() {
            let number = self.channel.number();
            match event {
                Event::Disconnected | Event::Removed => {
                    bail!("channel {number} was lost during the call")
                }
                Event::Underrun | Event::Overrun => {
                    warn(format!("this host stalled, which spoils channel {number}'s figures"))
                }
                Event::Alarms(alarms) if alarms.any() => {
                    warn(format!("channel {number}'s span is {alarms}"))
                }
                _ => {}
            }
        }
        Ok(())
    }

    fn finish(self: Box<Self>) -> anyhow::Result<Heard> {
        let first = self.first_sample.unwrap_or(0);
        let late = std::iter::repeat_n(0, first.max(0) as usize);
        let audio = late.chain(self.heard.into_iter().skip((-first).max(0) as usize)).collect();
        Ok(Heard { audio, figures: Vec::new() })
    }
}

pub struct Endpoint {
    socket: UdpSocket,
    peer: SocketAddr,
    law: Law,
    profile: Profile,
    sender: Sender,
    sent: usize,
    arrivals: Vec<(Duration, Vec<u8>)>,
}

impl Endpoint {
    pub fn open(local: SocketAddr, peer: SocketAddr, law: Law) -> anyhow::Result<Self> {
        let socket = UdpSocket::bind(local).with_context(|| {
            format!("cannot listen on {local}; choose a free port of this host")
        })?;
        socket.set_nonblocking(true)?;
        let profile = Profile::new(Codec::G711(law));
        let sender = Sender::new(
            Profile { event_type: None, ..profile },
            law,
            RandomState::new().hash_one(()).into(),
        );
        Ok(Self { socket, peer, law, profile, sender, sent: 0, arrivals: Vec::new() })
    }
}

impl Terminal for Endpoint {
    fn poll(&mut self, said: &[i16], origin: Instant) -> anyhow::Result<()> {
        /// Four times what a stream of 10 ms packets needs; more is a flood.
        const MOST_PACKETS_A_SECOND: usize = 400;
        let mut buffer = [0; 2048];
        while let Ok((length, from)) = self.socket.recv_from(&mut buffer) {
            let has_room =
                self.arrivals.len() < MOST_PACKETS_A_SECOND * (1 + self.sent / samples(1000));
            if from.ip() == self.peer.ip() && self.sent > 0 && has_room {
                self.arrivals.push((origin.elapsed(), buffer[..length].to_vec()));
            }
        }
        // A packet leaves with its first sample, so the delay measured holds none of our making.
        let mut outcome = Ok(0);
        while self.sent <= samples_in(origin.elapsed()) || !self.sent.is_multiple_of(2 * BLOCK) {
            let block = std::array::from_fn(|at| {
                self.law.encode(said.get(self.sent + at).copied().unwrap_or(0))
            });
            self.sender
                .push(&block, |datagram| outcome = self.socket.send_to(&datagram, self.peer));
            self.sent += BLOCK;
        }
        outcome.map(drop).with_context(|| format!("cannot send to {}", self.peer))
    }

    fn finish(self: Box<Self>) -> anyhow::Result<Heard> {
        let mut arrivals = Vec::new();
        let (mut reception, mut worst_jitter) = (Reception::default(), 0.0f32);
        for (time, datagram) in &self.arrivals {
            let Some(packet) = Rtp::parse(datagram) else { continue };
            let is_audio = Some(packet.payload_type) != self.profile.event_type;
            reception.count(&packet, samples_in(*time) as u32, is_audio);
            worst_jitter = worst_jitter.max(reception.jitter);
            arrivals.push(Arrival { time: *time, packet });
        }
        let Some(first) = arrivals.first() else {
            bail!("no RTP came from {}; check its addresses and ours", self.peer.ip());
        };
        let played = playout::play(&arrivals, self.profile)?;
        let lost = reception.expected.saturating_sub(reception.received);
        let loss = super::percent(lost as usize, reception.expected as usize);
        let (jitter_ms, buffer_ms) = (worst_jitter * milliseconds(1), played.stats.delay_ms);
        let detail = format!("the delays include our jitter buffer, which ended at {buffer_ms} ms");
        let figures = vec![
            Outcome::figure("RTP", "packet loss", loss, "%", ""),
            Outcome::figure(
                "RTP",
                "highest packet delay variation (RFC 3550)",
                jitter_ms,
                "ms",
                "",
            )
            .with_detail(detail),
        ];
        Ok(Heard { audio: [vec![0; samples_in(first.time)], played.samples].concat(), figures })
    }
}
