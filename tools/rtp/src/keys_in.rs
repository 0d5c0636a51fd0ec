//! Plays received telephone events as tones, once for each key press (RFC 4733 2.5.2).

use std::collections::VecDeque;
use std::f32::consts::TAU;

use tdm_dsp::SAMPLE_RATE_HZ;
use tdm_dsp::level::{sine_peak_at, to_sample};
use tdm_dsp::tones::Digit;

use crate::{BLOCK, Rtp, TelephoneEvent};

const MS: u32 = tdm_dsp::CHUNK_SAMPLES as u32;
/// Q.24 receivers need 40 ms of tone and of pause.
const SHORTEST_TONE: u32 = 50 * MS;
const PAUSE: u32 = 50 * MS;
/// A tone without an end stops this long after its last packet.
const TIMEOUT: u32 = 200 * MS;
/// How long a press is remembered against its own repeats.
const MEMORY: u32 = 1000 * MS;
/// Senders that restamp every packet of a press stay this close to what it has covered.
const RESTAMP_SLACK: u32 = 20 * MS;
const MOST_PRESSES: usize = 32;

#[derive(Debug)]
struct Press {
    digit: Digit,
    ssrc: u32,
    timestamp: u32,
    sequence: u16,
    volume: u8,
    duration: u32,
    ended: bool,
    since_heard: u32,
    played: u32,
    /// The length of the tone, once it has stopped.
    stopped_at: Option<u32>,
}

impl Press {
    fn owns(&self, packet: &Rtp, digit: Digit, event: TelephoneEvent) -> bool {
        let offset = packet.timestamp.wrapping_sub(self.timestamp);
        let is_older = (packet.sequence.wrapping_sub(self.sequence) as i16) <= 0;
        let is_within = digit == self.digit && offset <= self.duration + RESTAMP_SLACK;
        packet.ssrc == self.ssrc
            && match offset {
                0 => digit == self.digit || !packet.marker,
                _ if packet.marker => false,
                _ if self.ended => {
                    is_within && (event.end || is_older) && self.since_heard < TIMEOUT
                }
                _ => is_within,
            }
    }

    fn is_played(&self) -> bool {
        self.stopped_at.is_some_and(|length| self.played >= length + PAUSE)
    }

    fn next_block(&mut self) -> [i16; BLOCK] {
        let is_over = (self.ended && self.played >= self.duration) || self.since_heard >= TIMEOUT;
        if is_over && self.played >= SHORTEST_TONE {
            self.stopped_at.get_or_insert(self.played);
        }
        // Many senders put 0 or nonsense here, and a receiver must still hear the key.
        let volume = if self.volume == 0 { 10 } else { self.volume.clamp(3, 24) };
        let peak =
            if self.stopped_at.is_some() { 0.0 } else { sine_peak_at(-f32::from(volume) - 3.0) };
        let first = self.played % SAMPLE_RATE_HZ;
        self.played = self.played.saturating_add(BLOCK as u32);
        std::array::from_fn(|at| {
            let seconds = (first + at as u32) as f32 / SAMPLE_RATE_HZ as f32;
            let tones = self.digit.frequencies_hz().map(|hz| (TAU * hz * seconds).sin());
            to_sample(peak * (tones[0] + tones[1]))
        })
    }
}

#[derive(Debug, Default)]
pub(crate) struct KeyPlayer {
    presses: VecDeque<Press>,
}

impl KeyPlayer {
    /// Takes an event packet; returns the key if it is the first sign of a press.
    pub fn receive(&mut self, packet: &Rtp, event: TelephoneEvent) -> Option<Digit> {
        let digit = Digit::from_code(event.code)?;
        let known = self.presses.iter_mut().rev().find(|press| press.owns(packet, digit, event));
        if let Some(press) = known {
            if !press.ended {
                let offset = packet.timestamp.wrapping_sub(press.timestamp);
                let covered = offset.saturating_add(event.duration.into()).min(u32::MAX / 2);
                press.duration = press.duration.max(covered);
                (press.ended, press.sequence, press.since_heard) = (event.end, packet.sequence, 0);
            }
            return None;
        }
        if self.presses.len() == MOST_PRESSES {
            self.presses.front().filter(|oldest| oldest.is_played())?;
            self.presses.pop_front();
        }
        self.presses.iter_mut().for_each(|press| press.ended = true);
        self.presses.push_back(Press {
            digit,
            ssrc: packet.ssrc,
            timestamp: packet.timestamp,
            sequence: packet.sequence,
            volume: event.volume,
            duration: event.duration.into(),
            ended: event.end,
            since_heard: 0,
            played: 0,
            stopped_at: None,
        });
        Some(digit)
    }

    pub fn is_playing(&self) -> bool {
        self.presses.back().is_some_and(|press| !press.is_played())
    }

    /// The next block of tone or of the pause after it.
    pub fn next_block(&mut self) -> Option<[i16; BLOCK]> {
        self.presses.retain(|press| !press.is_played() || press.since_heard < MEMORY);
        for press in &mut self.presses {
            press.since_heard = press.since_heard.saturating_add(BLOCK as u32);
        }
        self.presses.iter_mut().find(|press| !press.is_played()).map(Press::next_block)
    }
}
