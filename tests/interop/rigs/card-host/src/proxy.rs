//! The far side of QEMU's `x-pci-proxy-dev`, which forwards configuration and BAR accesses.

use std::io::{self, BufReader, Read, Write};
use std::os::unix::net::UnixStream;

use tdm_spans::model::Model;

use crate::device::Device;
use crate::trace::{CONTROL, DMA_ENABLE, DMA_RUNNING};

const SHARE_MEMORY: u32 = 0;
const REPLY: u64 = 1;
const WRITE_CONFIG: u32 = 2;
const READ_CONFIG: u32 = 3;
const WRITE_BAR: u32 = 4;
const READ_BAR: u32 = 5;
const SHARE_INTERRUPT: u32 = 6;

fn word(bytes: &[u8], offset: usize) -> u32 {
    u32::from_le_bytes(std::array::from_fn(|index| bytes[offset + index]))
}

/// Answers until QEMU ends. We have the guest's memory already, and send interrupts another way.
pub fn serve(mut socket: UnixStream, device: &Device) -> io::Result<()> {
    let mut incoming = BufReader::new(socket.try_clone()?);
    loop {
        let mut header = [0; 16];
        incoming.read_exact(&mut header)?;
        let mut body = vec![0; word(&header, 8) as usize];
        incoming.read_exact(&mut body)?;
        let command = word(&header, 0);
        if ![SHARE_MEMORY, SHARE_INTERRUPT].contains(&command) {
            let reply = [REPLY, 8, answer(device, command, &body)];
            socket.write_all(reply.map(u64::to_le_bytes).as_flattened())?;
        }
    }
}

fn answer(device: &Device, command: u32, body: &[u8]) -> u64 {
    let mut state = device.lock();
    let size = |offset| word(body, offset) as usize;
    let mut value = [0; 8];
    match command {
        WRITE_CONFIG => state.write_config(size(0), size(8), word(body, 4)),
        READ_CONFIG => return state.read_config(size(0), size(8)).into(),
        WRITE_BAR => {
            let (offset, bytes) = (size(0) % Model::BAR_BYTES, &body[8..][..size(16)]);
            state.trace.record(offset, bytes);
            state.model.write(offset, bytes);
        }
        READ_BAR => {
            let offset = size(0) % Model::BAR_BYTES;
            state.model.read(offset, &mut value[..size(16)]);
            // A driver that spins until DMA stops must not have to wait for the rig's clock.
            if offset == CONTROL && u32::from(value[3]) & (DMA_ENABLE | DMA_RUNNING) == DMA_RUNNING
            {
                state.model.step();
            }
        }
        _ => {}
    }
    u64::from_le_bytes(value)
}
