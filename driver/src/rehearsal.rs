//! Calls on modelled TE435s, as the demo and the benchmark set them up.

use std::path::PathBuf;

use tdm_dsp::CHUNK_SAMPLES;
use tdm_dsp::g711::Law;
use tdm_dsp::rng::Rng;
use tdm_dsp::sim::{EchoPath, Hybrid};
use tdm_spans::CardType;
use tdm_spans::model::{FarEnd, Model};

use crate::Options;

const CALLS_PER_SPAN: usize = 30;
const CHANNELS_PER_SPAN: usize = 31;
const SPANS_PER_CARD: usize = 4;
/// Deep enough for a virtual machine's pauses. The ring would otherwise find its depth by
/// underruns, which a short run has no time for.
const RING_MS: u32 = 10;
const NOISE_DBM0: f32 = -68.0;

/// The active level of both talkers.
pub const SPEECH_DBM0: f32 = -19.0;

/// A daemon with enough modelled E1 spans for so many calls.
pub fn options(socket: PathBuf, calls: usize) -> Options {
    let mut options = Options::new(socket);
    options.settings.card.min_depth_ms = RING_MS;
    for card in 0..calls.div_ceil(CALLS_PER_SPAN * SPANS_PER_CARD) {
        let model = Model::new(CardType::TE435, &format!("-{card:02}"));
        model.cable_pairs();
        options.models.push(model);
    }
    options
}

/// The span and position of a call's timeslot: each E1 has 30, on both sides of its D-channel.
fn timeslot(call: usize) -> (usize, usize) {
    let in_span = call % CALLS_PER_SPAN;
    (call / CALLS_PER_SPAN, in_span + usize::from(in_span >= CALLS_PER_SPAN / 2))
}

/// The channel that a call is on.
pub fn channel_number(call: usize) -> u32 {
    let (span, position) = timeslot(call);
    (CHANNELS_PER_SPAN * span + position + 1) as u32
}

/// A call's line, with noise and one of G.168's hybrids, 6 to 15 dB down and 1 to 110 ms away.
/// Gives that delay too. The first call's is long, so that its echo is easy to hear.
pub fn line(call: usize) -> (FarEnd, usize) {
    let mut rng = Rng::new(call as u64);
    let delay_ms = if call == 0 { 90 } else { 1 + rng.below(110) };
    let hybrid = Hybrid::ALL[call % Hybrid::ALL.len()];
    let path = EchoPath::new(hybrid, rng.uniform(6.0..15.0), CHUNK_SAMPLES * delay_ms);
    (FarEnd::new(Law::ALaw).echoing(path).with_noise(NOISE_DBM0, rng.bits()), delay_ms)
}

/// Puts a far end on a call's timeslot.
pub fn attach(models: &[Model], call: usize, line: FarEnd) {
    let (span, position) = timeslot(call);
    models[span / SPANS_PER_CARD].attach(span % SPANS_PER_CARD, position, line);
}

/// Takes it off again.
pub fn detach(models: &[Model], call: usize) -> Option<FarEnd> {
    let (span, position) = timeslot(call);
    models[span / SPANS_PER_CARD].detach(span % SPANS_PER_CARD, position)
}
