//! Calls come and go beside two that last. `docs/testing.md` says how to run this for a day.

use std::fs;

use tdm_client::connection::Connection;
use tdm_client::protocol::{Open, Target};
use tdm_client::{Channel, Client, Format, Options, Packet, TapPoint};
use tdm_dsp::rng::Rng;
use tdm_tests::process::{alone, setting};
use tdm_tests::signals::pattern;
use tdm_tests::*;

/// Channels 1 to 4 lead to 5 to 8.
const SPANS: &str =
    "dynamic=loc,1:0,4,0\ndynamic=loc,1:1,4,0\nbchan=1-3,5-7\ndchan=4,8\nloadzone=us";
const STEP_MS: u32 = 60;
const STEP_OCTETS: usize = 8 * STEP_MS as usize;
const STEPS_IN_PATTERN: usize = 101;
const CALLS_A_MINUTE: u64 = 20;
const STEPS_A_CALL: usize = 50;

/// A voice call through the adaptive jitter buffer, whose delay is measured from end to end.
struct LongCall {
    sender: Channel,
    receiver: Channel,
    pattern: Vec<u8>,
    steps: usize,
    last_heard: Vec<u8>,
}

impl LongCall {
    fn new(rig: &Rig) -> Self {
        let options = |format| Options::new(format).packet_ms(STEP_MS).echo_canceller(false);
        Self {
            sender: rig.client.open(2, &options(Format::LineLaw)).unwrap(),
            receiver: rig.client.open(6, &options(Format::Clear).queued()).unwrap(),
            pattern: pattern(2, STEPS_IN_PATTERN * STEP_OCTETS),
            steps: 0,
            last_heard: Vec::new(),
        }
    }

    fn send(&mut self) {
        // The timestamp wraps in the third minute.
        let timestamp = ((self.steps * STEP_OCTETS) as u32).wrapping_sub(8 * 150_000);
        let payload = &self.pattern[self.steps % STEPS_IN_PATTERN * STEP_OCTETS..][..STEP_OCTETS];
        let packet = Packet::new(Format::LineLaw, self.steps as u16, timestamp, payload);
        self.sender.send(&packet).unwrap();
        self.steps += 1;
    }

    fn receive(&mut self) {
        while self.sender.receive().is_some() {}
        while let Some(packet) = self.receiver.receive() {
            packet.payload.clone_into(&mut self.last_heard);
        }
    }

    /// The samples that have been sent and not yet heard.
    fn delay(&self) -> usize {
        let twice = self.pattern.repeat(2);
        let start = twice.windows(STEP_OCTETS).position(|window| window == self.last_heard);
        let heard = start.expect("the voice call is damaged") + STEP_OCTETS;
        (self.steps * STEP_OCTETS - heard) % self.pattern.len()
    }
}

/// Opens a call of this kind, from a client of its own.
fn place_call(rig: &Rig, kind: u64, rng: &mut Rng) -> (Vec<Channel>, Option<Connection>) {
    let client = Client::connect(rig.socket()).unwrap();
    let voice = Options::new(Format::MuLaw).echo_canceller(false).queued();
    let open = |number, options: &Options| client.open(number, options).unwrap();
    let mut channels = match kind {
        0 => vec![open(3, &voice.clone().echo_canceller(true).tail_ms(16 << rng.below(5)))],
        1 => [4, 8].map(|number| open(number, &Options::new(Format::Hdlc))).into(),
        2 => vec![open(3, &voice), client.open_pseudo(&voice).unwrap()],
        3 => vec![open(7, &voice), client.tap(6, TapPoint::FromLine, &voice).unwrap()],
        _ => {
            // This one hangs up without closing its channel.
            let (mut connection, _) = Connection::connect(rig.socket()).unwrap();
            connection.open(&Open { target: Target::Channel(3), ..Open::default() }).unwrap();
            return (Vec::new(), Some(connection));
        }
    };
    write_all(&mut channels[0], &pattern(rng.bits(), 1600));
    match kind {
        2 => channels.iter().for_each(|channel| _ = channel.join(Some(1)).unwrap()),
        3 => channels[0].dial("T12#").unwrap(),
        _ => drop(channels[0].status().unwrap()),
    }
    (channels, None)
}

/// What the daemon and its clients hold between calls.
#[derive(Clone, Copy, Debug)]
struct Usage {
    heap_bytes: usize,
    resident_kib: usize,
    descriptors: usize,
    segments: usize,
}

impl Usage {
    fn now() -> Self {
        let heap_bytes = heap_bytes();
        let read = |name| fs::read_to_string(format!("/proc/self/{name}")).unwrap();
        let status = read("status");
        let resident = status.split_once("VmRSS:").unwrap().1.split_whitespace().next().unwrap();
        Self {
            heap_bytes,
            resident_kib: resident.parse().unwrap(),
            descriptors: fs::read_dir("/proc/self/fd").unwrap().count(),
            segments: read("maps").matches("memfd:tdmd").count(),
        }
    }

    /// The margins are for queues that reach their size late, and for the allocator's free lists.
    fn has_grown_from(&self, first: &Self) -> bool {
        self.heap_bytes > first.heap_bytes + 4096
            || self.resident_kib > first.resident_kib + 8192
            || (self.descriptors, self.segments) != (first.descriptors, first.segments)
    }
}

fn soak() {
    let minutes = setting("TDMD_SOAK_MINUTES", 5);
    let rig = Rig::without_card(SPANS);
    let (mut witness, mut long_call) = (Witness::new(&rig, 1, 5), LongCall::new(&rig));
    let (mut rng, mut first) = (Rng::new(24), None);
    for minute in 1..=minutes {
        for number in 0..CALLS_A_MINUTE {
            let (mut call, length) = (Some(place_call(&rig, number % 5, &mut rng)), rng.below(10));
            for step in 0..STEPS_A_CALL {
                long_call.send();
                witness.watch(STEP_MS);
                long_call.receive();
                call.take_if(|_| step == length);
            }
        }
        let (usage, delay) = (Usage::now(), long_call.delay());
        if minute == 1 || minute % 60 == 0 || minute == minutes {
            println!("minute {minute}: delay {delay} samples, {usage:?}");
        }
        let (first_usage, first_delay) = *first.get_or_insert((usage, delay));
        assert!(!usage.has_grown_from(&first_usage), "minute {minute}: {usage:?}");
        assert_eq!(delay, first_delay, "the delay has drifted in minute {minute}");
    }
}

#[test]
fn nothing_grows_or_drifts() {
    alone("soak::nothing_grows_or_drifts", soak);
}

#[test]
fn a_leak_would_be_seen() {
    alone("soak::a_leak_would_be_seen", || {
        let rig = Rig::without_card(SPANS);
        let first = Usage::now();
        std::mem::forget(rig.open(1, Format::Clear));
        assert!(Usage::now().has_grown_from(&first));
    });
}
