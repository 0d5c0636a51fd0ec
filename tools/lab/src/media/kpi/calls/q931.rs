//! Follows the calls on one D-channel (Q.921, Q.931).

use std::time::Duration;

const ALERTING: u8 = 0x01;
const SETUP: u8 = 0x05;
const CONNECT: u8 = 0x07;
const DISCONNECT: u8 = 0x45;
const RESTART: u8 = 0x46;
const RELEASE: u8 = 0x4d;
const RELEASE_COMPLETE: u8 = 0x5a;
const INFORMATION: u8 = 0x7b;

const CAUSE: u8 = 0x08;
const CHANNEL: u8 = 0x18;
const CALLED_NUMBER: u8 = 0x70;

const PROTOCOL: u8 = 0x08;

/// Control fields without their poll bit: the frame that starts a link afresh, and unnumbered data.
const SABME: u8 = 0x6f;
const UI: u8 = 0x03;
const POLL: u8 = 0x10;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Ending {
    /// With this Q.850 cause; 0 if it gave none.
    Cleared { cause: u8, by_caller: bool },
    /// Its channel was restarted, or its reference used again, without it being cleared.
    Vanished,
}

#[derive(Clone, Debug, Default)]
pub struct Call {
    reference: u16,
    /// Whether the network side sent the SETUP.
    pub from_network: bool,
    pub number: String,
    pub timeslot: Option<u8>,
    pub began: Duration,
    /// When the last of the number was sent.
    pub dialled: Duration,
    pub alerted: Option<Duration>,
    pub answered: Option<Duration>,
    pub ended: Option<(Duration, Ending)>,
    /// The link failed during the call, which has not been heard of since.
    pub lost_link: bool,
}

#[derive(Default)]
pub struct Link {
    pub calls: Vec<Call>,
    pub last_frame: Duration,
}

struct Message<'a> {
    reference: u16,
    by_caller: bool,
    kind: u8,
    elements: &'a [u8],
}

impl<'a> Message<'a> {
    fn parse(bytes: &'a [u8]) -> Option<Self> {
        let (&[PROTOCOL, length @ 1..=2], rest) = bytes.split_first_chunk()? else { return None };
        let (reference, rest) = rest.split_at_checked(length.into())?;
        let (&kind, elements) = rest.split_first()?;
        let value = reference[1..]
            .iter()
            .fold(u16::from(reference[0] & 0x7f), |value, &low| value << 8 | u16::from(low));
        Some(Self { reference: value, by_caller: reference[0] & 0x80 == 0, kind, elements })
    }

    /// An information element of codeset 0.
    fn element(&self, wanted: u8) -> Option<&'a [u8]> {
        let (mut rest, mut is_shifted) = (self.elements, false);
        loop {
            let (&name, after) = rest.split_first()?;
            rest = after;
            match name {
                // Elements of one octet: a locking shift, a shift for one element, and the rest.
                0x90..=0x97 => return None,
                0x98..=0x9f => is_shifted = true,
                0x80.. => {}
                _ => {
                    let (content, after) = after.get(1..)?.split_at_checked(after[0].into())?;
                    if !std::mem::take(&mut is_shifted) && name == wanted {
                        return Some(content);
                    }
                    rest = after;
                }
            }
        }
    }

    /// What follows an element's first group of octets, whose last has its top bit set.
    fn after_first_group(&self, name: u8) -> &'a [u8] {
        let content = self.element(name).unwrap_or_default();
        content.iter().position(|octet| octet & 0x80 != 0).map_or(&[], |last| &content[last + 1..])
    }

    fn digits(&self) -> String {
        self.after_first_group(CALLED_NUMBER)
            .iter()
            .map(|&digit| char::from(digit & 0x7f))
            .collect()
    }

    fn timeslot(&self) -> Option<u8> {
        self.element(CHANNEL)
            .filter(|content| content.len() >= 3)?
            .last()
            .map(|number| number & 0x7f)
    }
}

impl Link {
    /// Takes a LAPD frame without its check sequence. If it answers a call, returns that one's index.
    pub fn take(&mut self, time: Duration, frame: &[u8]) -> Option<usize> {
        self.last_frame = time;
        // Call control is SAPI 0.
        let (&[address @ 0..=3, _, control], rest) = frame.split_first_chunk()? else {
            return None;
        };
        // Frames that carry messages are commands, and the network's commands have this bit set.
        let from_network = address & 2 != 0;
        let information = match control & !POLL {
            SABME => {
                self.open_calls().for_each(|(_, call)| call.lost_link = true);
                return None;
            }
            UI => rest,
            _ => rest.get(1..).filter(|_| control & 1 == 0)?,
        };
        let message = Message::parse(information)?;
        let network_called = from_network == message.by_caller;
        match message.kind {
            RESTART => self.restart(time, message.timeslot()),
            SETUP => self.set_up(time, &message, network_called),
            _ => {
                let (index, call) = self.open_call(message.reference, network_called)?;
                let was_answered = call.answered.is_some();
                call.follow(time, &message);
                return (call.answered.is_some() && !was_answered).then_some(index);
            }
        }
        None
    }

    /// Newest first, each with its index.
    fn open_calls(&mut self) -> impl Iterator<Item = (usize, &mut Call)> {
        /// No link has this many calls at once, and looking no further keeps long captures quick.
        const RECENT: usize = 20_000;
        let recent = self.calls.iter_mut().enumerate().rev().take(RECENT);
        recent.filter(|(_, call)| call.ended.is_none())
    }

    fn open_call(&mut self, reference: u16, from_network: bool) -> Option<(usize, &mut Call)> {
        let wanted = (reference, from_network);
        self.open_calls().find(|(_, call)| (call.reference, call.from_network) == wanted)
    }

    /// Without a timeslot, all are restarted.
    fn restart(&mut self, time: Duration, timeslot: Option<u8>) {
        for (_, call) in self.open_calls() {
            if timeslot.is_none() || call.timeslot == timeslot {
                call.ended = Some((time, Ending::Vanished));
            }
        }
    }

    fn set_up(&mut self, time: Duration, message: &Message, from_network: bool) {
        if let Some((_, old)) = self.open_call(message.reference, from_network) {
            // A SETUP is sent again if it gets no answer; any later one is another call.
            if old.answered.or(old.alerted).is_none() && !old.lost_link {
                return;
            }
            old.ended = Some((time, Ending::Vanished));
        }
        self.calls.push(Call {
            reference: message.reference,
            from_network,
            number: message.digits(),
            timeslot: message.timeslot(),
            began: time,
            dialled: time,
            ..Call::default()
        });
    }
}

impl Call {
    fn follow(&mut self, time: Duration, message: &Message) {
        self.timeslot = message.timeslot().or(self.timeslot);
        match message.kind {
            INFORMATION if message.by_caller && self.alerted.or(self.answered).is_none() => {
                self.number += &message.digits();
                self.dialled = time;
            }
            ALERTING => self.alerted = self.alerted.or(Some(time)),
            CONNECT => self.answered = self.answered.or(Some(time)),
            DISCONNECT | RELEASE | RELEASE_COMPLETE => {
                let cause =
                    message.after_first_group(CAUSE).first().map_or(0, |cause| cause & 0x7f);
                self.ended = Some((time, Ending::Cleared { cause, by_caller: message.by_caller }));
            }
            _ => {}
        }
    }
}
