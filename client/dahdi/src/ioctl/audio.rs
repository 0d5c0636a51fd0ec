//! Laws, gains, modes and the echo canceller.

use tdm_client::protocol::{self, Command, Route, Signalling};
use tdm_client::{Format, Mode};

use super::{Argument, NOT_HERE};
use crate::abi::{self, event};
use crate::channel::Canceller;
use crate::device::State;
use crate::error::{Errno, INVALID, Result, ensure};

const MAX_CANCELLER_PARAMETERS: u32 = 8;
const MAX_TRAINING_MS: i32 = 1000;

pub fn ensure_audio(state: &mut State) -> Result {
    ensure(state.channel()?.format.is_audio(), INVALID)
}

/// Requests that pseudo channels have too.
pub fn serve(state: &mut State, request: u32, argument: Argument) -> Result {
    if matches!(
        request,
        abi::SETLINEAR | abi::CONFMUTE | abi::GETCONFMUTE | abi::CONFDIAG | abi::CONFDIAG_V1
    ) {
        ensure_audio(state)?;
    }
    let channel = state.channel()?;
    match request {
        abi::SETLINEAR => channel.linear = argument.int() != 0,
        abi::GETCONFMUTE => argument.put_int(channel.muted),
        abi::CONFMUTE => mute(state, argument.int())?,
        // DAHDI writes its conferences to the kernel's log; `tdmctl status` shows ours.
        abi::CONFDIAG | abi::CONFDIAG_V1 => {}
        abi::SETLAW => {
            let law = match argument.int() {
                abi::LAW_DEFAULT => channel.default_law,
                code => abi::law(code).ok_or(INVALID)?,
            };
            if std::mem::replace(&mut channel.law, law) != law {
                state.steer(Command::Law(law))?;
            }
        }
        _ => return Err(NOT_HERE),
    }
    Ok(())
}

fn mute(state: &mut State, muted: i32) -> Result {
    let was = std::mem::replace(&mut state.channel()?.muted, muted);
    if (was != 0) == (muted != 0) { Ok(()) } else { state.steer(Command::Mute(muted != 0)) }
}

/// Requests that only timeslots have.
pub fn serve_timeslot(state: &mut State, request: u32, argument: Argument) -> Result {
    let if_set = |format| if argument.int() != 0 { format } else { Format::Clear };
    let has_canceller = state.channel()?.canceller != Canceller::Off;
    match request {
        abi::AUDIOMODE => set_format(state, if_set(Format::LineLaw)),
        abi::HDLCRAWMODE => set_format(state, if_set(Format::RawHdlc)),
        abi::HDLCFCSMODE => set_format(state, if_set(Format::Hdlc)),
        abi::HDLC_RATE => state.steer(Command::Rate56k(argument.int() == 56)),
        abi::HDLCPPP => Err(Errno(libc::ENOSYS)),
        abi::ECHOCANCEL => {
            ensure_audio(state).and_then(|()| set_canceller(state, argument.int() != 0))
        }
        abi::ECHOCANCEL_PARAMS => {
            ensure_audio(state)?;
            let [taps, parameters] = argument.read::<[u32; 2]>()?;
            ensure(parameters <= MAX_CANCELLER_PARAMETERS, Errno(libc::E2BIG))?;
            set_canceller(state, taps != 0)
        }
        // The canceller learns from speech, so nothing is muted and no impulse is sent.
        abi::ECHOTRAIN => {
            ensure(has_canceller && (0..MAX_TRAINING_MS).contains(&argument.int()), INVALID)
        }
        abi::ECHOCANCEL_FAX_MODE => {
            ensure(has_canceller, INVALID).and_then(|()| set_fax_mode(state, argument.int() != 0))
        }
        _ => Err(NOT_HERE),
    }
}

fn set_format(state: &mut State, format: Format) -> Result {
    let channel = state.channel()?;
    ensure(channel.status.config.signalling == Signalling::Clear, INVALID)?;
    if channel.format == format {
        return Ok(());
    }
    if channel.format.is_audio() {
        if std::mem::take(&mut channel.conference) != (0, 0) {
            state.steer(Command::Route(Route::Normal))?;
        }
        set_gains(state, None)?;
        mute(state, 0)?;
        set_canceller(state, false)?;
    }
    state.steer(Command::Format(format))?;
    state.channel()?.format = format;
    Ok(())
}

/// The tail is the daemon's, whatever the number of taps asked for: DAHDI's usual 128 are 16 ms.
fn set_canceller(state: &mut State, wanted: bool) -> Result {
    let on = wanted && state.status(None)?.config.echo_canceller;
    let was = std::mem::replace(
        &mut state.channel()?.canceller,
        if on { Canceller::On } else { Canceller::Off },
    );
    if was == Canceller::PutInFaxMode {
        declare_fax(state, false)?;
    }
    if on || was != Canceller::Off {
        state.steer(Command::EchoCanceller { on, tail_ms: None })
    } else {
        Ok(())
    }
}

fn set_fax_mode(state: &mut State, on: bool) -> Result {
    let channel = state.channel()?;
    let was = std::mem::replace(
        &mut channel.canceller,
        if on { Canceller::PutInFaxMode } else { Canceller::On },
    );
    let was_in_fax_mode = was != Canceller::On;
    if on != was_in_fax_mode {
        channel.queue(if on { event::EC_NLP_DISABLED } else { event::EC_NLP_ENABLED });
    }
    declare_fax(state, on)
}

fn declare_fax(state: &mut State, on: bool) -> Result {
    state.steer(Command::Mode(if on { Mode::VoicebandData } else { Mode::Voice }))?;
    state.steer(Command::Nlp(!on))
}

pub fn gains(state: &mut State, request: u32, argument: Argument) -> Result {
    let mut tables: abi::Gains = argument.read()?;
    ensure_audio(state)?;
    let unity = std::array::from_fn(|octet| octet as u8);
    if request == abi::SETGAINS {
        let gains =
            protocol::Gains { receive: tables.rxgain.into(), transmit: tables.txgain.into() };
        set_gains(state, Some(gains).filter(|_| [tables.rxgain, tables.txgain] != [unity; 2]))?;
    } else {
        let table = |entries: &[u8]| entries.try_into().unwrap_or(unity);
        let current =
            current_gains(state)?.map(|gains| (table(&gains.receive), table(&gains.transmit)));
        (tables.rxgain, tables.txgain) = current.unwrap_or((unity, unity));
    }
    argument.write(abi::Gains { chan: state.channel()?.status.number as i32, ..tables })
}

fn current_gains(state: &mut State) -> Result<Option<&protocol::Gains>> {
    let mut settings = state.channel()?.settings.iter();
    Ok(settings.find_map(
        |setting| if let Command::Gains(gains) = setting { gains.as_ref() } else { None },
    ))
}

fn set_gains(state: &mut State, gains: Option<protocol::Gains>) -> Result {
    if current_gains(state)? == gains.as_ref() {
        Ok(())
    } else {
        state.steer(Command::Gains(gains))
    }
}
