//! The canceller and its tone disabler together.

use tdm_dsp::echo::{Canceller, Config, Trainer};
use tdm_dsp::g711::Law;
use tdm_dsp::level::{rms_dbm0, to_sample};
use tdm_dsp::sim::{EchoPath, Hybrid, talker};
use tdm_dsp::timeslot::{Direction, Event, Mode, Timeslot};
use tdm_dsp::tones::Digit;
use tdm_dsp::tones::synth::{Answer, digit, silence};

const LAW: Law = Law::MuLaw;

struct Rig {
    timeslot: Timeslot,
    trainer: Trainer,
    echo: EchoPath,
    events: Vec<Event>,
}

impl Rig {
    fn new() -> Self {
        let mut timeslot = Timeslot::new(LAW, 3);
        timeslot.swap_canceller(Some(Box::new(Canceller::new(Config::default()).unwrap())));
        let echo = EchoPath::new(Hybrid::ALL[0], 8.0, 200);
        Self { timeslot, trainer: Trainer::new(), echo, events: Vec::new() }
    }

    /// The level that the softswitch gets, and whether it is the line's, bit for bit.
    fn run(&mut self, far: &[i16], near: &[i16]) -> (f32, bool) {
        let (mut heard, mut exact) = (Vec::new(), true);
        for (ms, far) in far.as_chunks().0.iter().enumerate() {
            let to_line = LAW.encode_chunk(far);
            let echo = self.echo.process(&LAW.decode_chunk(&to_line));
            let near = |at| near.get(8 * ms + at).map_or(0.0, |&sample| f32::from(sample));
            let from_line = std::array::from_fn(|at| LAW.encode(to_sample(echo[at] + near(at))));
            self.trainer.start_tick();
            let report = |event| self.events.push(event);
            let received = self.timeslot.receive(&from_line, &to_line, &mut self.trainer, report);
            exact &= received.octets() == from_line;
            heard.extend(received.samples);
        }
        (rms_dbm0(&heard), exact)
    }
}

fn speech(seed: u64) -> Vec<i16> {
    talker::synthetic_speech(seed, 32_000, -16.0)
}

#[test]
fn reversals_from_either_side_leave_the_path_bit_exact_until_the_line_is_quiet() {
    let (tone, quiet) = (Answer::REVERSED.samples(-12.0, 1000), silence(1000));
    let data = Answer { hz: 1800.0, ..Answer::MODULATED }.samples(-12.0, 1000);
    for (far, near) in [(&tone, &quiet), (&quiet, &tone)] {
        let mut rig = Rig::new();
        rig.run(&speech(1), &[]);
        rig.run(far, near);
        assert!(rig.run(&data, &[]).1, "{:?}", rig.events);
        rig.run(&silence(400), &[]);
        rig.run(&speech(2), &[]);
        assert!(rig.run(&speech(3), &[]).0 < -55.0);
    }
}

#[test]
fn a_clear_channel_is_untouched_and_unheard() {
    let mut rig = Rig::new();
    rig.timeslot.set_mode(Mode::Clear, |_| {});
    assert!(rig.run(&speech(1), &Answer::REVERSED.samples(-12.0, 2000)).1);
    assert_eq!(rig.events, []);
}

#[test]
fn keys_are_heard_through_the_echo_of_a_prompt() {
    let mut rig = Rig::new();
    rig.run(&speech(1), &[]);
    let nine = Digit::from_char('9').unwrap();
    rig.run(&speech(2), &[silence(130), digit(nine, -18.0, 70)].concat().repeat(19));
    let pressed = Event::DigitBegan(nine, Direction::FromLine);
    assert_eq!(rig.events.iter().filter(|&&event| event == pressed).count(), 19);
}
