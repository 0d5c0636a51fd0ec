//! A single-producer, single-consumer ring of records, where neither end trusts the other.
//!
//! A record is two header words and its payload, padded to a whole word. Each end publishes a
//! cursor that counts words in its low half and records in its high half.

use std::sync::atomic::Ordering::{self, Acquire, Relaxed, Release};

const HEADER_WORDS: u32 = 2;

/// The memory that a ring lies in. Tests put `loom`'s atomics behind it.
pub trait Words {
    /// Reads one word atomically.
    fn load(&self, index: usize, order: Ordering) -> u64;
    /// Writes one word atomically.
    fn store(&self, index: usize, value: u64, order: Ordering);
}

/// The fixed part of a record.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Header {
    /// A packet's format, or an event's kind.
    pub kind: u8,
    /// A packet's marker, or an event's direction, in bit 0.
    pub flags: u8,
    /// Counts packets.
    pub sequence: u16,
    /// In samples.
    pub timestamp: u32,
    /// A packet's source, or an event's value.
    pub value: u32,
}

/// The record at the front of a ring.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Record {
    /// Its header.
    pub header: Header,
    /// The length of its payload in bytes.
    pub length: usize,
}

/// Where a ring's parts lie, in words.
#[derive(Clone, Copy, Debug)]
pub struct Ring {
    written: usize,
    read: usize,
    data: usize,
    capacity: u32,
}

impl Ring {
    /// A ring with its two cursors and its data at these places. `capacity` is a power of two.
    pub const fn new(written: usize, read: usize, data: usize, capacity: usize) -> Self {
        assert!(capacity.is_power_of_two());
        Self { written, read, data, capacity: capacity as u32 }
    }

    /// The first word after the data.
    pub fn end(&self) -> usize {
        self.data + self.capacity as usize
    }

    #[inline]
    fn place(&self, cursor: Cursor, offset: u32) -> usize {
        self.data + (cursor.words.wrapping_add(offset) & (self.capacity - 1)) as usize
    }
}

#[derive(Clone, Copy, Debug, Default)]
struct Cursor {
    words: u32,
    records: u32,
}

impl Cursor {
    #[inline]
    fn unpack(word: u64) -> Self {
        Self { words: word as u32, records: (word >> 32) as u32 }
    }

    #[inline]
    fn pack(self) -> u64 {
        u64::from(self.records) << 32 | u64::from(self.words)
    }

    #[inline]
    fn after(self, payload_bytes: usize) -> Self {
        let words = self.words.wrapping_add(record_words(payload_bytes));
        Self { words, records: self.records.wrapping_add(1) }
    }
}

#[inline]
fn record_words(payload_bytes: usize) -> u32 {
    HEADER_WORDS + payload_bytes.div_ceil(8) as u32
}

/// The writing end.
#[derive(Debug)]
pub struct Producer {
    ring: Ring,
    cursor: Cursor,
}

impl Producer {
    /// The writing end of a new ring.
    pub fn new(ring: Ring) -> Self {
        Self { ring, cursor: Cursor::default() }
    }

    /// Carries on where an earlier producer stopped. Only for an end that trusts its peer.
    pub fn resume(ring: Ring, memory: &impl Words) -> Self {
        Self { ring, cursor: Cursor::unpack(memory.load(ring.written, Relaxed)) }
    }

    /// The records that the consumer has yet to finish with.
    #[inline]
    pub fn waiting(&self, memory: &impl Words) -> u32 {
        let read = Cursor::unpack(memory.load(self.ring.read, Acquire));
        self.cursor.records.wrapping_sub(read.records)
    }

    /// The word that changes when the consumer makes room.
    #[inline]
    pub fn watched_word(&self) -> usize {
        self.ring.read
    }

    /// Whether a payload of this size would fit.
    #[inline]
    pub fn has_room(&self, memory: &impl Words, payload_bytes: usize) -> bool {
        // Pairs with the release in `Consumer::move_to`: what we overwrite has been read.
        let read = Cursor::unpack(memory.load(self.ring.read, Acquire));
        let free = self.ring.capacity.saturating_sub(self.cursor.words.wrapping_sub(read.words));
        payload_bytes <= usize::from(u16::MAX) && record_words(payload_bytes) <= free
    }

