//! Measures what a millisecond of one TE435 costs in the driver and in its model, in lockstep.

use std::sync::Arc;
use std::time::{Duration, Instant};

use tdm_dsp::g711::Law;
use tdm_dsp::sim::{EchoPath, Hybrid, talker};
use tdm_spans::model::{FarEnd, Model};
use tdm_spans::{CardOptions, CardType, Result, SpanConfig, TICK};

const STEPS: u32 = 20_000;

fn main() -> Result<()> {
    let speech: Arc<[i16]> = talker::synthetic_speech(1, 80_000, -20.0).into();
    for far_ends in [0, 120] {
        let model = Model::new(CardType::TE435, "");
        model.cable_pairs();
        for index in 0..far_ends {
            let path = EchoPath::new(Hybrid::ALL[index % 8], 10.0, 7 * index);
            let talker = FarEnd::new(Law::ALaw).talking(speech.clone(), 613 * index);
            model.attach(
                index % 4,
                index / 4,
                talker.echoing(path).with_noise(-68.0, index as u64),
            );
        }
        let (model_us, driver_us) = median_costs(&model)?;
        println!("{far_ends:3} far ends: model {model_us:.1} µs, driver {driver_us:.1} µs");
    }
    Ok(())
}

fn median_costs(model: &Model) -> Result<(f64, f64)> {
    let mut card = model.open(&CardOptions::default())?;
    card.control.configure(&[Some(SpanConfig::E1_PRI); 4])?;
    let mut chunks = card.chunks();
    let (mut in_model, mut in_driver) = (Vec::new(), Vec::new());
    for step in 0..STEPS {
        let start = Instant::now();
        model.step();
        let stepped = Instant::now();
        while card.port.receive(step * TICK, &mut chunks).is_some() {
            chunks.iter_mut().for_each(|chunk| chunk.transmit.copy_from_slice(&chunk.received));
            card.port.transmit(&chunks);
        }
        in_driver.push(stepped.elapsed());
        in_model.push(stepped - start);
    }
    let median_us = |mut times: Vec<Duration>| {
        times.sort();
        times[times.len() / 2].as_secs_f64() * 1e6
    };
    Ok((median_us(in_model), median_us(in_driver)))
}
