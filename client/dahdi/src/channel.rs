//! What DAHDI would keep about an open channel, and its event queue.

use std::collections::VecDeque;

use tdm_client::protocol::{
    Buffers, ChannelStatus, Command, Law, Open, Request, Signalling, Target,
};
use tdm_client::shm::MAX_RING_BYTES;
use tdm_client::{Alarms, Direction, Event, Format, FrameError, LineEvent};

use crate::abi::event;
use crate::device::Link;
use crate::error::Result;
use crate::port::{Buffering, Port};

/// As many as DAHDI's queue holds.
const MAX_EVENTS: usize = 63;

/// What the program has been told of its echo canceller.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Canceller {
    Off,
    On,
    /// A tone was heard.
    InFaxMode,
    /// The program said so.
    PutInFaxMode,
}

pub struct Channel {
    pub port: Port,
    target: Target,
    /// What the daemon last said of it.
    pub status: ChannelStatus,
    /// The commands that bring a restarted daemon back to where this one is.
    pub settings: Vec<Command>,
    pub events: VecDeque<i32>,
    pub format: Format,
    pub buffering: Buffering,
    pub default_law: Law,
    pub law: Law,
    pub linear: bool,
    pub canceller: Canceller,
    /// The number and the mode, as SETCONF gave them.
    pub conference: (i32, i32),
    /// As CONFMUTE gave it.
    pub muted: i32,
    pub frozen: bool,
    /// As SET_PARAMS gave them.
    pub times: Option<[i32; 11]>,
    pub wants_buffer_events: bool,
    /// DAHDI reports the end of a wink only to a program that did not wait for it.
    pub wants_hook_events: bool,
    pub removed: bool,
    /// For a timer: expiries not yet acknowledged, and whether it has been pinged.
    pub expiries: i32,
    pub pinged: bool,
    in_alarm: bool,
    last_tone: Direction,
}

/// Opens it with the largest rings, which a daemon that cannot replace them must give.
fn open_port(link: &mut Link, target: Target, format: Format) -> Result<(Port, ChannelStatus)> {
    let is_timer = target == Target::Timer;
    let open = Open {
        target,
        format,
        buffers: if is_timer { Buffers::default() } else { Buffering::INITIAL.for_daemon() },
        queued: true,
        echo_canceller: Some(false),
        ring_bytes: if is_timer { 0 } else { MAX_RING_BYTES },
        ..Open::default()
    };
    let (opened, memory) = link.connection().open(&open)?;
    Ok((Port::new(&opened, memory), link.channel_status(opened.channel)?))
}

fn initial_format(link: &mut Link, target: Target) -> Result<Format> {
    let Target::Channel(number) = target else { return Ok(Format::LineLaw) };
    Ok(match link.channel_status(number)?.config.signalling {
        Signalling::Clear => Format::Clear,
        Signalling::RawHdlc => Format::RawHdlc,
        framed if framed.is_framed() => Format::Hdlc,
        _ => Format::LineLaw,
    })
}

impl Channel {
    pub fn open(link: &mut Link, target: Target) -> Result<Self> {
        let format = initial_format(link, target)?;
        let (port, status) = open_port(link, target, format)?;
        let mut channel = Self {
            port,
            target,
            settings: Vec::new(),
            events: VecDeque::new(),
            format,
            buffering: Buffering::INITIAL,
            default_law: status.law,
            law: status.law,
            linear: false,
            canceller: Canceller::Off,
            conference: (0, 0),
            muted: 0,
            frozen: false,
            times: None,
            wants_buffer_events: false,
            wants_hook_events: true,
            removed: false,
            expiries: 0,
            pinged: false,
            in_alarm: status.alarms.any(),
            last_tone: Direction::FromLine,
            status,
        };
        channel.shrink_rings(link);
        Ok(channel)
    }

