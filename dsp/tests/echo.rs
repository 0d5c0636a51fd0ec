//! The canceller on synthetic speech. `tests/interop/echo` runs it on recorded speech.

use std::ops::Range;
use std::time::Duration;

use tdm_dsp::echo::{Canceller, Config, TAIL_RANGE_MS, Trainer, VectorPath};
use tdm_dsp::g711::Law;
use tdm_dsp::level::{db, mean_power, rms_dbm0, to_sample};
use tdm_dsp::rng::Rng;
use tdm_dsp::sim::talker::synthetic_speech;
use tdm_dsp::sim::{EchoPath, Hybrid, TestCall, noise, samples_in};
use tdm_dsp::{CHUNK_SAMPLES, padded_chunk};

const SAMPLES: usize = 64_000;

fn config(change: impl FnOnce(&mut Config)) -> Config {
    let mut config = Config::default();
    change(&mut config);
    config
}

fn without_nlp() -> Config {
    config(|config| config.nlp = false)
}

fn cancel(config: Config, rin: &[i16], sin: &[i16]) -> Vec<i16> {
    Canceller::new(config).unwrap().process_recording(&mut Trainer::new(), rin, sin)
}

fn speech(seed: u64, level_dbm0: f32) -> Vec<i16> {
    synthetic_speech(seed, SAMPLES, level_dbm0)
        .into_iter()
        .map(|sample| Law::ALaw.quantise(sample))
        .collect()
}

fn echo(rin: &[i16], hybrid: usize, loss_db: f32, delay_ms: usize) -> Vec<f32> {
    EchoPath::new(Hybrid::ALL[hybrid], loss_db, delay_ms * CHUNK_SAMPLES).echo_of(rin)
}

fn as_floats(samples: &[i16]) -> Vec<f32> {
    samples.iter().map(|&sample| sample.into()).collect()
}

/// The sum of `parts` and a little noise, through A-law.
fn line(parts: &[&[f32]]) -> Vec<i16> {
    let noise = noise::white(9, SAMPLES, -68.0);
    let sum = |at: usize| noise[at] + parts.iter().map(|part| part[at]).sum::<f32>();
    (0..SAMPLES).map(|at| Law::ALaw.quantise(to_sample(sum(at)))).collect()
}

fn loss_db(before: &[i16], after: &[i16], seconds: Range<f32>) -> f32 {
    let stretch = samples_in(seconds);
    rms_dbm0(&before[stretch.clone()]) - rms_dbm0(&after[stretch])
}

fn signal_to_error_db(wanted: &[i16], got: &[i16], seconds: Range<f32>) -> f32 {
    let error: Vec<i16> = wanted.iter().zip(got).map(|(a, b)| a.saturating_sub(*b)).collect();
    loss_db(wanted, &error, seconds)
}

fn test_call(number: usize) -> TestCall {
    let [far, near] =
        [0, 100].map(|seed| synthetic_speech(seed + number as u64, TestCall::SAMPLES, -18.0));
    TestCall::new(number, &far, &near)
}

#[test]
fn every_hybrid_is_cancelled_at_once_after_double_talk_and_after_a_change() {
    for number in 0..8 {
        let call = test_call(number);
        let sout = cancel(without_nlp(), &call.rin, &call.sin);
        for (seconds, least_db) in
            [(0.5..1.5, 20.0), (8.0..12.0, 25.0), (18.0..19.5, 25.0), (23.0..24.0, 20.0)]
        {
            let removed_db = call.echo_removed_db(&sout, seconds.clone());
            assert!(removed_db > least_db, "call {number}, {seconds:?} s: {removed_db} dB");
        }
    }
}

#[test]
fn the_nlp_removes_the_rest_and_spares_the_near_talker() {
    for number in 0..8 {
        let call = test_call(number);
        let sout = cancel(config(|config| config.comfort_noise = false), &call.rin, &call.sin);
        assert!(call.combined_loss_db(&sout, 2.0..12.0) > 55.0, "call {number}");
        assert!(
            signal_to_error_db(&call.near, &sout, TestCall::DOUBLE_TALK_S) > 30.0,
            "call {number}"
        );
    }
}

