//! A fax machine of Debian's spandsp, loaded at run time.

#![allow(unsafe_code)]

use std::ffi::{CString, c_char, c_int, c_void};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use anyhow::{Context, ensure};
use libloading::Library;
use tdm_dsp::{CHUNK_SAMPLES, Chunk};

type State = *mut c_void;
type Audio = unsafe extern "C" fn(State, *mut i16, c_int) -> c_int;
type Query = unsafe extern "C" fn(State) -> c_int;
type Setting = unsafe extern "C" fn(State, c_int);

const V27TER_V29_AND_V17: c_int = 7;

pub struct Machine {
    fax: State,
    t30: State,
    transmit: Audio,
    receive: Audio,
    is_active: Query,
    free: Query,
    _library: Library,
}

impl Machine {
    /// The caller sends `file`; the other receives into it.
    pub fn new(is_caller: bool, file: &Path, ecm: bool) -> anyhow::Result<Self> {
        let file = CString::new(file.as_os_str().as_bytes())?;
        // SAFETY: the types are those of spandsp 0.0.6's fax.h and t30_api.h. It copies the file's
        // name, and the state and the library live as long as this machine.
        unsafe {
            let library = Library::new("libspandsp.so.2").context("install libspandsp2")?;
            let init = library.get::<unsafe extern "C" fn(State, c_int) -> State>(b"fax_init")?;
            let fax = init(std::ptr::null_mut(), is_caller.into());
            ensure!(!fax.is_null(), "spandsp made no fax machine");
            let t30 =
                library.get::<unsafe extern "C" fn(State) -> State>(b"fax_get_t30_state")?(fax);
            library.get::<Setting>(b"fax_set_transmit_on_idle")?(fax, 1);
            library.get::<Setting>(b"t30_set_supported_modems")?(t30, V27TER_V29_AND_V17);
            library.get::<Setting>(b"t30_set_ecm_capability")?(t30, ecm.into());
            if is_caller {
                type SetFile = unsafe extern "C" fn(State, *const c_char, c_int, c_int);
                library.get::<SetFile>(b"t30_set_tx_file")?(t30, file.as_ptr(), -1, -1);
            } else {
                type SetFile = unsafe extern "C" fn(State, *const c_char, c_int);
                library.get::<SetFile>(b"t30_set_rx_file")?(t30, file.as_ptr(), -1);
            }
            let (transmit, receive) = (*library.get(b"fax_tx")?, *library.get(b"fax_rx")?);
            let (is_active, free) = (*library.get(b"t30_call_active")?, *library.get(b"fax_free")?);
            Ok(Self { fax, t30, transmit, receive, is_active, free, _library: library })
        }
    }

    pub fn speak(&mut self) -> Chunk {
        let mut chunk = Chunk::default();
        // SAFETY: the state is live, and the length is the chunk's.
        unsafe { (self.transmit)(self.fax, chunk.as_mut_ptr(), CHUNK_SAMPLES as c_int) };
        chunk
    }

    pub fn listen(&mut self, mut chunk: Chunk) {
        // SAFETY: the state is live, and the length is the chunk's.
        unsafe { (self.receive)(self.fax, chunk.as_mut_ptr(), CHUNK_SAMPLES as c_int) };
    }

    pub fn is_on_line(&self) -> bool {
        // SAFETY: the state is live.
        unsafe { (self.is_active)(self.t30) != 0 }
    }
}

impl Drop for Machine {
    fn drop(&mut self) {
        // SAFETY: the state is live, and is not used again. This closes the TIFF file.
        unsafe { (self.free)(self.fax) };
    }
}
