//! Alarms, clocks, counters, loopbacks and LEDs.

use tdm_spans::model::{Fault, Wiring};
use tdm_spans::*;

use crate::bench::*;

#[test]
fn a_pulled_cable_is_red_after_its_debounce_and_recovers_after_probation() {
    for config in [E1, T1] {
        let mut bench = Bench::new(CardType::TE236, &[config; 2]);
        bench.model.set_pulled(0, true);
        bench.run(2400);
        assert_eq!((bench.alarms(1), bench.model.leds(1)), ("ok".into(), (true, false)));
        bench.run(200);
        assert_eq!([bench.alarms(0), bench.alarms(1)], ["red", "red"]);
        let blink = [(); 2].map(|()| (bench.run(500), bench.model.leds(1)).1);
        assert!(blink.contains(&(false, true)) && blink.contains(&(false, false)));
        assert!(bench.model.line(1).unwrap().yellow);

        bench.model.set_pulled(0, false);
        bench.run(4900);
        assert_eq!(bench.alarms(0), "yellow, recovering");
        bench.run(200);
        assert_eq!([bench.alarms(0), bench.alarms(1)], ["ok", "ok"]);
        assert!(!bench.model.line(1).unwrap().yellow);
    }
}

#[test]
fn short_breaks_raise_no_alarm() {
    let mut bench = Bench::new(CardType::TE131, &[E1]);
    for pulled in [true, false, true, false] {
        bench.model.set_pulled(0, pulled);
        bench.run(2000);
    }
    assert_eq!(bench.events, []);
}

#[test]
fn blue_yellow_and_not_open_are_told_apart() {
    let mut not_open = T1;
    not_open.not_open = true;
    let mut bench = Bench::new(CardType::TE435, &[T1, T1, not_open, T1]);
    bench.model.inject(Fault::AllOnes(0));
    bench.run(400);
    assert_eq!([bench.alarms(2), bench.alarms(3)], ["not_open", "ok"]);
    bench.run(3000);
    assert_eq!([0, 1, 3].map(|span| bench.alarms(span)), ["red, blue", "yellow", "yellow"]);
    assert_eq!(bench.model.leds(3), (true, true));
}

#[test]
fn ends_that_disagree_show_it() {
    let plain = SpanConfig::new(Framing::Ccs, Coding::Hdb3);
    let mut bench =
        Bench::new(CardType::TE435, &[E1, plain, T1, SpanConfig::new(Framing::D4, Coding::B8zs)]);
    bench.run(1000);
    assert_eq!([1, 2, 3].map(|span| bench.alarms(span)), ["yellow", "red", "red"]);
    bench.configure(&[E1, E1]);
    bench.run(100);
    assert_eq!([bench.alarms(0), bench.alarms(1)], ["ok", "ok"]);
}

#[test]
fn the_clock_fails_over_and_returns() {
    for card in [CardType::TE435, CardType::TE235] {
        let spans = [timed(E1, 2), timed(E1, 1), E1, E1];
        let mut bench = Bench::new(card, &spans[..card.spans()]);
        (0..card.spans()).for_each(|span| bench.model.wire(span, Wiring::Exchange));
        let mut clock_after = |span, pulled, ms| {
            bench.model.set_pulled(span, pulled);
            bench.run(ms);
            assert_eq!(bench.model.clock_span(), bench.status().clock_span);
            bench.model.clock_span()
        };
        assert_eq!(clock_after(1, true, 2400), Some(1));
        assert_eq!(clock_after(1, true, 200), Some(0));
        assert_eq!(clock_after(0, true, 2600), None);
        assert_eq!(clock_after(0, false, 4900), None);
        assert_eq!(clock_after(0, false, 200), Some(0));
        assert_eq!(clock_after(1, false, 5100), Some(1));
        assert_eq!(bench.ring(), (3, 0));
    }
}

#[test]
fn an_underrun_during_a_change_of_clock_does_not_restart_dma_early() {
    for delay_ms in 0..3 {
        let mut bench = Bench::new(CardType::TE435, &[timed(E1, 1), E1]);
        bench.configure(&[E1, E1]);
        bench.source.control.poll(bench.now);
        bench.run(delay_ms);
        bench.oversleep(8);
        bench.run(30);
        assert_eq!(bench.model.clock_span(), None);
        bench.assert_nothing_lost(0);
    }
}

#[test]
fn the_span_that_gives_the_clock_can_be_set_up_anew() {
    let mut bench = Bench::new(CardType::TE132, &[timed(E1, 1)]);
    bench.configure(&[timed(T1, 1)]);
    assert_eq!(bench.model.line(0).unwrap().framing, Framing::Ccs);
    bench.run(50);
    assert_eq!(bench.model.line(0).unwrap().framing, Framing::Esf);
    assert_eq!(bench.model.clock_span(), Some(0));
}

#[test]
fn errors_and_slips_are_counted_on_the_right_span() {
    let mut bench = Bench::new(CardType::TE435, &[E1; 4]);
    bench.model.inject(Fault::BitErrors(0, 1e-3));
    bench.model.inject(Fault::Slip(2));
    bench.maintain(2, Maintenance::InsertFramingError);
    bench.run(1500);
    bench.model.repair();
    bench.run(2000);
    let [hit, its_peer, slipped, framed] = [0, 1, 2, 3].map(|s| bench.status().spans[s].counters);
    assert!((2700..3300).contains(&hit.code_violations), "{hit:?}");
    assert_eq!((hit.errored_seconds, hit.slips), (2, 0));
    assert!(hit.crc_errors > 1000 && hit.crc_errors == its_peer.far_end_errors);
    assert_eq!((slipped.slips, slipped.framing_errors, framed.framing_errors), (1, 0, 1));
    bench.maintain(0, Maintenance::ResetCounters);
    assert_eq!(bench.status().spans[0].counters, Counters::default());
}

#[test]
fn loopbacks_turn_the_signal_round() {
    let mut bench = Bench::new(CardType::TE235, &[E1; 2]);
    for (action, heard) in [
        (Maintenance::LocalLoop, [0, 0]),
        (Maintenance::LineLoop, [1, 1]),
        (Maintenance::PayloadLoop, [1, 1]),
        (Maintenance::Off, [1, 0]),
    ] {
        bench.maintain(0, action);
        bench.run(20);
        assert_eq!([bench.hears(0), bench.hears(1)], heard.map(Some), "{action:?}");
        assert_eq!(bench.status().spans[0].alarms.loopback, action != Maintenance::Off);
    }
    let refusal = bench.source.control.maintain(0, Maintenance::SendLoopUp).unwrap_err();
    assert_eq!(refusal.to_string(), "port 1: loop codes exist only on T1");
}

#[test]
fn loop_codes_loop_the_far_end_and_release_it() {
    let mut bench = Bench::new(CardType::TE435, &[T1; 2]);
    for (code, heard) in [(Maintenance::SendLoopUp, 0), (Maintenance::SendLoopDown, 1)] {
        bench.maintain(0, code);
        bench.run(700);
        assert_ne!(bench.hears(0), Some(heard));
        bench.run(200);
        bench.maintain(0, Maintenance::Off);
        bench.run(1000);
        assert_eq!(bench.hears(0), Some(heard));
    }
}
