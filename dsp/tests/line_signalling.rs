//! Two ends of a line, wired bit to bit.

use tdm_dsp::dial::LineEvent::*;
use tdm_dsp::dial::{Cadence, Hook, Line, LineEvent, Protocol, State, WrongState};

type Log = Vec<(u32, LineEvent)>;

/// What each end reports, and when, over some milliseconds.
fn run(ends: &mut [Line; 2], milliseconds: u32) -> [Log; 2] {
    let mut logs = [Vec::new(), Vec::new()];
    for ms in 1..=milliseconds {
        let bits = [ends[1].bits(), ends[0].bits()];
        for i in 0..2 {
            ends[i].tick(bits[i], &mut |event| logs[i].push((ms, event)));
        }
    }
    logs
}

fn settled(first: Protocol, second: Protocol) -> [Line; 2] {
    let mut ends = [Line::new(first), Line::new(second)];
    run(&mut ends, 2500);
    ends
}

#[test]
fn a_wink_start_call() {
    for protocol in [Protocol::EAndM, Protocol::EAndME1] {
        let mut ends = settled(protocol, protocol);
        ends[0].hook(Hook::Start).unwrap();
        assert_eq!(ends[0].hook(Hook::Wink), Err(WrongState(State::Start)));
        assert_eq!(run(&mut ends, 2000), [vec![(2000, HookComplete)], vec![(300, RingOrOffHook)]]);
        ends[1].hook(Hook::Wink).unwrap();
        assert_eq!(run(&mut ends, 500), [vec![(201, WinkOrFlash)], vec![(200, HookComplete)]]);
        ends[1].hook(Hook::OffHook).unwrap();
        assert_eq!(run(&mut ends, 1000), [vec![(300, RingOrOffHook)], vec![]]);
        ends[0].hook(Hook::OnHook).unwrap();
        assert_eq!(run(&mut ends, 1000), [vec![], vec![(1, OnHook)]]);
    }
}

#[test]
fn ringing_follows_the_cadence_and_repeats_from_its_mark() {
    let mut ends = settled(Protocol::FxoLoop, Protocol::FxsLoop);
    ends[0].cadence = Cadence::new(&[100, 200, -300, 400]);
    ends[0].hook(Hook::Start).unwrap();
    let [exchange, telephone] = run(&mut ends, 1400);
    let ringer = [(100, RingerOff), (300, RingerOn), (600, RingerOff), (1000, RingerOn)];
    assert_eq!(exchange, [&ringer[..], &[(1300, RingerOff)]].concat());
    assert_eq!(telephone[..3], [(1, RingBegin), (150, RingOrOffHook), (301, RingBegin)]);
}

#[test]
fn a_telephone_pulses_flashes_and_hangs_up() {
    let mut ends = settled(Protocol::FxoLoop, Protocol::FxsLoop);
    ends[1].hook(Hook::OffHook).unwrap();
    assert_eq!(run(&mut ends, 1000)[0], [(1, RingOrOffHook)]);
    ends[1].pulse(10);
    let heard = vec![(51, PulseStart), (1200, PulseDigit('0'))];
    assert_eq!(run(&mut ends, 2000), [heard, vec![(1750, PulsesSent)]]);
    ends[1].hook(Hook::Flash).unwrap();
    assert_eq!(run(&mut ends, 1000), [vec![(801, WinkOrFlash)], vec![(800, HookComplete)]]);
    ends[1].hook(Hook::OnHook).unwrap();
    assert_eq!(run(&mut ends, 2000)[0], [(1250, OnHook)]);
}

#[test]
fn kewl_start_tells_the_telephone_of_a_hang_up() {
    let mut ends = settled(Protocol::FxoKewl, Protocol::FxsKewl);
    ends.iter_mut().for_each(|end| end.hook(Hook::OffHook).unwrap());
    run(&mut ends, 1000);
    ends[0].hook(Hook::OnHook).unwrap();
    assert_eq!(run(&mut ends, 600), [vec![(500, HookComplete)], vec![(1, OnHook)]]);
    assert_eq!(ends[0].hook(Hook::OffHook), Err(WrongState(State::AfterKewl)));
}

#[test]
fn a_ground_start_is_reported_once() {
    let mut ends = settled(Protocol::FxoGround, Protocol::FxsGround);
    ends[1].hook(Hook::Start).unwrap();
    assert_eq!(run(&mut ends, 100)[0], [(1, RingOrOffHook)]);
    ends[0].hook(Hook::OffHook).unwrap();
    assert_eq!(run(&mut ends, 3000), [vec![], vec![(1900, HookComplete)]]);
    ends[0].hook(Hook::OnHook).unwrap();
    assert_eq!(run(&mut ends, 100)[1], [(1, OnHook)]);
}
