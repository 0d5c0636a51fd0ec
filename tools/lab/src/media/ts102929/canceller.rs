//! Annex B: only an answer tone with reversals disables the canceller, and a break enables it.

use tdm_dsp::level::{amplitude_ratio, rms_dbm0};
use tdm_dsp::sim::EchoPath;
use tdm_dsp::tones::synth::{Answer, silence};
use tdmrtp::sim::Connection;

use super::signals::{Opening, PERIOD_MS, c16, d16};
use super::{Prepare, exchange, new_call};
use crate::meters::{level, samples};
use crate::report::{Limit, Outcome, Plot};

const RETURN_LOSS_DB: f32 = 8.0;
const ECHO_DELAY_MS: usize = 20;
const ENABLED: Limit = Limit::AtLeast(25.0);
/// The annex says "ERLE > 1 dB" of a disabled canceller, which can only mean below.
const DISABLED: Limit = Limit::AtMost(1.0);
/// All sixteen digits once to converge on, and once to measure.
const PERIODS: usize = 8;

type Signal = (&'static str, fn(usize) -> Vec<i16>);
const C16: Signal = ("C16", c16);
const D16: Signal = ("D16", d16);

pub struct Test {
    pub number: String,
    name: String,
    caller: usize,
    opening: Opening,
    disables: bool,
    signal: Signal,
    then_breaks: bool,
}

pub fn tests() -> Vec<Test> {
    let tones = [
        ("ANS", Answer::PLAIN),
        ("ANSam", Answer::MODULATED),
        ("/ANS", Answer::REVERSED),
        ("/ANSam", Answer::MODULATED_REVERSED),
    ];
    let with_tones = |then: &str, opening: fn(Answer) -> Opening| {
        tones
            .map(|(name, tone)| (format!("{name}{then}"), opening(tone), tone.step_degrees > 0.0))
            .to_vec()
    };
    let menus = || vec![("/ANSam, CM and JM".to_owned(), Opening::Menus, true)];
    let groups = [
        (with_tones("", Opening::Tone), C16),
        (with_tones(" and a fax frame", Opening::FaxFrame), C16),
        (menus(), C16),
        (with_tones("", Opening::Tone), D16),
        (menus(), D16),
    ];
    let mut tests = Vec::new();
    for caller in [0, 1] {
        for ((openings, signal), group) in groups.iter().zip(1..) {
            for ((name, opening, disables), item) in openings.iter().cloned().zip(1..) {
                let number = format!("B.{}.1.{group}.{item}", caller + 1);
                tests.push(Test {
                    number,
                    name,
                    caller,
                    opening,
                    disables,
                    signal: *signal,
                    then_breaks: false,
                });
            }
        }
    }
    for (caller, signal) in [(0, D16), (1, C16)] {
        let (number, (name, opening, disables)) =
            (format!("B.3.1.{}", caller + 1), menus().remove(0));
        tests.push(Test { number, name, caller, opening, disables, signal, then_breaks: true });
    }
    tests
}

impl Test {
    pub fn run(&self, prepare: Prepare) -> Vec<Outcome> {
        let mut outcomes =
            vec![self.enhancement(&mut self.call(prepare), self.signal, "before", ENABLED)];
        let mut call = self.call(prepare);
        let [caller, called] = self.opening.signals(-12.0);
        exchange(&mut call, self.caller, [&caller, &called]);
        let limit = if self.disables { DISABLED } else { ENABLED };
        outcomes.push(self.enhancement(&mut call, self.signal, "after", limit));
        if self.then_breaks {
            // The signal ends on a pause of 101 ms, which is part of the 400.
            call.run([&silence(299); 2]);
            outcomes.push(self.enhancement(
                &mut call,
                C16,
                "after a 400 ms break following",
                ENABLED,
            ));
        }
        outcomes
    }

    /// The echo is on the called side.
    fn call(&self, prepare: Prepare) -> Connection {
        let mut call = new_call(prepare);
        let path =
            EchoPath::from_response(&[amplitude_ratio(-RETURN_LOSS_DB)], samples(ECHO_DELAY_MS));
        call.gateways[1 - self.caller].echo_path = Some(path);
        call
    }

    fn enhancement(
        &self,
        call: &mut Connection,
        signal: Signal,
        when: &str,
        limit: Limit,
    ) -> Outcome {
        let said = signal.1(2 * PERIODS);
        let [heard, _] = exchange(call, self.caller, [&said, &[]]);
        let uncancelled = rms_dbm0(&said) - RETURN_LOSS_DB;
        let value = uncancelled - rms_dbm0(&heard[heard.len() / 2..]);
        let (Limit::AtLeast(bound) | Limit::AtMost(bound)) = limit;
        let seconds = (PERIODS * PERIOD_MS) as f32 / 1000.0;
        let plot = Plot {
            x_label: "Time, s",
            y_label: "Returned echo, dBm0",
            curve: Plot::per_second(
                &level::over_time(&heard, 350.0)
                    .iter()
                    .map(|level| level.max(-80.0))
                    .collect::<Vec<_>>(),
                1000.0,
            ),
            masks: vec![[seconds, 2.0 * seconds].map(|at| (at, uncancelled - bound)).into()],
        };
        let name =
            format!("ERLE on {} {when} {} from {}", signal.0, self.name, ["B", "A"][self.caller]);
        let outcome = Outcome::measured(&self.number, &name, value, limit, "dB");
        if when == "before" { outcome } else { outcome.with_plot(plot) }
    }
}
