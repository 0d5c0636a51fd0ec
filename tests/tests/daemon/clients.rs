use std::io::{BufRead, BufReader, Read, Write};
use std::os::unix::net::UnixStream;
use std::process::{Command, Stdio};
use std::sync::atomic::Ordering;
use std::time::Duration;

use tdm_client::connection::Connection;
use tdm_client::protocol::{self, Open, Reply, Request, Target};
use tdm_client::{Client, Error, Event, Format, Options, Reason};
use tdm_dsp::rng::Rng;
use tdm_tests::signals::*;
use tdm_tests::*;

/// Runs `trouble` while a stream crosses the same cable, which must lose nothing.
fn undisturbed_by(rig: &Rig, trouble: impl FnOnce()) {
    let (mut a, mut b) = (rig.open(10, Format::Clear), rig.open(41, Format::Clear));
    let data = pattern(9, 24_000);
    write_all(&mut a, &data);
    rig.advance(100);
    trouble();
    rig.advance(3000);
    assert!(contains(&read_all(&mut b), &data));
}

/// The client that the next test kills. Run by itself, it has no daemon to use and returns.
#[test]
#[ignore = "a part of a_killed_client_frees_its_timeslots_and_disturbs_no_other"]
fn victim() {
    let Some(socket) = std::env::var_os("VICTIM_SOCKET") else { return };
    let client = Client::connect(socket).unwrap();
    let mut calls = [1, 2].map(|number| client.open(number, &roomy(Format::Clear)).unwrap());
    calls.iter_mut().for_each(|call| write_all(call, &[0x42; 16_000]));
    println!("\ntalking");
    std::io::stdin().read_line(&mut String::new()).unwrap();
}

#[test]
fn a_killed_client_frees_its_timeslots_and_disturbs_no_other() {
    let rig = Rig::e1();
    let mut command = Command::new(std::env::current_exe().unwrap());
    command
        .args(["clients::victim", "--exact", "--ignored", "--nocapture"])
        .env("VICTIM_SOCKET", rig.socket());
    let mut victim = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    assert!(
        BufReader::new(victim.stdout.as_mut().unwrap())
            .lines()
            .any(|line| line.unwrap() == "talking")
    );
    let mut listener = rig.open(32, Format::Clear);
    let busy = rig.client.open(1, &roomy(Format::Clear)).unwrap_err();
    assert_eq!(busy.reason(), Some(Reason::Busy));
    assert!(
        busy.to_string().contains(&format!("channel 1 is busy: process {}", victim.id())),
        "{busy}"
    );
    undisturbed_by(&rig, || {
        victim.kill().unwrap();
        victim.wait().unwrap();
    });
    let heard = read_all(&mut listener);
    assert!(heard[..800].contains(&0x42) && !heard[1000..].contains(&0x42));
    drop((rig.open(1, Format::Clear), rig.open(2, Format::Clear)));
}

#[test]
fn random_bytes_over_all_shared_memory_hurt_nobody_else() {
    let rig = Rig::e1();
    let (mut connection, _) = Connection::connect(rig.socket()).unwrap();
    let kinds = [
        (1, Format::Linear, false),
        (2, Format::ALaw, true),
        (3, Format::Clear, false),
        (16, Format::Hdlc, true),
    ];
    let segments = kinds.map(|(number, format, queued)| {
        connection
            .open(&Open { target: Target::Channel(number), format, queued, ..Open::default() })
            .unwrap()
            .1
    });
    let mut rng = Rng::new(3);
    undisturbed_by(&rig, || {
        for _ in 0..600 {
            // Small numbers look like lengths and cursors, so they reach further in.
            let mask = [u64::MAX, 0x3ff, 0xffff_0007_01ff][rng.below(3)];
            segments
                .iter()
                .flat_map(|segment| segment.words())
                .for_each(|word| word.store(rng.bits() & mask, Ordering::Relaxed));
            rig.advance(2);
        }
    });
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

fn refusal_of(stream: &mut UnixStream, bytes: &[u8]) -> (Reason, String) {
    stream.write_all(bytes).unwrap();
    let mut length = [0; 4];
    stream.read_exact(&mut length).unwrap();
    let mut body = vec![0; u32::from_le_bytes(length) as usize];
    stream.read_exact(&mut body).unwrap();
    let Ok(Reply::Refused(refusal)) = serde_json::from_slice(&body) else { panic!("not refused") };
    (refusal.reason, refusal.message)
}

#[test]
fn wrong_versions_and_bad_requests_are_refused_with_and_without_io_uring() {
    for io_uring in [true, false] {
        let rig = Rig::build(None, |settings| settings.io_uring = io_uring);
        let stream = &mut UnixStream::connect(rig.socket()).unwrap();
        undisturbed_by(&rig, || {
            let (reason, message) =
                refusal_of(stream, &protocol::encode(&Request::Hello { protocol: 1, layout: 9 }));
            assert!(
                reason == Reason::Version
                    && message.contains("layout 9")
                    && message.contains("upgrade")
            );
            assert_eq!(refusal_of(stream, &protocol::encode(&Request::Status)).0, Reason::Invalid);
            assert_eq!(refusal_of(stream, &protocol::encode(&"levitate")).0, Reason::Unsupported);
            assert_eq!(refusal_of(stream, b"\x03\0\0\0{{{").0, Reason::Invalid);
            assert_eq!(refusal_of(stream, b"\0\0\0\0").0, Reason::Invalid);
            assert_eq!(refusal_of(stream, b"GET ").0, Reason::Limit);
            assert_eq!(stream.read(&mut [0]).unwrap(), 0);
        });
    }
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
