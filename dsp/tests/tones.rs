//! The detectors at the edges of their tolerances, and what a timeslot decides from them.

use tdm_dsp::g711::Law;
use tdm_dsp::rng::Rng;
use tdm_dsp::sim::{CompositeSource, noise, talker};
use tdm_dsp::timeslot::{Direction, Event, Mode, Monitor};
use tdm_dsp::tones::synth::{self, Answer, Fsk, bits_of, mix, silence, tones, v8_sequence};
use tdm_dsp::tones::{Digit, Signal};

const VBD: Event = Event::Mode(Mode::VoicebandData);
const VOICE: Event = Event::Mode(Mode::Voice);

/// `TONE_TRIALS=200 cargo test -p tdm-dsp --test tones` makes a long sweep of it.
fn trials() -> u64 {
    std::env::var("TONE_TRIALS").map_or(3, |count| count.parse().unwrap())
}

struct Log(Vec<(i64, Event)>);

impl Log {
    fn of(from_line: &[i16], to_line: &[i16]) -> Self {
        Self::of_monitor(&mut Monitor::new(0), from_line, to_line, 0)
    }

    fn of_monitor(monitor: &mut Monitor, from_line: &[i16], to_line: &[i16], origin: i64) -> Self {
        let chunk = |samples: &[i16], ms: usize| {
            let chunk = samples.as_chunks().0.get(ms).copied().unwrap_or_default();
            Law::ALaw.decode_chunk(&Law::ALaw.encode_chunk(&chunk))
        };
        let mut events = Vec::new();
        for ms in 0..from_line.len().max(to_line.len()) / 8 {
            let report = |event| events.push((ms as i64 + 1 - origin, event));
            monitor.process(&chunk(from_line, ms), &chunk(to_line, ms), report);
        }
        Self(events)
    }

    /// The signal at a random moment, in either direction, in noise. Times count from its start.
    fn in_noise(signal: &[i16], noise_dbm0: f32, seed: u64) -> Self {
        let mut rng = Rng::new(seed);
        let lead = 800 + rng.below(800);
        let padded = [&vec![0; lead], signal, &silence(100)].concat();
        let noisy = mix(&padded, &noise::white(seed, padded.len(), noise_dbm0));
        let (from_line, to_line): (&[_], &[_]) =
            if seed.is_multiple_of(2) { (&noisy, &[]) } else { (&[], &noisy) };
        Self::of_monitor(&mut Monitor::new(seed as u32), from_line, to_line, lead as i64 / 8)
    }

    fn first(&self, wanted: Event) -> Option<i64> {
        self.0.iter().find(|(_, event)| *event == wanted).map(|&(ms, _)| ms)
    }

    fn signals(&self) -> Vec<Signal> {
        let signal = |&(_, event): &_| if let Event::Signal(s, _) = event { Some(s) } else { None };
        self.0.iter().filter_map(signal).collect()
    }

    fn digits(&self) -> String {
        let key = |&(_, e): &_| {
            if let Event::DigitBegan(d, _) = e { Some(Digit::to_char(d)) } else { None }
        };
        self.0.iter().filter_map(key).collect()
    }
}

fn shifted(fsk: Fsk, hz: f32) -> Fsk {
    Fsk { mark_hz: fsk.mark_hz + hz, space_hz: fsk.space_hz + hz, ..fsk }
}

