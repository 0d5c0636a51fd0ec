//! Cards that fail, and the end of a card's use.

use tdm_spans::model::{Fault, Misuse, Model};
use tdm_spans::*;

use crate::bench::*;

fn failure(bench: &Bench) -> String {
    match bench.status().health {
        Health::Failed(reason) => reason,
        Health::Working => "none".into(),
    }
}

#[test]
fn a_failed_card_is_reported_keeps_ticking_and_comes_back() {
    for (fault, reason) in [
        (Fault::Stall, "has not interrupted"),
        (Fault::LostInterrupts, "has not interrupted"),
        (Fault::Vanish, "all ones"),
    ] {
        let mut bench = Bench::new(CardType::TE435, &[timed(E1, 1), E1]);
        bench.model.inject(fault);
        bench.run(1100);
        assert!(failure(&bench).contains(reason), "{}", failure(&bench));
        assert_eq!([bench.alarms(0), bench.alarms(2)], ["red", "ok"]);
        bench.ticks.clear();
        bench.run(500);
        assert_eq!((bench.ticks.len(), bench.chunks[0].received[0]), (500, [0xd5; 8]));

        bench.run(5000);
        bench.model.repair();
        bench.run(17_000);
        assert_eq!((failure(&bench), bench.alarms(0)), ("none".into(), "ok".into()));
        assert_eq!((bench.hears(0), bench.model.clock_span()), (Some(1), Some(0)));
        assert!(bench.events.contains(&Event::Health(Health::Working)));
    }
}

#[test]
fn a_card_that_is_absent_at_first_takes_its_settings_later() {
    let model = Model::new(CardType::TE235, "");
    model.cable_pairs();
    model.inject(Fault::Vanish);
    let mut bench = Bench::on(model);
    bench.configure(&[T1; 2]);
    bench.run(500);
    assert_eq!(bench.alarms(1), "red");
    bench.model.repair();
    bench.run(1000);
    assert_eq!((bench.alarms(1), bench.hears(1)), ("ok".into(), Some(0)));
}

#[test]
fn a_stopped_process_does_not_blame_its_card() {
    let mut bench = Bench::new(CardType::TE435, &[E1; 4]);
    bench.oversleep(5000);
    bench.source.control.poll(bench.now);
    bench.run(100);
    assert_eq!(failure(&bench), "none");
}

#[test]
fn odd_flash_contents_are_named() {
    let open = |serial, firmware| {
        let mut bench = Bench::on(Model::with_flash(CardType::TE435, serial, firmware));
        bench.run(10);
        bench.events.iter().map(ToString::to_string).collect::<String>()
    };
    assert!(open("", 0x13001e).contains("no serial number"));
    assert!(open("1TE999F", 0x13001e).contains("\"1TE999F\" names no model"));
    assert!(open("1TE435F", 0xff00_001e).contains("faulty"));
    assert!(open("1TE435F", 0x13_0000).contains("did not boot"));
    assert!(open("1TE435F", 0x0e_0017).starts_with("its firmware is e0017, not 13001e"));
    assert_eq!(open(&format!("1TE435F{}", "9".repeat(200)), 0x13001e), "");
}

#[test]
fn dropping_the_control_half_silences_the_lines() {
    let mut bench = Bench::new(CardType::TE435, &[timed(E1, 1); 4]);
    assert!(bench.model.line(0).is_some());
    bench.source.control = software_clock().control;
    bench.run(20);
    for span in 0..4 {
        assert_eq!((bench.model.line(span), bench.model.leds(span)), (None, (false, false)));
    }
}

#[test]
fn a_card_left_running_by_a_crash_is_taken_over_safely() {
    let crashed = Bench::new(CardType::TE435, &[timed(E1, 1), E1]);
    let mut bench = Bench::on(crashed.model.clone());
    std::mem::forget(crashed);
    bench.configure(&[T1; 2]);
    bench.run(50);
    bench.assert_nothing_lost(0);
}

#[test]
fn the_model_notices_each_misuse() {
    let misuses_of = |writes: &[(usize, u32)]| {
        let model = Model::new(CardType::TE435, "");
        writes.iter().for_each(|(offset, value)| model.write(*offset, &value.to_be_bytes()));
        model.step();
        model.misuses()
    };
    assert_eq!(misuses_of(&[(0x2004, 4), (0x2004, 2)]), [Misuse::ClockChangedWhileRunning]);
    let reset = [(0, 0x800), (0x2004, 2), (0, 0)];
    assert_eq!(misuses_of(&reset), [Misuse::FramerResetOnRecoveredClock]);
    assert_eq!(misuses_of(&[(0x2004, 0xe00)]), [Misuse::FpgaReset]);
    assert_eq!(misuses_of(&[(0x270, !1), (0x268, 6), (0x260, 0x9e)]), [Misuse::FlashWritten]);
    assert_eq!(misuses_of(&[(0x2000, 0x1000), (0x2004, 4)]), [Misuse::DmaFault]);
}
