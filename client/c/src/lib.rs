//! The C interface to the daemon. `include/tdmd.h` documents it, and states each function's
//! contract; a pointer parameter that is a reference here may still be null there.
#![allow(unsafe_code, clippy::missing_safety_doc)]

mod error;
mod structures;

use std::ffi::{CStr, OsStr, c_char, c_int};
use std::os::fd::AsRawFd;
use std::os::unix::ffi::OsStrExt;
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use tdm_client::{Channel, Client, Format, Hook, Mode, Options, Packet, Result};

use error::{given, invalid, status};
use structures::{CEvent, COptions, CPacket};

struct CClient {
    client: Client,
    /// Ready channels that did not fit the caller's list.
    unlisted: Mutex<Vec<u32>>,
}

unsafe fn string<'a>(text: *const c_char) -> Option<&'a CStr> {
    // SAFETY: the caller passes null or a C string.
    (!text.is_null()).then(|| unsafe { CStr::from_ptr(text) })
}

unsafe fn list<'a, T>(data: *const T, length: usize) -> Result<&'a [T]> {
    // SAFETY: the caller passes null or `length` readable items.
    given((!data.is_null()).then(|| unsafe { std::slice::from_raw_parts(data, length) }))
}

#[unsafe(no_mangle)]
unsafe extern "C" fn tdmd_connect(path: *const c_char, out: *mut Option<Box<CClient>>) -> c_int {
    // SAFETY: see the header.
    let path = unsafe { string(path) }.map(|path| OsStr::from_bytes(path.to_bytes()).into());
    let connect = || Client::connect(path.unwrap_or_else(tdm_client::socket_path));
    // SAFETY: see the header.
    unsafe {
        create(out, || connect().map(|client| CClient { client, unlisted: Mutex::default() }))
    }
}

/// Stores a new object, or null, through a pointer to what may be uninitialised.
unsafe fn create<T>(out: *mut Option<Box<T>>, make: impl FnOnce() -> Result<T>) -> c_int {
    status(|| {
        given((!out.is_null()).then_some(()))?;
        // SAFETY: the caller passes a writable pointer; `write` does not read what is there.
        let store = |object| unsafe { out.write(object) };
        store(None);
        make().map(|object| store(Some(Box::new(object)))).map(|()| 0)
    })
}

#[unsafe(no_mangle)]
extern "C" fn tdmd_disconnect(_client: Option<Box<CClient>>) {}

#[unsafe(no_mangle)]
extern "C" fn tdmd_wait(client: Option<&CClient>, timeout_ms: c_int) -> c_int {
    let timeout = u64::try_from(timeout_ms).ok().map(Duration::from_millis);
    status(|| given(client)?.client.wait(timeout).map(c_int::from))
}

#[unsafe(no_mangle)]
extern "C" fn tdmd_fd(client: Option<&CClient>) -> c_int {
    status(|| Ok(given(client)?.client.as_raw_fd()))
}

