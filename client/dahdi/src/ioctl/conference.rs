//! Conferences, monitors and bridges.

use tdm_client::protocol::{Command, Membership, Reply, Role, Route};

use super::Argument;
use super::audio::ensure_audio;
use crate::abi::{self, ConfInfo};
use crate::device::State;
use crate::error::{Errno, INVALID, Result, ensure};

const MODE_MASK: i32 = 0xff;
const LISTENER: i32 = 0x100;
const TALKER: i32 = 0x200;
const PSEUDO_LISTENER: i32 = 0x400;
const PSEUDO_TALKER: i32 = 0x800;

pub fn serve(state: &mut State, request: u32, argument: Argument) -> Result {
    let ConfInfo { confno, confmode, .. } = argument.read()?;
    ensure_audio(state)?;
    if matches!(request, abi::SETCONF | abi::SETCONF_V1) {
        ensure((confno == 0) == (confmode == 0), INVALID)?;
        let confno = match state.command(Command::Route(route(confno, confmode)?)) {
            // This is what DAHDI says when it has no conference left.
            Err(Errno(libc::ENOMEM)) => return Err(Errno(libc::EBUSY)),
            Err(errno) => return Err(errno),
            Ok(Reply::Route(Route::Conference(member))) => member.number as i32,
            Ok(_) => confno,
        };
        state.channel()?.conference = (confno, confmode);
    }
    let channel = state.channel()?;
    let (confno, confmode) = channel.conference;
    argument.write(ConfInfo { chan: channel.status.number as i32, confno, confmode })
}

/// The modes are DAHDI's, from `DAHDI_CONF_NORMAL` on. A conference of -1 asks for an empty one.
fn route(number: i32, mode: i32) -> Result<Route> {
    let channel = number as u32;
    let monitor = |received, sent, before_canceller| Route::Monitor {
        channel,
        received,
        sent,
        before_canceller,
    };
    let conference = |role| {
        Route::Conference(Membership {
            number: if number == -1 { 0 } else { channel },
            role,
            talks: mode & TALKER != 0,
            listens: mode & LISTENER != 0,
            client_talks: mode & PSEUDO_TALKER != 0,
            client_listens: mode & PSEUDO_LISTENER != 0,
        })
    };
    Ok(match mode & MODE_MASK {
        0 => Route::Normal,
        1 => monitor(true, false, false),
        2 => monitor(false, true, false),
        3 => monitor(true, true, false),
        4 => conference(Role::Member),
        5 => conference(Role::Announcer),
        6 => conference(Role::Monitor),
        7 => conference(Role::AnnouncerAndMonitor),
        8 => conference(Role::Split),
        9 => Route::Bridge(channel),
        10 => monitor(true, false, true),
        11 => monitor(false, true, true),
        12 => monitor(true, true, true),
        _ => return Err(INVALID),
    })
}