#[test]
fn every_vector_path_agrees_with_the_portable_one() {
    let call = test_call(3);
    let on = |path| {
        cancel(
            config(|config| (config.nlp, config.vector_path) = (false, path)),
            &call.rin,
            &call.sin,
        )
    };
    let portable = on(VectorPath::PORTABLE);
    for path in VectorPath::available() {
        let difference: Vec<i16> = on(path).iter().zip(&portable).map(|(a, b)| a - b).collect();
        println!("{path} differs by {} dBm0", rms_dbm0(&difference));
        assert!(loss_db(&call.sin, &difference, 1.0..12.0) > 40.0, "{path}");
    }
}

#[test]
fn each_tail_reaches_its_end_and_no_further() {
    let rin = speech(1, -16.0);
    for (tail_ms, delay_ms, is_reached) in
        [(16, 16, true), (17, 0, true), (64, 100, false), (160, 140, true), (256, 256, true)]
    {
        let sin = line(&[&echo(&rin, 3, 8.0, delay_ms)]);
        let sout =
            cancel(config(|config| (config.nlp, config.tail_ms) = (false, tail_ms)), &rin, &sin);
        let expected_db = if is_reached { 28.0..45.0 } else { -1.0..3.0 };
        assert!(expected_db.contains(&loss_db(&sin, &sout, 3.0..8.0)), "{tail_ms} ms");
    }
}

#[test]
fn a_tail_out_of_range_is_refused_and_any_other_fits_in_32_kib() {
    let with_tail = |tail_ms| Canceller::new(config(|config| config.tail_ms = tail_ms));
    assert_eq!(
        with_tail(257).err().unwrap().to_string(),
        "an echo tail of 257 ms is out of range; choose 16 to 256 ms"
    );
    assert!(with_tail(15).is_err());
    assert!(with_tail(*TAIL_RANGE_MS.end()).unwrap().memory_bytes() < 32 << 10);
}

#[test]
fn three_reflections_are_cancelled() {
    for seed in 0..4 {
        let rin = speech(seed as u64, -16.0);
        let sin = line(&[
            &echo(&rin, seed, 10.0, 4),
            &echo(&rin, seed + 2, 13.0, 55),
            &echo(&rin, seed + 4, 22.0, 112),
        ]);
        assert!(loss_db(&sin, &cancel(without_nlp(), &rin, &sin), 3.0..8.0) > 30.0, "{seed}");
    }
}

#[test]
fn dc_offsets_in_both_directions_do_no_harm() {
    let talk = speech(2, -16.0);
    let echo = echo(&talk, 1, 8.0, 30);
    let rin: Vec<i16> = talk.iter().map(|sample| sample - 700).collect();
    let sout = cancel(without_nlp(), &rin, &line(&[&echo, &[500.0; SAMPLES]]));
    assert!(loss_db(&line(&[&echo]), &sout, 3.0..8.0) > 28.0);
}

#[test]
fn near_speech_is_untouched_while_the_far_end_is_silent() {
    let near = as_floats(&speech(4, -30.0));
    let with_offset = line(&[&near, &[300.0; SAMPLES]]);
    assert_eq!(cancel(Config::default(), &line(&[]), &with_offset), with_offset);

    let mut rin = speech(3, -16.0);
    rin[samples_in(3.0..8.0)].fill(8);
    let sin = line(&[&echo(&rin, 0, 6.0, 20), &[&[0.0; 24_000], &near[..]].concat()]);
    let after_the_tail = samples_in(3.2..8.0);
    assert_eq!(cancel(Config::default(), &rin, &sin)[after_the_tail.clone()], sin[after_the_tail]);
}

#[test]
fn double_talk_on_a_line_without_echo_is_left_alone() {
    for seed in 0..8 {
        let mut near = speech(seed + 50, -24.0);
        near[samples_in(0.0..2.0)].fill(0);
        let sin = line(&[&as_floats(&near)]);
        let sout = cancel(Config::default(), &speech(seed, -16.0), &sin);
        assert!(signal_to_error_db(&sin, &sout, 2.0..8.0) > 33.0, "{seed}");
    }
}

