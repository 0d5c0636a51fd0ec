//! One client's socket. It never blocks, and a client that dawdles is dropped.

use std::io::{ErrorKind, IoSlice, Read};
use std::net::Shutdown;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::time::{Duration, Instant};

use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::socket::{ControlMessage, MsgFlags, send, sendmsg};
use tdm_client::protocol::{self, Extension, MAX_REQUEST_BYTES, Reply, Request};
use tdm_client::{Reason, Refusal};

use super::poller::Interest;
use super::rights::Peer;

/// The time for the first request, for the rest of one that has begun, and for reading a reply.
const PATIENCE: Duration = Duration::from_secs(5);
const LENGTH_BYTES: usize = 4;
/// The parser's errors quote the request, which may be long.
const MAX_CAUSE_CHARS: usize = 200;
const SEND_FLAGS: MsgFlags = MsgFlags::MSG_DONTWAIT.union(MsgFlags::MSG_NOSIGNAL);

pub enum Input {
    Incomplete,
    Closed,
    Unreadable(Refusal),
    Request(Box<Request>),
    Extension(Extension),
}

pub struct Connection {
    pub peer: Peer,
    stream: UnixStream,
    input: Vec<u8>,
    output: Vec<u8>,
    descriptors: Vec<OwnedFd>,
    /// Whether the stream is out of step, so that the reply under way is the last.
    closing: bool,
    deadline: Option<Instant>,
}

impl Connection {
    pub fn new(stream: UnixStream, peer: Peer) -> Self {
        let deadline = Some(Instant::now() + PATIENCE);
        Self {
            peer,
            stream,
            input: Vec::new(),
            output: Vec::new(),
            descriptors: Vec::new(),
            closing: false,
            deadline,
        }
    }

    pub fn is_replying(&self) -> bool {
        !self.output.is_empty()
    }

    /// When the reply under way is due, and the memory that it holds.
    pub fn unread_reply(&self) -> Option<(Instant, usize)> {
        Some((self.deadline.filter(|_| self.is_replying())?, self.output.capacity()))
    }

    pub fn is_overdue(&self) -> bool {
        // Our own lateness, in a slow reload for one, is not held against the client.
        let wanted = if self.is_replying() { PollFlags::POLLOUT } else { PollFlags::POLLIN };
        self.deadline.is_some_and(|deadline| Instant::now() > deadline && !self.is(wanted))
    }

    pub fn has_hung_up(&self) -> bool {
        self.is(PollFlags::POLLHUP)
    }

    fn is(&self, flags: PollFlags) -> bool {
        poll(&mut [PollFd::new(self.as_fd(), flags)], PollTimeout::ZERO) == Ok(1)
    }

    /// Reads up to the end of one request and no further.
    pub fn read(&mut self) -> Input {
        loop {
            let length =
                self.input.first_chunk().map(|&length| u32::from_le_bytes(length) as usize);
            let (have, need) = (self.input.len(), LENGTH_BYTES + length.unwrap_or(0));
            if need > LENGTH_BYTES + MAX_REQUEST_BYTES {
                self.closing = true;
                let message = format!("a request may be {MAX_REQUEST_BYTES} bytes long at most");
                return Input::Unreadable(Reason::Limit.because(message));
            } else if have == need {
                self.deadline = None;
                return parse(&std::mem::take(&mut self.input)[LENGTH_BYTES..]);
            }
            self.input.resize(need, 0);
            let outcome = self.stream.read(&mut self.input[have..]);
            self.input.truncate(have + *outcome.as_ref().unwrap_or(&0));
            match outcome.map_err(|error| error.kind()) {
                Ok(1..) => _ = self.deadline.get_or_insert_with(|| Instant::now() + PATIENCE),
                Err(ErrorKind::WouldBlock | ErrorKind::Interrupted) => return Input::Incomplete,
                _ => return Input::Closed,
            }
        }
    }

    pub fn start_reply(&mut self, reply: &Reply, descriptors: Vec<OwnedFd>) {
        (self.output, self.descriptors) = (protocol::encode(reply), descriptors);
        self.deadline = Some(Instant::now() + PATIENCE);
    }

    /// Sends what it can, and says what to wait for next; `None` if the connection is over.
    pub fn flush(&mut self) -> Option<Interest> {
        while self.is_replying() {
            let raw: Vec<_> = self.descriptors.iter().map(AsRawFd::as_raw_fd).collect();
            let control = (!raw.is_empty()).then(|| ControlMessage::ScmRights(&raw));
            let (socket, data) = (self.stream.as_raw_fd(), [IoSlice::new(&self.output)]);
            match sendmsg::<()>(socket, &data, control.as_slice(), SEND_FLAGS, None) {
                Ok(sent) => drop(self.output.drain(..sent)),
                Err(Errno::EAGAIN | Errno::EINTR) => return Some(Interest::Write),
                Err(_) => return None,
            }
            self.descriptors.clear();
        }
        (self.output, self.deadline) = (Vec::new(), None);
        (!self.closing).then_some(Interest::Read)
    }
}

fn parse(body: &[u8]) -> Input {
    let error = match serde_json::from_slice(body) {
        Ok(request) => return Input::Request(request),
        Err(error) => error,
    };
    match serde_json::from_slice(body) {
        Ok(extension) => Input::Extension(extension),
        // It has the name of an extension, and something else is wrong.
        Err(other) if is_unknown_name(&error) && !is_unknown_name(&other) => {
            Input::Unreadable(explain(&other))
        }
        Err(_) => Input::Unreadable(explain(&error)),
    }
}

fn is_unknown_name(error: &serde_json::Error) -> bool {
    error.to_string().starts_with("unknown variant")
}

fn explain(error: &serde_json::Error) -> Refusal {
    let cause: String = error.to_string().chars().take(MAX_CAUSE_CHARS).collect();
    match is_unknown_name(error) {
        true => {
            Reason::Unsupported.because(format!("this tdmd is too old for the request: {cause}"))
        }
        false => Reason::Invalid.because(format!("the request is malformed: {cause}")),
    }
}

/// Says why a new connection is not served.
pub fn turn_away(stream: &UnixStream, refusal: Refusal) {
    let _ = send(stream.as_raw_fd(), &protocol::encode(&Reply::Refused(refusal)), SEND_FLAGS);
}

impl AsFd for Connection {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.stream.as_fd()
    }
}

impl Drop for Connection {
    /// io_uring keeps a socket open while it polls it; this ends the poll.
    fn drop(&mut self) {
        let _ = self.stream.shutdown(Shutdown::Both);
    }
}
