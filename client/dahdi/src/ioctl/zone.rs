//! Reads a tone zone as libtonezone hands it over.

use std::f64::consts::TAU;

use tdm_client::protocol::{ToneStep, ZoneConfig};

use super::Argument;
use crate::abi::{self, Oscillator, ToneDef, ZoneHeader};
use crate::error::{INVALID, Result, ensure};

const MAX_STEPS: i32 = 128;
const PROGRESS_TONES: i32 = 16;

pub fn read(argument: Argument) -> Result<ZoneConfig> {
    let header: ZoneHeader = argument.read()?;
    ensure((0..=MAX_STEPS).contains(&header.count), INVALID)?;
    let mut zone = ZoneConfig {
        number: header.zone as u32,
        name: abi::string(&header.name),
        cadence: header.ringcadence.into(),
        ..ZoneConfig::default()
    };
    for index in 0..header.count as u32 {
        let step: ToneDef = argument
            .after(size_of::<ZoneHeader>() + index as usize * size_of::<ToneDef>())
            .read()?;
        let [first, second] = step.oscillators.map(frequency_and_peak);
        zone.steps.push(ToneStep {
            hz: [first.0, second.0],
            peak: [first.1, second.1],
            // libtonezone leaves the fields that a digit does not use as it found them.
            modulated: step.modulate != 0 && step.tone < PROGRESS_TONES,
            samples: step.samples.max(0) as u32,
            next: if step.tone < PROGRESS_TONES { step.next as u32 } else { index },
        });
        if zone.tones.iter().all(|&(known, _)| known != step.tone as u32) {
            zone.tones.push((step.tone as u32, index));
        }
    }
    Ok(zone)
}

/// A resonator is given as 2 cos ω in Q15, and as its output one and two samples before it starts.
fn frequency_and_peak(oscillator: Oscillator) -> (f32, f32) {
    let angle = (f64::from(oscillator.factor) / 65536.0).clamp(-1.0, 1.0).acos();
    let peak = if angle.sin() > 1e-3 { -f64::from(oscillator.last) / angle.sin() } else { 0.0 };
    ((angle / TAU * 8000.0) as f32, peak as f32)
}
