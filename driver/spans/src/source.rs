//! The interface that every source of spans offers the engine.

use std::os::fd::BorrowedFd;
use std::time::Duration;

use tdm_dsp::{CHUNK_SAMPLES, Octets};

use crate::{Device, Event, Maintenance, Result, SpanConfig, Status};

/// Spans that share a clock: a card, a local pair or an Ethernet span.
pub struct Source {
    /// The half for a real-time thread.
    pub port: Box<dyn Port>,
    /// The other half. Dropping it silences the lines.
    pub control: Box<dyn Control>,
}

impl Source {
    /// The buffers that [`Port::receive`] and [`Port::transmit`] take, one for each span.
    pub fn chunks(&self) -> Vec<SpanChunk> {
        self.control.device().span_channels.iter().map(|&count| SpanChunk::new(count)).collect()
    }
}

/// One millisecond of one span. Index `i` is the span's channel `i + 1`, on E1 its timeslot `i + 1`.
///
/// Signalling bits sit in the low nibble: A is 8, B 4, C 2 and D 1.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SpanChunk {
    /// What came from the line.
    pub received: Box<[Octets]>,
    /// What went to the line in that same millisecond: the echo reference.
    pub sent: Box<[Octets]>,
    /// The far end's signalling bits. The port writes them only when they may have changed.
    pub received_bits: Box<[u8]>,
    /// What is to go to the line. The port never changes it.
    pub transmit: Box<[Octets]>,
    /// The signalling bits to send. The port never changes them.
    pub transmit_bits: Box<[u8]>,
}

impl SpanChunk {
    /// All ones in every timeslot, and signalling bits of zero.
    pub fn new(channels: usize) -> Self {
        let octets = || vec![[0xff; CHUNK_SAMPLES]; channels].into_boxed_slice();
        let bits = || vec![0; channels].into_boxed_slice();
        Self {
            received: octets(),
            sent: octets(),
            received_bits: bits(),
            transmit: octets(),
            transmit_bits: bits(),
        }
    }
}

/// What came with one millisecond.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Tick {
    /// Milliseconds lost just before this one, because the port was served too late.
    pub missed_ms: u32,
    /// How long what is transmitted now takes to reach the line.
    pub transmit_delay_ms: u32,
    /// False once in a while, when the ring gets a millisecond shorter. Take nothing from the
    /// transmit queues then, and no data is lost: [`Port::transmit`] would discard it.
    pub wants_transmit: bool,
}

impl Tick {
    /// A tick of a source without a ring.
    pub const fn after_missing(missed_ms: u32) -> Self {
        Self { missed_ms, transmit_delay_ms: 1, wants_transmit: true }
    }
}

/// When a port next needs a call of [`Port::receive`].
#[derive(Clone, Copy, Debug)]
pub struct Wakeup<'a> {
    /// As soon as this is readable,
    pub descriptor: Option<BorrowedFd<'a>>,
    /// and at this time at the latest.
    pub deadline: Duration,
}

/// The real-time half of a source. No method locks, allocates, logs or blocks.
///
/// A port keeps ticking whatever its lines do: while a card is unconfigured or has failed, the
/// software clock stands in and the timeslots carry silence.
///
/// ```no_run
/// # fn run(mut ports: Vec<Box<dyn tdm_spans::Port>>, mut chunks: Vec<Vec<tdm_spans::SpanChunk>>) {
/// loop {
///     tdm_spans::wait(ports.iter().map(|port| port.wakeup()));
///     for (port, spans) in ports.iter_mut().zip(&mut chunks) {
///         while let Some(_tick) = port.receive(tdm_spans::now(), spans) {
///             // Use `received` and `sent`, and fill `transmit`.
///             port.transmit(spans);
///         }
///     }
/// }
/// # }
/// ```
pub trait Port: Send {
    /// What to wait for, once [`receive`](Self::receive) has returned `None`.
    fn wakeup(&self) -> Wakeup<'_>;

    /// Takes the next millisecond, if one is ready. Call it until it returns `None`, with the same
    /// buffers each time.
    fn receive(&mut self, now: Duration, spans: &mut [SpanChunk]) -> Option<Tick>;

    /// Answers the millisecond just received.
    fn transmit(&mut self, spans: &[SpanChunk]);
}

/// The half of a source that may block and allocate. Spans count from 0 within the source.
pub trait Control: Send {
    /// What the source is. Its spans never change; its model and serial number may become known.
    fn device(&self) -> &Device;

    /// Says whether [`configure`](Self::configure) would accept this, and changes nothing.
    fn check(&self, _spans: &[Option<SpanConfig>]) -> Result<()> {
        Ok(())
    }

    /// Starts each span as given, and shuts down those that are `None` or left out. Spans whose
    /// settings stay the same are not touched. A failed card takes the settings when it is back.
    /// Dynamic spans need no settings and run from the start.
    fn configure(&mut self, spans: &[Option<SpanConfig>]) -> Result<()> {
        self.check(spans)
    }

    /// Sets a loopback, inserts an error or clears the counters.
    fn maintain(&mut self, span: usize, action: Maintenance) -> Result<()>;

    /// Follows alarms, clocks and health, retries a failed card, and returns what changed. Call it
    /// every 10 to 100 ms.
    fn poll(&mut self, now: Duration) -> Vec<Event>;

    /// The state as of the last [`poll`](Self::poll).
    fn status(&self) -> Status;
}
