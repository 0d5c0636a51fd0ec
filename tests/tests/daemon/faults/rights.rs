//! What other users may do.

use std::fs::{Permissions, set_permissions};
use std::os::unix::fs::PermissionsExt;

use tdm_client::protocol::{CallSettings, Change, Command, Maintenance, Request, Route};
use tdm_client::{Format, Mode, Reason, Result, TapPoint};
use tdm_tests::*;

use super::users::{Identity, OTHERS, User};

const STRANGER: User = User { uid: 70_012, group: OTHERS };
const ADMINISTRATOR: User = User { uid: 70_011, group: 70_002 };

fn rig_with(admin_group: Option<u32>) -> Rig {
    let rig = Rig::build(None, |settings| {
        settings.admin_group = admin_group.map(|group| group.to_string());
    });
    set_permissions(rig.socket().parent().unwrap(), Permissions::from_mode(0o755)).unwrap();
    rig
}

#[track_caller]
fn assert_denied<T>(outcome: Result<T>) {
    assert_eq!(outcome.err().and_then(|error| error.reason()), Some(Reason::Denied));
}

#[test]
fn a_user_outside_the_group_gets_nothing() {
    // The socket's mode keeps them out in the first case, and the daemon in both.
    for (admin_group, mode) in [(None, 0o660), (Some(ADMINISTRATOR.group), 0o666)] {
        for identity in Identity::all() {
            let rig = rig_with(admin_group);
            assert_eq!(rig.socket().metadata().unwrap().permissions().mode() & 0o777, mode);
            undisturbed_by(&rig, || assert_denied(identity.connect(rig.socket(), STRANGER)));
            identity.connect(rig.socket(), User::caller()).unwrap();
        }
    }
}

#[test]
fn only_an_administrator_changes_the_settings_of_a_call() {
    for identity in Identity::all() {
        let rig = rig_with(Some(ADMINISTRATOR.group));
        let [caller, administrator] = [User::caller(), ADMINISTRATOR]
            .map(|user| identity.connect(rig.socket(), user).unwrap());
        let options = roomy(Format::ALaw);
        // The first is the caller's own.
        for call in [caller.open(1, &options).unwrap(), rig.open(2, Format::ALaw)] {
            let settings = CallSettings { mode: Some(Mode::Clear), ..CallSettings::default() };
            let set = Request::Set { channel: call.number(), settings };
            let mode = || call.status().unwrap().call.unwrap().mode;
            assert_denied(caller.request(&set));
            assert_eq!(mode(), Some(Mode::Voice));
            administrator.request(&set).unwrap();
            assert_eq!(mode(), Some(Mode::Clear));
        }
    }
}

#[test]
fn listening_in_and_reconfiguring_need_more_right_than_calls() {
    Identity::all().for_each(try_to_listen_in_and_reconfigure);
}

fn try_to_listen_in_and_reconfigure(identity: Identity) {
    let rig = rig_with(Some(ADMINISTRATOR.group));
    let caller = identity.connect(rig.socket(), User::caller()).unwrap();
    let administrator = identity.connect(rig.socket(), ADMINISTRATOR).unwrap();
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
    Identity::all().for_each(try_to_overhear);
}

fn try_to_overhear(identity: Identity) {
    let rig = rig_with(None);
    let spy = identity.connect(rig.socket(), User::caller()).unwrap();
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
