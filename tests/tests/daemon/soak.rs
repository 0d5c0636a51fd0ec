//! Calls come and go beside three that last. `docs/testing.md` says how to run this for a day.

use std::fs;

use tdm_client::connection::Connection;
use tdm_client::protocol::{Open, Target};
use tdm_client::{Channel, Client, Format, Options, Packet, TapPoint};
use tdm_dsp::g711::Law;
use tdm_dsp::rng::Rng;
use tdm_dsp::sim::{EchoPath, Hybrid};
use tdm_spans::model::FarEnd;
use tdm_tests::process::{alone, setting};
use tdm_tests::signals::pattern;
use tdm_tests::*;

/// On the card, channels 1 to 4 lead to 32 to 35. On a local pair, 125 leads to 126.
const SPANS: &str =
    "span=1,0,0,ccs,hdb3,crc4\nspan=2,1,0,ccs,hdb3,crc4\nbchan=1-3,32-34\ndchan=4,35
    span=3,0,0,ccs,hdb3\nspan=4,0,0,ccs,hdb3
    dynamic=loc,1:0,1,0\ndynamic=loc,1:1,1,0\nbchan=125-126\nloadzone=us";
/// The span, from 0, whose cable is out for a while in each minute.
const FLAPPING_SPAN: usize = 2;
const STEP_MS: u32 = 60;
const STEP_OCTETS: usize = 8 * STEP_MS as usize;
const STEPS_IN_PATTERN: usize = 101;
const CALLS_A_MINUTE: usize = 20;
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
            receiver: rig.client.open(33, &options(Format::Clear).queued()).unwrap(),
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

#[derive(Clone, Copy)]
enum Kind {
    Cancelled,
    Frames,
    Conference,
    DigitsBesideTap,
    /// It hangs up without closing its channel.
    Abandoned,
}

const KINDS: [Kind; 5] =
    [Kind::Cancelled, Kind::Frames, Kind::Conference, Kind::DigitsBesideTap, Kind::Abandoned];

/// Opens a call from a client of its own.
fn place_call(rig: &Rig, kind: Kind, rng: &mut Rng) -> (Vec<Channel>, Option<Connection>) {
    let client = Client::connect(rig.socket()).unwrap();
    let voice = Options::new(Format::MuLaw).echo_canceller(false).queued();
    let open = |number, options: &Options| client.open(number, options).unwrap();
    let mut channels = match kind {
        Kind::Cancelled => {
            vec![open(3, &voice.clone().echo_canceller(true).tail_ms(16 << rng.below(5)))]
        }
        Kind::Frames => [4, 35].map(|number| open(number, &Options::new(Format::Hdlc))).into(),
        Kind::Conference => vec![open(3, &voice), client.open_pseudo(&voice).unwrap()],
        Kind::DigitsBesideTap => {
            vec![open(34, &voice), client.tap(33, TapPoint::FromLine, &voice).unwrap()]
        }
        Kind::Abandoned => {
            let (mut connection, _) = Connection::connect(rig.socket()).unwrap();
            connection.open(&Open { target: Target::Channel(3), ..Open::default() }).unwrap();
            return (Vec::new(), Some(connection));
        }
    };
    write_all(&mut channels[0], &pattern(rng.bits(), 1600));
    match kind {
        Kind::Conference => channels.iter().for_each(|channel| _ = channel.join(Some(1)).unwrap()),
        Kind::DigitsBesideTap => channels[0].dial("T12#").unwrap(),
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

/// One thread is much quicker in lockstep.
fn rig() -> Rig {
    let rig = Rig::build(Some(SPANS), |settings| settings.threads = 1);
    let hybrid = FarEnd::new(Law::ALaw).echoing(EchoPath::new(Hybrid::ALL[0], 10.0, 40));
    rig.model.attach(0, 2, hybrid.over_cable());
    rig
}

fn soak() {
    let minutes = setting("TDMD_SOAK_MINUTES", 5);
    let rig = rig();
    let mut on_local_pair = Witness::new(&rig, 125, 126);
    let (mut witness, mut long_call) = (Witness::new(&rig, 1, 32), LongCall::new(&rig));
    let (mut rng, mut first) = (Rng::new(24), None);
    for minute in 1..=minutes {
        for number in 0..CALLS_A_MINUTE {
            let (mut call, length) =
                (Some(place_call(&rig, KINDS[number % KINDS.len()], &mut rng)), rng.below(10));
            rig.model.set_pulled(FLAPPING_SPAN, number == 1);
            for step in 0..STEPS_A_CALL {
                long_call.send();
                witness.watch(STEP_MS / 2);
                on_local_pair.watch(STEP_MS / 2);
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
        let rig = rig();
        let first = Usage::now();
        std::mem::forget(rig.open(1, Format::Clear));
        assert!(Usage::now().has_grown_from(&first));
    });
}
