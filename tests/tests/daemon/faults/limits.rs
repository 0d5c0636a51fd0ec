//! Clients that ask for too many handles, timers, replies or connections.

use std::io::{Read, Write};
use std::path::Path;

use nix::sys::resource::{Resource, getrlimit, setrlimit};
use tdm_client::protocol::{Open, Reply, Request, Target, encode};
use tdm_client::{Client, Format, Reason};
use tdm_tests::process::{Peer, alone};
use tdm_tests::raw::{ask, framed, is_closed_within, refused};
use tdm_tests::*;

use super::users::User;

#[test]
fn handles_stop_at_their_limit() {
    let spans: String =
        (0..16).map(|n| format!("dynamic=loc,{}:{},255,0\n", n / 2, n % 2)).collect();
    let rig = Rig::without_card(&format!("{spans}bchan=1-4080"));
    let mut witness = Witness::new(&rig, 1, 256);
    let stream = &mut raw::greet(rig.socket());
    let open = |target| {
        let open = Open { target, format: Format::Clear, queued: true, ..Open::default() };
        encode(&Request::Open(Open { ring_bytes: 0, ..open }))
    };
    let targets = (257..=4080).map(Target::Channel).chain(std::iter::repeat(Target::Pseudo));
    for target in targets.take(4096) {
        assert!(matches!(ask(stream, &open(target)), Reply::Opened(_)));
    }
    let one_more = open(Target::Channel(2));
    assert!(refused(stream, &one_more, Reason::Limit).contains("4096"));
    witness.watch(40);
    drop(rig.open(2, Format::Clear));
    assert_eq!(ask(stream, &encode(&Request::Close(1000))), Reply::Done);
    assert!(matches!(ask(stream, &one_more), Reply::Opened(opened) if opened.handle == 1000));
}

#[test]
fn timers_and_unread_replies_stop_at_their_limits() {
    let rig = Rig::e1();
    let mut witness = Witness::new(&rig, 10, 41);
    let stream = &mut raw::greet(rig.socket());
    let open = framed(br#"{"open":{"target":"timer"}}"#);
    (0..2048).for_each(|_| assert!(matches!(ask(stream, &open), Reply::Opened(_))));
    assert!(refused(stream, &open, Reason::Limit).contains("2048"));
    witness.watch(100);
    drop(rig.open(1, Format::ALaw));

    // The status is now so long that these cannot all be left unread.
    let deaf = [(); 80].map(|()| {
        let mut stream = raw::greet(rig.socket());
        stream.write_all(&encode(&Request::Status)).unwrap();
        stream.read_exact(&mut [0; 4]).unwrap();
        stream
    });
    assert!(encode(&rig.client.status().unwrap()).len() > (64 << 20) / deaf.len());
    assert!(is_closed_within(&deaf[0], 0));
    witness.watch(100);
}

/// Connects until it is refused, and says how often it could and why no more.
fn crowd_in(socket: &Path) {
    let (_, most) = getrlimit(Resource::RLIMIT_NOFILE).unwrap();
    setrlimit(Resource::RLIMIT_NOFILE, most, most).unwrap();
    let mut crowd = Vec::new();
    let mut refusals = Vec::new();
    // A connection that is refused its welcome still takes a descriptor, so the last finds none.
    while refusals.len() < 8 {
        let mut stream = raw::connect(socket);
        if let Reply::Refused(refusal) = ask(&mut stream, &encode(&raw::HELLO)) {
            assert_eq!(refusal.reason, Reason::Limit);
            refusals.push(refusal.message);
        }
        crowd.push(stream);
    }
    Peer::pause(&format!("{}: {}", crowd.len() - refusals.len(), refusals[7]));
}

#[test]
fn connections_stop_at_their_limit_or_at_the_hosts() {
    const NAME: &str = "faults::limits::connections_stop_at_their_limit_or_at_the_hosts";
    if let Some(socket) = Peer::role() {
        return crowd_in(&socket);
    }
    alone(NAME, || {
        let rig = Rig::e1();
        let mut witness = Witness::new(&rig, 10, 41);
        let (_, most) = getrlimit(Resource::RLIMIT_NOFILE).unwrap();
        // The rig has one connection of the 8192.
        for (descriptors, user, allowed) in
            [(200, None, 8191), (most, None, 8191), (most, Some(User::caller()), 6144)]
        {
            setrlimit(Resource::RLIMIT_NOFILE, descriptors, most).unwrap();
            let gather = || {
                let mut crowd = Peer::start(NAME, rig.socket());
                (crowd.news(), crowd)
            };
            let (news, crowd) =
                user.map_or_else(gather, |user| user.claimed_during(rig.socket(), gather));
            // Each connection takes two descriptors.
            if descriptors > 2 * allowed + 100 {
                let expected = format!("{allowed}: tdmd takes 8192 connections, 6144 of them");
                assert!(news.starts_with(&expected), "{news}");
                assert_eq!(Client::connect(rig.socket()).is_ok(), user.is_some());
            } else {
                assert!(news.contains("tdmd is out of descriptors"), "{news}");
            }
            witness.watch(100);
            drop(crowd);
            witness.watch(100);
            Client::connect(rig.socket()).unwrap();
        }
    });
}
