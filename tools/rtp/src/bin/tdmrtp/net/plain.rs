//! A system call for each datagram, for hosts that forbid io_uring.

use std::io;
use std::net::{SocketAddr, UdpSocket};
use std::os::fd::OwnedFd;
use std::time::Duration;

use nix::errno::Errno;
use nix::sys::epoll::{Epoll, EpollCreateFlags, EpollEvent, EpollFlags};

use super::{Deliver, LARGEST_DATAGRAM, Transport, note_send_error};

pub struct Plain {
    epoll: Epoll,
    sockets: Vec<UdpSocket>,
    _daemon: OwnedFd,
    events: Vec<EpollEvent>,
}

impl Plain {
    pub fn new(sockets: Vec<UdpSocket>, daemon: OwnedFd) -> io::Result<Self> {
        let epoll = Epoll::new(EpollCreateFlags::EPOLL_CLOEXEC)?;
        let readable = |token: usize| EpollEvent::new(EpollFlags::EPOLLIN, token as u64);
        for (index, socket) in sockets.iter().enumerate() {
            socket.set_nonblocking(true)?;
            epoll.add(socket, readable(index))?;
        }
        epoll.add(&daemon, readable(sockets.len()))?;
        Ok(Self {
            epoll,
            events: vec![EpollEvent::empty(); sockets.len() + 1],
            sockets,
            _daemon: daemon,
        })
    }
}

impl Transport for Plain {
    fn name(&self) -> &'static str {
        "epoll"
    }

    fn send(&mut self, socket: usize, to: SocketAddr, datagram: Vec<u8>) {
        if let Err(error) = self.sockets[socket].send_to(&datagram, to) {
            note_send_error(&error);
        }
    }

    fn wait(&mut self, timeout: Duration, deliver: Deliver) -> io::Result<bool> {
        let count = match self.epoll.wait(&mut self.events, timeout.as_millis() as u16) {
            Err(Errno::EINTR) => 0,
            count => count?,
        };
        let (mut buffer, mut has_news) = ([0; LARGEST_DATAGRAM + 1], false);
        // One datagram a turn, so that a flood on one socket cannot starve the others.
        for index in self.events[..count].iter().map(|event| event.data() as usize) {
            match self.sockets.get(index).map(|socket| socket.recv_from(&mut buffer)) {
                Some(Ok((length @ ..=LARGEST_DATAGRAM, from))) => {
                    deliver(index, from, &buffer[..length])
                }
                Some(_) => {}
                None => has_news = true,
            }
        }
        Ok(has_news)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
