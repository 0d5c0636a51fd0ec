//! `tdmlab conform ts102929`: Annexes A and B of ETSI TS 102 929 V2.2.1, on two simulated gateways.

mod buffer;
mod canceller;
mod signals;

use std::process::ExitCode;

use tdm_dsp::g711::Law;
use tdmrtp::sim::{Connection, Gateway, Impairment};
use tdmrtp::{Codec, Profile};

use crate::report::{Output, Report};

const NETWORK_MS: usize = 5;

/// Changes each new gateway. Only the tests of these tests change anything.
type Prepare = fn(&mut Gateway);

pub fn run(output: Output) -> anyhow::Result<ExitCode> {
    let mut report = Report::start("ETSI TS 102 929 V2.2.1, Annexes A and B", output)?;
    let adaptive = buffer::first_call(|_| {});
    for test in &buffer::TESTS {
        test.run(&adaptive, |_| {}).into_iter().try_for_each(|outcome| report.add(outcome))?;
    }
    for test in canceller::tests() {
        test.run(|_| {}).into_iter().try_for_each(|outcome| report.add(outcome))?;
    }
    report.finish()
}

/// A new call in A-law and 20 ms packets. There is no V.152, so each gateway must hear for itself.
fn new_call(prepare: Prepare) -> Connection {
    let profile = Profile::new(Codec::G711(Law::ALaw));
    let mut gateways = [1, 2].map(|seed| Gateway::new(Law::ALaw, profile, seed));
    gateways.iter_mut().for_each(prepare);
    Connection::new(gateways, Impairment { delay_ms: NETWORK_MS, ..Impairment::default() }, 1)
}

/// Runs a call on which `caller` (0 for A, 1 for B) says the first signal and the other the second.
/// Returns what each heard, in the same order.
fn exchange(call: &mut Connection, caller: usize, mut said: [&[i16]; 2]) -> [Vec<i16>; 2] {
    said.rotate_left(caller);
    let mut heard = call.run(said);
    heard.rotate_left(caller);
    heard
}

#[cfg(test)]
mod tests {
    use tdm_dsp::jitter;
    use tdm_dsp::timeslot::Mode;

    use super::*;
    use crate::report::{Outcome, Verdict};

    const DEAF: Prepare = |gateway| gateway.timeslot.set_detection(false, |_| {});

    fn passes(outcomes: Vec<Outcome>) -> Vec<bool> {
        outcomes.iter().map(|outcome| outcome.verdict == Verdict::Pass).collect()
    }

    #[test]
    fn annex_a_fails_a_buffer_that_stays_adaptive_is_always_fixed_or_has_the_wrong_size() {
        let adaptive = buffer::first_call(|_| {});
        for test in buffer::TESTS.iter().step_by(3) {
            assert_eq!(passes(test.run(&adaptive, DEAF)), [true, false]);
        }
        let fixed =
            buffer::first_call(|gateway| gateway.timeslot.set_mode(Mode::VoicebandData, |_| {}));
        let small: Prepare = |gateway| {
            let mut config = jitter::Config::default();
            config.fixed_size_ms = 180;
            gateway.buffer.set_config(config);
        };
        assert_eq!(passes(buffer::TESTS[0].run(&fixed, small)), [false, false]);
    }

    #[test]
    fn annex_b_fails_without_a_disabler_or_without_a_canceller() {
        let tests = canceller::tests();
        let numbered = |number| tests.iter().find(|test| test.number == number).unwrap();
        assert_eq!(passes(numbered("B.1.1.1.3").run(DEAF)), [true, false]);
        let bare: Prepare = |gateway| drop(gateway.timeslot.swap_canceller(None));
        assert_eq!(passes(numbered("B.2.1.4.1").run(bare)), [false, false]);
        assert_eq!(passes(numbered("B.3.1.1").run(bare)), [false, true, false]);
    }
}
