//! One timeslot and its RTP stream.

use std::hash::{BuildHasher, RandomState};
use std::net::SocketAddr;
use std::time::{Duration, Instant, SystemTime};

use log::{debug, info, warn};
use tdm_client::{Channel, Client, Direction, Event, Format, Options, protocol};
use tdm_dsp::CHUNK_SAMPLES;
use tdm_dsp::g711::Law;
use tdm_dsp::jitter::{self, Payload};
use tdm_dsp::timeslot::Mode;
use tdm_dsp::tones::Digit;
use tdmrtp::{BLOCK, BLOCK_MS, Codec, Output, Profile, Receiver, Rtp, Sender, rtcp};

use crate::net::Transport;

const RTP: usize = 0;
const RTCP: usize = 1;
/// Reports go out at random between half and one and a half times this (RFC 3550 6.2).
const REPORT_INTERVAL: Duration = Duration::from_secs(5);
/// A change of mode is a request to the daemon, so a peer may not ask for one more often.
const MODE_INTERVAL: Duration = Duration::from_millis(100);

#[derive(Default)]
struct Counts {
    strangers: u64,
    malformed: u64,
    /// Packets for which the daemon had no room, or that came while it was away.
    dropped: u64,
}

pub struct Bridge {
    channel: Channel,
    /// The index of the RTP socket; RTCP's is the next.
    socket: usize,
    peers: [SocketAddr; 2],
    any_port: bool,
    sender: Sender,
    receiver: Receiver,
    rtcp: rtcp::Session,
    started: Instant,
    report_due: Instant,
    next_line_timestamp: Option<u32>,
    mode: Mode,
    mode_asked_at: Option<Instant>,
    wanted_mode: Option<Mode>,
    counts: Counts,
}

fn random() -> u64 {
    RandomState::new().hash_one(())
}

fn wall_clock() -> Duration {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default()
}

fn format_of(law: Law) -> Format {
    if law == Law::ALaw { Format::ALaw } else { Format::MuLaw }
}

impl Bridge {
    pub fn open(
        client: &Client,
        number: u32,
        profile: Profile,
        socket: usize,
        peers: [SocketAddr; 2],
        any_port: bool,
    ) -> anyhow::Result<Self> {
        let is_a_law = client.channel_status(number)?.law == protocol::Law::ALaw;
        let law = if is_a_law { Law::ALaw } else { Law::MuLaw };
        let format = if profile.codec == Codec::Clearmode { Format::Clear } else { format_of(law) };
        let started = Instant::now();
        Ok(Self {
            channel: client
                .open(number, &Options::new(format).packet_ms(BLOCK_MS as u32).in_step())?,
            socket,
            peers,
            any_port,
            sender: Sender::new(profile, law, u128::from(random()) << 64 | u128::from(random())),
            receiver: Receiver::new(profile),
            rtcp: rtcp::Session::new(random()),
            started,
            report_due: started + report_interval() / 2,
            next_line_timestamp: None,
            mode: Mode::Voice,
            mode_asked_at: None,
            wanted_mode: None,
            counts: Counts::default(),
        })
    }

    /// `kind` is 0 for the RTP socket and 1 for RTCP's.
    pub fn take_datagram(&mut self, kind: usize, from: SocketAddr, datagram: &[u8]) {
        let (number, peer) = (self.channel.number(), self.peers[kind]);
        if from.ip() != peer.ip() || !(self.any_port || from.port() == peer.port()) {
            if self.counts.strangers == 0 {
                warn!(
                    "channel {number}: ignoring {from}, which is not {peer}; see --peer and --any-port"
                );
            }
            self.counts.strangers += 1;
            return;
        }
        let is_understood = match Rtp::parse(datagram) {
            Some(packet) if kind == RTP => self.take_packet(&packet),
            _ => self.rtcp.receive(datagram, wall_clock(), self.sender.sent().ssrc),
        };
        if !is_understood && self.counts.malformed == 0 {
            warn!(
                "channel {number}: ignoring packets that are malformed or of no agreed payload type"
            );
        }
        self.counts.malformed += u64::from(!is_understood);
    }

    fn take_packet(&mut self, packet: &Rtp) -> bool {
        let arrival = (self.started.elapsed().as_micros() / 125) as u32;
        self.receiver.receive(packet, arrival, |output| match output {
            Output::Audio(packet) => self.counts.dropped += forward(&mut self.channel, &packet),
            Output::Mode(mode) => self.wanted_mode = Some(mode),
            Output::Key(key) => {
                debug!("channel {}: the peer pressed {}", self.channel.number(), key.to_char())
            }
        })
    }

    /// Passes on all that the daemon has for this channel.
    pub fn serve_line(&mut self, transport: &mut dyn Transport) {
        while let Some(event) = self.channel.next_event() {
            self.take_event(event);
        }
        while let Some(packet) = self.channel.receive() {
            let Ok(block) = <[u8; BLOCK]>::try_from(packet.payload) else { continue };
            let expected =
                self.next_line_timestamp.replace(packet.timestamp.wrapping_add(BLOCK as u32));
            if let Some(expected) = expected.filter(|&expected| expected != packet.timestamp) {
                self.sender.skip(packet.timestamp.wrapping_sub(expected));
            }
            self.sender.push(&block, |datagram| {
                transport.send(self.socket + RTP, self.peers[RTP], datagram)
            });
            self.receiver.tick(|output| {
                if let Output::Audio(packet) = output {
                    self.counts.dropped += forward(&mut self.channel, &packet);
                }
            });
        }
        self.follow_peers_mode();
    }

