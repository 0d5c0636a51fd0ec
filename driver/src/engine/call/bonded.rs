//! Channels that are several timeslots wide.

use tdm_dsp::CHUNK_SAMPLES;
use tdm_spans::{SpanChunk, Tick};

use super::Call;

/// The most timeslots in a bonded channel.
pub const MAX_BONDED: usize = 32;

impl Call {
    /// Runs both directions. The stream goes across the timeslots, frame by frame.
    pub(in crate::engine) fn exchange_bonded(
        &mut self,
        chunk: &mut SpanChunk,
        positions: &[usize],
        tick: Tick,
    ) {
        let mut stream = [0; MAX_BONDED * CHUNK_SAMPLES];
        let stream = &mut stream[..positions.len() * CHUNK_SAMPLES];
        let place = |index: usize| (positions[index % positions.len()], index / positions.len());
        for (index, octet) in stream.iter_mut().enumerate() {
            *octet = chunk.received[place(index).0][place(index).1];
        }
        self.deliver_bytes(stream, self.port.clock);
        if tick.wants_transmit {
            let filled = self.take_written(stream);
            self.note_supply(filled == stream.len());
            for (index, &octet) in stream.iter().enumerate() {
                chunk.transmit[place(index).0][place(index).1] = octet;
            }
        }
    }
}
