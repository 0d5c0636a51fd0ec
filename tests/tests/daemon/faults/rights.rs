//! What other users may do. Only root can become one; `tdmd`'s own tests check the rule for anyone.
#![allow(unsafe_code)]

use std::fs::{Permissions, set_permissions};
use std::io::Write;
use std::os::unix::fs::PermissionsExt;

use tdm_client::protocol::{Change, Command, Maintenance, Request, Route};
use tdm_client::{Client, Format, Reason, Result, TapPoint};
use tdm_tests::*;

const CALLERS: u32 = 70_001;
const ADMINISTRATORS: u32 = 70_002;
const OTHERS: u32 = 70_003;

/// Connects from a thread that has become another user. Unlike libc's functions, the bare system
/// calls change one thread alone.
fn connect_as(rig: &Rig, user: u32, group: u32) -> Result<Client> {
    let socket = rig.socket().to_owned();
    let connect = move || {
        // SAFETY: the only pointer is to the one group that the count promises.
        let statuses = unsafe {
            [
                libc::syscall(libc::SYS_setgroups, 1usize, &raw const group),
                libc::syscall(libc::SYS_setresgid, OTHERS, OTHERS, OTHERS),
                libc::syscall(libc::SYS_setresuid, user, user, user),
            ]
        };
        assert_eq!(statuses, [0; 3]);
        Client::connect(socket)
    };
    std::thread::spawn(connect).join().unwrap()
}

fn rig_for(admin_group: Option<u32>) -> Option<Rig> {
    if !nix::unistd::geteuid().is_root() {
        // The harness would hide `eprintln!`.
        std::io::stderr().write_all(b"SKIPPED: a test of rights, which needs root\n").unwrap();
        return None;
    }
    let rig = Rig::build(None, |settings| {
        settings.group = Some(CALLERS.to_string());
        settings.admin_group = admin_group.map(|group| group.to_string());
    });
    set_permissions(rig.socket().parent().unwrap(), Permissions::from_mode(0o755)).unwrap();
    Some(rig)
}

#[track_caller]
fn assert_denied<T>(outcome: Result<T>) {
    assert_eq!(outcome.err().and_then(|error| error.reason()), Some(Reason::Denied));
}

#[test]
fn a_user_outside_the_group_gets_nothing() {
    // The socket's mode keeps them out in the first case, and the daemon in the second.
    for rig in [None, Some(ADMINISTRATORS)].into_iter().filter_map(rig_for) {
        undisturbed_by(&rig, || assert_denied(connect_as(&rig, 70_010, OTHERS)));
        connect_as(&rig, 70_010, CALLERS).unwrap();
    }
}

#[test]
fn listening_in_and_reconfiguring_need_more_right_than_calls() {
    let Some(rig) = rig_for(Some(ADMINISTRATORS)) else { return };
    let caller = connect_as(&rig, 70_010, CALLERS).unwrap();
    let administrator = connect_as(&rig, 70_011, ADMINISTRATORS).unwrap();
    let (audio, frames) = (roomy(Format::ALaw), roomy(Format::Hdlc));
    undisturbed_by(&rig, || {
        let [own, _other] = [1, 2].map(|number| caller.open(number, &audio).unwrap());
        own.bridge_from(2).unwrap();
        caller.status().unwrap();

        assert_denied(own.bridge_from(41));
        let monitor =
            Route::Monitor { channel: 41, received: true, sent: true, before_canceller: false };
        assert_denied(own.command(Command::Route(monitor)));
        for (channel, options) in [(41, &audio), (16, &frames)] {
            assert_denied(caller.tap(channel, TapPoint::FromLine, options));
            administrator.tap(channel, TapPoint::FromLine, options).unwrap();
        }
        for request in [
            Request::Reload,
            Request::Set { channel: 1, settings: Default::default() },
            Request::Maintain { span: 3, action: Maintenance::LocalLoop },
            Request::Cable { span: 3, plugged: false },
            Request::Configure(Change::Shutdown(3)),
        ] {
            assert_denied(caller.request(&request));
            administrator.request(&request).unwrap();
        }
    });
}

#[test]
fn another_user_cannot_join_a_conference_or_inherit_a_bridge() {
    let Some(rig) = rig_for(None) else { return };
    let spy = connect_as(&rig, 70_010, CALLERS).unwrap();
    let options = roomy(Format::LineLaw);
    let mut in_conference = spy.open_pseudo(&options).unwrap();
    let bridged = spy.open(2, &options).unwrap();
    let bait = spy.open(32, &options).unwrap();
    bridged.bridge_from(32).unwrap();
    drop(bait);

    let [mut speaker, hearer, mut past_bridge] = [1, 32, 33].map(|n| rig.open(n, Format::LineLaw));
    let number = hearer.join(None).unwrap();
    in_conference.join(Some(number)).unwrap();
    let mut invited = rig.client.open_pseudo(&options).unwrap();
    invited.join(Some(number)).unwrap();
    write_all(&mut speaker, &[0x25; 8000]);
    undisturbed_by(&rig, || {});
    let varies = |channel| read_all(channel)[800..].windows(2).any(|pair| pair[0] != pair[1]);
    assert_eq!(
        [&mut invited, &mut in_conference, &mut past_bridge].map(varies),
        [true, false, false]
    );
}
