//! The header's structures. Each begins with its size, which may be an older or a newer one's.

use std::ffi::c_int;

use tdm_client::{Event, Format, Options, Packet, Result};

use crate::error::{given, invalid};

#[derive(Default)]
#[repr(C)]
pub struct COptions {
    size: u32,
    format: u32,
    packet_ms: u32,
    queued: u32,
    echo_canceller: u32,
    nlp: u32,
    tail_ms: u32,
    ring_bytes: u32,
    max_frame_bytes: u32,
    in_step: u32,
}

#[derive(Default)]
#[repr(C)]
pub struct CPacket {
    size: u32,
    pub format: u32,
    pub sequence: u32,
    pub timestamp: u32,
    pub source: u32,
    pub marker: u32,
    pub payload: *const u8,
    pub length: usize,
}

#[repr(C)]
pub struct CEvent {
    size: u32,
    kind: u32,
    value: u32,
    to_line: u32,
    timestamp: u32,
}

const SIZE_FIELD: usize = size_of::<u32>();

/// How many bytes after the size field both the caller's structure and ours have.
unsafe fn shared_bytes<T>(theirs: *const T) -> Result<usize> {
    // SAFETY: the caller passes null, or a structure that begins with its size.
    let size = *given(unsafe { theirs.cast::<u32>().as_ref() })? as usize;
    let shared = size.min(size_of::<T>()).checked_sub(SIZE_FIELD).filter(|&shared| shared > 0);
    shared.ok_or_else(|| invalid("a structure's size is not set: start from its TDMD_*_INIT"))
}

unsafe fn copy_fields<T>(from: *const T, to: *mut T, bytes: usize) {
    // SAFETY: both have this many bytes after their size, and any bits are valid in every field.
    unsafe { from.byte_add(SIZE_FIELD).cast::<u8>().copy_to(to.byte_add(SIZE_FIELD).cast(), bytes) }
}

/// Fields that the caller's structure lacks are zero.
pub unsafe fn read<T: Default>(theirs: *const T) -> Result<T> {
    let mut ours = T::default();
    // SAFETY: `shared_bytes` says how much both hold.
    unsafe { copy_fields(theirs, &mut ours, shared_bytes(theirs)?) };
    Ok(ours)
}

/// Stores what `next` gives, and returns 1; or returns 0 if it gives nothing.
pub unsafe fn fill<T>(theirs: *mut T, next: impl FnOnce() -> Result<Option<T>>) -> Result<c_int> {
    // SAFETY: the caller's promise is the same.
    let bytes = unsafe { shared_bytes(theirs) }?;
    // SAFETY: `shared_bytes` says how much both hold.
    Ok(next()?.map(|ours| unsafe { copy_fields(&ours, theirs, bytes) }).is_some().into())
}

pub fn format(code: u32) -> Result<Format> {
    u8::try_from(code).ok().and_then(Format::from_code).ok_or_else(|| invalid("no such format"))
}

impl COptions {
    pub fn to_options(&self) -> Result<Options> {
        const ON: u32 = 1;
        type Setter = fn(Options, u32) -> Options;
        let fields: [(u32, Setter); 8] = [
            (self.packet_ms, Options::packet_ms),
            (self.queued, |options, _| options.queued()),
            (self.echo_canceller, |options, switch| options.echo_canceller(switch == ON)),
            (self.nlp, |options, switch| options.nlp(switch == ON)),
            (self.tail_ms, Options::tail_ms),
            (self.ring_bytes, Options::ring_bytes),
            (self.max_frame_bytes, Options::max_frame_bytes),
            (self.in_step, |options, _| options.in_step()),
        ];
        let options =
            Options::new(if self.format == 0 { Format::ALaw } else { format(self.format)? });
        let chosen = fields.into_iter().filter(|&(value, _)| value != 0);
        Ok(chosen.fold(options, |options, (value, set)| set(options, value)))
    }
}

impl From<Packet<'_>> for CPacket {
    fn from(packet: Packet<'_>) -> Self {
        Self {
            size: 0,
            format: packet.format as u32,
            sequence: packet.sequence.into(),
            timestamp: packet.timestamp,
            source: packet.source,
            marker: packet.marker.into(),
            payload: packet.payload.as_ptr(),
            length: packet.payload.len(),
        }
    }
}

impl CEvent {
    pub fn new(event: Event, timestamp: u32) -> Self {
        let (kind, value, direction) = event.to_codes();
        Self { size: 0, kind: kind.into(), value, to_line: direction as u32, timestamp }
    }
}
