//! DAHDI's ioctls. They come in groups, and each kind of descriptor has some of the groups.

mod argument;
mod audio;
mod buffers;
mod conference;
mod ctl;
mod line;
mod reports;
mod span_info;
mod zone;

use std::os::fd::RawFd;
use std::sync::Arc;

use tdm_client::protocol::{Command, Request, Target};

pub use argument::Argument;

use crate::abi::{self, event};
use crate::device::{Device, State};
use crate::error::{Errno, Result, log_once};
use crate::node::Node;
use crate::table;

/// What a group of requests returns for one that is not its own.
const NOT_HERE: Errno = Errno(libc::ENOTTY);

type Group = fn(&mut State, u32, Argument) -> Result;

pub fn serve(device: &Arc<Device>, descriptor: RawFd, request: u32, argument: Argument) -> Result {
    let is_bound = device.with(|state| state.channel.is_some());
    let groups: &[Group] = match (device.node, request) {
        (Node::Channel, abi::SPECIFY) if !is_bound => {
            return device.with(|state| state.bind(Target::Channel(argument.int() as u32)));
        }
        (Node::Channel, _) if !is_bound => return Err(Errno(libc::ENOSYS)),
        (Node::Timer, _) => &[timer],
        (_, abi::GETGAINS | abi::GETGAINS_V1 | abi::SETGAINS) => {
            return on_named_channel(device, request, argument, audio::gains);
        }
        (Node::Ctl, _) => &[ctl::serve, reports::serve],
        (_, abi::GETCONF | abi::GETCONF_V1 | abi::SETCONF | abi::SETCONF_V1) => {
            return on_named_channel(device, request, argument, conference::serve);
        }
        (_, abi::IOMUX) => return buffers::wait_for_any(device, argument),
        (_, abi::SYNC) => return buffers::wait_until_sent(device),
        (Node::Pseudo, _) => &[buffers::serve, audio::serve, line::tones, reports::serve],
        (_, abi::HOOK) => return line::hook(device, descriptor, argument.int()),
        _ => &[
            buffers::serve,
            audio::serve,
            audio::serve_timeslot,
            line::tones,
            line::serve,
            reports::serve,
        ],
    };
    let answer = device.with(|state| {
        groups
            .iter()
            .map(|group| group(state, request, argument))
            .find(|answer| *answer != Err(NOT_HERE))
    });
    // Asterisk asks for digit detection on every call, and does its own when that fails.
    if answer.is_none() && request >> 8 & 0xff == abi::IOCTL_TYPE && request != abi::TONEDETECT {
        log_once(format!(
            "DAHDI ioctl {} ({request:#010x}) is not supported on this descriptor",
            request & 0xff
        ));
    }
    answer.unwrap_or(Err(NOT_HERE))
}

/// These requests begin with a channel number, where 0 means the descriptor's own. Another channel
/// can be reached only if this process has it open.
fn on_named_channel(
    device: &Arc<Device>,
    request: u32,
    argument: Argument,
    group: Group,
) -> Result {
    let number = argument.read::<u32>()?;
    let is_it = |other: &Arc<Device>| {
        other.with(|state| {
            state.channel.as_ref().is_some_and(|channel| channel.status.number == number)
        })
    };
    let named = if number == 0 || is_it(device) {
        Some(device.clone())
    } else {
        table::all().into_iter().find(is_it)
    };
    match named {
        Some(named) => named.with(|state| group(state, request, argument)),
        None => {
            device.with(|state| state.status(Some(number)))?;
            log_once(
                "the gains and conference of a channel can be reached only by the process that \
                 has it open"
                    .into(),
            );
            Err(Errno(libc::EPERM))
        }
    }
}

fn timer(state: &mut State, request: u32, argument: Argument) -> Result {
    let timer = state.channel()?;
    match request {
        abi::TIMERCONFIG => {
            let command = Command::Timer(argument.int().max(0) as u32);
            // Setting the same period again must not restart it.
            if !timer.settings.contains(&command) {
                state.steer(command)?;
            }
        }
        abi::TIMERACK => {
            let count = Some(argument.int()).filter(|count| (1..=timer.expiries).contains(count));
            timer.expiries -= count.unwrap_or(timer.expiries);
        }
        abi::GETEVENT if timer.pinged => argument.put_int(event::TIMER_PING),
        abi::GETEVENT => {
            argument.put_int(if timer.expiries > 0 { event::TIMER_EXPIRED } else { 0 })
        }
        abi::TIMERPING => {
            timer.pinged = true;
            let _ = state.request(&Request::Wake);
        }
        abi::TIMERPONG => timer.pinged = false,
        _ => return Err(NOT_HERE),
    }
    Ok(())
}
