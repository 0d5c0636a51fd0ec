//! G.168 Test 14: cancellers must not raise the error rate of low-speed modems (Figure 17).

use std::collections::VecDeque;

use libloading::Library;
use tdm_dsp::echo::{Canceller, Config, Trainer};
use tdm_dsp::g711::Law;
use tdm_dsp::level::{amplitude_ratio, power_at, to_sample};
use tdm_dsp::rng::Rng;
use tdm_dsp::sim::{EchoPath, Hybrid};
use tdm_dsp::timeslot::Timeslot;
use tdm_dsp::{CHUNK_SAMPLES, Octets};

use crate::spandsp::{self, Modem, Standard};

const TRAINING_MS: usize = 8000;
const DATA_MS: usize = 180_000;
const RECEIVE_LOSS_DB: f32 = 6.0;
/// Without cancellers the first hurts the modems; the second leaves any harm to the cancellers.
const RETURN_LOSSES_DB: [f32; 2] = [9.0, 90.0];
const SIGNAL_TO_NOISE_DB: f32 = 25.0;

/// With this many bad bits the call has failed, and doing no worse than that proves nothing.
const ALL_LOST: u32 = 10_000;

#[derive(Clone, Copy, PartialEq)]
enum Cancellers {
    Disabled,
    Enabled,
    /// Mutes a millisecond of every second, as a faulty NLP would.
    Clipping,
}

#[derive(Clone, Copy)]
struct Case {
    standard: Standard,
    hybrid: Hybrid,
    return_loss_db: f32,
    law: Law,
    level_dbm0: f32,
    /// T1; T2 is 3 dB.
    first_send_loss_db: f32,
    echo_delay_ms: usize,
    one_way_ms: usize,
    is_noisy: bool,
}

impl Case {
    /// Eight numbers in a row use each hybrid, and each setting at both ends of its range.
    fn new(standard: Standard, number: usize) -> Self {
        let bit = |mask: usize| (number & mask).count_ones() as usize % 2;
        Self {
            standard,
            hybrid: Hybrid::ALL[number % Hybrid::ALL.len()],
            return_loss_db: RETURN_LOSSES_DB[bit(8)],
            law: [Law::ALaw, Law::MuLaw][bit(7)],
            level_dbm0: [-8.0, -20.0][bit(1)],
            first_send_loss_db: [3.0, 9.0][bit(2)],
            echo_delay_ms: [2, 128][bit(4)],
            one_way_ms: [10, 260][bit(3)],
            is_noisy: bit(5) == 1,
        }
    }
}

/// A modem, its line and hybrid, the timeslot, and the network towards the other end.
struct End {
    modem: Modem,
    echo_path: EchoPath,
    timeslot: Timeslot,
    law: Law,
    send_gain: f32,
    noise_gain: f32,
    rng: Rng,
    network: VecDeque<Octets>,
}

impl End {
    fn new(
        library: &'static Library,
        case: &Case,
        calls: bool,
        cancellers: Cancellers,
    ) -> anyhow::Result<Self> {
        let send_loss_db = if calls { case.first_send_loss_db } else { 3.0 };
        let noise_dbm0 = case.level_dbm0 - send_loss_db - SIGNAL_TO_NOISE_DB;
        let mut timeslot = Timeslot::new(case.law, 0);
        if cancellers != Cancellers::Disabled {
            timeslot.swap_canceller(Some(Box::new(Canceller::new(Config::default())?)));
        }
        Ok(Self {
            modem: Modem::new(library, case.standard, calls, case.level_dbm0)?,
            echo_path: EchoPath::new(
                case.hybrid,
                case.return_loss_db,
                case.echo_delay_ms * CHUNK_SAMPLES,
            ),
            timeslot,
            law: case.law,
            send_gain: amplitude_ratio(-send_loss_db),
            noise_gain: if case.is_noisy { power_at(noise_dbm0).sqrt() } else { 0.0 },
            rng: Rng::new(calls.into()),
            network: vec![[case.law.silence(); CHUNK_SAMPLES]; case.one_way_ms].into(),
        })
    }

    fn step(&mut self, rin: Octets, trainer: &mut Trainer, is_muted: bool) {
        let rout = self.law.decode_chunk(&rin);
        let receive_gain = amplitude_ratio(-RECEIVE_LOSS_DB);
        let sent =
            self.modem.exchange(&rout.map(|sample| to_sample(receive_gain * f32::from(sample))));
        let echo = self.echo_path.process(&rout);
        let sin = std::array::from_fn(|at| {
            to_sample(
                self.send_gain * f32::from(sent[at])
                    + echo[at]
                    + self.noise_gain * self.rng.gaussian(),
            )
        });
        let sout =
            self.timeslot.receive(&self.law.encode_chunk(&sin), &rin, trainer, |_| {}).octets();
        self.network.push_back(if is_muted { [self.law.silence(); CHUNK_SAMPLES] } else { sout });
    }
}

/// Of the bits that should arrive in both directions, how many are wrong or missing.
fn bad_bits(library: &'static Library, case: &Case, cancellers: Cancellers) -> anyhow::Result<u32> {
    let mut ends =
        [End::new(library, case, true, cancellers)?, End::new(library, case, false, cancellers)?];
    let mut trainer = Trainer::new();
    for ms in 0..TRAINING_MS + DATA_MS {
        if ms == TRAINING_MS {
            ends.iter().for_each(|end| {
                _ = (end.modem.pattern.bits.take(), end.modem.pattern.errors.take())
            });
        }
        trainer.start_tick();
        let arriving = [1, 0].map(|other| ends[other].network.pop_front().unwrap_or_default());
        for (end, rin) in ends.iter_mut().zip(arriving) {
            end.step(rin, &mut trainer, cancellers == Cancellers::Clipping && ms % 1000 == 0);
        }
    }
    let bits_per_s = if matches!(case.standard, Standard::V21) { 300 } else { 2400 };
    // A symbol may fall on either side of each end of the count.
    let due_bits = bits_per_s * (DATA_MS / 1000) as u32 - 8;
    Ok(ends
        .iter()
        .map(|end| end.modem.pattern)
        .map(|pattern| pattern.errors.get() + due_bits.saturating_sub(pattern.bits.get()))
        .sum())
}

pub fn run() -> anyhow::Result<()> {
    let library = spandsp::load()?;
    let (mut passed, mut failed) = (0, 0);
    for standard in [Standard::V21, Standard::V22bis] {
        for case in (0..Hybrid::ALL.len() * RETURN_LOSSES_DB.len())
            .map(|number| Case::new(standard, number))
        {
            let without = bad_bits(library, &case, Cancellers::Disabled)?;
            let with = bad_bits(library, &case, Cancellers::Enabled)?;
            *(if with <= without && with < ALL_LOST { &mut passed } else { &mut failed }) += 1;
            let (hybrid, loss, level) =
                (case.hybrid.clause(), case.return_loss_db, case.level_dbm0);
            println!(
                "G.168 Test 14, {standard:?}, {hybrid}, ERL {loss} dB, {level} dBm0: \
                 {with} bad bits with cancellers, {without} without"
            );
        }
    }
    let control = Case::new(Standard::V22bis, 8);
    let is_caught = bad_bits(library, &control, Cancellers::Clipping)?
        > bad_bits(library, &control, Cancellers::Disabled)?;
    println!("{passed} passed, {failed} failed");
    anyhow::ensure!(is_caught, "the test does not notice a canceller that clips");
    anyhow::ensure!(failed == 0, "the canceller raised the error rate");
    Ok(())
}
