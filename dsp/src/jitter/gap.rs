//! Plays through the places where there is no audio.

use super::comfort::ComfortNoise;
use super::conceal::{self, Extrapolation};
use super::{JitterBuffer, MS, Payload, Samples};
use crate::g711::Law;
use crate::timeslot::Mode;
use crate::{CHUNK_SAMPLES, Octets};

/// What an idle clear channel carries.
const IDLE_OCTET: u8 = 0xff;

/// What stands in for the audio that has been missing since some place.
#[derive(Clone, Debug)]
#[expect(clippy::large_enum_variant, reason = "boxing would allocate on a real-time thread")]
pub(super) enum Gap {
    None,
    /// The sound before it goes on, and fades.
    Loss {
        since: Samples,
        voice: Extrapolation,
    },
    /// Comfort noise if the sender has described any, else silence.
    Pause {
        since: Samples,
    },
}

impl JitterBuffer {
    pub(super) fn play_across_gap(&mut self) -> Octets {
        if matches!(self.gap, Gap::Pause { .. }) && self.store.gap_ahead(MS).is_none() {
            let octets = [(); CHUNK_SAMPLES].map(|()| self.background());
            self.store.pass_chunk(octets);
            return octets;
        }
        self.bridge();
        [(); CHUNK_SAMPLES].map(|()| {
            let octet = self.play_sample();
            self.store.pass(octet);
            octet
        })
    }

    /// What a pause will sound like until audio is due, and for how many milliseconds.
    pub(super) fn foresee_pause(&self, out: &mut [Octets]) -> usize {
        let empty = self.store.gap_ahead(MS * out.len() as Samples);
        let pause_ms = empty.map_or(out.len(), |samples| samples / CHUNK_SAMPLES);
        let (mut noise, law) = (self.noise.clone(), self.store.law);
        out[..pause_ms].as_flattened_mut().fill_with(|| background(self.mode, law, &mut noise));
        pause_ms
    }

    fn play_sample(&mut self) -> u8 {
        if matches!(self.gap, Gap::None) && self.store.next().is_none() {
            self.open_gap();
        }
        if let Some(octet) = self.store.next() {
            self.gap = Gap::None;
            return octet;
        }
        let Gap::Loss { since, voice } = &mut self.gap else { return self.background() };
        let sample = voice.next();
        if voice.has_faded() || self.noise.began_within(*since..=self.store.cursor) {
            self.gap = Gap::Pause { since: *since };
        }
        self.stats.concealed_samples += 1;
        self.store.law.encode(sample)
    }

    fn open_gap(&mut self) {
        let since = self.store.cursor;
        if self.mode == Mode::Clear || self.noise.began_within(since - MS..=since) {
            self.gap = Gap::Pause { since };
        } else {
            self.gap = Gap::Loss { since, voice: Extrapolation::new(&self.store.past()) };
            self.bridge();
        }
    }

    #[inline]
    fn background(&mut self) -> u8 {
        background(self.mode, self.store.law, &mut self.noise)
    }

    /// Once the audio after a loss is in sight, fills the rest of the gap from both sides.
    fn bridge(&mut self) {
        let Gap::Loss { voice, .. } = &mut self.gap else { return };
        let Some(missing) = self.store.gap_ahead(conceal::LONGEST_BRIDGE as Samples) else {
            return;
        };
        let cursor = self.store.cursor;
        let mut after = [0; conceal::CONTEXT];
        let after = self.store.waiting(cursor + missing as Samples, &mut after);
        let mut patch = [0; conceal::LONGEST_BRIDGE];
        // A modem is better served by its own samples than by a smooth join.
        let overlap = if self.mode == Mode::Voice { 24usize.saturating_sub(missing) } else { 0 };
        let patch = &mut patch[..missing + overlap.min(after.len())];
        conceal::bridge(voice, missing, after, patch);
        self.store.write(cursor, Payload::Linear(patch));
        self.stats.concealed_samples += missing as u64;
        self.gap = Gap::None;
    }
}

#[inline]
fn background(mode: Mode, law: Law, noise: &mut ComfortNoise) -> u8 {
    match mode {
        Mode::Clear => IDLE_OCTET,
        _ => noise.next().map_or(law.silence(), |sample| law.encode(sample)),
    }
}
