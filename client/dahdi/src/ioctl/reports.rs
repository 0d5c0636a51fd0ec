//! The parameters of channels and the state of spans, which any descriptor may ask for.

use tdm_client::protocol::{ChannelStatus, Command, Framing, Signalling, SpanStatus, Timings};

use super::{Argument, NOT_HERE, span_info};
use crate::abi::{self, Params, sig};
use crate::device::State;
use crate::error::{INVALID, Result};

/// In a channel's number: asks for the first channel of its bonded group, in the high half.
const RETURN_MASTER: i32 = 0x4000_0000;

/// What an open channel without line signalling reports.
const USUAL_TIMES: [i32; 11] = [50, 50, 150, 750, 1500, 300, 1250, 600, 50, 50, 750];

/// What the status calls each signal that is sent and received, in the order of DAHDI's codes.
const SENT_SIGNALS: [&str; 4] = ["on_hook", "off_hook", "start", "kewl"];
const RECEIVED_SIGNALS: [&str; 4] = ["on_hook", "off_hook", "start", "ring"];
const RECEIVED_INITIAL: i32 = 4;

pub fn serve(state: &mut State, request: u32, argument: Argument) -> Result {
    match request {
        abi::GET_PARAMS | abi::GET_PARAMS_V1 => {
            let asked = argument.read::<Params>()?.channo;
            // A channel's descriptor tells of itself, whatever the number.
            let other = state.channel.is_none().then_some((asked & !RETURN_MASTER) as u32);
            let status = state.status(other)?;
            let mut params = params(state, &status)?;
            if asked & RETURN_MASTER != 0 {
                params.channo |= (status.config.bonded_to.unwrap_or(status.number) as i32) << 16;
            }
            argument.write(params)
        }
        abi::SET_PARAMS => set_times(state, &argument.read()?),
        abi::SPANSTAT | abi::SPANSTAT_V1 => {
            let number = match argument.read::<u32>()? {
                0 => state.channel()?.status.span,
                number => number,
            };
            let spans = state.spans()?;
            let span = spans.iter().find(|span| span.number == number).ok_or(INVALID)?;
            argument.copy(&mut span_info::encode(span, spans.len(), request == abi::SPANSTAT), true)
        }
        _ => Err(NOT_HERE),
    }
}

/// The fields of [`Timings`], in the order of [`Params::times`].
fn in_order(t: &mut Timings) -> [&mut u32; 11] {
    [
        &mut t.pre_wink_ms,
        &mut t.pre_flash_ms,
        &mut t.wink_ms,
        &mut t.flash_ms,
        &mut t.start_ms,
        &mut t.receive_wink_ms,
        &mut t.receive_flash_ms,
        &mut t.debounce_ms,
        &mut t.pulse_break_ms,
        &mut t.pulse_make_ms,
        &mut t.pulse_pause_ms,
    ]
}

fn set_times(state: &mut State, params: &Params) -> Result {
    let Some(channel) = &mut state.channel else {
        // Opening a channel resets its timings, so those of a closed one have no effect.
        return state.status(Some(params.channo as u32)).map(drop);
    };
    channel.times = Some(params.times);
    let mut timings = Timings::default();
    in_order(&mut timings)
        .into_iter()
        .zip(params.times)
        .for_each(|(field, ms)| *field = ms.max(0) as u32);
    state.steer(Command::Timings(timings))
}

fn params(state: &mut State, status: &ChannelStatus) -> Result<Params> {
    let line = status.line.as_ref();
    let signalled = line.filter(|line| !line.state.is_empty());
    let code = |names: &[&str], name: &str| {
        names.iter().position(|&known| known == name).map(|code| code as i32)
    };
    let times = signalled.map(|line| in_order(&mut line.timings.clone()).map(|ms| *ms as i32));
    let set_times = state.channel.as_ref().and_then(|channel| channel.times);
    let span = state.spans()?.iter().find(|span| span.number == status.span);
    // A channel that is not configured has its bits reported too, as zeros.
    let without_bits = if status.config.signalling == Signalling::Unused { 0 } else { -1 };
    Ok(Params {
        channo: status.number as i32,
        spanno: status.span as i32,
        chanpos: status.position as i32,
        sigtype: sig::code(status.config.signalling),
        sigcap: span.map_or(sig::CLEAR, |span| capabilities(span, status.position)),
        rxisoffhook: line
            .is_some_and(|line| {
                line.far_end_active || (signalled.is_none() && status.config.idle_bits != 0)
            })
            .into(),
        rxbits: line.map_or(without_bits, |line| line.received_bits.into()),
        txbits: line.map_or(without_bits, |line| line.sent_bits.into()),
        txhooksig: line.map_or(without_bits, |line| code(&SENT_SIGNALS, &line.sent).unwrap_or(0)),
        rxhooksig: line.map_or(without_bits, |line| {
            code(&RECEIVED_SIGNALS, &line.received).unwrap_or(RECEIVED_INITIAL)
        }),
        curlaw: abi::law_code(status.law),
        idlebits: status.config.idle_bits.into(),
        name: abi::text(&status.name),
        times: set_times.or(times).unwrap_or(USUAL_TIMES),
        chan_alarms: status.alarms.0,
    })
}

/// The kinds of signalling that DAHDI would offer on a timeslot.
fn capabilities(span: &SpanStatus, position: u32) -> i32 {
    let with_bits = sig::ALL
        .iter()
        .filter(|(signalling, _)| signalling.uses_bits())
        .fold(0, |all, (_, code)| all | code);
    let without = |signalling| with_bits & !sig::code(signalling) | sig::CLEAR | sig::SF;
    let mtp2 = sig::code(Signalling::Mtp2);
    match (span.kind.as_str(), span.config.map(|config| config.framing)) {
        ("dynamic", _) => without(Signalling::EAndME1),
        ("T1", _) => without(Signalling::EAndME1) | mtp2,
        (_, Some(Framing::Cas)) if position == 16 => 0,
        (_, Some(Framing::Cas)) => without(Signalling::EAndM) | mtp2,
        _ => mtp2 | sig::SF,
    }
}
