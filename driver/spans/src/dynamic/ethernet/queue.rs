//! The elastic store between the frames that arrive and the ticks that use them.

use tdm_dsp::Octets;

use crate::SpanChunk;
use crate::dynamic::frame::Frame;

pub(super) const CAPACITY: usize = 128;

pub(super) struct Queue {
    channels: usize,
    octets: Box<[Octets]>,
    bits: Box<[u8]>,
    oldest: usize,
    length: usize,
}

impl Queue {
    pub fn new(channels: usize) -> Self {
        let SpanChunk { received: octets, received_bits: bits, .. } =
            SpanChunk::new(CAPACITY * channels);
        Self { channels, octets, bits, oldest: 0, length: 0 }
    }

    pub fn len(&self) -> usize {
        self.length
    }

    fn place(&self, index: usize) -> std::ops::Range<usize> {
        let start = (self.oldest + index) % CAPACITY * self.channels;
        start..start + self.channels
    }

    /// Adds a frame, for which there must be room. One without signalling keeps the last bits.
    pub fn push(&mut self, frame: &Frame) {
        let (last, place) = (self.place(self.length + CAPACITY - 1), self.place(self.length));
        self.bits.copy_within(last, place.start);
        frame.read_bits(&mut self.bits[place.clone()]);
        self.octets[place].copy_from_slice(frame.octets());
        self.length += 1;
    }

    /// Takes the oldest frame, of which there must be one.
    pub fn pop(&mut self, chunk: &mut SpanChunk) {
        chunk.received.copy_from_slice(&self.octets[self.place(0)]);
        chunk.received_bits.copy_from_slice(&self.bits[self.place(0)]);
        self.skip();
    }

    pub fn skip(&mut self) {
        (self.oldest, self.length) = ((self.oldest + 1) % CAPACITY, self.length - 1);
    }
}
