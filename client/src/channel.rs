//! One open timeslot.

use crate::protocol::{ChannelStatus, Command, Law, Membership, Reply, Request, Route};
use crate::shm::{ChannelLayout, Consumer, Producer, Segment};
use crate::{
    Client, Error, Event, Format, Hook, Mode, Options, Packet, Reason, Result, expect_reply,
};

/// An open timeslot. Dropping it, or the death of the process, frees the timeslot.
///
/// [`receive`](Self::receive), [`send`](Self::send), [`write`](Self::write) and
/// [`next_event`](Self::next_event) touch only shared memory. The other methods ask the daemon and
/// wait for its next tick, about a millisecond.
#[derive(Debug)]
pub struct Channel {
    client: Client,
    options: Options,
    port: Port,
    /// The client's epoch when [`Self::next_event`] last looked.
    epoch_seen: u64,
    payload: Box<[u8]>,
    next_sequence: u16,
    next_timestamp: u32,
    event_timestamp: u32,
}

/// What a channel has from one run of the daemon.
#[derive(Debug)]
struct Port {
    epoch: u64,
    handle: u32,
    number: u32,
    law: Law,
    memory: Segment,
    events: Consumer,
    receive: Consumer,
    transmit: Producer,
}

impl Port {
    fn open(
        client: &Client,
        Options { open, in_step }: &Options,
        was: Option<u32>,
    ) -> Result<Self> {
        client.with_connection(|connection, epoch| {
            let (opened, memory) =
                if *in_step { connection.open_in_step(open) } else { connection.open(open) }?;
            let layout = ChannelLayout::new(opened.ring_bytes);
            client.enrol(opened.handle, opened.channel, was);
            Ok(Self {
                epoch,
                handle: opened.handle,
                number: opened.channel,
                law: opened.law,
                memory,
                events: Consumer::new(layout.events),
                receive: Consumer::new(layout.receive),
                transmit: Producer::new(layout.transmit),
            })
        })
    }
}

const MAX_SAMPLES: usize = 8 * Packet::MAX_MS;

fn invalid(message: String) -> Error {
    Reason::Invalid.because(message).into()
}

impl Channel {
    pub(crate) fn open(client: Client, options: Options) -> Result<Self> {
        let open = &options.open;
        let block = open.buffers.block as usize;
        if !open.format.is_framed() && !(8..=MAX_SAMPLES).contains(&block) {
            return Err(invalid(format!("packets last 1 to 60 ms, not {} ms", block / 8)));
        }
        let port = Port::open(&client, &options, None)?;
        Ok(Self {
            epoch_seen: port.epoch,
            payload: vec![0; block.max(2 * MAX_SAMPLES)].into(),
            client,
            options,
            port,
            next_sequence: 0,
            next_timestamp: 0,
            event_timestamp: 0,
        })
    }

    /// The channel's number. Pseudo channels and taps are numbered from 32768.
    pub fn number(&self) -> u32 {
        self.port.number
    }

    /// [`Format::ALaw`] or [`Format::MuLaw`], whichever the line uses.
    pub fn line_format(&self) -> Format {
        if self.port.law == Law::ALaw { Format::ALaw } else { Format::MuLaw }
    }

