//! The octets waiting to be played, and the last ones played.

use super::{MS, Payload, Samples};
use crate::cache::{PREFETCH_BYTES, prefetch_bytes};
use crate::g711::Law;
use crate::{CHUNK_SAMPLES, Octets};

/// How far ahead of the cursor audio can wait.
pub(super) const CAPACITY: Samples = SLOTS as Samples;
const SLOTS: usize = 8192;
const HISTORY: usize = 512;
/// A slot holds an octet, or this.
const EMPTY: u16 = 0x100;

#[derive(Clone, Debug)]
#[repr(C)]
pub(super) struct Store {
    pub law: Law,
    /// The place of the next sample to play.
    pub cursor: Samples,
    /// Nothing waits at or after this place.
    pub end: Samples,
    /// The largest recent sample, falling by 4 dB a second.
    pub loudness: f32,
    slots: Box<[u16; SLOTS]>,
    played: usize,
    history: [u8; HISTORY],
}

fn slot(position: Samples) -> usize {
    position as usize % SLOTS
}

impl Store {
    pub fn new(law: Law) -> Self {
        let (slots, history) = (Box::new([EMPTY; SLOTS]), [law.silence(); HISTORY]);
        Self { law, cursor: 0, end: 0, loudness: 0.0, slots, played: 0, history }
    }

    pub fn clear(&mut self) {
        self.seek(self.end);
        self.history.fill(self.law.silence());
        self.loudness = 0.0;
    }

    /// Moves the cursor either way, dropping what no longer fits.
    pub fn seek(&mut self, position: Samples) {
        let skipped = self.cursor..position.min(self.end);
        let out_of_reach = (position + CAPACITY).max(self.cursor)..self.end;
        for dropped in skipped.chain(out_of_reach) {
            self.slots[slot(dropped)] = EMPTY;
        }
        self.cursor = position;
        self.end = self.end.clamp(position, position + CAPACITY);
    }

    /// Stores as much of a payload as lies between the cursor and the capacity.
    pub fn write(&mut self, position: Samples, payload: Payload) {
        let law = self.law;
        match payload {
            Payload::G711(other, octets) if other != law => {
                self.write_with(position, octets, |octet| law.encode(other.decode(octet)));
            }
            Payload::G711(_, octets) | Payload::Clear(octets) => {
                self.write_with(position, octets, |octet| octet);
            }
            Payload::Linear(samples) => self.write_with(position, samples, |s| law.encode(s)),
            Payload::ComfortNoise(_) => {}
        }
    }

    fn write_with<T: Copy>(&mut self, position: Samples, items: &[T], code: impl Fn(T) -> u8) {
        let start = position.max(self.cursor);
        let end = (position + items.len() as Samples).min(self.cursor + CAPACITY);
        if start >= end {
            return;
        }
        let items = &items[(start - position) as usize..(end - position) as usize];
        let (unwrapped, wrapped) = items.split_at(items.len().min(SLOTS - slot(start)));
        // Without its sign and the inversion of silence, an octet ranks by magnitude.
        let silence = self.law.silence();
        let mut peak = 0;
        for (from, part) in [(slot(start), unwrapped), (0, wrapped)] {
            for (slot, &item) in self.slots[from..].iter_mut().zip(part) {
                let octet = code(item);
                *slot = octet.into();
                peak = peak.max((octet ^ silence) & 0x7f);
            }
        }
        let faded = self.loudness * (1.0 - 6e-5 * items.len() as f32);
        self.loudness = faded.max(self.law.decode(peak ^ silence).into());
        self.end = self.end.max(end);
    }

