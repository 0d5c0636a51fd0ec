//! A driver and its model on simulated time, with a numbered stream in every timeslot.

use std::time::Duration;

use tdm_dsp::Octets;
use tdm_spans::model::Model;
use tdm_spans::*;

pub const E1: SpanConfig = SpanConfig::E1_PRI;
pub const T1: SpanConfig = SpanConfig::T1_PRI;

pub fn timed(mut config: SpanConfig, priority: u32) -> SpanConfig {
    config.timing_priority = priority;
    config
}

/// Says which span and channel it is for, and which millisecond.
pub fn stamp(span: usize, channel: usize, number: u32) -> Octets {
    let [a, b, c, d] = number.to_be_bytes();
    [0x42, span as u8, channel as u8, a, b, c, d, 0x42]
}

pub struct Bench {
    pub model: Model,
    pub source: Source,
    pub chunks: Vec<SpanChunk>,
    pub now: Duration,
    pub events: Vec<Event>,
    pub ticks: Vec<Tick>,
    pub transmitted: u32,
    /// The numbers of the stamps that came in on the first channel of each span.
    pub heard: Vec<Vec<u32>>,
}

impl Bench {
    /// A card with its spans cabled in pairs, once it has settled.
    pub fn new(card: CardType, spans: &[SpanConfig]) -> Self {
        let model = Model::new(card, "-1");
        model.cable_pairs();
        let mut bench = Self::on(model);
        bench.configure(spans);
        bench.run(50);
        bench
    }

    pub fn on(model: Model) -> Self {
        let source = model.open(&CardOptions::default()).unwrap();
        let chunks = source.chunks();
        let (now, heard) = (Duration::from_secs(100), vec![Vec::new(); chunks.len()]);
        Self { model, source, chunks, now, events: vec![], ticks: vec![], transmitted: 0, heard }
    }

    pub fn configure(&mut self, spans: &[SpanConfig]) {
        let spans: Vec<_> = spans.iter().copied().map(Some).collect();
        self.source.control.configure(&spans).unwrap();
    }

    /// Time passes for the card, but the driver does not get to run.
    pub fn oversleep(&mut self, ms: u32) {
        for _ in 0..ms {
            self.model.step();
            self.now += TICK;
        }
    }

    pub fn run(&mut self, ms: u32) {
        for _ in 0..ms {
            self.oversleep(1);
            self.serve();
            if self.now.as_millis().is_multiple_of(10) {
                self.events.extend(self.source.control.poll(self.now));
            }
        }
    }

    pub fn serve(&mut self) {
        while let Some(tick) = self.source.port.receive(self.now, &mut self.chunks) {
            self.ticks.push(tick);
            for (span, chunk) in self.chunks.iter_mut().enumerate() {
                if let [0x42, _, 0, a, b, c, d, 0x42] = chunk.received[0] {
                    self.heard[span].push(u32::from_be_bytes([a, b, c, d]));
                }
                for (channel, octets) in chunk.transmit.iter_mut().enumerate() {
                    *octets = stamp(span, channel, self.transmitted);
                }
            }
            self.transmitted += u32::from(tick.wants_transmit);
            self.source.port.transmit(&self.chunks);
        }
    }

    pub fn status(&self) -> Status {
        self.source.control.status()
    }

    pub fn alarms(&self, span: usize) -> String {
        self.status().spans[span].alarms.to_string()
    }

    pub fn ring(&self) -> (u32, u64) {
        self.status().ring.map(|ring| (ring.depth_ms, ring.underruns)).unwrap()
    }

    pub fn maintain(&mut self, span: usize, action: Maintenance) {
        self.source.control.maintain(span, action).unwrap();
    }

    /// The span whose stamps a span is receiving.
    pub fn hears(&self, span: usize) -> Option<usize> {
        let octets = self.chunks[span].received[0];
        (octets[0] == 0x42).then_some(octets[1].into())
    }

    /// Everything transmitted, but for what is still in the ring, has arrived once and in order.
    pub fn assert_nothing_lost(&self, span: usize) {
        let arrived = self.transmitted - self.ring().0;
        assert!(self.heard[span].iter().copied().eq(0..arrived), "{:?}", self.heard[span]);
    }
}

impl Drop for Bench {
    fn drop(&mut self) {
        if !std::thread::panicking() {
            assert_eq!(self.model.misuses(), []);
        }
    }
}
