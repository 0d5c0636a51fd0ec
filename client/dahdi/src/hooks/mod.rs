//! The libc functions that this library replaces.
//!
//! Each has the contract of the function that it is named after. Variadic ones take their optional
//! argument as a fixed one, which Linux's 64-bit calling conventions pass the same way.
#![allow(unsafe_code, clippy::missing_safety_doc)]

/// Defines replacements that share a body:
///
/// `NAMES: fn(PARAMETERS) -> RESULT as (THE TYPES THAT LIBC DECLARES) = |next| BODY`
///
/// In the body, `next` calls the function of libc that ours hides.
macro_rules! hooks {
    ($($name:ident)|+: fn $parameters:tt -> $result:ty as $signature:tt = |$next:ident| $body:expr) => {$(
        hooks!(@one $name $parameters $result, $signature, $next, $body);
    )+};
    (@one $name:ident ($($parameter:ident: $kind:ty),*) $result:ty, ($($signature:tt)*), $next:ident, $body:expr) => {
        #[unsafe(no_mangle)]
        unsafe extern "C-unwind" fn $name($($parameter: $kind),*) -> $result {
            let $next = |$($parameter: $kind),*| -> $result {
                match crate::real::next!($name: fn($($signature)*) -> $result) {
                    // SAFETY: the caller's arguments go to the function that the caller meant.
                    Some(next) => unsafe { next($($parameter),*) },
                    None => super::finish(Err(crate::error::Errno(libc::ENOSYS))) as $result,
                }
            };
            $body
        }
    };
}

mod descriptors;
mod paths;
mod transfers;
mod waits;

use crate::error::Result;
use crate::real;

/// A result as libc returns it.
fn finish(outcome: Result<usize>) -> isize {
    outcome.map_or_else(
        |errno| {
            real::set_errno(errno);
            -1
        },
        |value| value as isize,
    )
}

/// The same, leaving `errno` as it was if all went well. Programs that log it after a short read
/// would otherwise show the error of a call that we made.
fn serve(work: impl FnOnce() -> Result<usize>) -> isize {
    let before = crate::error::Errno::last();
    let outcome = work();
    real::set_errno(before);
    finish(outcome)
}
