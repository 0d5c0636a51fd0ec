use tdm_client::protocol::{Maintenance, Request};

use crate::{Rig, assert_says, row};

#[test]
fn a_looped_span_passes_and_a_busy_timeslot_is_left_alone() {
    let rig = Rig::new("");
    rig.client.request(&Request::Maintain { span: 2, action: Maintenance::PayloadLoop }).unwrap();
    rig.daemon.advance(100);
    let test = rig.start("bert --span 1 --seconds 1 --pattern prbs15");
    rig.daemon.advance(1100);
    let outcome = test.finish();
    assert!(row(&outcome.1, "31")[1].parse::<u32>().unwrap() > 60_000, "{outcome:?}");
    assert_says(outcome, true, "31 of 31 timeslots passed");

    let _call = rig.say(5, &[], false);
    assert_says(rig.run("bert --span 1"), false, "channel 5 is busy");
    assert_says(rig.run("bert --span 9"), false, "span 9 has no timeslot");
    assert_says(rig.run("bert 999"), false, "channel 999 does not exist");
}

#[test]
fn a_break_and_a_line_without_a_loop_both_fail() {
    let rig = Rig::new("");
    let test = rig.start("bert 1 32 2 63 94 --seconds 3");
    for (milliseconds, plugged) in [(1200, false), (100, true)] {
        rig.daemon.advance(milliseconds);
        rig.client.request(&Request::Cable { span: 3, plugged }).unwrap();
    }
    rig.daemon.advance(1800);
    let (passed, text) = test.finish();
    assert!(!passed && text.contains("2 of 5 timeslots passed"), "{text}");
    assert_eq!(row(&text, "32")[2..], ["0", "0", "0", "0", "pass"]);
    assert_eq!(row(&text, "2")[6..], ["no", "pattern"]);
    assert_eq!(row(&text, "94")[4..], ["1", "1", "pattern", "lost"]);
}

#[test]
fn robbed_bits_are_no_errors() {
    let lines = "span=1,0,0,esf,b8zs\nspan=2,0,0,esf,b8zs\ne&m=1,25\nclear=2-3";
    let rig = Rig::try_new("", Some(lines)).unwrap();
    let test = rig.start("bert 1 25 --seconds 1");
    rig.daemon.advance(1100);
    assert_says(test.finish(), true, "2 of 2 timeslots passed");
    assert_says(rig.run("bert 2"), false, "channel 2 is bonded");
}
