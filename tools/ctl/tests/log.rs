//! The daemon's log. A process has only one, so this test has a program to itself.

use std::fs::{self, File};
use std::time::Duration;

use tdm_client::protocol::Request;
use tdm_client::{Client, Format, Mode, Options};
use tdm_dsp::level::{sine_peak_at, to_sample};
use tdm_spans::CardType;
use tdm_spans::model::Model;
use tdmd::Daemon;

#[test]
fn each_change_gets_a_line_until_they_come_too_fast() {
    let folder = tempfile::tempdir().unwrap();
    let (log, socket) = (folder.path().join("log"), folder.path().join("socket"));
    let target = env_logger::Target::Pipe(Box::new(File::create(&log).unwrap()));
    env_logger::Builder::new().parse_filters("info").target(target).init();
    let lines = |start: &str| -> Vec<String> {
        let text = fs::read_to_string(&log).unwrap();
        text.lines().filter_map(|line| Some(line.split_once(start)?.1.into())).collect()
    };
    let mut options = tdmd::Options::new(&socket);
    (options.lockstep, options.models) = (true, vec![Model::new(CardType::TE235, "-TEST")]);
    options.models[0].cable_pairs();
    options.settings.lock_memory = false;
    (options.settings.card.red_after, options.settings.card.recovery) =
        (Duration::ZERO, Duration::ZERO);
    let daemon = Daemon::start(options).unwrap();
    let client = Client::connect(&socket).unwrap();

    let mut fax = client.open(1, &Options::new(Format::Linear).queued().ring_bytes(65536)).unwrap();
    let answer =
        |at| to_sample(sine_peak_at(-12.0) * (0.525 * std::f32::consts::PI * at as f32).sin());
    let tone: Vec<_> = (0..16_000).flat_map(|at: u32| answer(at).to_le_bytes()).collect();
    tone.chunks(320).for_each(|payload| fax.write(payload).unwrap());
    daemon.advance(2000);
    assert_eq!(lines("] channel 1: "), ["fax or modem mode"]);

    let restless = client.open(2, &Options::new(Format::ALaw)).unwrap();
    for mode in [Mode::Clear, Mode::Voice].repeat(100) {
        restless.set_mode(mode).unwrap();
        daemon.advance(20);
    }
    let before = lines("] span 2: ").len();
    for plugged in [false, true].repeat(20) {
        client.request(&Request::Cable { span: 1, plugged }).unwrap();
        daemon.advance(100);
    }
    daemon.advance(10_000);

    let (modes, alarms) = (lines("] channel 2: "), &lines("] span 2: ")[before..]);
    assert_eq!(modes[..2], ["clear mode", "voice mode"]);
    assert!((120..=126).contains(&modes.len()), "{}", modes.len());
    assert!(modes.last().unwrap().starts_with("voice mode (changes left out"), "{modes:?}");
    assert!(alarms[0] == "red" && (8..=12).contains(&alarms.len()), "{alarms:?}");
    assert!(alarms.last().unwrap().starts_with("ok (changes left out"), "{alarms:?}");
}