/// Each signal at a level, with its frequencies at `edge` (-1 to 1) of their tolerance, and the
/// time within which it must fix the buffer.
fn data_signals(level: f32, edge: f32) -> Vec<(Signal, i64, Vec<i16>)> {
    let single = |hz: f32, tolerance: f32, ms| tones(&[(hz + edge * tolerance, level)], ms);
    let several = |parts: &[(f32, f32)], ms| {
        tones(&parts.iter().map(|(hz, db)| (hz + 7.0 * edge, level + db)).collect::<Vec<_>>(), ms)
    };
    let keyed = |fsk, bits: &[bool]| shifted(fsk, 12.0 * edge).samples(bits, level);
    let answer = |tone: Answer| Answer { hz: 2100.0 + 21.0 * edge, ..tone }.samples(level, 1000);
    let baudot = |baud, text: &str| {
        let scale = 1.0 + 0.04 * edge;
        let bits: Vec<bool> = text.chars().map(|bit| bit == '1').collect();
        Fsk { mark_hz: 1400.0 * scale, space_hz: 1800.0 * scale, baud }.samples(&bits, level)
    };
    let text = v8_sequence(b"Hello, is anybody there? GA");
    vec![
        (Signal::Ans, 1000, answer(Answer::PLAIN)),
        (Signal::Ansam, 1000, answer(Answer::MODULATED)),
        (Signal::AnsReversed, 1000, answer(Answer::REVERSED)),
        (Signal::AnsamReversed, 1000, answer(Answer::MODULATED_REVERSED)),
        (Signal::Cng, 200, single(1100.0, 38.0, 425)),
        (Signal::Ct, 200, single(1300.0, 15.0, 500)),
        (Signal::Ci, 200, keyed(Fsk::V21_LOW, &v8_sequence(&[0, 0xc1]).repeat(3))),
        (Signal::Ci, 200, keyed(Fsk::V21_HIGH, &v8_sequence(&[0, 0x41]).repeat(3))),
        (Signal::V21Preamble, 1000, keyed(Fsk::V21_HIGH, &bits_of(&[0x7e; 32]))),
        (Signal::Tone2225, 1000, single(2225.0, 15.0, 1000)),
        (Signal::V22Ones, 200, single(2250.0, 7.0, 105)),
        (Signal::V22Ones, 200, several(&[(2250.0, -1.3), (2850.0, -12.7), (1800.0, -7.0)], 105)),
        (Signal::V22Ones, 200, several(&[(2250.0, -2.1), (2850.0, -13.5), (550.0, -4.8)], 105)),
        (Signal::V22Ones, 200, several(&[(1050.0, -0.3), (1650.0, -11.7)], 105)),
        (Signal::V8bisInitiating, 200, several(&[(1375.0, -3.0), (2002.0, -3.0)], 285)),
        (Signal::V8bisResponding, 200, several(&[(1529.0, -3.0), (2225.0, -3.0)], 400)),
        (Signal::Baudot, 1000, baudot(45.45, "1111111011111111111")),
        (Signal::Baudot, 1000, baudot(50.0, "0110001101001111")),
        (Signal::V21Low, 1000, single(980.0, 12.0, 500)),
        (Signal::V21Low, 1000, keyed(Fsk { baud: 110.0, ..Fsk::V21_LOW }, &text)),
        (Signal::V21Low, 1000, keyed(Fsk::V21_LOW, &text)),
        (Signal::V21High, 1000, single(1650.0, 12.0, 500)),
        (Signal::V21High, 1000, keyed(Fsk::V21_HIGH, &text)),
        (Signal::Bell103, 1000, single(1270.0, 10.0, 700)),
        (
            Signal::Bell103,
            1000,
            keyed(Fsk { mark_hz: 1270.0, space_hz: 1070.0, baud: 300.0 }, &text),
        ),
    ]
}

#[test]
fn every_signal_fixes_the_buffer_in_time_under_its_own_name() {
    let mut faults = Vec::new();
    for (level, edge) in [-6.0, -31.0].into_iter().flat_map(|l| [(l, -1.0), (l, 0.0), (l, 1.0)]) {
        for (case, (signal, within_ms, samples)) in data_signals(level, edge).iter().enumerate() {
            for seed in 0..trials() {
                let log = Log::in_noise(samples, level - 10.0, seed * 101 + case as u64);
                let in_time = log.first(VBD).is_some_and(|ms| ms <= *within_ms);
                if !in_time || log.signals().last() != Some(signal) || !log.digits().is_empty() {
                    faults.push(format!("{case} {signal:?} {level} {edge}: {:?}", log.0));
                }
            }
        }
    }
    assert!(faults.is_empty(), "{} faults:\n{}", faults.len(), faults.join("\n"));
}

fn disabled_at(tone: Answer, level: f32, noise: f32, seed: u64) -> Option<i64> {
    Log::in_noise(&tone.samples(level, 2600), noise, seed).first(Event::Canceller(false))
}

#[test]
fn only_reversals_on_time_disable_the_canceller() {
    let mut seed = 0;
    for (hz, depth, level) in [(2079.0, 0.0, -31.0), (2121.0, 0.2, -31.0), (2079.0, 0.2, -6.0)] {
        for interval_ms in [425, 450, 475].repeat(trials() as usize) {
            for step_degrees in [155.0, 180.0, 205.0, 0.0, 90.0, 110.0, -110.0] {
                seed += 1;
                let tone = Answer { hz, depth, step_degrees, interval_ms };
                let log = Log::in_noise(&tone.samples(level, 2000), level - 10.0, seed);
                let disabled = log.first(Event::Canceller(false)).map(|ms| ms <= 1000);
                assert_eq!(
                    disabled,
                    (step_degrees > 150.0).then_some(true),
                    "{tone:?} {:?}",
                    log.0
                );
                assert!(log.first(Event::Nlp(false)).is_some_and(|ms| ms <= 1000), "{tone:?}");
            }
        }
    }
    for interval_ms in [100, 150, 225, 350, 550, 900, 1500] {
        assert_eq!(disabled_at(Answer { interval_ms, ..Answer::REVERSED }, -12.0, -60.0, 1), None);
    }
    for hz in [1900.0, 2025.0, 2225.0, 2350.0] {
        assert_eq!(disabled_at(Answer { hz, ..Answer::REVERSED }, -12.0, -60.0, 1), None);
    }
}

