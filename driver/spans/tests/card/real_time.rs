//! The real-time half allocates nothing, and works beside a model on another thread.

#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::time::Duration;

use tdm_spans::model::{Clockwork, Fault, Model, Pace};
use tdm_spans::*;

use crate::bench::*;

thread_local!(static HEAP_CALLS: Cell<u64> = const { Cell::new(0) });

struct Counting;

// SAFETY: it passes every call on to the system's allocator.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        HEAP_CALLS.set(HEAP_CALLS.get() + 1);
        // SAFETY: the caller's promises are the ones that `System` needs.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        HEAP_CALLS.set(HEAP_CALLS.get() + 1);
        // SAFETY: as above.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

#[test]
fn the_port_never_touches_the_heap() {
    let mut bench = Bench::new(CardType::TE435, &[]);
    bench.configure(&[timed(SpanConfig::new(Framing::Cas, Coding::Hdb3), 1); 4]);
    let mut heap_calls = 0;
    for ms in 0..4000 {
        match ms {
            100 => bench.oversleep(10),
            200 => bench.model.inject(Fault::Vanish),
            300 => bench.model.repair(),
            3000 => bench.source.control = software_clock().control,
            _ => {}
        }
        bench.oversleep(1);
        bench.source.control.poll(bench.now);
        let (port, before) = (&mut bench.source.port, HEAP_CALLS.get());
        wait([Wakeup { deadline: Duration::ZERO, ..port.wakeup() }]);
        while port.receive(bench.now, &mut bench.chunks).is_some() {
            port.transmit(&bench.chunks);
        }
        heap_calls += HEAP_CALLS.get() - before;
    }
    assert!(HEAP_CALLS.get() > 0);
    assert_eq!(heap_calls, 0);
}

#[test]
fn a_patient_model_on_the_wall_clock_loses_nothing() {
    let model = Model::new(CardType::TE435, "");
    model.cable_pairs();
    let mut bench = Bench::on(model.clone());
    bench.configure(&[E1; 4]);
    let clockwork = Clockwork::start(vec![model], Pace::Patient, || {}).unwrap();
    while bench.heard[0].len() < 200 {
        wait([bench.source.port.wakeup()]);
        if bench.transmitted % 50 == 49 {
            std::thread::sleep(10 * TICK);
        }
        bench.now = now();
        bench.serve();
    }
    bench.source.control.poll(now());
    assert!(clockwork.cpu_time() > Duration::ZERO);
    assert_eq!(bench.ring(), (3, 0));
    bench.assert_nothing_lost(0);
}
