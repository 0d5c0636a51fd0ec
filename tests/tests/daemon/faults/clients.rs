//! Clients that die, freeze or misbehave.
#![allow(unsafe_code)]

use std::io::{IoSliceMut, Write};
use std::os::fd::{AsFd, AsRawFd, FromRawFd, OwnedFd, RawFd};
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::sync::atomic::Ordering;

use nix::sys::signal::{Signal, kill};
use nix::sys::socket::{ControlMessageOwned, MsgFlags, recvmsg};
use nix::sys::wait::{WaitPidFlag, waitpid};
use nix::unistd::Pid;
use tdm_client::protocol::{self, Open, Request, Target};
use tdm_client::shm::{ChannelLayout, DEFAULT_RING_BYTES, Segment};
use tdm_client::{Client, Event, Format, Options, Reason};
use tdm_dsp::rng::Rng;
use tdm_tests::process::Peer;
use tdm_tests::*;

/// Sends two seconds on channels 1 and 2, and when resumed says what happened meanwhile.
fn talk(socket: &Path) {
    let client = Client::connect(socket).unwrap();
    let mut calls = [1, 2].map(|number| client.open(number, &roomy(Format::Clear)).unwrap());
    calls.iter_mut().for_each(|call| write_all(call, &[0x42; 16_000]));
    Peer::pause("talking");
    let events: Vec<_> = std::iter::from_fn(|| calls[0].next_event()).collect();
    write_all(&mut calls[0], &[0x43; 800]);
    Peer::pause(&format!("{events:?}"));
}

#[test]
fn a_killed_client_frees_its_timeslots() {
    if let Some(socket) = Peer::role() {
        return talk(&socket);
    }
    let rig = Rig::e1();
    let mut victim =
        Peer::start("faults::clients::a_killed_client_frees_its_timeslots", rig.socket());
    victim.news();
    let mut listener = rig.open(32, Format::Clear);
    let busy = rig.client.open(1, &roomy(Format::Clear)).unwrap_err();
    assert_eq!(busy.reason(), Some(Reason::Busy));
    let owner = format!("channel 1 is busy: process {}", victim.id());
    assert!(busy.to_string().contains(&owner), "{busy}");
    undisturbed_by(&rig, || drop(victim));
    let heard = read_all(&mut listener);
    assert!(heard[..800].contains(&0x42) && !heard[1000..].contains(&0x42));
    drop((rig.open(1, Format::Clear), rig.open(2, Format::Clear)));
}

#[test]
fn a_stopped_client_carries_on_later() {
    if let Some(socket) = Peer::role() {
        return talk(&socket);
    }
    let rig = Rig::e1();
    let mut victim =
        Peer::start("faults::clients::a_stopped_client_carries_on_later", rig.socket());
    victim.news();
    let (pid, mut witness) = (Pid::from_raw(victim.id() as i32), Witness::new(&rig, 10, 41));
    kill(pid, Signal::SIGSTOP).unwrap();
    waitpid(pid, Some(WaitPidFlag::WUNTRACED)).unwrap();
    (0..2).for_each(|_| witness.watch(4000));
    let mut listener = rig.open(32, Format::Clear);
    kill(pid, Signal::SIGCONT).unwrap();
    assert_eq!(victim.resume(), format!("{:?}", [Event::Underrun, Event::Overrun]));
    witness.watch(200);
    assert!(signals::contains(&read_all(&mut listener), &[0x43; 800]));
}

#[test]
fn a_client_that_does_not_read_is_told_and_sees_the_gap() {
    let rig = Rig::e1();
    let mut slow = rig.client.open(1, &Options::new(Format::ALaw)).unwrap();
    undisturbed_by(&rig, || {});
    assert_eq!(slow.next_event(), Some(Event::Overrun));
    let kept = packets(&mut slow).len();
    rig.advance(20);
    let fresh = slow.receive().unwrap();
    assert_eq!((kept, fresh.sequence, fresh.timestamp), (46, 155, 8 * 3100));
}

#[test]
fn a_flood_of_packets_is_taken_at_the_stated_rate() {
    let rig = Rig::e1();
    let mut flooders = [
        (1, Options::new(Format::Linear)),
        (2, Options::new(Format::ALaw).queued()),
        (16, Options::new(Format::Hdlc)),
    ]
    .map(|(number, options)| rig.client.open(number, &options.ring_bytes(65536)).unwrap());
    undisturbed_by(&rig, || {
        for _ in 0..50 {
            flooders.iter_mut().for_each(|channel| while channel.write(&[1, 2]).is_ok() {});
            rig.advance(10);
        }
        let taken = flooders.each_ref().map(|channel| {
            let counters = channel.status().unwrap().call.unwrap().counters;
            counters.sent + counters.rejected
        });
        assert!(taken.iter().all(|taken| (500..=8 * 500).contains(taken)), "{taken:?}");
    });
}

/// Sends a request, and maps the segment that comes with the reply.
fn segment_for(stream: &mut UnixStream, request: &Request, words: usize) -> Segment {
    stream.write_all(&protocol::encode(request)).unwrap();
    let (mut space, mut reply) = (nix::cmsg_space!([RawFd; 2]), [0; 1024]);
    let (mut slices, flags) = ([IoSliceMut::new(&mut reply)], MsgFlags::MSG_CMSG_CLOEXEC);
    let message = recvmsg::<()>(stream.as_raw_fd(), &mut slices, Some(&mut space), flags).unwrap();
    let Some(ControlMessageOwned::ScmRights(received)) = message.cmsgs().unwrap().next() else {
        panic!("no descriptor came");
    };
    // SAFETY: the kernel has just made these descriptors for us alone.
    let owned: Vec<_> = received.iter().map(|&fd| unsafe { OwnedFd::from_raw_fd(fd) }).collect();
    Segment::attach(owned[0].as_fd(), words).unwrap()
}

#[test]
fn random_bytes_over_all_shared_memory_hurt_nobody_else() {
    let rig = Rig::e1();
    let mut stream = raw::connect(rig.socket());
    let mut segments = vec![segment_for(&mut stream, &raw::HELLO, 512)];
    for (number, format, queued) in [
        (1, Format::Linear, false),
        (2, Format::ALaw, true),
        (3, Format::Clear, false),
        (16, Format::Hdlc, true),
    ] {
        let open = Open { target: Target::Channel(number), format, queued, ..Open::default() };
        let words = ChannelLayout::new(DEFAULT_RING_BYTES).words();
        segments.push(segment_for(&mut stream, &Request::Open(open), words));
    }
    let mut rng = Rng::new(3);
    undisturbed_by(&rig, || {
        for _ in 0..600 {
            // Small numbers look like lengths and cursors, so they reach further in.
            let mask = [u64::MAX, 0x3ff, 0xffff_0007_01ff][rng.below(3)];
            let words = segments.iter().flat_map(|segment| segment.words());
            words.for_each(|word| word.store(rng.bits() & mask, Ordering::Relaxed));
            rig.advance(2);
        }
    });
}
