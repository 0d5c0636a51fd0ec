//! Serves `/dev/dahdi` to unmodified programs, as a library for `LD_PRELOAD`.
//!
//! Opening a node gives the program a real descriptor of `/dev/null`, so the kernel keeps its
//! number and flags. A [table](table) ties that number to a [`Device`](device::Device), which has
//! its own connection to the daemon. The [hooks](hooks) send calls on such descriptors to the
//! device, and every other call straight on to libc.

mod abi;
mod channel;
mod device;
mod error;
mod hooks;
mod ioctl;
mod node;
mod port;
mod real;
mod stream;
mod table;
mod wait;
