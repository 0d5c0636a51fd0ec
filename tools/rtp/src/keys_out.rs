//! Sends the line's key presses as telephone events (RFC 4733 2.5.1), and keeps their tones out
//! of the audio.
//!
//! A digit is certain only 40 ms in. Delaying all speech by that much would be heard, so audio is
//! held back one block and muted as soon as it resembles a digit.

use tdm_dsp::level::{mean_power, rms_dbm0};
use tdm_dsp::tones::{Digit, Likeness, WINDOW_SAMPLES, digit_likeness};

use crate::{BLOCK, TelephoneEvent};

/// A sound that is not confirmed as a digit within this many blocks is let through.
const MOST_BLOCKS_ON_SUSPICION: u32 = 8;
/// A digit rises out of noise by 10 dB or more at once.
const ONSET: f32 = 10.0;
const UPDATE_BLOCKS: u32 = 2;
const END_PACKETS: u8 = 3;
/// A longer press goes on in a new segment (2.5.1.3).
const LONGEST_SEGMENT: u32 = 0xffff;

/// An event packet to send.
#[derive(Debug)]
pub(crate) struct Update {
    pub timestamp: u32,
    pub marker: bool,
    pub event: TelephoneEvent,
}

#[derive(Debug)]
struct Press {
    event: TelephoneEvent,
    timestamp: u32,
    blocks: u32,
    ends_left: u8,
}

/// The last stretch of audio that resembled a digit.
#[derive(Debug, Default)]
struct Suspect {
    start: u32,
    end: u32,
    blocks: u32,
    volume: u8,
}

#[derive(Debug)]
pub(crate) struct KeyRelay {
    window: [i16; WINDOW_SAMPLES],
    suspect: Suspect,
    /// Blocks since one resembled a digit.
    clear_blocks: u32,
    press: Option<Press>,
    pub updates: Vec<Update>,
}

impl KeyRelay {
    pub fn new() -> Self {
        let (window, suspect) = ([0; WINDOW_SAMPLES], Suspect::default());
        Self { window, suspect, clear_blocks: u32::MAX, press: None, updates: Vec::new() }
    }

    pub fn is_down(&self) -> bool {
        self.press.as_ref().is_some_and(|press| !press.event.end)
    }

    /// Looks at the block after the one at `timestamp`; true if that earlier one must be muted.
    pub fn screen(&mut self, timestamp: u32, next: &[i16; BLOCK]) -> bool {
        let power_before = mean_power(&self.window[..BLOCK]);
        self.window.copy_within(BLOCK.., 0);
        self.window[BLOCK..].copy_from_slice(next);
        self.clear_blocks = self.clear_blocks.saturating_add(1);
        let resembles = match digit_likeness(&self.window) {
            Likeness::None => false,
            Likeness::Rough => self.is_down() || mean_power(next) > ONSET * power_before,
            Likeness::Close => true,
        };
        if resembles {
            if self.clear_blocks > 2 && !self.is_down() {
                self.suspect = Suspect { start: timestamp, volume: u8::MAX, ..Suspect::default() };
            }
            self.clear_blocks = 0;
            self.suspect.blocks = self.suspect.blocks.saturating_add(1);
            self.suspect.end = timestamp.wrapping_add(BLOCK as u32);
            self.suspect.volume = self.suspect.volume.min(-rms_dbm0(&self.window).round() as u8);
        }
        resembles && self.suspect.blocks <= MOST_BLOCKS_ON_SUSPICION
    }

    /// `now` is the timestamp of the next block to be sent.
    pub fn press(&mut self, digit: Digit, now: u32) {
        self.release();
        while self.press.is_some() {
            self.send();
        }
        let is_fresh = self.clear_blocks <= 4 && self.suspect.blocks <= MOST_BLOCKS_ON_SUSPICION;
        if !is_fresh {
            self.suspect = Suspect { start: now, end: now, blocks: 0, volume: 10 };
        }
        let Suspect { start: timestamp, volume, .. } = self.suspect;
        self.suspect.blocks = MOST_BLOCKS_ON_SUSPICION + 1;
        let event = TelephoneEvent { code: digit.code(), end: false, volume, duration: 0 };
        self.press = Some(Press { event, timestamp, blocks: 0, ends_left: END_PACKETS });
    }

    pub fn release(&mut self) {
        if self.press.as_ref().is_some_and(|press| press.blocks == 0 && !press.event.end) {
            self.tick();
        }
        if let Some(press) = &mut self.press {
            press.event.end = true;
        }
    }

    /// Call this once a block.
    pub fn tick(&mut self) {
        let Some(press) = &mut self.press else { return };
        if press.event.end || press.blocks.is_multiple_of(UPDATE_BLOCKS) {
            self.send();
        }
        self.press.iter_mut().for_each(|press| press.blocks = press.blocks.saturating_add(1));
    }

    fn send(&mut self) {
        let Some(press) = &mut self.press else { return };
        if press.ends_left == END_PACKETS {
            let covered =
                (self.suspect.end.wrapping_sub(press.timestamp) as i32).max(4 * BLOCK as i32);
            let mut duration = (covered as u32).max(press.event.duration.into());
            if duration > LONGEST_SEGMENT {
                let event = TelephoneEvent { end: false, duration: u16::MAX, ..press.event };
                self.updates.push(Update { timestamp: press.timestamp, marker: false, event });
                press.timestamp = press.timestamp.wrapping_add(LONGEST_SEGMENT);
                duration -= LONGEST_SEGMENT;
            }
            press.event.duration = duration.min(LONGEST_SEGMENT) as u16;
        }
        let marker = press.blocks == 0;
        self.updates.push(Update { timestamp: press.timestamp, marker, event: press.event });
        press.ends_left -= u8::from(press.event.end);
        self.press.take_if(|press| press.ends_left == 0);
    }
}