    /// Opens it again on a new daemon, with the settings that it had.
    pub fn reopen(&mut self, link: &mut Link) -> Result {
        let format = initial_format(link, self.target)?;
        (self.port, self.status) = open_port(link, self.target, format)?;
        let canceller =
            Command::EchoCanceller { on: self.canceller != Canceller::Off, tail_ms: None };
        for command in self.settings.iter().cloned().chain([canceller]) {
            // What no longer suits the channel is left out.
            let _ = link.request(&Request::Command { handle: self.port.handle, command });
        }
        (self.conference, self.muted, self.frozen, self.removed) = ((0, 0), 0, false, false);
        self.set_alarms(self.status.alarms);
        self.shrink_rings(link);
        Ok(())
    }

    fn shrink_rings(&mut self, link: &mut Link) {
        if self.buffering.ring_bytes() < self.port.ring_bytes {
            self.port.want(self.buffering.ring_bytes());
            let _ = self.renew_rings(link);
        }
    }

    /// Moves to other rings, if this process or one that shares the channel has asked for them.
    pub fn renew_rings(&mut self, link: &mut Link) -> Result {
        if let Some(old) = self.port.renew(link)? {
            while let Some(event) = old.next_event() {
                self.take_event(event);
            }
        }
        Ok(())
    }

    pub fn queue(&mut self, event: i32) {
        if self.events.len() < MAX_EVENTS {
            self.events.push_back(event);
        }
    }

    pub fn set_alarms(&mut self, alarms: Alarms) {
        if std::mem::replace(&mut self.in_alarm, alarms.any()) != alarms.any()
            && self.status.span > 0
        {
            self.queue(if alarms.any() { event::ALARM } else { event::NOALARM });
        }
    }

    /// Moves the daemon's events into the queue, as those that DAHDI has.
    pub fn take_events(&mut self) {
        while let Some(event) = self.port.next_event() {
            self.take_event(event);
        }
        if self.target == Target::Timer {
            let mut ring = self.port.receive();
            while ring.pop(&self.port.memory, &mut []).is_some() {
                self.expiries = self.expiries.saturating_add(1);
            }
        }
    }

    fn take_event(&mut self, native: Event) {
        match native {
            Event::Alarms(alarms) => self.set_alarms(alarms),
            Event::Tone(_, direction) => self.last_tone = direction,
            Event::Nlp(false) if self.canceller == Canceller::On => {
                self.canceller = Canceller::InFaxMode;
                self.queue(event::EC_NLP_DISABLED);
                self.queue(match self.last_tone {
                    Direction::FromLine => event::RX_CED_DETECTED,
                    _ => event::TX_CED_DETECTED,
                });
            }
            Event::Removed => {
                self.removed = true;
                self.queue(event::REMOVED);
            }
            _ => {
                if let Some(event) = self.translate(native) {
                    self.queue(event);
                }
            }
        }
    }

    /// The events that change nothing here, and are only passed on.
    fn translate(&self, native: Event) -> Option<i32> {
        Some(match native {
            Event::FrameError(FrameError::Aborted) => event::ABORT,
            Event::FrameError(FrameError::TooLong) => event::OVERRUN,
            Event::FrameError(_) => event::BADFCS,
            Event::Line(LineEvent::OnHook) => event::ONHOOK,
            Event::Line(LineEvent::RingOrOffHook) => event::RINGOFFHOOK,
            Event::Line(LineEvent::WinkOrFlash) => event::WINKFLASH,
            Event::Line(LineEvent::RingerOn) => event::RINGERON,
            Event::Line(LineEvent::RingerOff) => event::RINGEROFF,
            Event::Line(LineEvent::HookComplete) if self.wants_hook_events => event::HOOKCOMPLETE,
            Event::Line(LineEvent::PulseStart) => event::PULSE_START,
            Event::Line(LineEvent::RingBegin) => event::RINGBEGIN,
            Event::PulseDigit(digit) => event::PULSEDIGIT | digit as i32,
            Event::Bits(_) => event::BITSCHANGED,
            Event::DialComplete => event::DIALCOMPLETE,
            Event::Overrun if self.wants_buffer_events => event::READ_OVERRUN,
            Event::Underrun if self.wants_buffer_events => event::WRITE_UNDERRUN,
            _ => return None,
        })
    }
}