    fn take_event(&mut self, event: Event) {
        let number = self.channel.number();
        match event {
            Event::DigitBegin(key, Direction::FromLine) => {
                Digit::from_char(key).into_iter().for_each(|key| self.sender.press(key))
            }
            Event::DigitEnd(_, Direction::FromLine) => self.sender.release(),
            Event::Mode(tdm_client::Mode::Voice) => self.enter(Mode::Voice),
            Event::Mode(_) => self.enter(Mode::VoicebandData),
            Event::Alarms(alarms) => info!("channel {number}: the span is {alarms}"),
            Event::Removed => warn!("channel {number} is no longer configured"),
            Event::Disconnected => warn!("channel {number}: the daemon has gone; waiting for it"),
            Event::Reconnected => {
                info!("channel {number}: the daemon is back");
                self.next_line_timestamp = None;
                self.sender.release();
                self.enter(Mode::Voice);
            }
            _ => {}
        }
    }

    fn enter(&mut self, mode: Mode) {
        self.mode = mode;
        self.sender.set_mode(mode);
    }

    fn follow_peers_mode(&mut self) {
        let is_allowed =
            |_: &mut Mode| self.mode_asked_at.is_none_or(|at| at.elapsed() >= MODE_INTERVAL);
        let Some(mode) = self.wanted_mode.take_if(is_allowed).filter(|&mode| mode != self.mode)
        else {
            return;
        };
        self.mode_asked_at = Some(Instant::now());
        let wanted = if mode == Mode::Voice {
            tdm_client::Mode::Voice
        } else {
            tdm_client::Mode::VoicebandData
        };
        match self.channel.set_mode(wanted) {
            Ok(()) => self.enter(mode),
            Err(error) => debug!("channel {}: {error}", self.channel.number()),
        }
    }

    pub fn report_if_due(&mut self, now: Instant, transport: &mut dyn Transport) {
        if now >= self.report_due {
            self.report_due = now + report_interval();
            self.report(false, transport);
        }
    }

    fn report(&mut self, leaving: bool, transport: &mut dyn Transport) {
        let report =
            self.rtcp.report(wall_clock(), self.sender.sent(), self.receiver.reception(), leaving);
        transport.send(self.socket + RTCP, self.peers[RTCP], report);
    }

    /// Says goodbye to the peer, and logs the stream's figures.
    pub fn leave(&mut self, transport: &mut dyn Transport) {
        self.report(true, transport);
        let (heard, Counts { strangers, malformed, dropped }) =
            (self.receiver.reception().unwrap_or_default(), &self.counts);
        let at_peer = self.rtcp.peer_view.map_or_else(String::new, |view| {
            let round_trip = view.round_trip.map(|time| format!(", round trip {time:.1?}"));
            format!("; the peer lost {}{}", view.lost, round_trip.unwrap_or_default())
        });
        info!(
            "channel {}: sent {}, received {} of {}, jitter {:.1} ms, {dropped} dropped, \
             {malformed} malformed, {strangers} from strangers{at_peer}",
            self.channel.number(),
            self.sender.sent().packets,
            heard.received,
            heard.expected,
            heard.jitter / CHUNK_SAMPLES as f32,
        );
    }
}

fn report_interval() -> Duration {
    REPORT_INTERVAL.mul_f32(0.5 + f32::from(random() as u8) / 255.0)
}

/// Hands a packet to the daemon, in parts if it is longer than the daemon takes. Returns how many
/// parts were refused.
fn forward(channel: &mut Channel, packet: &jitter::Packet) -> u64 {
    let linear: Vec<u8>;
    let (format, bytes) = match packet.payload {
        Payload::G711(law, octets) => (format_of(law), octets),
        Payload::Clear(octets) => (Format::Clear, octets),
        Payload::ComfortNoise(description) => (Format::ComfortNoise, description),
        Payload::Linear(samples) => {
            linear = samples.iter().flat_map(|sample| sample.to_le_bytes()).collect();
            (Format::Linear, linear.as_slice())
        }
        _ => return 1,
    };
    let part_samples = tdm_client::Packet::MAX_MS * CHUNK_SAMPLES;
    let parts = bytes.chunks(part_samples * format.sample_bytes());
    let first_sequence = packet.sequence.wrapping_mul(parts.len() as u16);
    let refused = parts.zip(0..).filter(|&(part, index)| {
        let timestamp = packet.timestamp.wrapping_add(u32::from(index) * part_samples as u32);
        let part =
            tdm_client::Packet::new(format, first_sequence.wrapping_add(index), timestamp, part);
        channel
            .send(&part.with_source(packet.source).with_marker(packet.marker && index == 0))
            .is_err()
    });
    refused.count() as u64
}
