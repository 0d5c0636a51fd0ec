//! The client library: waking, reconnecting, and its errors.

use std::time::Duration;

use tdm_client::protocol::{self, Open, Request, Target};
use tdm_client::{Client, Error, Event, Format, Options, Reason};
use tdm_tests::signals::*;
use tdm_tests::*;

#[test]
fn a_client_with_many_timeslots_is_woken_once_for_all() {
    let rig = Rig::e1();
    let numbers = [1, 2, 33, 70, 100];
    let _channels = numbers.map(|number| rig.open(number, Format::ALaw));
    let is_woken = || rig.client.wait(Some(Duration::ZERO)).unwrap();
    rig.advance(19);
    assert!(!is_woken());
    rig.advance(1);
    assert!(is_woken() && !is_woken());
    assert_eq!(rig.client.ready(), numbers);
    assert!(rig.client.ready().is_empty());
}

#[test]
fn channels_come_back_after_a_restart() {
    let mut rig = Rig::e1();
    let (mut a, mut b) = (rig.open(1, Format::Clear), rig.open(32, Format::Clear));
    rig.stop();
    rig.client.wait(None).unwrap();
    assert_eq!(events(&mut a), [Event::Disconnected]);
    assert!(matches!(a.write(&[0; 8]), Err(Error::Disconnected)));
    rig.restart();
    while rig.client.status().is_err() {
        rig.client.wait(None).unwrap();
    }
    assert_eq!(rig.client.ready(), [1, 32]);
    assert_eq!(events(&mut a), [Event::Reconnected]);
    assert_eq!(events(&mut b), [Event::Disconnected, Event::Reconnected]);
    write_all(&mut a, &pattern(1, 800));
    rig.advance(200);
    assert!(contains(&read_all(&mut b), &pattern(1, 800)));
}

#[test]
fn a_missing_daemon_or_channel_is_named() {
    let missing = Client::connect("/nonexistent/tdmd.sock").unwrap_err().to_string();
    assert!(
        missing.starts_with("tdmd is not running at /nonexistent/tdmd.sock: start it"),
        "{missing}"
    );
    let rig = Rig::configured("span=1,0,0,esf,b8zs\nbchan=1-23");
    let refusal = |number| rig.client.open(number, &Options::new(Format::MuLaw)).unwrap_err();
    assert_eq!(
        refusal(97).to_string(),
        "channel 97 does not exist: the last span, 4, has channels 73 to 96"
    );
    assert_eq!(refusal(24).reason(), Some(Reason::Unconfigured));
    let tail = rig.client.open(1, &Options::new(Format::MuLaw).echo_canceller(true).tail_ms(300));
    assert!(tail.unwrap_err().to_string().contains("16 to 256 ms"));
}

/// Programs of this release send exactly these bytes, so every later daemon must take them.
#[test]
fn requests_are_spelt_as_released() {
    let spelt = |text: &str| serde_json::from_str::<Request>(text).unwrap();
    assert_eq!(
        spelt(r#"{"hello":{"protocol":1,"layout":1,"newer":0}}"#),
        Request::Hello { protocol: 1, layout: 1 }
    );
    let open = Open { target: Target::Channel(5), format: Format::MuLaw, ..Open::default() };
    assert_eq!(
        spelt(r#"{"open":{"target":{"channel":5},"format":"mu_law"}}"#),
        Request::Open(open)
    );
    let command = protocol::Command::Mode(tdm_client::Mode::VoicebandData);
    assert_eq!(
        spelt(r#"{"command":{"handle":0,"command":{"mode":"voiceband_data"}}}"#),
        Request::Command { handle: 0, command }
    );
}
