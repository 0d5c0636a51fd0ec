//! Block sizes, buffer policies, flushing and the event queue.

use std::sync::Arc;
use std::time::Duration;

use libc::{POLLIN, POLLOUT, POLLPRI};
use tdm_client::protocol::Command;

use super::{Argument, NOT_HERE};
use crate::abi::{self, BufferInfo};
use crate::device::{Device, State};
use crate::error::{Errno, INVALID, Result, ensure};
use crate::node::Node;
use crate::port::{Buffering, POLICY_IMMEDIATE};
use crate::{stream, wait};

const BLOCK_SIZES: std::ops::RangeInclusive<i32> = 16..=8192;
const MIN_BUFFERS: i32 = 2;
const MAX_BUFFERS: i32 = 32;
const MAX_BUFFER_SPACE: i64 = 32768;
const POLICY_MASK: i32 = 3;

const FLUSH_READ: i32 = 1;
const FLUSH_WRITE: i32 = 2;
const FLUSH_EVENT: i32 = 4;

/// IOMUX's bits for what `poll` also knows.
const IOMUX_POLLED: [(i32, i16); 3] = [(1, POLLIN), (2, POLLOUT), (8, POLLPRI)];
const IOMUX_WRITEEMPTY: i32 = 4;
const IOMUX_NOWAIT: i32 = 0x100;

/// No doorbell rings when the transmit queue runs empty, so a wait for that looks this often.
const EMPTY_CHECK_PERIOD: Duration = Duration::from_millis(1);

pub fn serve(state: &mut State, request: u32, argument: Argument) -> Result {
    let channel = state.channel()?;
    let Buffering { block, count, policy } = channel.buffering;
    match request {
        abi::GET_BLOCKSIZE => argument.put_int(block as i32),
        abi::SET_BLOCKSIZE => resize(state, argument.int(), count as i32, policy)?,
        abi::GET_BUFINFO => argument.write(BufferInfo {
            txbufpolicy: policy,
            rxbufpolicy: 0,
            numbufs: count as i32,
            bufsize: block as i32,
            readbufs: -1,
            writebufs: -1,
        })?,
        abi::SET_BUFINFO => {
            let BufferInfo { txbufpolicy, numbufs, bufsize, .. } = argument.read()?;
            ensure(i64::from(bufsize) * i64::from(numbufs) <= MAX_BUFFER_SPACE, INVALID)?;
            resize(state, bufsize, numbufs, txbufpolicy & POLICY_MASK)?;
        }
        abi::FLUSH => flush(state, argument.int())?,
        abi::GETEVENT => argument.put_int(channel.events.pop_front().unwrap_or(0)),
        abi::CHANNO => argument.put_int(channel.status.number as i32),
        _ => return Err(NOT_HERE),
    }
    Ok(())
}

fn resize(state: &mut State, block: i32, count: i32, policy: i32) -> Result {
    ensure(BLOCK_SIZES.contains(&block), INVALID)?;
    let count = count.clamp(MIN_BUFFERS, MAX_BUFFERS) as u32;
    let buffering = Buffering { block: block as u32, count, policy };
    let port = &state.channel()?.port;
    if buffering.ring_bytes() > port.ring_bytes {
        port.want(buffering.ring_bytes());
        state.renew_rings()?;
    }
    state.steer(Command::Buffers(buffering.for_daemon()))?;
    state.channel()?.buffering = buffering;
    drop_received(state)
}

pub fn drop_received(state: &mut State) -> Result {
    let port = &state.channel()?.port;
    port.receive().clear(&port.memory);
    Ok(())
}

fn flush(state: &mut State, what: i32) -> Result {
    let (receive, transmit) = (what & FLUSH_READ != 0, what & FLUSH_WRITE != 0);
    if receive || transmit {
        state.steer(Command::Flush { receive, transmit })?;
    }
    if receive {
        drop_received(state)?;
    }
    if what & FLUSH_EVENT != 0 {
        let channel = state.channel()?;
        channel.take_events();
        channel.events.clear();
    }
    Ok(())
}

/// IOMUX, which waits even on a non-blocking descriptor.
pub fn wait_for_any(device: &Arc<Device>, argument: Argument) -> Result {
    let wanted: i32 = argument.read()?;
    ensure(wanted != 0, INVALID)?;
    let events =
        IOMUX_POLLED.iter().filter(|(bit, _)| wanted & bit != 0).map(|(_, event)| event).sum();
    let wants_empty = wanted & IOMUX_WRITEEMPTY != 0;
    if wants_empty {
        device.with(start_sending)?;
    }
    loop {
        let found = wanted & device.with(|state| iomux_bits(device.node, state))?;
        if found != 0 || wanted & IOMUX_NOWAIT != 0 {
            argument.put_int(found);
            return Ok(());
        }
        wait::until(device, events, wants_empty.then_some(EMPTY_CHECK_PERIOD))?;
    }
}

/// A policy that waits for more blocks would keep the queue from ever running empty.
fn start_sending(state: &mut State) -> Result {
    match state.channel()?.buffering.policy {
        POLICY_IMMEDIATE => Ok(()),
        _ => state.steer(Command::Drain),
    }
}

/// All that IOMUX could report now.
fn iomux_bits(node: Node, state: &mut State) -> Result<i32> {
    let ready = stream::readiness(node, state);
    ensure(ready & libc::POLLERR == 0, Errno(libc::ENODEV))?;
    let polled = IOMUX_POLLED.iter().filter(|(_, event)| ready & event != 0).map(|(bit, _)| bit);
    let empty = if state.channel()?.backlog() == 0 { IOMUX_WRITEEMPTY } else { 0 };
    Ok(polled.sum::<i32>() | empty)
}

/// SYNC.
pub fn wait_until_sent(device: &Arc<Device>) -> Result {
    let is_sending = |state: &mut State| {
        state.channel().map(|channel| channel.backlog() > 0 && !channel.removed)
    };
    while device.with(is_sending)? {
        wait::until(device, 0, Some(EMPTY_CHECK_PERIOD))?;
    }
    Ok(())
}
