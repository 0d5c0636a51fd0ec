//! Runs QEMU with one model of every card as its PCI devices: `card-host qemu-system-x86_64 ARG...`.
//!
//! The guest gives orders on its third serial port; see [`orders`].

mod clock;
mod compare;
mod device;
mod machine;
mod orders;
mod proxy;
mod trace;

use std::fs::File;
use std::os::fd::{AsFd, AsRawFd};
use std::os::unix::net::UnixStream;
use std::os::unix::process::ExitStatusExt;
use std::process::{Command, ExitCode};
use std::sync::Arc;
use std::thread;

use anyhow::{Context, Result};
use nix::fcntl::{FcntlArg, FdFlag, fcntl};
use nix::sys::memfd::{MFdFlags, memfd_create};
use tdm_spans::CardType;

use device::Device;
use machine::{MEMORY_BYTES, Machine};

/// Each card with its slot and function, in the order in which both drivers number them. The PCI
/// models have no MSI. The last two share a slot, and so an IOMMU group, as cards behind a bridge do.
const CARDS: [(CardType, u8, u8); 8] = [
    (CardType::TE435, 3, 0),
    (CardType::TE436, 4, 0),
    (CardType::TE235, 5, 0),
    (CardType::TE236, 6, 0),
    (CardType::TE131, 7, 0),
    (CardType::TE133, 8, 0),
    (CardType::TE132, 9, 0),
    (CardType::TE134, 9, 1),
];

/// Makes a descriptor one that QEMU inherits, and returns its number.
fn inherited(descriptor: &impl AsFd) -> Result<i32> {
    fcntl(descriptor, FcntlArg::F_SETFD(FdFlag::empty()))?;
    Ok(descriptor.as_fd().as_raw_fd())
}

/// A connection to QEMU, whose end of it is kept in `far_ends` until it has started.
fn connect(far_ends: &mut Vec<UnixStream>) -> Result<(UnixStream, i32)> {
    let (ours, theirs) = UnixStream::pair()?;
    let number = inherited(&theirs)?;
    far_ends.push(theirs);
    Ok((ours, number))
}

fn main() -> Result<ExitCode> {
    let mut arguments = std::env::args_os().skip(1);
    let mut qemu = Command::new(arguments.next().context("give QEMU's command line")?);
    let memory = File::from(memfd_create("guest", MFdFlags::empty())?);
    memory.set_len(MEMORY_BYTES as u64)?;
    let mut far_ends = Vec::new();
    let (qtest, qtest_end) = connect(&mut far_ends)?;
    let (serial, serial_end) = connect(&mut far_ends)?;
    let options = format!(
        "-name guest,debug-threads=on -M memory-backend=ram -device intel-iommu,intremap=on \
         -object memory-backend-file,id=ram,size={MEMORY_BYTES},share=on,mem-path=/proc/self/fd/{} \
         -chardev socket,id=qtest,fd={qtest_end} -object qtest,id=qt,chardev=qtest,log=/dev/null \
         -chardev socket,id=orders,fd={serial_end} -serial chardev:orders",
        inherited(&memory)?
    );
    qemu.args(arguments).args(options.split(' '));

    let mut devices = Vec::new();
    for (card, slot, function) in CARDS {
        let (socket, end) = connect(&mut far_ends)?;
        let device = Arc::new(Device::new(card, slot, function));
        let place = format!("addr={slot}.{function},multifunction=on");
        qemu.args(["-device", &format!("x-pci-proxy-dev,id={card},fd={end},{place}")]);
        devices.push(device.clone());
        thread::spawn(move || proxy::serve(socket, &device));
    }
    let mut qemu = qemu.spawn().context("cannot start QEMU")?;
    drop(far_ends);

    let (machine, clocked) = (Machine::new(&memory, qtest, qemu.id())?, devices.clone());
    thread::spawn(move || clock::run(machine, &clocked));
    thread::spawn(move || orders::serve(serial, &devices));
    // As a shell reports it, so that the caller can tell a crash of QEMU from a failure.
    let status = qemu.wait()?;
    Ok(ExitCode::from(
        status.code().or(status.signal().map(|signal| 128 + signal)).unwrap_or(1) as u8
    ))
}
