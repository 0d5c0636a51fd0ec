//! Underruns, and the depth of the ring.

use tdm_spans::model::{Fault, Model};
use tdm_spans::*;

use crate::bench::*;

#[test]
fn a_delay_within_the_depth_costs_nothing() {
    let mut bench = Bench::new(CardType::TE435, &[E1; 4]);
    bench.oversleep(2);
    bench.run(20);
    assert_eq!(bench.ring(), (3, 0));
    assert!(bench.ticks.iter().all(|tick| tick.missed_ms == 0));
    bench.assert_nothing_lost(0);
}

#[test]
fn an_underrun_is_counted_and_repeats_no_stale_data() {
    let mut bench = Bench::new(CardType::TE435, &[E1; 4]);
    bench.oversleep(9);
    bench.run(20);
    assert_eq!(bench.ring(), (6, 1));
    assert_eq!(bench.ticks.iter().map(|tick| tick.missed_ms).sum::<u32>(), 7);
    bench.model.inject(Fault::Underrun);
    bench.run(20);
    assert_eq!(bench.ring(), (7, 2));
    bench.assert_nothing_lost(0);
}

#[test]
fn the_ring_grows_to_its_limit_and_shrinks_back_without_loss() {
    let mut bench = Bench::new(CardType::TE131, &[E1]);
    for _ in 0..5 {
        bench.oversleep(40);
        bench.run(30);
    }
    assert_eq!(bench.ring(), (20, 5));
    bench.run(190_000);
    assert_eq!(bench.ring(), (3, 5));
    assert_eq!(bench.ticks.iter().filter(|tick| !tick.wants_transmit).count(), 17);
    bench.assert_nothing_lost(0);
}

#[test]
fn the_ring_stays_deep_while_the_driver_keeps_being_late() {
    let mut bench = Bench::new(CardType::TE131, &[E1]);
    for _ in 0..20 {
        bench.oversleep(7);
        bench.run(3000);
    }
    assert_eq!(bench.ring(), (8, 2));
}

#[test]
fn depths_that_cannot_be_are_refused() {
    for (least, most) in [(1, 12), (5, 4), (3, 33)] {
        let mut options = CardOptions::default();
        (options.min_depth_ms, options.max_depth_ms) = (least, most);
        let error = Model::new(CardType::TE435, "").open(&options).err().unwrap();
        assert!(error.to_string().contains("from 2 to 32 ms"));
    }
}
