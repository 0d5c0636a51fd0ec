//! The sockets, and two ways to serve them.

mod plain;
mod uring;

use std::io;
use std::net::{SocketAddr, UdpSocket};
use std::os::fd::BorrowedFd;
use std::time::Duration;

use anyhow::Context;
use nix::sys::socket::{setsockopt, sockopt};

/// Longer datagrams are ignored. This holds 250 ms of audio.
const LARGEST_DATAGRAM: usize = 2047;

/// Takes the index of a socket, a sender and its datagram.
pub type Deliver<'a> = &'a mut dyn FnMut(usize, SocketAddr, &[u8]);

pub trait Transport {
    fn name(&self) -> &'static str;

    /// Sends a datagram, at the latest in the next `wait` or `flush`. One that the system cannot
    /// take is lost, as on any network.
    fn send(&mut self, socket: usize, to: SocketAddr, datagram: Vec<u8>);

    /// Waits for datagrams or for the daemon; true if the daemon has news.
    fn wait(&mut self, timeout: Duration, deliver: Deliver) -> io::Result<bool>;

    fn flush(&mut self) -> io::Result<()>;
}

pub fn bind(address: SocketAddr, dscp: u8) -> anyhow::Result<UdpSocket> {
    let socket = UdpSocket::bind(address)
        .with_context(|| format!("cannot listen on {address}; choose a free port of this host"))?;
    let class = i32::from(dscp) << 2;
    match address {
        SocketAddr::V4(_) => setsockopt(&socket, sockopt::Ipv4Tos, &class),
        SocketAddr::V6(_) => setsockopt(&socket, sockopt::Ipv6TClass, &class),
    }
    .context("cannot set the DSCP")?;
    Ok(socket)
}

/// Serves the sockets through io_uring if that is wanted and allowed, and else through epoll.
pub fn open(
    sockets: Vec<UdpSocket>,
    daemon: BorrowedFd,
    wants_uring: bool,
) -> io::Result<Box<dyn Transport>> {
    let daemon = daemon.try_clone_to_owned()?;
    match wants_uring.then(|| uring::new_ring(sockets.len())) {
        Some(Ok(ring)) => return Ok(Box::new(uring::Uring::new(ring, sockets, daemon)?)),
        Some(Err(error)) => log::info!("io_uring is not available ({error})"),
        None => {}
    }
    Ok(Box::new(plain::Plain::new(sockets, daemon)?))
}

/// Says once why datagrams are not leaving.
fn note_send_error(error: &io::Error) {
    static ONCE: std::sync::Once = std::sync::Once::new();
    ONCE.call_once(|| log::warn!("cannot send to the peer: {error}; check --listen and the route"));
}

#[cfg(test)]
mod tests {
    use std::io::Write;
    use std::os::fd::AsFd;
    use std::os::unix::net::UnixStream;

    use nix::sys::socket::getsockopt;

    use super::*;

    /// Where io_uring is forbidden, the first round tests the fall-back to epoll.
    #[test]
    fn both_transports_carry_datagrams_and_hear_the_daemon() {
        for wants_uring in [true, false] {
            let sockets: Vec<_> =
                (0..2).map(|_| bind(([127, 0, 0, 1], 0).into(), 46).unwrap()).collect();
            assert_eq!(getsockopt(&sockets[0], sockopt::Ipv4Tos), Ok(0xb8));
            let [first, second] = [0, 1].map(|index| sockets[index].local_addr().unwrap());
            let (daemon, mut doorbell) = UnixStream::pair().unwrap();
            let mut transport = open(sockets, daemon.as_fd(), wants_uring).unwrap();

            transport.send(0, second, vec![0; LARGEST_DATAGRAM + 1]);
            (0..50).for_each(|byte| transport.send(0, second, vec![byte; 172]));
            doorbell.write_all(b"!").unwrap();
            let (mut heard, mut has_news) = (Vec::new(), false);
            for _ in 0..500 {
                let deliver: Deliver =
                    &mut |socket, from, bytes| heard.push((socket, from, bytes.to_vec()));
                has_news |= transport.wait(Duration::from_millis(20), deliver).unwrap();
                if has_news && heard.len() == 50 {
                    break;
                }
            }
            heard.sort();
            assert!(has_news);
            assert_eq!(heard, (0..50).map(|byte| (1, first, vec![byte; 172])).collect::<Vec<_>>());
        }
    }
}
