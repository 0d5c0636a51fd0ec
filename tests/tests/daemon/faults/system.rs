//! A card that fails, a host that forbids io_uring, and a daemon that is killed.
#![allow(unsafe_code)]

use std::path::Path;

use libc::{BPF_ABS, BPF_JEQ, BPF_JMP, BPF_LD, BPF_RET, BPF_W, sock_filter, sock_fprog};
use nix::errno::Errno;
use tdm_client::{Alarms, Client, Error, Event, Format};
use tdm_spans::model::Fault;
use tdm_tests::process::Peer;
use tdm_tests::signals::{contains, pattern};
use tdm_tests::*;
use tdmd::Daemon;

#[test]
fn a_failing_card_stops_neither_other_spans_nor_pseudo_channels() {
    const SPANS: &str = "span=1,0,0,ccs,hdb3\nspan=2,0,0,ccs,hdb3
        dynamic=loc,1:0,2,0\ndynamic=loc,1:1,2,0\nbchan=1,125,127";
    for fault in [Fault::Stall, Fault::LostInterrupts, Fault::Vanish] {
        let rig = Rig::configured(SPANS);
        let mut witness = Witness::new(&rig, 125, 127);
        let mut on_card = rig.open(1, Format::ALaw);
        let mut pseudo = rig.client.open_pseudo(&roomy(Format::Clear)).unwrap();
        let has_failed = || rig.client.status().unwrap().cards[0].fault.is_some();
        rig.model.inject(fault);
        witness.watch(2000);
        assert!(read_all(&mut pseudo).len() >= 8 * 1980);
        assert_eq!(events(&mut on_card), [Event::Alarms(Alarms::RED)]);
        assert!(has_failed());
        rig.model.repair();
        witness.watch(5000);
        assert_eq!(events(&mut on_card).last(), Some(&Event::Alarms(Alarms::NONE)));
        assert!(!has_failed());
    }
}

/// Does to this thread, and to those that it starts, what a container's seccomp profile does.
fn forbid_io_uring() {
    let step = |code: u32, k: u32, jf: u8| sock_filter { code: code as u16, jt: 0, jf, k };
    let mut steps = [
        step(BPF_LD | BPF_W | BPF_ABS, 0, 0),
        step(BPF_JMP | BPF_JEQ, libc::SYS_io_uring_setup as u32, 1),
        step(BPF_RET, libc::SECCOMP_RET_ERRNO | libc::EPERM as u32, 0),
        step(BPF_RET, libc::SECCOMP_RET_ALLOW, 0),
    ];
    let program = sock_fprog { len: steps.len() as u16, filter: steps.as_mut_ptr() };
    let mode = libc::c_ulong::from(libc::SECCOMP_MODE_FILTER);
    // SAFETY: `program` and its steps outlive the call that copies them, and the kernel checks the
    // null pointer.
    let statuses = unsafe {
        [
            libc::prctl(libc::PR_SET_NO_NEW_PRIVS, 1usize, 0usize, 0usize, 0usize),
            libc::prctl(libc::PR_SET_SECCOMP, mode, &raw const program),
            libc::syscall(libc::SYS_io_uring_setup, 1usize, 0usize) as i32,
        ]
    };
    assert_eq!((statuses, Errno::last()), ([0, 0, -1], Errno::EPERM));
}

#[test]
fn a_daemon_that_is_forbidden_io_uring_does_without() {
    let test = || {
        forbid_io_uring();
        super::requests::refuses_bad_requests(&Rig::e1());
    };
    std::thread::spawn(test).join().unwrap();
}

/// Runs a daemon in which 200 ms pass each time that it is resumed.
fn serve(socket: &Path) {
    let mut options = tdmd::Options::new(socket);
    (options.lockstep, options.config) = (true, Some(socket.with_file_name("system.conf")));
    (options.settings.priority, options.settings.lock_memory) = (0, false);
    let daemon = Daemon::start(options).unwrap();
    while Peer::pause("running") {
        daemon.advance(200);
    }
}

#[test]
fn clients_reconnect_to_a_daemon_that_was_killed() {
    if let Some(socket) = Peer::role() {
        return serve(&socket);
    }
    let folder = tempfile::tempdir().unwrap();
    let socket = folder.path().join("socket");
    let spans = "dynamic=loc,1:0,1,0\ndynamic=loc,1:1,1,0\nbchan=1-2";
    std::fs::write(folder.path().join("system.conf"), spans).unwrap();
    let start = || {
        let name = "faults::system::clients_reconnect_to_a_daemon_that_was_killed";
        let mut daemon = Peer::start(name, &socket);
        daemon.news();
        daemon
    };
    let mut daemon = start();
    let client = Client::connect(&socket).unwrap();
    let mut ends = [1, 2].map(|number| client.open(number, &roomy(Format::Clear)).unwrap());
    let expect = |ends: &mut [tdm_client::Channel; 2], event: Event| {
        while !events(&mut ends[0]).contains(&event) {
            assert!(client.wait(Some(std::time::Duration::from_secs(60))).unwrap());
        }
        assert_eq!(events(&mut ends[1]), [event]);
    };
    let second = Daemon::start(tdmd::Options::new(&socket)).err().unwrap().to_string();
    assert!(second.contains("is in use"), "{second}");
    for round in 0..4 {
        drop(daemon);
        assert!(socket.exists(), "a killed daemon leaves its socket behind");
        expect(&mut ends, Event::Disconnected);
        assert!(matches!(ends[0].write(&[0; 8]), Err(Error::Disconnected)));
        daemon = start();
        expect(&mut ends, Event::Reconnected);
        write_all(&mut ends[0], &pattern(round, 800));
        daemon.resume();
        assert!(contains(&read_all(&mut ends[1]), &pattern(round, 800)));
    }
}