#[test]
fn comfort_noise_has_the_level_and_the_spectrum_of_the_line() {
    let tilt_db = |samples: &[i16]| {
        let [sums, differences] = [1, -1].map(|sign| {
            samples.windows(2).map(|pair| pair[0] + sign * pair[1]).collect::<Vec<_>>()
        });
        db(mean_power(&sums) / mean_power(&differences))
    };
    let mut rin = speech(5, -12.0);
    rin[samples_in(0.0..1.0)].fill(0);
    for spectrum in [noise::HOTH_SPECTRUM, &[(1000.0, 0.0)], &[(500.0, 0.0), (3000.0, 15.0)]] {
        let noise = noise::coloured(1, SAMPLES, -52.0, spectrum);
        let sout = cancel(Config::default(), &rin, &line(&[&echo(&rin, 2, 6.0, 40), &noise]));
        let (real, sout) = (&line(&[&noise])[16_000..], &sout[16_000..]);
        assert!(signal_to_error_db(real, sout, 0.0..6.0) < 3.0, "the real noise came through");
        assert!((rms_dbm0(sout) - rms_dbm0(real)).abs() < 1.0);
        assert!((tilt_db(sout) - tilt_db(real)).abs() < 1.5);
    }
}

#[test]
fn the_figures_describe_the_line_until_a_reset() {
    let rin = speech(6, -16.0);
    let response = [0.25];
    let sin = line(&[&EchoPath::from_response(&response, 333).echo_of(&rin)]);
    let mut canceller = Canceller::new(Config::default()).unwrap();
    let first = canceller.process_recording(&mut Trainer::new(), &rin, &sin);
    let stats = canceller.stats();
    assert_eq!(stats.delay_ms, Some(333.0 / 8.0));
    assert!((stats.return_loss_db.unwrap() - 12.0).abs() < 0.5);
    assert!((30.0..40.0).contains(&stats.enhancement_db.unwrap()));
    assert!((-68.0..-63.0).contains(&stats.noise_dbm0));

    canceller.reset();
    assert_eq!(canceller.stats().delay_ms, None);
    assert_eq!(canceller.process_recording(&mut Trainer::new(), &rin, &sin), first);
}

#[test]
fn cancellers_that_all_start_at_once_take_turns_and_all_converge() {
    let rin = speech(7, -16.0);
    let sin = line(&[&echo(&rin, 5, 9.0, 70)]);
    let least_removed_db = |allowance: Duration| {
        let mut channels: Vec<_> =
            (0..40).map(|_| (Canceller::new(without_nlp()).unwrap(), Vec::new())).collect();
        let mut trainer = Trainer::new();
        for (rin, sin) in rin.chunks(CHUNK_SAMPLES).zip(sin.chunks(CHUNK_SAMPLES)) {
            trainer.start_tick_with(allowance);
            for (canceller, sout) in &mut channels {
                sout.extend(canceller.process(&padded_chunk(rin), &padded_chunk(sin)));
                canceller.train(&mut trainer);
            }
        }
        assert!(trainer.deferred_steps() > 0);
        channels.iter().map(|(_, sout)| loss_db(&sin, sout, 5.0..8.0)).fold(f32::MAX, f32::min)
    };
    assert!(least_removed_db(Duration::from_micros(60)) > 25.0);
    assert_eq!(least_removed_db(Duration::ZERO), 0.0);
}

#[test]
fn no_signal_upsets_the_canceller_for_long() {
    let mut rng = Rng::new(1);
    let rin = speech(8, -16.0);
    let sin = line(&[&echo(&rin, 4, 9.0, 10)]);
    let mut trainer = Trainer::new();
    for tail_ms in [16, 23, 128, 256] {
        let mut canceller =
            Canceller::new(config(|config| (config.nlp, config.tail_ms) = (false, tail_ms)))
                .unwrap();
        for _ in 0..60 {
            let len = 1 + rng.below(4000);
            let [far, near] = [(); 2].map(|()| extreme_signal(&mut rng, len));
            let near = if rng.chance(0.3) { &far } else { &near };
            canceller.process_recording(&mut trainer, &far, near);
            (0..rng.below(3) * 20).for_each(|_| canceller.bypass(&padded_chunk(&far)));
        }
        let sout = canceller.process_recording(&mut trainer, &rin, &sin);
        assert!(
            loss_db(&sin, &sout, 6.0..8.0) > 20.0,
            "{tail_ms} ms: {}",
            loss_db(&sin, &sout, 6.0..8.0)
        );
    }
}

fn extreme_signal(rng: &mut Rng, len: usize) -> Vec<i16> {
    let (kind, period, level) = (rng.below(5), 1 + rng.below(200), rng.bits() as i16);
    let sample = |at: usize| match kind {
        0 => 0,
        1 => level,
        2 => rng.bits() as i16,
        3 => [i16::MIN, i16::MAX][at / period % 2],
        _ => i16::MIN * i16::from(at.is_multiple_of(period)),
    };
    (0..len).map(sample).collect()
}