    /// Appends a record, unless there is no room.
    #[must_use]
    pub fn push(&mut self, memory: &impl Words, header: &Header, payload: &[u8]) -> bool {
        if !self.has_room(memory, payload.len()) {
            return false;
        }
        let put = |offset, word| memory.store(self.ring.place(self.cursor, offset), word, Relaxed);
        let tags = u64::from(header.kind) << 16 | u64::from(header.flags) << 24;
        put(0, payload.len() as u64 | tags | u64::from(header.sequence) << 32);
        put(1, u64::from(header.timestamp) | u64::from(header.value) << 32);
        let (whole, rest) = payload.as_chunks::<8>();
        for (offset, bytes) in (HEADER_WORDS..).zip(whole) {
            put(offset, u64::from_le_bytes(*bytes));
        }
        if !rest.is_empty() {
            let word = rest.iter().rev().fold(0, |word, &byte| word << 8 | u64::from(byte));
            put(HEADER_WORDS + whole.len() as u32, word);
        }
        self.cursor = self.cursor.after(payload.len());
        // Pairs with the acquire in `Consumer::written`: the record is whole before it is seen.
        memory.store(self.ring.written, self.cursor.pack(), Release);
        true
    }
}

/// The reading end.
#[derive(Debug)]
pub struct Consumer {
    ring: Ring,
    cursor: Cursor,
}

impl Consumer {
    /// The reading end of a new ring.
    pub fn new(ring: Ring) -> Self {
        Self { ring, cursor: Cursor::default() }
    }

    /// Carries on where an earlier consumer stopped. Only for an end that trusts its peer.
    pub fn resume(ring: Ring, memory: &impl Words) -> Self {
        Self { ring, cursor: Cursor::unpack(memory.load(ring.read, Relaxed)) }
    }

    #[inline]
    fn written(&self, memory: &impl Words) -> Cursor {
        Cursor::unpack(memory.load(self.ring.written, Acquire))
    }

    #[inline]
    fn move_to(&mut self, memory: &impl Words, cursor: Cursor) {
        self.cursor = cursor;
        memory.store(self.ring.read, cursor.pack(), Release);
    }

    /// The records ever written, as the producer counts them.
    #[inline]
    pub fn total(&self, memory: &impl Words) -> u32 {
        self.written(memory).records
    }

    /// The records waiting, as the producer counts them.
    #[inline]
    pub fn waiting(&self, memory: &impl Words) -> u32 {
        self.total(memory).wrapping_sub(self.cursor.records)
    }

    /// The record at the front. If the ring makes no sense, all that is in it is dropped.
    #[inline]
    pub fn peek(&mut self, memory: &impl Words) -> Option<Record> {
        let written = self.written(memory);
        let available = written.words.wrapping_sub(self.cursor.words);
        if available == 0 {
            return None;
        }
        let [first, second] = [0, 1].map(|i| memory.load(self.ring.place(self.cursor, i), Relaxed));
        let length = usize::from(first as u16);
        if available > self.ring.capacity || record_words(length) > available {
            self.move_to(memory, written);
            return None;
        }
        let header = Header {
            kind: (first >> 16) as u8,
            flags: (first >> 24) as u8,
            sequence: (first >> 32) as u16,
            timestamp: second as u32,
            value: (second >> 32) as u32,
        };
        Some(Record { header, length })
    }

    /// The word that [`peek`](Self::peek) reads first.
    #[inline]
    pub fn watched_word(&self) -> usize {
        self.ring.written
    }

    /// Copies as much of the front record's payload as fits, and returns that part.
    pub fn copy<'a>(&self, memory: &impl Words, record: &Record, into: &'a mut [u8]) -> &'a [u8] {
        let length = record.length.min(into.len());
        let get = |offset| memory.load(self.ring.place(self.cursor, offset), Relaxed).to_le_bytes();
        let (whole, rest) = into[..length].as_chunks_mut::<8>();
        let last = HEADER_WORDS + whole.len() as u32;
        for (offset, bytes) in (HEADER_WORDS..).zip(whole) {
            *bytes = get(offset);
        }
        if !rest.is_empty() {
            rest.copy_from_slice(&get(last)[..length % 8]);
        }
        &into[..length]
    }

    /// Gives the front record's room back to the producer.
    #[inline]
    pub fn release(&mut self, memory: &impl Words, record: &Record) {
        self.move_to(memory, self.cursor.after(record.length));
    }

    /// Takes the front record out. What does not fit `into` is lost.
    pub fn pop<'a>(
        &mut self,
        memory: &impl Words,
        into: &'a mut [u8],
    ) -> Option<(Header, &'a [u8])> {
        let record = self.peek(memory)?;
        let payload = self.copy(memory, &record, into);
        self.release(memory, &record);
        Some((record.header, payload))
    }

    /// Drops everything that is waiting.
    pub fn clear(&mut self, memory: &impl Words) {
        self.move_to(memory, self.written(memory));
    }
}
