//! Line signalling, dialling and tones.

use tdm_client::LineEvent::*;
use tdm_client::{Direction, Event, Format, Hook, Reason};
use tdm_tests::signals::*;
use tdm_tests::*;

const ROBBED: &str =
    "span=1,0,0,esf,b8zs\nspan=2,1,0,esf,b8zs\ne&m=1,25\nfxoks=2\nfxsks=26\nbchan=3,27
    span=3,0,0,d4,ami\nspan=4,0,0,d4,ami\ne&m=49,73";

fn digits(events: Vec<Event>) -> String {
    let digit = |event| match event {
        Event::DigitBegin(digit, Direction::FromLine) | Event::PulseDigit(digit) => Some(digit),
        _ => None,
    };
    events.into_iter().filter_map(digit).collect()
}

#[test]
fn an_e_and_m_wink_call_with_digits() {
    let e1 = "span=1,0,0,cas,hdb3\nspan=2,1,0,cas,hdb3\ne&me1=17,48";
    for (config, numbers) in [(ROBBED, [1, 25]), (ROBBED, [49, 73]), (e1, [17, 48])] {
        let rig = Rig::configured(config);
        rig.advance(500);
        let [mut a, mut b] = numbers.map(|number| rig.open(number, Format::Linear));
        a.hook(Hook::OffHook).unwrap();
        rig.advance(400);
        assert_eq!(events(&mut b), [Event::Line(RingOrOffHook)]);
        b.hook(Hook::Wink).unwrap();
        assert_eq!(b.hook(Hook::Wink).unwrap_err().reason(), Some(Reason::Busy));
        rig.advance(400);
        assert_eq!(
            (events(&mut a), events(&mut b)),
            (vec![Event::Line(WinkOrFlash)], vec![Event::Line(HookComplete)])
        );
        a.dial("T55#1").unwrap();
        rig.advance(900);
        assert!(events(&mut a).contains(&Event::DialComplete));
        assert_eq!(digits(events(&mut b)), "55#1");
        let line = b.status().unwrap().line.unwrap();
        assert_eq!(
            (line.received_bits >> 2, &*line.received, &*line.state),
            (3, "off_hook", "on_hook")
        );
        drop(a);
        rig.advance(100);
        assert_eq!(events(&mut b), [Event::Line(OnHook)], "closing hangs up");
    }
}

#[test]
fn an_exchange_rings_a_telephone_and_hears_its_pulses() {
    let rig = Rig::configured(ROBBED);
    let (mut exchange, mut telephone) = (rig.open(2, Format::Linear), rig.open(26, Format::Linear));
    rig.advance(2100);
    exchange.hook(Hook::Start).unwrap();
    rig.advance(2200);
    assert_eq!(events(&mut telephone), [RingBegin, RingOrOffHook].map(Event::Line));
    // Caller ID goes this way, on hook between the bursts.
    read_all(&mut telephone);
    write_all(&mut exchange, &to_bytes(&tone(1200.0, -14.0, 300)));
    rig.advance(300);
    assert!(level_at(&to_samples(&read_all(&mut telephone))[400..], 1200.0) > -15.0);
    telephone.hook(Hook::OffHook).unwrap();
    rig.advance(700);
    assert!(events(&mut exchange).ends_with(&[Event::Line(RingOrOffHook)]));
    exchange.hook(Hook::OffHook).unwrap();
    rig.advance(700);
    telephone.dial("P30").unwrap();
    rig.advance(3000);
    assert_eq!(digits(events(&mut exchange)), "30");
    assert!(events(&mut telephone).ends_with(&[Event::DialComplete]));
}

#[test]
fn raw_bits_cross_and_go_back_to_idle() {
    let rig =
        Rig::configured("span=1,0,0,cas,hdb3\nspan=2,1,0,cas,hdb3\ncas=1-15,17-46,48-62:1101");
    rig.advance(50);
    let (a, mut b, mut neighbour) =
        (rig.open(20, Format::ALaw), rig.open(51, Format::ALaw), rig.open(50, Format::ALaw));
    a.set_bits(0b0001).unwrap();
    rig.advance(50);
    assert_eq!(a.hook(Hook::OffHook).unwrap_err().reason(), Some(Reason::Invalid));
    drop(a);
    rig.advance(50);
    assert_eq!(
        (events(&mut b), events(&mut neighbour)),
        (vec![Event::Bits(0b0001), Event::Bits(0b1101)], vec![])
    );
}

#[test]
fn a_zone_tone_plays_until_the_client_writes() {
    let rig = Rig::configured(
        "span=1,0,0,ccs,hdb3\nspan=2,1,0,ccs,hdb3\nbchan=1,32\nloadzone=us\nloadzone=de\ndefaultzone=de",
    );
    let (mut a, mut b) = (rig.open(1, Format::Linear), rig.open(32, Format::Linear));
    a.play_tone(Some(0)).unwrap();
    rig.advance(300);
    a.write(&[0; 16]).unwrap();
    rig.advance(300);
    let heard = to_samples(&read_all(&mut b));
    assert!(
        (level_at(&heard[800..2400], 425.0) + 10.0).abs() < 0.3
            && level_at(&heard[2600..], 425.0) < -60.0
    );
}

#[test]
fn the_continuity_loop_sends_the_line_back() {
    let rig = Rig::configured(ROBBED);
    let (mut tester, looped) = (rig.open(3, Format::Clear), rig.open(27, Format::MuLaw));
    looped.set_loopback(true).unwrap();
    write_all(&mut tester, &pattern(2, 800));
    rig.advance(200);
    assert!(contains(&read_all(&mut tester), &pattern(2, 800)));
}
