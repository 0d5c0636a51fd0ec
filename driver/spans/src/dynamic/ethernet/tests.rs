//! An Ethernet span on simulated time, with a socket pair for its wire.

use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::net::UnixDatagram;

use super::frame::{Frame, Header};
use super::*;
use crate::{SpanChunk, TICK};

impl Wire for UnixDatagram {
    fn send(&self, payload: &[u8]) -> io::Result<()> {
        UnixDatagram::send(self, payload).map(drop)
    }

    fn receive(&self, buffer: &mut [u8]) -> Option<usize> {
        self.recv(buffer).ok()
    }

    fn descriptor(&self) -> BorrowedFd<'_> {
        self.as_fd()
    }

    fn reattach(&self) -> Result<()> {
        Ok(())
    }
}

struct Rig {
    source: Source,
    chunks: Vec<SpanChunk>,
    peer: UnixDatagram,
    now: Duration,
    last_header: Header,
}

impl Rig {
    fn new(timing: u32) -> Self {
        let (ours, peer) = UnixDatagram::pair().unwrap();
        [&ours, &peer].iter().for_each(|socket| socket.set_nonblocking(true).unwrap());
        let span = DynamicSpan::parse("eth", "x/0:0:0:0:0:1/7", 6, timing).unwrap();
        let source = source_on(Arc::new(ours), 7, &span);
        Self { chunks: source.chunks(), source, peer, now: TICK, last_header: Header::default() }
    }

    fn arrive(&self, sequence: u16, channels: usize, yellow: bool) {
        let mut payload = Vec::new();
        let (octets, bits) = (vec![[sequence as u8; 8]; channels], vec![5; channels]);
        frame::encode(Header { subaddress: 7, sequence, yellow }, &octets, &bits, &mut payload);
        self.peer.send(&payload).unwrap();
    }

    /// The first octet of each tick.
    fn run(&mut self, ms: u32) -> Vec<u8> {
        let mut heard = Vec::new();
        for _ in 0..ms {
            self.now += TICK;
            while self.source.port.receive(self.now, &mut self.chunks).is_some() {
                heard.push(self.chunks[0].received[5][0]);
                self.source.port.transmit(&self.chunks);
                let mut payload = [0; 100];
                let length = self.peer.recv(&mut payload).unwrap();
                self.last_header = Frame::decode(&payload[..length], 6).unwrap().header;
            }
            self.source.control.poll(self.now);
        }
        heard
    }

    fn span(&self) -> SpanStatus {
        self.source.control.status().spans[0]
    }
}

#[test]
fn on_its_own_clock_it_evens_out_bursts_and_counts_what_is_lost() {
    let mut rig = Rig::new(0);
    [65534, 65535, 65535, 1, 0].into_iter().for_each(|sequence| rig.arrive(sequence, 6, false));
    assert_eq!(rig.run(5), [0xfe, 0xff, 1, 0xff, 0xff]);
    assert_eq!(*rig.chunks[0].received_bits, [5; 6]);
    assert_eq!((rig.span().counters.lost_frames, rig.span().counters.slips), (1, 1));
    assert_eq!(rig.last_header, Header { subaddress: 7, sequence: 4, yellow: false });
}

#[test]
fn a_backlog_that_is_never_needed_is_trimmed() {
    let mut rig = Rig::new(0);
    (0..9).for_each(|sequence| rig.arrive(sequence, 6, false));
    let mut waiting = 0;
    for sequence in 9..10_100 {
        rig.arrive(sequence, 6, false);
        waiting = (sequence as u8).wrapping_sub(rig.run(1)[0]);
    }
    assert_eq!((waiting, rig.span().counters.slips), (2, 1));
}

#[test]
fn a_timing_source_paces_it_until_it_falls_silent() {
    let mut rig = Rig::new(1);
    (1..4).for_each(|sequence| rig.arrive(sequence, 6, false));
    assert_eq!(rig.run(50), [1, 2, 3]);
    assert_eq!(rig.source.control.status().clock_span, Some(0));
    assert_eq!(rig.run(3), [0xff; 3]);
    assert_eq!(rig.source.control.status().clock_span, None);
}

#[test]
fn a_flood_cannot_make_it_tick_at_more_than_twice_the_rate() {
    let mut rig = Rig::new(1);
    let mut ticks = 0;
    for ms in 0..1000 {
        (0..8).for_each(|frame| rig.arrive(8 * ms + frame, 6, false));
        ticks += rig.run(1).len();
    }
    assert!((2000..2130).contains(&ticks), "{ticks}");
}

#[test]
fn alarms_follow_the_frames() {
    let mut rig = Rig::new(0);
    rig.run(1);
    assert!(rig.span().alarms.red && rig.last_header.yellow);
    rig.arrive(9, 6, true);
    rig.run(1000);
    assert_eq!((rig.span().alarms.to_string(), rig.last_header.yellow), ("yellow".into(), false));
    rig.arrive(10, 24, false);
    rig.run(1100);
    assert_eq!(
        (rig.span().alarms.to_string(), rig.span().counters.framing_errors),
        ("red".into(), 1)
    );
    let health = Event::Health(rig.source.control.status().health).to_string();
    assert!(health.contains("its peer has 24 channels, not 6"), "{health}");
}