#[test]
fn noise_inhibits_disabling_at_the_tones_level_but_not_5_db_below() {
    for seed in 0..2 * trials() {
        for level in [-30.5, -6.0] {
            assert_eq!(disabled_at(Answer::REVERSED, level, level, seed), None);
            assert!(disabled_at(Answer::REVERSED, level, level - 5.0, seed).is_some(), "{seed}");
        }
    }
}

#[test]
fn the_holding_band_keeps_the_canceller_off_and_quiet_releases_it() {
    let released_after = |then: &[i16], other_way: bool| {
        let tone = Answer::REVERSED.samples(-12.0, 1200);
        let log = match other_way {
            true => Log::of(&tone, &[&silence(1200), then].concat()),
            false => Log::of(&[&tone, then].concat(), &[]),
        };
        assert_eq!(log.first(Event::Nlp(true)), log.first(Event::Canceller(true)));
        log.first(Event::Canceller(true)).map(|ms| ms - 1200)
    };
    for holding in [(390.0, -27.0), (700.0, -31.0), (1800.0, -31.0), (3000.0, -31.0)] {
        let with_drop_out = [silence(100), tones(&[holding], 2000)].concat();
        assert_eq!(released_after(&with_drop_out, false), None);
        assert_eq!(released_after(&with_drop_out, true), None);
    }
    let offset = vec![2000; 8000];
    for weak in
        [200.0, 1000.0, 3400.0].map(|hz| tones(&[(hz, -36.0)], 1000)).iter().chain([&offset])
    {
        assert!(released_after(weak, false).is_some_and(|ms| (200..=300).contains(&ms)));
    }
}

#[test]
fn voice_returns_after_long_silence_or_speech_but_not_for_test_signals_or_text() {
    let after = |signal: &[i16], then: &[i16]| {
        let log = Log::of(&[signal, then].concat(), &[]);
        assert!(log.first(VBD).is_some());
        log.first(VOICE).map(|ms| ms - signal.len() as i64 / 8)
    };
    let answer = Answer::REVERSED.samples(-12.0, 2000);
    assert!(after(&answer, &silence(9000)).is_some_and(|ms| (7000..8000).contains(&ms)));
    let speech = talker::synthetic_speech(3, 80_000, -18.0);
    assert!(after(&answer, &speech).is_some_and(|ms| ms < 4000));
    for source in [CompositeSource::single_talk(), CompositeSource::double_talk()] {
        assert_eq!(after(&answer, &source.samples(160_000, -16.0)), None);
    }
    assert_eq!(after(&Fsk::BAUDOT.samples(&bits_of(&[0x3f, 0xf6]), -20.0), &silence(60_000)), None);

    let calling = [tones(&[(1100.0, -15.0)], 500), silence(3000)].concat().repeat(3);
    assert_eq!(Log::of(&calling, &speech).first(VOICE), None);
}

#[test]
fn signalling_sets_a_mode_that_lasts() {
    let (mut monitor, mut events) = (Monitor::new(0), Vec::new());
    monitor.set_mode(Mode::VoicebandData, |event| events.push(event));
    let call = [talker::synthetic_speech(1, 40_000, -18.0), silence(9000)].concat();
    assert_eq!(Log::of_monitor(&mut monitor, &call, &[], 0).0, []);
    Log::of_monitor(&mut monitor, &Answer::REVERSED.samples(-12.0, 1000), &[], 0);
    monitor.set_mode(Mode::Voice, |event| events.push(event));
    assert_eq!(events, [VBD, Event::Canceller(true), Event::Nlp(true), VOICE]);
}

