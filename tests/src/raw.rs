//! The control socket as bytes, for requests that the library would never send.

use std::io::{Read, Write};
use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::time::Duration;

use nix::poll::{PollFd, PollFlags, poll};
use tdm_client::protocol::{self, Reply, Request};
use tdm_client::{Reason, Refusal};

/// The first request.
pub const HELLO: Request = Request::Hello { protocol: 1, layout: 1 };

/// A connection on which nothing has been said. Only a daemon that hangs makes it time out.
pub fn connect(socket: &Path) -> UnixStream {
    let stream = UnixStream::connect(socket).unwrap();
    stream.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
    stream
}

/// A connection that has been welcomed.
pub fn greet(socket: &Path) -> UnixStream {
    let mut stream = connect(socket);
    assert!(matches!(ask(&mut stream, &protocol::encode(&HELLO)), Reply::Welcome { .. }));
    stream
}

/// Puts the length in front of a body.
pub fn framed(body: &[u8]) -> Vec<u8> {
    [&(body.len() as u32).to_le_bytes(), body].concat()
}

/// The next reply. Its descriptors are closed.
pub fn reply(stream: &mut UnixStream) -> Reply {
    let mut length = [0; 4];
    stream.read_exact(&mut length).expect("tdmd does not answer");
    let mut body = vec![0; u32::from_le_bytes(length) as usize];
    stream.read_exact(&mut body).unwrap();
    serde_json::from_slice(&body).unwrap()
}

/// Sends bytes and reads the reply.
pub fn ask(stream: &mut UnixStream, bytes: &[u8]) -> Reply {
    // A daemon that turns us away may have hung up already.
    let _ = stream.write_all(bytes);
    reply(stream)
}

/// Sends bytes that must be refused for this reason, and gives the message.
#[track_caller]
pub fn refused(stream: &mut UnixStream, bytes: &[u8], expected: Reason) -> String {
    match ask(stream, bytes) {
        Reply::Refused(Refusal { reason, message, .. }) if reason == expected => message,
        other => panic!("expected {expected:?}, but got {other:?}"),
    }
}

/// Whether the daemon has hung up, or does so in this time.
pub fn is_closed_within(stream: &UnixStream, milliseconds: u16) -> bool {
    poll(&mut [PollFd::new(stream.as_fd(), PollFlags::empty())], milliseconds) == Ok(1)
}
