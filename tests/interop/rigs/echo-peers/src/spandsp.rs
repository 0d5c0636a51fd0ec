//! spandsp's V.21 and V.22bis modems, sending and checking a pseudo-random pattern.

#![allow(unsafe_code)]

use std::cell::Cell;
use std::ffi::{c_char, c_int, c_void};
use std::ptr::null_mut;

use anyhow::Context;
use libloading::Library;
use tdm_dsp::{CHUNK_SAMPLES, Chunk};

type Handle = *mut c_void;
type GetBit = extern "C" fn(&Pattern) -> c_int;
type PutBit = extern "C" fn(&Pattern, c_int);
type Transmit = unsafe extern "C" fn(Handle, *mut i16, c_int) -> c_int;
type Receive = unsafe extern "C" fn(Handle, *const i16, c_int) -> c_int;

const SYNCHRONOUS: c_int = 1;

#[repr(C)]
struct FskSpec(*const c_char, [c_int; 5]);

#[derive(Clone, Copy, Debug)]
pub enum Standard {
    V21,
    V22bis,
}

/// ITU-T O.150's 511-bit pattern. The checker predicts each bit from those received before it.
#[derive(Default)]
pub struct Pattern {
    sent: Cell<u16>,
    received: Cell<u16>,
    pub bits: Cell<u32>,
    pub errors: Cell<u32>,
}

/// Inverted, so that all zeros is a valid start and a line stuck at one counts as errors.
fn next_bit(register: u16) -> u16 {
    !(register >> 8 ^ register >> 4) & 1
}

extern "C" fn get_bit(pattern: &Pattern) -> c_int {
    let bit = next_bit(pattern.sent.get());
    pattern.sent.set(pattern.sent.get() << 1 | bit);
    bit.into()
}

extern "C" fn put_bit(pattern: &Pattern, bit: c_int) {
    // Negative values report the modem's status.
    let Ok(bit) = u16::try_from(bit) else { return };
    let before = pattern.received.replace(pattern.received.get() << 1 | bit);
    let is_stuck = before == u16::MAX;
    pattern.bits.update(|bits| bits + 1);
    pattern.errors.update(|errors| errors + u32::from(bit != next_bit(before) || is_stuck));
}

/// The library and the modems' states live until the process ends.
pub struct Modem {
    transmitter: (Transmit, Handle),
    receiver: (Receive, Handle),
    pub pattern: &'static Pattern,
}

pub fn load() -> anyhow::Result<&'static Library> {
    // SAFETY: spandsp has no initialisers with requirements of their own.
    let library = unsafe { Library::new("libspandsp.so.2") }.context("install libspandsp2")?;
    Ok(Box::leak(Box::new(library)))
}

impl Modem {
    pub fn new(
        library: &'static Library,
        standard: Standard,
        calls: bool,
        level_dbm0: f32,
    ) -> anyhow::Result<Self> {
        type Power = unsafe extern "C" fn(Handle, f32);
        type FskTransmitter =
            unsafe extern "C" fn(Handle, *const FskSpec, GetBit, &Pattern) -> Handle;
        type FskReceiver =
            unsafe extern "C" fn(Handle, *const FskSpec, c_int, PutBit, &Pattern) -> Handle;
        type V22bis = unsafe extern "C" fn(
            Handle,
            c_int,
            c_int,
            c_int,
            GetBit,
            &Pattern,
            PutBit,
            &Pattern,
        ) -> Handle;
        let pattern: &Pattern = Box::leak(Box::default());
        // SAFETY: the types are those of spandsp 0.0.6's headers, the first two presets are V.21's
        // channels, and `pattern` is never freed.
        unsafe {
            let (transmitter, receiver) = match standard {
                Standard::V21 => {
                    let channels = *library.get::<*const FskSpec>(b"preset_fsk_specs")?;
                    let [sends, hears] = [!calls, calls].map(|second| channels.add(second.into()));
                    let transmitter = library.get::<FskTransmitter>(b"fsk_tx_init")?(
                        null_mut(),
                        sends,
                        get_bit,
                        pattern,
                    );
                    let receiver = library.get::<FskReceiver>(b"fsk_rx_init")?(
                        null_mut(),
                        hears,
                        SYNCHRONOUS,
                        put_bit,
                        pattern,
                    );
                    library.get::<Power>(b"fsk_tx_power")?(transmitter, level_dbm0);
                    library.get::<Power>(b"fsk_rx_signal_cutoff")?(receiver, -45.0);
                    ((*library.get(b"fsk_tx")?, transmitter), (*library.get(b"fsk_rx")?, receiver))
                }
                Standard::V22bis => {
                    let modem = library.get::<V22bis>(b"v22bis_init")?(
                        null_mut(),
                        2400,
                        0,
                        calls.into(),
                        get_bit,
                        pattern,
                        put_bit,
                        pattern,
                    );
                    library.get::<Power>(b"v22bis_tx_power")?(modem, level_dbm0);
                    ((*library.get(b"v22bis_tx")?, modem), (*library.get(b"v22bis_rx")?, modem))
                }
            };
            Ok(Self { transmitter, receiver, pattern })
        }
    }

    /// Hears one millisecond and sends one.
    pub fn exchange(&mut self, heard: &Chunk) -> Chunk {
        let mut sent = Chunk::default();
        // SAFETY: each handle belongs to its function, and both buffers hold a chunk.
        unsafe {
            (self.receiver.0)(self.receiver.1, heard.as_ptr(), CHUNK_SAMPLES as c_int);
            (self.transmitter.0)(self.transmitter.1, sent.as_mut_ptr(), CHUNK_SAMPLES as c_int);
        }
        sent
    }
}
