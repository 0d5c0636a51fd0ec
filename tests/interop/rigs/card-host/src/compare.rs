//! Compares our start-up of a card with the vendor's. Each allowance here is listed, with its
//! reason, in docs/card-verification.md.

use std::collections::BTreeSet;

use anyhow::{Result, bail, ensure};

use crate::trace::*;

const IMR0: u8 = 0x14;
const FMR1: u8 = 0x1d;
const FMR2: u8 = 0x1e;
const FMR4: u8 = 0x20;
const RC0: u8 = 0x24;
const XPM2: u8 = 0x28;
const SIGNALLING: std::ops::Range<u8> = 0x70..0x80;
const UNIT_1: usize = 0x900;
/// Unit 0's CMR1.
const CLOCK_SPAN: usize = 0x844;
const CLOCK_SPAN_CHOSEN: u32 = 0x08;
const SEND_YELLOW: u32 = 0x20;
const TRISTATE: u32 = 0x40;
const LEDS: u32 = 0x7f8;
const RECOVERED_CLOCK: u32 = 1 << 1;
/// The running and authenticated bits, which drivers write back as they read them.
const READ_ONLY_IN_CONTROL: u32 = 0x28;

/// A write without the bits that do not belong to the set-up; `None` if none does.
fn setting(write: &Write) -> Option<Write> {
    let mask = match (write.offset, write.framer_register()) {
        (_, Some(register)) if SIGNALLING.contains(&register) => return None,
        (_, Some(FMR4)) => !SEND_YELLOW,
        (_, Some(_)) | (INTERRUPT_ENABLE | INTERRUPT_MASTER, _) => !0,
        (GPIO, _) => !LEDS,
        (CONTROL, _) => !READ_ONLY_IN_CONTROL,
        (RING_ADDRESS, _) => 0,
        _ => return None,
    };
    Some(Write { value: write.value & mask, ..*write })
}

/// Checks that both leave the same values in the same registers, and counts those.
pub fn final_state(vendors: &Trace, ours: &Trace) -> Result<usize> {
    let [vendors, ours] = [vendors, ours]
        .map(|trace| last_values(trace.since_framer_reset().iter().filter_map(setting)));
    let offsets: BTreeSet<_> = vendors.keys().chain(ours.keys()).collect();
    let differences: Vec<_> = (offsets.iter())
        .filter(|offset| vendors.get(offset) != ours.get(offset))
        .map(|at| format!("{at:#x} is {:x?}, the vendor's {:x?}", ours.get(at), vendors.get(at)))
        .take(8)
        .collect();
    ensure!(differences.is_empty(), "{}", differences.join("; "));
    ensure!(ours.contains_key(&CONTROL), "neither driver started the card");
    Ok(offsets.len())
}

/// The writes whose order must agree.
fn steps(trace: &Trace, spans: usize) -> Vec<Write> {
    let mut steps: Vec<Write> = Vec::new();
    for write in trace.start_up().iter().filter_map(setting) {
        let earlier = steps.iter().rfind(|step| step.offset == write.offset);
        let allowed_to_differ = match (write.offset, write.framer_register()) {
            (_, Some(IMR0)) => true,
            (_, Some(RC0 | FMR4)) | (GPIO, _) => earlier == Some(&write),
            (_, Some(XPM2)) => write.value == TRISTATE,
            (CLOCK_SPAN, _) => write.value & CLOCK_SPAN_CHOSEN != 0,
            // Unit 0 of a dual card is set up once, and later copies the span that gives the clock.
            (0..UNIT_1, Some(FMR1 | FMR2)) => spans == 2 && earlier.is_some(),
            (CONTROL, _) => write.value & DMA_ENABLE == 0,
            (INTERRUPT_ENABLE, _) => write.value == 0,
            _ => false,
        };
        if !allowed_to_differ {
            let clock = if write.offset == CONTROL { RECOVERED_CLOCK } else { 0 };
            steps.push(Write { value: write.value & !clock, ..write });
        }
    }
    steps
}

/// Checks that both make the same writes in the same order until DMA starts, and counts those.
pub fn order(vendors: &Trace, ours: &Trace, spans: usize) -> Result<usize> {
    let (vendors, ours) = (steps(vendors, spans), steps(ours, spans));
    let same = vendors.iter().zip(&ours).take_while(|(theirs, ours)| theirs == ours).count();
    if vendors != ours {
        let next = |steps: &[Write]| {
            steps[same..].iter().take(6).map(Write::to_string).collect::<Vec<_>>().join(" ")
        };
        bail!(
            "after {same} writes we go on with {}, the vendor with {}",
            next(&ours),
            next(&vendors)
        );
    }
    Ok(same)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn trace(framer_writes: &[(usize, u8)]) -> Trace {
        let mut trace = Trace::default();
        framer_writes
            .iter()
            .for_each(|&(register, value)| trace.record(0x800 + register, &[value]));
        trace.record(CONTROL, &DMA_ENABLE.to_be_bytes());
        trace
    }

    #[test]
    fn another_value_a_missing_write_and_another_order_are_each_caught() {
        let vendors = trace(&[(0x37, 0xf0), (0x36, 0x08)]);
        assert_eq!(final_state(&vendors, &vendors).unwrap(), 3);
        assert_eq!(order(&vendors, &vendors, 4).unwrap(), 3);
        assert!(final_state(&vendors, &trace(&[(0x37, 0xf8), (0x36, 0x08)])).is_err());
        assert!(final_state(&vendors, &trace(&[(0x37, 0xf0)])).is_err());
        assert!(order(&vendors, &trace(&[(0x36, 0x08), (0x37, 0xf0)]), 4).is_err());
    }
}
