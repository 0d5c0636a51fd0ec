//! An ioctl's argument. A bad pointer gives an error, as it would in the kernel: DAHDI's own
//! pattern tools pass whatever is in the register to GETEVENT.
#![allow(unsafe_code)]

use bytemuck::Pod;
use libc::iovec;

use crate::error::{Errno, Result, ensure};

#[derive(Clone, Copy)]
pub struct Argument(usize);

impl Argument {
    /// # Safety
    /// If the address can be read or written, the program must have lent what is there to the call.
    pub unsafe fn new(address: usize) -> Self {
        Self(address)
    }

    pub fn is_null(self) -> bool {
        self.0 == 0
    }

    pub fn after(self, bytes: usize) -> Self {
        Self(self.0.wrapping_add(bytes))
    }

    pub fn read<T: Pod>(self) -> Result<T> {
        let mut value = T::zeroed();
        self.copy(bytemuck::bytes_of_mut(&mut value), false).map(|()| value)
    }

    pub fn write<T: Pod>(self, mut value: T) -> Result {
        self.copy(bytemuck::bytes_of_mut(&mut value), true)
    }

    /// DAHDI does not check the pointer of a plain integer.
    pub fn int(self) -> i32 {
        self.read().unwrap_or(0)
    }

    pub fn put_int(self, value: i32) {
        let _ = self.write(value);
    }

    pub fn copy(self, ours: &mut [u8], outward: bool) -> Result {
        let part = |iov_base| iovec { iov_base, iov_len: ours.len() };
        let (theirs, fault) = (part(self.0 as *mut _), Errno(libc::EFAULT));
        let local = iovec { iov_base: ours.as_mut_ptr().cast(), ..theirs };
        let call = if outward { libc::process_vm_writev } else { libc::process_vm_readv };
        // SAFETY: the kernel checks their side, and ours is the slice.
        let copied = unsafe { call(libc::getpid(), &local, 1, &theirs, 1, 0) };
        if copied >= 0 || Errno::last() == fault || self.is_null() {
            return ensure(copied == local.iov_len as isize, fault);
        }
        // A sandbox forbids those calls, so the program has to be trusted.
        let (from, to) = if outward { (local, theirs) } else { (theirs, local) };
        // SAFETY: see `new`.
        unsafe {
            std::ptr::copy_nonoverlapping(
                from.iov_base.cast::<u8>(),
                to.iov_base.cast(),
                to.iov_len,
            )
        };
        Ok(())
    }
}
