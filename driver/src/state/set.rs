//! An administrator's changes to a timeslot that someone else has open.

use std::ops::RangeInclusive;

use tdm_client::Reason;
use tdm_client::protocol::CallSettings;
use tdm_dsp::echo::Canceller;
use tdm_dsp::g711::Law;
use tdm_dsp::jitter::{self, MAX_DELAY_MS};
use tdm_dsp::level::{amplitude_ratio, to_sample};

use super::owners::OpenCall;
use super::{Result, State, invalid};
use crate::control::Peer;
use crate::convert;
use crate::engine::call::{Call, Gains, Transmitter};

const GAIN_RANGE_DB: RangeInclusive<f32> = -24.0..=24.0;

type GainTable = [u8; 256];

impl State {
    /// Checks everything before it changes anything.
    pub(super) fn set(&mut self, channel: u32, settings: &CallSettings, peer: Peer) -> Result<()> {
        let place = self.find(channel)?;
        let record = self.calls.get(&place).ok_or_else(|| {
            Reason::NotFound.because(format!(
                "channel {channel} is not open: settings for later calls belong in tdmd.conf"
            ))
        })?;
        if !record.is_audio_timeslot() {
            return Err(invalid(format!(
                "channel {channel} is no timeslot that carries audio, so it has nothing to set"
            )));
        }
        let mut canceller = self.new_canceller(settings)?;
        let jitter = new_jitter(record, settings)?;
        let table = |gain: Option<f32>| gain.map(|db| gain_table(convert::law(record.law), db));
        let receive = table(settings.receive_gain_db).transpose()?;
        let transmit = table(settings.transmit_gain_db).transpose()?;
        let unity = std::array::from_fn(|octet| octet as u8);
        let mut spare =
            receive.or(transmit).map(|_| Box::new(Gains { receive: unity, transmit: unity }));
        let (mode, nlp) = (settings.mode.and_then(convert::mode_for_dsp), settings.nlp);

        if let Some(jitter) = jitter {
            self.calls.entry(place).and_modify(|record| record.jitter = jitter);
        }
        self.remote.on_call(place, move |call| {
            canceller.iter_mut().for_each(|canceller| call.swap_canceller(canceller));
            nlp.into_iter().for_each(|on| call.set_nlp(on));
            mode.into_iter().for_each(|mode| call.set_mode(mode));
            if let (Some(config), Transmitter::Jitter(buffer)) = (jitter, &mut call.transmitter) {
                buffer.set_config(config);
            }
            change_gains(call, &mut spare, receive, transmit);
        });
        log::info!("channel {channel}: user {} has changed its settings", peer.uid);
        Ok(())
    }

    /// What replaces the call's canceller, if anything does.
    fn new_canceller(&self, settings: &CallSettings) -> Result<Option<Option<Box<Canceller>>>> {
        match (settings.echo_canceller, settings.tail_ms) {
            (None, None) => Ok(None),
            (Some(false), None) => Ok(Some(None)),
            (Some(false), Some(_)) => Err(invalid("a canceller that is off has no tail")),
            (_, tail_ms) => Ok(Some(Some(self.build_canceller(tail_ms)?))),
        }
    }
}

fn new_jitter(record: &OpenCall, settings: &CallSettings) -> Result<Option<jitter::Config>> {
    let wanted = [settings.jitter_min_ms, settings.jitter_max_ms, settings.jitter_fixed_ms];
    if wanted == [None; 3] {
        return Ok(None);
    } else if record.queued {
        return Err(invalid(format!(
            "channel {} has no jitter buffer: its client queues packets, as DAHDI programs do",
            record.number
        )));
    } else if let Some(ms) = wanted.into_iter().flatten().find(|&ms| ms > MAX_DELAY_MS.into()) {
        return Err(invalid(format!("a jitter buffer holds up to {MAX_DELAY_MS} ms, not {ms}")));
    }
    let (mut config, [min, max, fixed]) = (record.jitter, wanted.map(|ms| Some(ms? as u16)));
    config.min_delay_ms = min.unwrap_or(config.min_delay_ms);
    config.max_delay_ms = max.unwrap_or(config.max_delay_ms);
    config.fixed_size_ms = fixed.unwrap_or(config.fixed_size_ms);
    if config.min_delay_ms > config.max_delay_ms {
        return Err(invalid(format!(
            "the jitter buffer's least delay, {} ms, would be above its greatest, {} ms",
            config.min_delay_ms, config.max_delay_ms
        )));
    }
    Ok(Some(config))
}

fn gain_table(law: Law, gain_db: f32) -> Result<GainTable> {
    if !GAIN_RANGE_DB.contains(&gain_db) {
        let (least, most) = GAIN_RANGE_DB.into_inner();
        return Err(invalid(format!("a gain is from {least} to {most} dB, not {gain_db}")));
    }
    let ratio = amplitude_ratio(gain_db);
    let amplify = |octet| law.encode(to_sample(f32::from(law.decode(octet)) * ratio));
    // Decoding would merge µ-law's two zeros, and no gain must be bit-exact.
    Ok(std::array::from_fn(|octet| if gain_db == 0.0 { octet as u8 } else { amplify(octet as u8) }))
}

/// Real-time: a call without tables takes the spare ones, and the other direction keeps its gain.
fn change_gains(
    call: &mut Call,
    spare: &mut Option<Box<Gains>>,
    receive: Option<GainTable>,
    transmit: Option<GainTable>,
) {
    if call.gains.is_none() {
        call.gains = spare.take();
    }
    if let Some(gains) = &mut call.gains {
        gains.receive = receive.unwrap_or(gains.receive);
        gains.transmit = transmit.unwrap_or(gains.transmit);
    }
}
