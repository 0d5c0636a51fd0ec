//! A call's progress tones and dial string.

use std::sync::Arc;

use tdm_dsp::Chunk;
use tdm_dsp::dial::{Dialler, DigitLengths, Progress, ToneError, Zone};

/// The client hears nothing while it dials, nor for this long after, so not its digits' echo.
const DEAF_AFTER_DIALLING_MS: u32 = 50;

/// Why a tone or a dial string was refused.
#[derive(Clone, Copy, Debug)]
pub enum Unplayable {
    NoZone,
    Tone(ToneError),
    TooLong,
}

pub struct Tones {
    pub zone: Option<Arc<Zone>>,
    dialler: Dialler,
    /// What the line has yet to act on.
    progress: Progress,
    deaf_ms: u32,
    pub off_hook: bool,
}

impl Tones {
    pub fn new(zone: Option<Arc<Zone>>) -> Self {
        Self {
            zone,
            dialler: Dialler::default(),
            progress: Progress::Sounding,
            deaf_ms: 0,
            off_hook: false,
        }
    }

    pub fn stop(&mut self) {
        self.dialler.stop();
    }

    #[inline]
    pub fn is_dialling(&self) -> bool {
        self.dialler.is_dialling()
    }

    #[inline]
    pub(super) fn is_busy(&self) -> bool {
        self.dialler.is_sounding() || self.is_dialling()
    }

    /// Whether both directions are free of tones and of their aftermath.
    #[inline]
    pub(super) fn is_over(&self) -> bool {
        !self.is_busy() && self.deaf_ms == 0
    }

    pub(super) fn play(&mut self, tone: usize) -> Result<(), Unplayable> {
        self.stop();
        self.dialler
            .play(self.zone.as_ref().ok_or(Unplayable::NoZone)?, tone)
            .map_err(Unplayable::Tone)
    }

    pub(super) fn dial(
        &mut self,
        digits: &[u8],
        append: bool,
        lengths: DigitLengths,
    ) -> Result<(), Unplayable> {
        self.zone.as_ref().ok_or(Unplayable::NoZone)?;
        if !append {
            self.stop();
        }
        self.dialler.lengths = lengths;
        self.dialler.append(digits).then_some(()).ok_or(Unplayable::TooLong)?;
        if !self.is_dialling() {
            self.advance();
        }
        Ok(())
    }

    /// Goes on with the dial string after a pulsed digit, unless it has been cancelled.
    pub fn resume(&mut self) {
        if self.is_dialling() && !self.dialler.is_sounding() {
            self.advance();
        }
    }

    fn advance(&mut self) {
        if let Some(zone) = &self.zone {
            self.progress = self.dialler.advance(zone, self.off_hook);
        }
    }

    #[inline]
    pub fn take_progress(&mut self) -> Progress {
        std::mem::replace(&mut self.progress, Progress::Sounding)
    }

    pub(super) fn next_chunk(&mut self) -> Option<Chunk> {
        let (chunk, progress) = self.dialler.next_chunk(self.zone.as_ref()?, self.off_hook)?;
        if progress != Progress::Sounding {
            self.progress = progress;
        }
        Some(chunk)
    }

    /// Lets a millisecond pass, and says whether the client is to hear silence in it.
    #[inline]
    pub(super) fn deafens(&mut self) -> bool {
        self.deaf_ms = if self.is_dialling() {
            DEAF_AFTER_DIALLING_MS
        } else {
            self.deaf_ms.saturating_sub(1)
        };
        self.deaf_ms > 0
    }
}
