//! Follows a live D-channel, and listens for the called party of each call that is answered (7.7).

use std::time::{Duration, Instant};

use anyhow::ensure;
use tdm_client::{Channel, Format};

use super::q931::Link;
use super::voice::{LONGEST_RINGING_MS, SHORTEST_VOICE_MS, first_voice_ms, silence_ringing};
use crate::input;
use crate::media::kpi::monitor::{self, POINTS, Watch};
use crate::meters::{duration_of, samples};

/// A B-channel, listened to from the answer until the called party is heard.
struct Listener {
    call: usize,
    tap: Channel,
    /// From the answer to the first sample of `audio`.
    passed: Duration,
    audio: Vec<i16>,
}

/// The calls seen, and the media establishment delays in ms.
pub fn watch(watch: &Watch, channel: u32) -> anyhow::Result<(Link, Vec<f32>)> {
    let client = watch.daemon.connect()?;
    let status = client.channel_status(channel)?;
    ensure!(status.config.signalling.is_framed(), "channel {channel} is not a D-channel");
    let before_span = channel - status.position;
    let (mut link, mut listeners, mut media_ms) = (Link::default(), Vec::new(), Vec::new());
    watch.follow(&client, channel, Format::Hdlc, |taps, now| {
        let woken = Instant::now();
        for (side, frame) in frames_in_order(taps) {
            let Some(call) = link.take(now, &frame) else { continue };
            let Some(timeslot) = link.calls[call].timeslot else { continue };
            // The called party's voice travels the same way as its CONNECT.
            let bearer = before_span + u32::from(timeslot);
            match monitor::tap(&client, bearer, POINTS[side], Format::Linear) {
                Ok(tap) => {
                    listeners.push(Listener { call, tap, passed: woken.elapsed(), audio: vec![] })
                }
                Err(error) => input::warn(format!("a call has no media delay: {error:#}")),
            }
        }
        link.last_frame = now;
        listeners.retain_mut(|listener| {
            let voice_ms = listener.listen();
            media_ms.extend(voice_ms);
            voice_ms.is_none() && link.calls[listener.call].ended.is_none()
        });
    })?;
    Ok((link, media_ms))
}

/// The frames that have come, each with the index of its tap.
fn frames_in_order(taps: &mut [Channel; 2]) -> impl Iterator<Item = (usize, Vec<u8>)> {
    let mut frames = Vec::new();
    for (side, tap) in taps.iter_mut().enumerate() {
        while let Some(packet) = tap.receive() {
            frames.push((packet.timestamp, side, packet.payload.to_vec()));
        }
    }
    let first = frames.first().map_or(0, |&(timestamp, ..)| timestamp);
    frames.sort_by_key(|(timestamp, ..)| timestamp.wrapping_sub(first) as i32);
    frames.into_iter().map(|(_, side, frame)| (side, frame))
}

impl Listener {
    /// The time from the answer to the voice, once it has come.
    fn listen(&mut self) -> Option<f32> {
        while let Some(packet) = self.tap.receive() {
            self.audio.extend(packet.linear_samples());
        }
        if self.passed.is_zero() {
            if self.audio.len() < samples(LONGEST_RINGING_MS) {
                return None;
            }
            silence_ringing(&mut self.audio);
        }
        let voice = first_voice_ms(&self.audio).map(|ms| ms + self.passed.as_secs_f32() * 1000.0);
        let searched = self.audio.len().saturating_sub(samples(SHORTEST_VOICE_MS));
        self.audio.drain(..searched);
        self.passed += duration_of(searched);
        voice
    }
}
