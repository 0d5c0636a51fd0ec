//! Sends a test pattern through a card and judges what comes back. Time counts in the card's ticks.

use std::fmt;

use anyhow::{Result, bail};
use tdm_spans::model::{Fault, Model};
use tdm_spans::{
    Counters, Event, Framing, Health, Maintenance, Source, SpanChunk, SpanConfig, Status, TICK, now,
};

const POLL_MS: u32 = 20;
/// After a gap in the card's DMA, the pattern takes this long to come round whole again.
const SETTLING_MS: u32 = 100;
/// The signalling bits change this often, and are checked just before they do.
const BITS_MS: u32 = 100;
const FRAMING_MS: u32 = 2000;
/// The framer reports its error counters once a second.
const COUNTER_MS: u32 = 1100;
/// Timeslot 16, counted from 0.
const CAS_CHANNEL: usize = 15;

/// Each timeslot counts through all 256 octets in an order of its own, so one octet predicts the
/// next whatever the loop's delay, and another timeslot's pattern never fits.
fn next_octet(octet: u8, span: usize, channel: usize) -> u8 {
    octet.wrapping_mul(5).wrapping_add(2 * (31 * span + channel) as u8 + 1)
}

/// What came back on one port.
#[derive(Clone, Default)]
pub struct Outcome {
    octets: u64,
    wrong_octets: u64,
    bits: u64,
    wrong_bits: u64,
    delay_samples: Option<usize>,
    counters: Counters,
}

impl Outcome {
    pub fn is_clean(&self) -> bool {
        self.octets > 0
            && self.wrong_octets + self.wrong_bits == 0
            && self.counters == Counters::default()
    }
}

impl fmt::Display for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} of {} octets wrong", self.wrong_octets, self.octets)?;
        if self.bits > 0 {
            write!(f, ", {} of {} signalling states wrong", self.wrong_bits, self.bits)?;
        }
        self.delay_samples.iter().try_for_each(|delay| write!(f, ", loop of {delay} samples"))?;
        let Counters { framing_errors, code_violations, crc_errors, slips, .. } = self.counters;
        if self.counters != Counters::default() {
            write!(f, ", {framing_errors} framing, {code_violations} code and {crc_errors} CRC")?;
            write!(f, " errors, {slips} slips")?;
        }
        Ok(())
    }
}

pub struct Session {
    source: Source,
    chunks: Vec<SpanChunk>,
    config: SpanConfig,
    /// The ports that have found their own signal.
    pub plugged: Vec<usize>,
    pub warnings: Vec<String>,
    outcomes: Vec<Outcome>,
    last_received: Vec<[u8; 31]>,
    ms: u32,
    settled_at_ms: u32,
}

impl Session {
    pub fn new(source: Source) -> Self {
        let chunks = source.chunks();
        Self {
            outcomes: vec![Outcome::default(); chunks.len()],
            last_received: vec![[0; 31]; chunks.len()],
            source,
            chunks,
            config: SpanConfig::E1_PRI,
            plugged: Vec::new(),
            warnings: Vec::new(),
            ms: 0,
            settled_at_ms: 0,
        }
    }

    pub fn spans(&self) -> usize {
        self.chunks.len()
    }

    pub fn underruns(&self) -> u64 {
        self.source.control.status().ring.map_or(0, |ring| ring.underruns)
    }

    /// Sets every port up alike, and waits for them to find their framing.
    pub fn start(&mut self, config: SpanConfig) -> Result<()> {
        self.config = config;
        self.source.control.configure(&vec![Some(config); self.chunks.len()])?;
        self.run(SETTLING_MS)?;
        self.run_until(FRAMING_MS, |status| status.spans.iter().all(|span| !span.alarms.red))?;
        let spans = self.source.control.status().spans;
        // A port that was there before stays on the list, and then fails.
        let has_plug = |span: &usize| !spans[*span].alarms.red || self.plugged.contains(span);
        self.plugged = (0..spans.len()).filter(has_plug).collect();
        Ok(())
    }

    pub fn send_pattern(&mut self, ms: u32) -> Result<Vec<(usize, Outcome)>> {
        self.run(COUNTER_MS.min(ms))?;
        for span in 0..self.spans() {
            self.source.control.maintain(span, Maintenance::ResetCounters)?;
        }
        self.outcomes.fill(Outcome::default());
        self.run(ms)?;
        let spans = self.source.control.status().spans;
        let outcome =
            |at: usize| Outcome { counters: spans[at].counters, ..self.outcomes[at].clone() };
        Ok(self.plugged.iter().map(|&span| (span, outcome(span))).collect())
    }

    pub fn carries_data(&mut self) -> Result<bool> {
        let outcomes = self.send_pattern(2 * SETTLING_MS)?;
        Ok(outcomes.iter().all(|(_, outcome)| outcome.octets > 0 && outcome.wrong_octets == 0))
    }

    /// A card underruns if it is left alone; a patient model has to be told to.
    pub fn cause_underrun(&self, model: Option<&Model>) {
        match model {
            Some(model) => model.inject(Fault::Underrun),
            None => std::thread::sleep(500 * TICK),
        }
    }

