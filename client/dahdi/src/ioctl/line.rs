//! Tones, dialling and line signalling.

use std::os::fd::RawFd;
use std::sync::Arc;
use std::time::Duration;

use tdm_client::Hook;
use tdm_client::protocol::Command;

use super::buffers::drop_received;
use super::{Argument, NOT_HERE};
use crate::abi::{self, DialOperation};
use crate::device::{Device, State};
use crate::error::{Errno, INVALID, Result};
use crate::{stream, wait};

const DIAL_APPEND: i32 = 1;
const DIAL_REPLACE: i32 = 2;
const DIAL_CANCEL: i32 = 3;
/// Means the same as START.
const HOOK_RING: i32 = 5;
const HOOK_CHECK_PERIOD: Duration = Duration::from_millis(5);

/// Requests that pseudo channels have too.
pub fn tones(state: &mut State, request: u32, argument: Argument) -> Result {
    let unless_minus_one =
        || Some(argument.int()).filter(|&number| number != -1).map(|number| number as u32);
    match request {
        abi::SENDTONE => state.steer(Command::Tone(unless_minus_one()))?,
        abi::SETTONEZONE => state.steer(Command::Zone(unless_minus_one()))?,
        abi::GETTONEZONE => argument
            .put_int(state.status(None)?.call.and_then(|call| call.zone).unwrap_or(0) as i32),
        abi::DIALING => {
            argument.put_int(state.status(None)?.call.is_some_and(|call| call.dialling).into())
        }
        abi::SETCADENCE if argument.is_null() => state.steer(Command::Cadence(None))?,
        abi::SETCADENCE => {
            state.steer(Command::Cadence(Some(argument.read::<[i32; 16]>()?.into())))?
        }
        abi::DIAL => {
            let DialOperation { op, dialstr } = argument.read()?;
            state.steer(match op {
                DIAL_APPEND | DIAL_REPLACE => Command::Dial {
                    digits: abi::string(&dialstr[..255]),
                    append: op == DIAL_APPEND,
                },
                DIAL_CANCEL => Command::Tone(None),
                _ => return Err(INVALID),
            })?;
        }
        _ => return Err(NOT_HERE),
    }
    Ok(())
}

/// Requests that only timeslots have.
pub fn serve(state: &mut State, request: u32, argument: Argument) -> Result {
    match request {
        abi::SETTXBITS => state.steer(Command::Bits(argument.int() as u8))?,
        abi::GETRXBITS => {
            argument.put_int(state.status(None)?.line.map_or(0, |line| line.received_bits.into()))
        }
        abi::LOOPBACK => state.steer(Command::Loop(argument.int() != 0))?,
        abi::BUFFER_EVENTS => state.channel()?.wants_buffer_events = argument.int() != 0,
        abi::GETSIGFREEZE => argument.put_int(state.channel()?.frozen.into()),
        abi::SETSIGFREEZE => {
            state.steer(Command::Freeze(argument.int() != 0))?;
            state.channel()?.frozen = argument.int() != 0;
        }
        _ => return Err(NOT_HERE),
    }
    Ok(())
}

/// What takes time fails with EINPROGRESS on a non-blocking descriptor, which means that it began.
pub fn hook(device: &Arc<Device>, descriptor: RawFd, code: i32) -> Result {
    let hook = if code == HOOK_RING {
        Hook::Start
    } else {
        Hook::from_code(code as u32).ok_or(INVALID)?
    };
    let blocks = stream::is_blocking(descriptor);
    device.with(|state| {
        state.steer(Command::Hook(hook))?;
        state.channel()?.wants_hook_events = !blocks;
        if hook == Hook::OnHook { drop_received(state) } else { Ok(()) }
    })?;
    let passing_states = match hook {
        Hook::Start | Hook::Wink | Hook::Flash if !blocks => return Err(Errno(libc::EINPROGRESS)),
        Hook::Wink => ["pre_wink", "wink"],
        Hook::Flash => ["pre_flash", "flash"],
        _ => return Ok(()),
    };
    let is_passing = |state: &mut State| {
        let line = state.status(None)?.line.filter(|_| state.link.is_some());
        Ok::<_, Errno>(line.is_some_and(|line| passing_states.contains(&line.state.as_str())))
    };
    while device.with(is_passing)? {
        wait::until(device, 0, Some(HOOK_CHECK_PERIOD))?;
    }
    Ok(())
}
