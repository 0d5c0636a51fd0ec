//! Follows a live D-channel, and listens for the called party of each call that is answered (7.7).

use std::time::Duration;

use anyhow::ensure;
use tdm_client::{Channel, Client, Format};
use tdm_dsp::level::{dbm0, mean_power};

use super::monitor::{self, Watch};
use super::q931::Link;
use crate::meters::{mean, samples};

const VOICE_DBM0: f32 = -45.0;

/// When the audio first has 20 ms of sound, without any offset.
pub fn first_voice_ms(audio: &[i16]) -> Option<f32> {
    let is_loud = |frame: &[i16]| {
        dbm0(mean_power(frame) - mean(frame.iter().map(|&s| f32::from(s))).powi(2)) > VOICE_DBM0
    };
    let loud: Vec<bool> = audio.chunks_exact(samples(5)).map(is_loud).collect();
    loud.windows(4).position(|four| four == [true; 4]).map(|frame| 5.0 * frame as f32)
}

/// A B-channel, listened to from the answer until the called party is heard.
struct Listener {
    call: usize,
    tap: Channel,
    /// From the answer to the first sample.
    missed: Duration,
    audio: Vec<i16>,
}

/// The calls seen, and the media establishment delays in ms.
pub fn watch(watch: &Watch, channel: u32) -> anyhow::Result<(Link, Vec<f32>)> {
    let client: Client = watch.daemon.connect()?;
    let status = client.channel_status(channel)?;
    ensure!(status.config.signalling.is_framed(), "channel {channel} is not a D-channel");
    let before_span = channel - status.position;
    let (mut link, mut listeners, mut media_ms) =
        (Link::default(), Vec::<Listener>::new(), Vec::new());
    watch.follow(&client, monitor::tap(&client, channel, Format::Hdlc)?, |taps, now| {
        let woken = std::time::Instant::now();
        let mut frames = Vec::new();
        for (side, tap) in taps.iter_mut().enumerate() {
            while let Some(packet) = tap.receive() {
                frames.push((packet.timestamp, side, packet.payload.to_vec()));
            }
        }
        let first = frames.first().map_or(0, |frame| frame.0);
        frames.sort_by_key(|frame| frame.0.wrapping_sub(first) as i32);
        for (_, side, frame) in frames {
            let answered = |link: &Link| {
                link.calls.iter().map(|call| call.answered.is_some()).collect::<Vec<_>>()
            };
            let before = answered(&link);
            link.take(now, &frame);
            let newly =
                before.iter().zip(answered(&link)).position(|(before, after)| after && !before);
            if let Some((call, timeslot)) =
                newly.and_then(|call| Some((call, link.calls[call].timeslot?)))
            {
                // The called party's voice travels the same way as its CONNECT.
                let [from_line, to_line] =
                    monitor::tap(&client, before_span + u32::from(timeslot), Format::Linear)?;
                let tap = if side == 0 { from_line } else { to_line };
                listeners.push(Listener { call, tap, missed: woken.elapsed(), audio: Vec::new() });
            }
        }
        link.last_frame = now;
        listeners.retain_mut(|listener| {
            listener.is_waiting(&mut media_ms) && link.calls[listener.call].ended.is_none()
        });
        Ok(())
    })?;
    Ok((link, media_ms))
}

impl Listener {
    fn is_waiting(&mut self, media_ms: &mut Vec<f32>) -> bool {
        while let Some(packet) = self.tap.receive() {
            self.audio.extend(packet.linear_samples());
        }
        let voice = first_voice_ms(&self.audio).map(|ms| ms + self.missed.as_secs_f32() * 1000.0);
        let searched = self.audio.len().saturating_sub(samples(20));
        self.audio.drain(..searched);
        self.missed += Duration::from_micros(125 * searched as u64);
        media_ms.extend(voice);
        voice.is_none()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn voice_is_found_after_silence_with_an_offset() {
        let audio = [vec![900; samples(250)], tdm_dsp::tones::synth::tones(&[(400.0, -30.0)], 100)]
            .concat();
        assert_eq!(first_voice_ms(&audio), Some(250.0));
    }
}
