//! `top` and `set`.

use tdm_client::{Format, Mode, Options};
use tdm_dsp::level::{rms_dbm0, sine_peak_at, to_sample};
use tdm_dsp::sim::talker::synthetic_speech;

use crate::{Rig, assert_says, heard, row};

fn tone(level_dbm0: f32) -> Vec<i16> {
    (0..30_000).map(|at| to_sample(sine_peak_at(level_dbm0) * (0.79 * at as f32).sin())).collect()
}

#[test]
fn top_shows_alarms_levels_echo_and_modes() {
    let rig = Rig::new("sim_echo=2:12:30");
    let _calls = [
        rig.say(1, &tone(-10.0), false),
        rig.say(32, &tone(-20.0), false),
        rig.say(2, &synthetic_speech(1, 30_000, -16.0), true),
    ];
    let buffered = rig.client.open(40, &Options::new(Format::ALaw)).unwrap();
    buffered.set_mode(Mode::Clear).unwrap();
    assert_says(rig.run("cable pull 3"), true, "");
    rig.daemon.advance(3500);

    let (_, text) = rig.run("top");
    assert!(text.contains("2 of 4 spans in alarm; open timeslots: 4"), "{text}");
    assert!(text.contains("% of a core") && row(&text, "4").contains(&"red"), "{text}");
    assert_eq!(row(&text, "1")[1..5], ["voice", "-20", "-10", "-"], "{text}");
    let figure = |column: usize| row(&text, "2")[column].parse::<i32>().unwrap();
    assert_eq!(row(&text, "2")[4], "128+nlp");
    assert!(
        (30..36).contains(&figure(5)) && (6..15).contains(&figure(6)) && figure(7) > 20,
        "{text}"
    );
    assert_eq!((row(&text, "40")[1], row(&text, "40")[11]), ("clear", "0"), "{text}");
    assert!(!rig.run("top --span 2").1.contains("128+nlp"));
    assert_says(rig.run("top --span 5"), false, "span 5 does not exist");
}

#[test]
fn set_changes_each_gain_of_a_call_and_keeps_the_other() {
    let rig = Rig::new("");
    let mut calls = [1, 32].map(|channel| rig.say(channel, &tone(-20.0), false));
    for (change, expected) in [
        ("--rx-gain 6", [-14.0, -20.0]),
        ("--tx-gain -3", [-14.0, -23.0]),
        ("--rx-gain 0", [-20.0, -23.0]),
    ] {
        assert_says(rig.run(&format!("set 1 {change}")), true, "");
        rig.daemon.advance(500);
        for (call, expected) in calls.iter_mut().zip(expected) {
            let level = rms_dbm0(&heard(call)[1000..]);
            assert!((level - expected).abs() < 0.3, "{change}: {level}");
        }
    }
}

#[test]
fn set_changes_all_that_it_is_given_or_nothing() {
    let rig = Rig::new("");
    let mut channel = rig.client.open(1, &Options::new(Format::ALaw)).unwrap();
    let call = || rig.client.channel_status(1).unwrap().call.unwrap();
    assert_says(rig.run("set 1 --tail-ms 32 --nlp off --jitter-min-ms 80"), true, "");
    for _ in 0..50 {
        channel.write(&[0xd5; 160]).unwrap();
        rig.daemon.advance(20);
    }
    assert_eq!(call().echo.map(|echo| (echo.tail_ms, echo.nlp)), Some((32, false)));
    assert!((75.0..=100.0).contains(&call().jitter_delay_ms.unwrap()), "{:?}", call());

    let _others = (rig.say(2, &[], false), rig.client.open(16, &Options::new(Format::Hdlc)));
    for (arguments, why) in [
        ("1 --mode clear --tail-ms 999", "16 to 256"),
        ("1 --mode clear --rx-gain 25", "-24 to 24 dB"),
        ("1 --mode clear --rx-gain inf", "give a number"),
        ("1 --mode clear --jitter-max-ms 79", "80 ms, would be above"),
        ("1 --jitter-fixed-ms 65536", "up to 600 ms"),
        ("1 --echo off --tail-ms 64", "has no tail"),
        ("1", "required"),
        ("2 --jitter-min-ms 20", "has no jitter buffer"),
        ("3 --nlp on", "channel 3 is not open"),
        ("16 --nlp on", "nothing to set"),
    ] {
        assert_says(rig.run(&format!("set {arguments}")), false, why);
    }
    assert_eq!(call().mode, Some(Mode::Voice));
    assert_says(rig.run("set 1 --mode data --echo off"), true, "");
    assert_eq!((call().mode, call().echo), (Some(Mode::VoicebandData), None));
}