#[test]
fn the_tones_of_ordinary_calls_are_not_data() {
    let intercept =
        [(985.2, 380), (1428.5, 380), (1776.7, 380)].map(|(hz, ms)| tones(&[(hz, -15.0)], ms));
    let plain = [425.0, 440.0, 1000.0, 1020.0, 1400.0, 2025.0, 2300.0]
        .map(|hz| tones(&[(hz, -12.0)], 2000));
    let speech = talker::synthetic_speech(9, 2_400_000, -16.0);
    for sound in plain.into_iter().chain([intercept.concat(), speech]) {
        assert_eq!(Log::of(&sound, &[]).0, []);
    }
}

const KEYS: &str = "0123456789*#ABCD";

/// All keys, with the given errors of frequency and levels of the low and high tone.
fn dialled(errors: [f32; 2], levels: [f32; 2], on_ms: usize) -> Vec<i16> {
    let press = |(at, key)| {
        let hz = Digit::from_char(key).unwrap().frequencies_hz();
        let parts = [0, 1].map(|tone| (hz[tone] * (1.0 + errors[tone] / 100.0), levels[tone]));
        [tones(&parts, on_ms), vec![0; 320 + 7 * at]].concat()
    };
    KEYS.chars().enumerate().flat_map(press).collect()
}

#[test]
fn digits_are_accepted_and_refused_as_q24_says() {
    let mut faults = Vec::new();
    for seed in 0..trials() {
        for levels in [[-28.0, -28.0], [-20.0, -28.0], [-28.0, -24.0], [-4.0, -4.0]] {
            let noise = f32::max(levels[0], levels[1]) - 11.0;
            let mut expect = |errors, on_ms, noise, keys| {
                let heard = Log::in_noise(&dialled(errors, levels, on_ms), noise, seed).digits();
                if heard != keys {
                    faults.push(format!("{levels:?} {errors:?} {on_ms} ms {noise}: {heard}"));
                }
            };
            for noise in [-90.0, noise] {
                for errors in [[0.0, 0.0], [1.5, 1.5], [-1.5, -1.5], [1.5, -1.5], [-1.5, 1.5]] {
                    expect(errors, 40, noise, KEYS);
                }
                for errors in [[3.5, 0.0], [-3.5, 0.0], [0.0, 3.5], [0.0, -3.5]] {
                    expect(errors, 100, noise, "");
                }
                expect([0.0; 2], 23, noise, "");
                expect([0.0; 2], 700, noise, KEYS);
            }
        }
    }
    assert!(faults.is_empty(), "{} faults:\n{}", faults.len(), faults.join("\n"));
}

#[test]
fn digits_are_heard_over_dial_tone() {
    let dial_tones: [&[(f32, f32)]; 5] = [
        &[(350.0, -13.0), (440.0, -13.0)],
        &[(350.0, -13.0), (450.0, -13.0)],
        &[(400.0, -13.0), (450.0, -13.0)],
        &[(425.0, -8.0)],
        &[(400.0, -16.0)],
    ];
    for (seed, dial_tone) in (0..5 * trials()).zip(dial_tones.iter().cycle()) {
        for (errors, levels) in
            [([-1.5; 2], [-28.0; 2]), ([1.5; 2], [-20.0, -28.0]), ([0.0; 2], [-10.0; 2])]
        {
            let both = mix(&dialled(errors, levels, 40), &tones(dial_tone, 1500));
            assert_eq!(
                Log::in_noise(&both, -60.0, seed).digits(),
                KEYS,
                "{dial_tone:?} {levels:?}"
            );
        }
    }
}

#[test]
fn a_key_press_is_one_event_despite_drop_outs_and_its_echo() {
    let five = Digit::from_char('5').unwrap();
    let press = |level, ms| synth::digit(five, level, ms);
    for seed in 0..10 * trials() {
        let broken =
            [press(-12.0, 63), silence(10), press(-12.0, 60), silence(40), press(-12.0, 40)];
        assert_eq!(Log::in_noise(&broken.concat(), -50.0, seed).digits(), "55");
    }
    let echo = [silence(110), press(-18.0, 80), silence(200)].concat();
    let ended = Event::DigitEnded { digit: five, direction: Direction::ToLine, duration_ms: 80 };
    let events: Vec<Event> =
        Log::of(&echo, &[silence(5), press(-12.0, 80)].concat()).0.iter().map(|e| e.1).collect();
    assert_eq!(events, [Event::DigitBegan(five, Direction::ToLine), ended]);
}

#[test]
fn no_digit_is_reported_during_a_data_exchange() {
    let keys = dialled([0.0; 2], [-12.0; 2], 50);
    let call = [Answer::PLAIN.samples(-12.0, 1000), keys.clone(), silence(1200), keys].concat();
    assert_eq!(Log::of(&call, &[]).digits(), KEYS);
}
