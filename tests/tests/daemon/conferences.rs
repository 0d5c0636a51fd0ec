//! Channels that hear each other.

use tdm_client::protocol::{Command, Membership, Role, Route};
use tdm_client::{Channel, Event, Format, Reason};
use tdm_tests::signals::*;
use tdm_tests::*;

const PITCHES: [f64; 4] = [400.0, 900.0, 1500.0, 2600.0];

/// Each party says its own pitch. Returns, for each, a digit for every party that it hears.
fn who_hears_whom(rig: &Rig, parties: &mut [&mut Channel]) -> Vec<String> {
    for (party, hz) in parties.iter_mut().zip(PITCHES) {
        read_all(party);
        write_all(party, &to_bytes(&tone(hz, -20.0, 300)));
    }
    rig.advance(400);
    let hearing = |party: &mut &mut Channel| {
        let heard = to_samples(&read_all(party));
        let levels = PITCHES.map(|hz| level_at(&heard[800..2400], hz));
        assert!(
            levels.iter().all(|level| (level + 20.0).abs() < 0.5 || *level < -55.0),
            "{levels:?}"
        );
        "0123"
            .chars()
            .zip(levels)
            .filter(|&(_, level)| level > -21.0)
            .map(|(digit, _)| digit)
            .collect()
    };
    parties.iter_mut().map(hearing).collect()
}

#[test]
fn parties_on_different_threads_hear_each_other_and_not_themselves() {
    let rig = Rig::e1();
    let [mut a, mut b, mut c] = [1, 33, 96].map(|number| rig.open(number, Format::Linear));
    let legs = [32, 2, 65].map(|number| rig.open(number, Format::ALaw));
    let mut operator = rig.client.open_pseudo(&roomy(Format::Linear)).unwrap();
    let conference = operator.join(None).unwrap();
    legs.iter().for_each(|leg| assert_eq!(leg.join(Some(conference)).unwrap(), conference));
    let parties = &mut [&mut a, &mut b, &mut c, &mut operator];
    assert_eq!(who_hears_whom(&rig, parties), ["123", "023", "013", "012"]);
    legs[1].command(Command::Mute(true)).unwrap();
    legs[2].leave().unwrap();
    assert_eq!(who_hears_whom(&rig, parties), ["3", "", "", "0"]);
}

#[test]
fn a_three_way_call_as_asterisk_makes_it() {
    let rig = Rig::e1();
    let (mut telephone, mut first) = (rig.open(1, Format::Linear), rig.open(32, Format::Linear));
    let mut second = rig.client.open_pseudo(&roomy(Format::Linear)).unwrap();
    let member = Membership {
        number: 7,
        role: Role::Split,
        talks: true,
        listens: true,
        client_talks: true,
        client_listens: true,
    };
    first.command(Command::Route(Route::Conference(member))).unwrap();
    second.join(Some(7)).unwrap();
    assert_eq!(
        who_hears_whom(&rig, &mut [&mut telephone, &mut first, &mut second]),
        ["12", "02", "01"]
    );
}

#[test]
fn a_monitor_hears_the_directions_it_asks_for() {
    let rig = Rig::e1();
    let (mut far, mut near) = (rig.open(1, Format::Linear), rig.open(32, Format::Linear));
    let mut monitor = rig.client.open_pseudo(&roomy(Format::Linear)).unwrap();
    for (received, sent, expected) in [(true, false, "0"), (false, true, "1"), (true, true, "01")] {
        monitor
            .command(Command::Route(Route::Monitor {
                channel: 32,
                received,
                sent,
                before_canceller: false,
            }))
            .unwrap();
        assert_eq!(
            who_hears_whom(&rig, &mut [&mut far, &mut near, &mut monitor]),
            ["1", "0", expected]
        );
    }
}

#[test]
fn bridges_and_cross_connects_are_bit_exact_across_threads_and_sources() {
    let rig = Rig::configured(
        "span=1,0,0,cas,hdb3\nspan=2,0,0,cas,hdb3\nspan=3,0,0,cas,hdb3\nspan=4,0,0,cas,hdb3
        dynamic=loc,1:0,4,0\ndynamic=loc,1:1,4,0
        bchan=1,94,3,34,65,96,4,129\ndacs=32:63\ndacs=35:125\ncas=2,95:1001\ndacsrbs=33:64",
    );
    assert_eq!(
        rig.client.open(63, &roomy(Format::Clear)).unwrap_err().reason(),
        Some(Reason::Busy)
    );
    let bridge = [34, 65].map(|number| rig.open(number, Format::ALaw));
    bridge[0].bridge_from(65).unwrap();
    bridge[1].bridge_from(34).unwrap();
    rig.advance(50);
    for (from, to) in [(1, 94), (94, 1), (2, 95), (3, 96), (96, 3), (4, 129), (129, 4)] {
        let (mut a, mut b) = (rig.open(from, Format::Clear), rig.open(to, Format::Clear));
        write_all(&mut a, &pattern(from.into(), 4000));
        rig.advance(600);
        assert!(contains(&read_all(&mut b), &pattern(from.into(), 4000)), "{from} to {to}");
    }
    let (a, mut b) = (rig.open(2, Format::ALaw), rig.open(95, Format::ALaw));
    a.set_bits(0b0101).unwrap();
    rig.advance(50);
    assert_eq!(events(&mut b), [Event::Bits(0b0101)]);
}

#[test]
fn conferences_stop_growing_at_their_limit() {
    let rig = Rig::e1();
    let options = tdm_client::Options::new(Format::MuLaw).queued();
    let members: Vec<_> = (0..161).map(|_| rig.client.open_pseudo(&options).unwrap()).collect();
    let refused: Vec<_> = members.iter().filter_map(|member| member.join(Some(1)).err()).collect();
    assert_eq!(
        refused.iter().map(|error| error.reason()).collect::<Vec<_>>(),
        [Some(Reason::Limit)]
    );
    rig.advance(5);
}
