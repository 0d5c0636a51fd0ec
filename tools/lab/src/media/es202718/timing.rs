//! Clocks, delay and false digits (6.2.19 to 6.2.21).

use tdm_dsp::tones::synth::silence;
use tdmrtp::Rtp;

use super::bench::{Bench, Conditions, NOMINAL_DBM0, PACKET_MS, Way};
use crate::meters::{delay, highest, mean, milliseconds, samples};
use crate::report::{Limit, Outcome, Plot};

pub fn clock_accuracy(bench: &Bench, clause: &str, way: Way) -> Vec<Outcome> {
    const GROUP_MS: usize = 2500;
    let group = [delay::probe(4, 350), silence(1100)].concat();
    let said = group.repeat(120_000 / GROUP_MS);
    let curve = delay::track(&said, &bench.one_way(way, &said, Conditions::CLEAN), GROUP_MS, 500);
    let (time, delay) =
        (mean(curve.iter().map(|point| point.0)), mean(curve.iter().map(|point| point.1)));
    let covariance = mean(curve.iter().map(|point| (point.0 - time) * (point.1 - delay)));
    let ppm = 1000.0 * covariance / mean(curve.iter().map(|point| (point.0 - time).powi(2)));
    let masks = [-0.04, 0.04]
        .map(|ms_per_s| vec![(0.0, curve[0].1), (120.0, curve[0].1 + 120.0 * ms_per_s)])
        .into();
    let outcome = Outcome::measured(
        clause,
        &format!("{way} clock accuracy"),
        ppm.abs(),
        Limit::AtMost(40.0),
        "ppm",
    );
    let plot = Plot { x_label: "Time, s", y_label: "Delay, ms", curve, masks };
    vec![
        outcome
            .with_detail("of the software; a card has a crystal of its own".into())
            .with_plot(plot),
    ]
}

pub fn delay_variation(bench: &Bench, clause: &str) -> Vec<Outcome> {
    let packets = bench
        .call([&bench.speech.passage(7, 60_000, NOMINAL_DBM0), &[]], Conditions::CLEAN)
        .packets;
    let mut variation = 0.0;
    let steps = packets.windows(2).map(|pair| {
        variation +=
            ((pair[1].0 as f32 - pair[0].0 as f32 - PACKET_MS as f32).abs() - variation) / 16.0;
        variation
    });
    let values: Vec<f32> = steps.collect();
    let curve = Plot::per_second(&values, 1000.0 / PACKET_MS as f32);
    let plot = Plot {
        x_label: "Time, s",
        y_label: "Variation, ms",
        curve,
        masks: vec![vec![(0.0, 1.0), (60.0, 1.0)]],
    };
    let outcome = Outcome::measured(
        clause,
        "Send packet delay variation",
        highest(values),
        Limit::AtMost(1.0),
        "ms",
    );
    vec![
        outcome
            .with_detail("on simulated time; `tdmlab kpi live` measures a running host".into())
            .with_plot(plot),
    ]
}

pub fn false_digits(bench: &Bench, clause: &str) -> Vec<Outcome> {
    let digits_in = |part: usize| {
        let said = bench.speech.passage(100 + part, 25_000, -20.0);
        let packets = bench.call([&said, &[]], Conditions::CLEAN).packets;
        let events = packets.iter().filter_map(|(_, bytes)| Rtp::parse(bytes));
        events.filter(|packet| packet.payload_type == 101 && packet.marker).count() as f32
    };
    let count = (0..72).map(digits_in).sum();
    vec![Outcome::measured(
        clause,
        "False digits in 30 minutes of speech",
        count,
        Limit::AtMost(5.0),
        "digits",
    )]
}

/// The round trip in ms with this delay, in samples, on the way to the line.
pub fn round_trip_ms(bench: &Bench, receive: Option<usize>) -> f32 {
    bench.delays[0].zip(receive).map_or(f32::NAN, |(send, receive)| milliseconds(send + receive))
}

pub fn round_trip(bench: &Bench, clause: &str) -> Vec<Outcome> {
    let [send, receive] = [Way::Send, Way::Receive].map(|way| bench.delay(way) / samples(1));
    let value = round_trip_ms(bench, bench.delays[1]);
    let outcome =
        Outcome::measured(clause, "Round-trip delay, category A", value, Limit::AtMost(50.0), "ms");
    vec![outcome.with_detail(format!("send {send} ms, receive {receive} ms"))]
}