#[unsafe(no_mangle)]
unsafe extern "C" fn tdmd_ready(
    client: Option<&CClient>,
    numbers: *mut u32,
    capacity: usize,
) -> c_int {
    status(|| {
        let client = given(client.filter(|_| !numbers.is_null()))?;
        let unlisted = &mut *client.unlisted.lock().unwrap_or_else(PoisonError::into_inner);
        if unlisted.len() < capacity {
            unlisted.extend(client.client.ready());
        }
        let count = capacity.min(unlisted.len());
        // SAFETY: the caller's list has room for `capacity` numbers.
        unsafe { numbers.copy_from_nonoverlapping(unlisted.as_ptr(), count) };
        Ok(unlisted.drain(..count).len() as c_int)
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn tdmd_open(
    client: Option<&CClient>,
    number: u32,
    options: *const COptions,
    out: *mut Option<Box<Channel>>,
) -> c_int {
    let open = || {
        let client = &given(client)?.client;
        let options = match options.is_null() {
            true => Options::new(Format::ALaw),
            // SAFETY: see the header.
            false => unsafe { structures::read(options) }?.to_options()?,
        };
        if number == 0 { client.open_pseudo(&options) } else { client.open(number, &options) }
    };
    // SAFETY: see the header.
    unsafe { create(out, open) }
}

#[unsafe(no_mangle)]
extern "C" fn tdmd_close(_channel: Option<Box<Channel>>) {}

#[unsafe(no_mangle)]
unsafe extern "C" fn tdmd_receive(channel: Option<&mut Channel>, out: *mut CPacket) -> c_int {
    // SAFETY: see the header.
    status(|| unsafe { structures::fill(out, || Ok(given(channel)?.receive().map(CPacket::from))) })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn tdmd_next_event(channel: Option<&mut Channel>, out: *mut CEvent) -> c_int {
    let next = |channel: &mut Channel| {
        channel.next_event().map(|event| CEvent::new(event, channel.event_timestamp()))
    };
    // SAFETY: see the header.
    status(|| unsafe { structures::fill(out, || given(channel).map(next)) })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn tdmd_send(channel: Option<&mut Channel>, packet: *const CPacket) -> c_int {
    status(|| {
        // SAFETY: see the header.
        let packet = unsafe { structures::read(packet) }?;
        // SAFETY: see the header.
        let payload = unsafe { list(packet.payload, packet.length) }?;
        let sent = Packet::new(
            structures::format(packet.format)?,
            packet.sequence as u16,
            packet.timestamp,
            payload,
        );
        given(channel)?
            .send(&sent.with_source(packet.source).with_marker(packet.marker != 0))
            .map(|()| 0)
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn tdmd_write(
    channel: Option<&mut Channel>,
    payload: *const u8,
    length: usize,
) -> c_int {
    // SAFETY: see the header.
    status(|| given(channel)?.write(unsafe { list(payload, length) }?).map(|()| 0))
}

#[unsafe(no_mangle)]
unsafe extern "C" fn tdmd_dial(channel: Option<&Channel>, digits: *const c_char) -> c_int {
    // SAFETY: see the header.
    let digits = unsafe { string(digits) };
    status(|| given(channel)?.dial(&given(digits)?.to_string_lossy()).map(|()| 0))
}

#[unsafe(no_mangle)]
unsafe extern "C" fn tdmd_set_cadence(
    channel: Option<&Channel>,
    lengths: *const i32,
    count: usize,
) -> c_int {
    // SAFETY: see the header.
    let lengths = unsafe { list(lengths, count) }.unwrap_or_default();
    status(|| given(channel)?.set_cadence(lengths).map(|()| 0))
}

#[unsafe(no_mangle)]
extern "C" fn tdmd_channel_number(channel: Option<&Channel>) -> c_int {
    status(|| Ok(given(channel)?.number() as c_int))
}

#[unsafe(no_mangle)]
extern "C" fn tdmd_join(channel: Option<&Channel>, conference: u32) -> c_int {
    status(|| given(channel)?.join(Some(conference)).map(|number| number as c_int))
}

/// Defines functions that steer a channel and return only a status.
macro_rules! steering {
    ($($name:ident($($parameter:ident: $kind:ty)?) = $method:ident($($argument:expr)?);)*) => {$(
        #[unsafe(no_mangle)]
        extern "C" fn $name(channel: Option<&Channel> $(, $parameter: $kind)?) -> c_int {
            status(|| given(channel)?.$method($($argument)?).map(|()| 0))
        }
    )*};
}

steering! {
    tdmd_set_mode(mode: u32) = set_mode(Mode::from_code(mode).ok_or_else(|| invalid("no such mode"))?);
    tdmd_set_echo_canceller(on: c_int) = set_echo_canceller(on != 0);
    tdmd_set_nlp(on: c_int) = set_nlp(on != 0);
    tdmd_play_tone(tone: c_int) = play_tone(tone.try_into().ok());
    tdmd_hook(action: u32) = hook(Hook::from_code(action).ok_or_else(|| invalid("no such action"))?);
    tdmd_set_bits(bits: u32) = set_bits(bits as u8);
    tdmd_set_loopback(on: c_int) = set_loopback(on != 0);
    tdmd_bridge_from(other: u32) = bridge_from(other);
    tdmd_leave() = leave();
}