    fn run(&mut self, ms: u32) -> Result<()> {
        self.run_until(ms, |_| false).map(drop)
    }

    /// False if the time ran out.
    pub fn run_until(&mut self, ms: u32, done: impl Fn(&Status) -> bool) -> Result<bool> {
        let (end_ms, mut next_poll) = (self.ms + ms, now());
        while self.ms < end_ms {
            tdm_spans::wait([self.source.port.wakeup()]);
            while let Some(tick) = self.source.port.receive(now(), &mut self.chunks) {
                self.ms += 1;
                if tick.missed_ms > 0 {
                    self.settled_at_ms = self.ms + SETTLING_MS;
                }
                (0..self.spans()).for_each(|span| self.exchange(span, tick.wants_transmit));
                self.source.port.transmit(&self.chunks);
            }
            if now() >= next_poll {
                next_poll = now() + POLL_MS * TICK;
                self.poll()?;
                if done(&self.source.control.status()) {
                    return Ok(true);
                }
            }
        }
        self.poll().map(|()| false)
    }

    fn poll(&mut self) -> Result<()> {
        for event in self.source.control.poll(now()) {
            match event {
                Event::Health(Health::Failed(reason)) => bail!("the card failed: {reason}"),
                Event::Warning(warning) => self.warnings.push(warning),
                _ => {}
            }
        }
        Ok(())
    }

    /// Judges a millisecond from one port, and fills the next one to it.
    fn exchange(&mut self, span: usize, wants_transmit: bool) {
        let SpanConfig { framing, robbed_channels, .. } = self.config;
        let changes_bits = self.ms.is_multiple_of(BITS_MS);
        for channel in 0..framing.channels() {
            let robbed = robbed_channels >> channel & 1 == 1;
            let carries_cas = framing == Framing::Cas && channel == CAS_CHANNEL;
            if !robbed && !carries_cas {
                self.check_octets(span, channel);
            }
            if wants_transmit {
                let octets = &mut self.chunks[span].transmit[channel];
                let mut last = octets[octets.len() - 1];
                for octet in octets {
                    last = next_octet(last, span, channel);
                    *octet = last;
                }
            }
            if changes_bits && (robbed || framing == Framing::Cas && !carries_cas) {
                self.exchange_bits(span, channel);
            }
        }
        if changes_bits && self.is_settled() {
            self.measure_delay(span);
        }
    }

    fn is_settled(&self) -> bool {
        self.ms >= self.settled_at_ms
    }

    fn check_octets(&mut self, span: usize, channel: usize) {
        let (is_settled, outcome) = (self.is_settled(), &mut self.outcomes[span]);
        for octet in self.chunks[span].received[channel] {
            let before = std::mem::replace(&mut self.last_received[span][channel], octet);
            if is_settled {
                outcome.octets += 1;
                outcome.wrong_octets += u64::from(octet != next_octet(before, span, channel));
            }
        }
    }

    fn exchange_bits(&mut self, span: usize, channel: usize) {
        let is_settled = self.is_settled();
        let (chunk, outcome) = (&mut self.chunks[span], &mut self.outcomes[span]);
        if is_settled {
            let carried = if self.config.framing == Framing::D4 { 0b1100 } else { 0b1111 };
            let difference = chunk.received_bits[channel] ^ chunk.transmit_bits[channel];
            outcome.bits += 1;
            outcome.wrong_bits += u64::from(difference & carried != 0);
        }
        // Never 0000, which on E1 would imitate the multiframe alignment signal.
        chunk.transmit_bits[channel] = ((self.ms / BITS_MS + channel as u32) % 15 + 1) as u8;
    }

    /// Counts how far the first channel's pattern has moved on since what is now coming back.
    fn measure_delay(&mut self, span: usize) {
        let chunk = &self.chunks[span];
        let onwards = |&octet: &u8| Some(next_octet(octet, span, 0));
        let mut later = std::iter::successors(Some(chunk.received[0][0]), onwards).take(256);
        self.outcomes[span].delay_samples = later.position(|octet| octet == chunk.sent[0][0]);
    }
}

#[cfg(test)]
mod tests {
    use tdm_spans::model::{Clockwork, Pace, Wiring};
    use tdm_spans::{CardOptions, CardType, Coding};

    use super::*;

    #[test]
    fn a_plug_passes_while_bit_errors_and_another_ports_signal_fail() {
        let model = Model::new(CardType::TE435, "");
        model.wire(0, Wiring::Plug);
        model.wire(1, Wiring::Plug);
        model.wire(2, Wiring::Cable(3));
        model.inject(Fault::BitErrors(1, 1e-3));
        let mut session = Session::new(model.open(&CardOptions::default()).unwrap());
        let _clockwork = Clockwork::start(vec![model], Pace::Patient, || {}).unwrap();
        session.start(SpanConfig::new(Framing::Cas, Coding::Hdb3)).unwrap();
        let outcomes = session.send_pattern(200).unwrap();
        let clean: Vec<_> = outcomes.iter().map(|(_, outcome)| outcome.is_clean()).collect();
        assert_eq!(clean, [true, false, false, false]);
        assert!(outcomes[0].1.to_string().ends_with("states wrong, loop of 0 samples"));
    }
}
