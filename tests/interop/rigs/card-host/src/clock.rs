//! Steps the models no faster than the emulated guest can follow, however busy the host is.

use std::sync::Arc;
use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::Result;

use crate::device::{Device, Route, State};
use crate::machine::{Machine, View};

const LOOK_INTERVAL: Duration = Duration::from_micros(300);
/// A guest that stays busy still gets a step this often.
const LONGEST_STEP: Duration = Duration::from_millis(100);

pub fn run(mut machine: Machine, devices: &[Arc<Device>]) -> Result<()> {
    while devices.iter().all(|device| device.lock().trace.is_empty()) {
        sleep(10 * LOOK_INTERVAL);
    }
    machine.get_acquainted().inspect_err(|error| eprintln!("card-host: {error}"))?;
    loop {
        let started = Instant::now();
        for device in devices {
            match step(&machine, device) {
                Route::Message { address, data } => machine.send_message(address, data)?,
                Route::Pin => machine.pulse_pin(device.slot)?,
                Route::Off => {}
            }
        }
        // Two looks in a row, as the processor also sleeps while it waits for one of our registers.
        let mut idle_looks = 0;
        while idle_looks < 2 && started.elapsed() < LONGEST_STEP {
            sleep(LOOK_INTERVAL);
            idle_looks = if machine.is_idle() { idle_looks + 1 } else { 0 };
        }
        sleep(tdm_spans::TICK.saturating_sub(started.elapsed()));
    }
}

/// Steps one card, unless it is waiting for the guest, and says how to interrupt.
fn step(machine: &Machine, device: &Device) -> Route {
    let mut state = device.lock();
    let slot_and_function = device.slot << 3 | device.function;
    let memory = View { machine, slot_and_function, is_bus_master: state.is_bus_master() };
    let mut line_rose = false;
    if !state.model.would_underrun_in(&memory) || state.last_step.elapsed() > state.patience {
        state.last_step = Instant::now();
        line_rose = state.model.step_in(&memory);
        count_marks(&mut state);
    }
    match state.interrupt_route() {
        Route::Message { .. } if !line_rose => Route::Off,
        Route::Pin if !state.model.interrupt_line() => Route::Off,
        route => route,
    }
}

fn count_marks(state: &mut State) {
    for span in 0..state.model.card_type().spans() {
        let Some(signal) = state.model.line(span) else { continue };
        for (octets, channel) in signal.octets.iter().zip(1..) {
            match *octets {
                mark if mark == [channel; 8] => state.marks.in_place += 1,
                mark @ [1..=31, ..] if mark == [mark[0]; 8] => state.marks.misplaced += 1,
                _ => {}
            }
        }
    }
}