    /// The next packet from the line, if there is one.
    pub fn receive(&mut self) -> Option<Packet<'_>> {
        let (header, payload) = self.port.receive.pop(&self.port.memory, &mut self.payload)?;
        Packet::from_record(&header, payload)
    }

    /// Sends a packet that has its own sequence number and timestamp, as one from RTP has. Packets
    /// may come late, twice or out of order: the jitter buffer sorts that out.
    pub fn send(&mut self, packet: &Packet<'_>) -> Result<()> {
        self.check(packet)?;
        if self.port.epoch != self.client.epoch() {
            return Err(Error::Disconnected);
        }
        if !self.port.transmit.push(&self.port.memory, &packet.header(), packet.payload) {
            return Err(Error::Full);
        }
        let samples = packet.payload.len() / packet.format.sample_bytes();
        self.next_sequence = packet.sequence.wrapping_add(1);
        self.next_timestamp = packet.timestamp.wrapping_add(samples as u32);
        Ok(())
    }

    /// Sends a payload in the channel's format, numbered and timed to follow the last one.
    pub fn write(&mut self, payload: &[u8]) -> Result<()> {
        self.send(&Packet::new(
            self.options.open.format,
            self.next_sequence,
            self.next_timestamp,
            payload,
        ))
    }

    fn check(&self, packet: &Packet<'_>) -> Result<()> {
        let (format, length) = (packet.format, packet.payload.len());
        if format.is_framed() != self.options.open.format.is_framed() {
            let opened = self.options.open.format;
            return Err(invalid(format!("a channel opened for {opened:?} cannot send {format:?}")));
        }
        let framed = format.is_framed();
        let most = if framed { self.options.open.buffers.block as usize } else { MAX_SAMPLES };
        let most = most * format.sample_bytes();
        if length == 0 || length > most || length % format.sample_bytes() != 0 {
            return Err(invalid(format!(
                "a {format:?} payload is whole samples of at most {most} bytes, not {length} bytes"
            )));
        }
        Ok(())
    }

    /// The packets sent that the daemon has not yet finished with.
    pub fn backlog(&self) -> usize {
        self.port.transmit.waiting(&self.port.memory) as usize
    }

    /// The next event, if there is one. After the daemon has restarted, this is the call that
    /// opens the channel again.
    pub fn next_event(&mut self) -> Option<Event> {
        while let Some((header, _)) = self.port.events.pop(&self.port.memory, &mut []) {
            if let Some(event) = Event::from_header(&header) {
                self.event_timestamp = header.timestamp;
                return Some(event);
            }
        }
        let epoch = self.client.epoch();
        (epoch != self.epoch_seen).then(|| self.follow_connection(epoch)).flatten()
    }

    /// When the last event fell, on the clock of received packets' timestamps.
    pub fn event_timestamp(&self) -> u32 {
        self.event_timestamp
    }

    fn follow_connection(&mut self, epoch: u64) -> Option<Event> {
        if self.epoch_seen.is_multiple_of(2) {
            self.epoch_seen += 1;
            return Some(Event::Disconnected);
        }
        self.epoch_seen = epoch;
        match Port::open(&self.client, &self.options, Some(self.port.number)) {
            Ok(port) => {
                self.epoch_seen = port.epoch;
                self.port = port;
                Some(Event::Reconnected)
            }
            Err(Error::Disconnected) => None,
            Err(_) => Some(Event::Removed),
        }
    }

    /// Sends any command of the [`protocol`](crate::protocol).
    pub fn command(&self, command: Command) -> Result<Reply> {
        self.ask(&Request::Command { handle: self.port.handle, command })
    }

    fn ask(&self, request: &Request) -> Result<Reply> {
        self.client.with_connection(|connection, epoch| match epoch == self.port.epoch {
            true => connection.request(request),
            false => Err(Error::Disconnected),
        })
    }

    fn steer(&self, command: Command) -> Result<()> {
        self.command(command).map(drop)
    }

    /// The channel's state and figures.
    pub fn status(&self) -> Result<ChannelStatus> {
        self.client.channel_status(self.port.number)
    }

    /// Sets the call's treatment, as signalling has found it to be. In [`Mode::Voice`] the tone
    /// detectors decide again.
    pub fn set_mode(&self, mode: Mode) -> Result<()> {
        self.steer(Command::Mode(mode))
    }

    /// Starts a fresh echo canceller, as a new call should, or removes it.
    pub fn set_echo_canceller(&self, on: bool) -> Result<()> {
        self.steer(Command::EchoCanceller { on, tail_ms: self.options.open.tail_ms })
    }

    /// Turns the canceller's non-linear processor on or off.
    pub fn set_nlp(&self, on: bool) -> Result<()> {
        self.steer(Command::Nlp(on))
    }

    /// Sends digits, then [`Event::DialComplete`]. `T`, `M`, `O`, `R` and `P` switch to DTMF,
    /// MF R1, MF R2 forward, MF R2 backward and pulses; `W` waits half a second.
    pub fn dial(&self, digits: &str) -> Result<()> {
        self.steer(Command::Dial { digits: digits.into(), append: true })
    }

    /// Plays a tone of the default zone in place of the audio, or with `None` stops tones and
    /// dialling. The numbers are DAHDI's: 0 is dial tone, 1 busy, 2 ringing and 3 congestion.
    pub fn play_tone(&self, tone: Option<u32>) -> Result<()> {
        self.steer(Command::Tone(tone))
    }

    /// Signals on an E&M, FXS or FXO channel.
    pub fn hook(&self, hook: Hook) -> Result<()> {
        self.steer(Command::Hook(hook))
    }

    /// Sets the milliseconds of ringing and pause in turn, up to 16 of them. A negative burst marks
    /// where the pattern repeats from. With none, the tone zone's own comes back.
    pub fn set_cadence(&self, milliseconds: &[i32]) -> Result<()> {
        self.steer(Command::Cadence((!milliseconds.is_empty()).then(|| milliseconds.into())))
    }

    /// Sends ABCD bits on a `cas` channel: A is 8 and D is 1.
    pub fn set_bits(&self, bits: u8) -> Result<()> {
        self.steer(Command::Bits(bits))
    }

    /// Sends the line's signal back to it while there is nothing else to send, as an SS7
    /// continuity check asks.
    pub fn set_loopback(&self, on: bool) -> Result<()> {
        self.steer(Command::Loop(on))
    }

    /// Talks and listens in a conference, or in a new one, and returns its number.
    pub fn join(&self, conference: Option<u32>) -> Result<u32> {
        let number = conference.unwrap_or(0);
        let member = Membership { number, talks: true, listens: true, ..Membership::default() };
        match expect_reply!(self.command(Command::Route(Route::Conference(member))), Route)? {
            Route::Conference(member) => Ok(member.number),
            other => Err(Error::Protocol(format!("unexpected route {other:?}"))),
        }
    }

    /// Sends the line what another of this user's channels receives, bit for bit.
    pub fn bridge_from(&self, channel: u32) -> Result<()> {
        self.steer(Command::Route(Route::Bridge(channel)))
    }

    /// Leaves a conference or a bridge.
    pub fn leave(&self) -> Result<()> {
        self.steer(Command::Route(Route::Normal))
    }
}

impl Drop for Channel {
    fn drop(&mut self) {
        let current = self.port.epoch == self.client.epoch();
        self.client.withdraw(current.then_some(self.port.handle), Some(self.port.number));
        // If this fails the daemon is gone, and the channel with it.
        let _ = self.ask(&Request::Close(self.port.handle));
    }
}
