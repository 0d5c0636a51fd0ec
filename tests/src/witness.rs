//! A stream that runs beside a fault, and must lose nothing.

use tdm_client::{Channel, Error, Format};

use crate::Rig;
use crate::signals::pattern;

const PACKET_BYTES: usize = 160;
const PACKETS_IN_PATTERN: usize = 251;
const IDLE: u8 = 0xff;

/// An endless pattern from one clear channel to another, of which every octet is checked. It is
/// written seven seconds ahead, so that much time may pass between two looks.
pub struct Witness<'a> {
    rig: &'a Rig,
    sender: Channel,
    receiver: Channel,
    /// One period, and the first packet again.
    pattern: Vec<u8>,
    packets_sent: usize,
    octets_heard: usize,
}

impl<'a> Witness<'a> {
    /// Starts the stream, which takes 100 ms.
    pub fn new(rig: &'a Rig, from: u32, to: u32) -> Self {
        let mut pattern = pattern(9, PACKETS_IN_PATTERN * PACKET_BYTES);
        pattern[0] = !IDLE;
        pattern.extend_from_within(..PACKET_BYTES);
        let (sender, receiver) = (rig.open(from, Format::Clear), rig.open(to, Format::Clear));
        let mut witness = Self { rig, sender, receiver, pattern, packets_sent: 0, octets_heard: 0 };
        witness.pass(100);
        assert!(witness.octets_heard > 0, "the stream does not arrive");
        witness
    }

    /// Lets time pass, and panics unless all of the stream has come, in time and bit for bit.
    pub fn watch(&mut self, milliseconds: u32) {
        let due = self.octets_heard + 8 * milliseconds as usize;
        self.pass(milliseconds);
        assert!(self.octets_heard + PACKET_BYTES > due, "the stream has stalled");
    }

    fn pass(&mut self, milliseconds: u32) {
        self.write_ahead();
        self.rig.advance(milliseconds);
        while let Some(packet) = self.receiver.receive() {
            let mut heard = packet.payload;
            while let (0, [IDLE, rest @ ..]) = (self.octets_heard, heard) {
                heard = rest;
            }
            let due = &self.pattern[self.octets_heard % (PACKETS_IN_PATTERN * PACKET_BYTES)..];
            assert!(due.starts_with(heard), "the stream broke after {} octets", self.octets_heard);
            self.octets_heard += heard.len();
        }
    }

    fn write_ahead(&mut self) {
        loop {
            let start = self.packets_sent % PACKETS_IN_PATTERN * PACKET_BYTES;
            match self.sender.write(&self.pattern[start..][..PACKET_BYTES]) {
                Err(Error::Full) => return,
                other => other.unwrap(),
            }
            self.packets_sent += 1;
        }
    }
}

/// Runs `trouble` on [`Rig::e1`], 100 ms into a stream across its first cable and 3 s before the
/// end.
pub fn undisturbed_by(rig: &Rig, trouble: impl FnOnce()) {
    let mut witness = Witness::new(rig, 10, 41);
    trouble();
    witness.watch(3000);
}
