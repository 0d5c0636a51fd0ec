//! Looks at a resting call's rings.

use std::sync::Arc;
use std::sync::atomic::Ordering::Acquire;

use tdm_client::shm::{Segment, Words};
use tdm_dsp::cache::prefetch;

/// The first word of a segment is no cursor.
const UNWATCHED: u16 = 0;

/// Notices when a client moves its cursors, without a look at its call.
#[derive(Default)]
pub struct Watch {
    memory: Option<Arc<Segment>>,
    seen: [u64; 2],
    words: [u16; 2],
}

impl Watch {
    /// Takes the places of the cursors that the client moves when it writes and when it reads.
    pub fn set(&mut self, memory: &Arc<Segment>, written: Option<usize>, read: Option<usize>) {
        self.memory.get_or_insert_with(|| memory.clone());
        self.words = [written, read].map(|word| word.map_or(UNWATCHED, |word| word as u16));
        self.seen = self.look();
    }

    /// Lets go of the memory. Its call still holds it, so nothing is freed.
    pub(super) fn clear(&mut self) {
        self.memory = None;
    }

    #[inline]
    fn look(&self) -> [u64; 2] {
        self.words.map(|word| match &self.memory {
            Some(memory) if word != UNWATCHED => memory.load(word.into(), Acquire),
            _ => 0,
        })
    }

    #[inline]
    pub(super) fn prefetch(&self) {
        for memory in self.memory.iter().filter(|_| self.words != [UNWATCHED; 2]) {
            prefetch(&memory.words()[usize::from(self.words[0].max(self.words[1]))]);
        }
    }

    pub(super) fn awaits_room(&self) -> bool {
        self.words[1] != UNWATCHED
    }

    #[inline]
    pub(super) fn is_unchanged(&self) -> bool {
        self.look() == self.seen
    }
}