    /// The millisecond from `position` on, if all of it is there.
    #[inline(always)]
    fn chunk_at(&self, position: Samples) -> Option<Octets> {
        const EMPTY_BITS: u64 = EMPTY as u64 * 0x0001_0001_0001_0001;
        let slots: [u16; CHUNK_SAMPLES] = match self.slots[slot(position)..].first_chunk() {
            Some(slots) => *slots,
            None => self.across_the_end(position),
        };
        // Four slots to a word, as the compiler would take them one by one.
        let words: [u64; 2] = bytemuck::cast(slots.map(u16::to_le));
        let [first, second] = words.map(u64::from_le);
        let narrow = |word: u64| {
            let pairs = (word | word >> 8) & 0x0000_ffff_0000_ffff;
            (pairs | pairs >> 16) & 0xffff_ffff
        };
        ((first | second) & EMPTY_BITS == 0)
            .then(|| (narrow(first) | narrow(second) << 32).to_le_bytes())
    }

    #[cold]
    fn across_the_end(&self, position: Samples) -> [u16; CHUNK_SAMPLES] {
        std::array::from_fn(|at| self.slots[slot(position + at as Samples)])
    }

    /// Plays a millisecond, if all of it is there.
    #[inline]
    pub fn play_chunk(&mut self) -> Option<Octets> {
        let octets = self.chunk_at(self.cursor)?;
        match self.slots[slot(self.cursor)..].first_chunk_mut() {
            Some(slots) => *slots = [EMPTY; CHUNK_SAMPLES],
            None => (self.cursor..self.cursor + MS).for_each(|at| self.slots[slot(at)] = EMPTY),
        }
        self.pass_chunk(octets);
        Some(octets)
    }

    /// Copies the whole milliseconds that wait at the cursor, and says how many.
    #[inline]
    pub fn peek(&self, out: &mut [Octets]) -> usize {
        let waiting = (0..).map_while(|ms| self.chunk_at(self.cursor + ms * MS));
        out.iter_mut().zip(waiting).map(|(out, octets)| *out = octets).count()
    }

    /// Passes a millisecond of empty slots, in whose place `octets` were played.
    #[inline]
    pub fn pass_chunk(&mut self, octets: Octets) {
        self.history.as_chunks_mut().0[self.played % HISTORY / CHUNK_SAMPLES] = octets;
        self.played = self.played.wrapping_add(CHUNK_SAMPLES);
        self.cursor += MS;
    }

    /// The octet at the cursor.
    pub fn next(&self) -> Option<u8> {
        self.slots[slot(self.cursor)].try_into().ok()
    }

    /// Passes the slot at the cursor, for which `octet` was played.
    pub fn pass(&mut self, octet: u8) {
        self.slots[slot(self.cursor)] = EMPTY;
        self.history[self.played % HISTORY] = octet;
        self.played = self.played.wrapping_add(1);
        self.cursor += 1;
    }

    /// How many slots from the cursor are empty, if audio follows within `limit`.
    pub fn gap_ahead(&self, limit: Samples) -> Option<usize> {
        (self.cursor..self.end.min(self.cursor + limit)).position(|at| self.slots[slot(at)] < EMPTY)
    }

    /// Decodes the unbroken audio from `position` into `buffer`, and returns the part filled.
    pub fn waiting<'a>(&self, position: Samples, buffer: &'a mut [i16]) -> &'a mut [i16] {
        let octets = (position..self.end).map_while(|at| self.slots[slot(at)].try_into().ok());
        let filled = buffer.iter_mut().zip(octets).map(|(s, o)| *s = self.law.decode(o)).count();
        &mut buffer[..filled]
    }

    /// The last samples played, oldest first.
    pub fn past<const N: usize>(&self) -> [i16; N] {
        const { assert!(N <= HISTORY) };
        let start = self.played.wrapping_sub(N);
        std::array::from_fn(|i| self.law.decode(self.history[start.wrapping_add(i) % HISTORY]))
    }

    #[inline]
    pub fn prefetch(&self) {
        prefetch_bytes(&self.slots[slot(self.cursor)], 2 * PREFETCH_BYTES);
        prefetch_bytes(&self.history[self.played % HISTORY], PREFETCH_BYTES);
    }
}
