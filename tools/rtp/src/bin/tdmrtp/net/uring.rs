//! All sends and receives of a turn in one system call.

#![allow(unsafe_code)]

use std::io;
use std::net::{SocketAddr, UdpSocket};
use std::os::fd::{AsRawFd, OwnedFd};
use std::ptr::NonNull;
use std::time::Duration;

use io_uring::types::{Fd, SubmitArgs, Timespec};
use io_uring::{IoUring, opcode, squeue};
use nix::sys::socket::{SockaddrLike, SockaddrStorage};

use super::{Deliver, LARGEST_DATAGRAM, Transport, note_send_error};

const DAEMON: u64 = u64::MAX;
const SENDS_PER_SOCKET: usize = 64;

/// What the kernel reads or fills for one datagram.
struct Message {
    header: libc::msghdr,
    part: libc::iovec,
    address: libc::sockaddr_storage,
    bytes: Vec<u8>,
}

pub struct Uring {
    ring: IoUring,
    sockets: Vec<UdpSocket>,
    daemon: OwnedFd,
    /// One for each socket's receive, then those for sends; an index is its operation's token.
    /// None is ever freed, because the kernel may still use it after the ring is closed.
    messages: Vec<NonNull<Message>>,
    /// The messages for sends that are not in flight.
    spare: Vec<usize>,
}

pub fn new_ring(sockets: usize) -> io::Result<IoUring> {
    let ring = IoUring::new((2 * sockets + 64).next_power_of_two() as u32)?;
    if !ring.params().is_feature_ext_arg() {
        return Err(io::Error::other("the kernel is older than 5.11"));
    }
    Ok(ring)
}

impl Message {
    fn leak(bytes: Vec<u8>) -> NonNull<Self> {
        // SAFETY: these are C structures of integers and pointers, for which zero is valid.
        let (header, part, address) = unsafe { std::mem::zeroed() };
        NonNull::from(Box::leak(Box::new(Self { header, part, address, bytes })))
    }

    fn link(&mut self, address_length: libc::socklen_t) -> *mut libc::msghdr {
        self.part =
            libc::iovec { iov_base: self.bytes.as_mut_ptr().cast(), iov_len: self.bytes.len() };
        self.header.msg_iov = &raw mut self.part;
        self.header.msg_iovlen = 1;
        self.header.msg_name = (&raw mut self.address).cast();
        self.header.msg_namelen = address_length;
        &raw mut self.header
    }

    fn sender(&self) -> Option<SocketAddr> {
        let (address, length) = ((&raw const self.address).cast(), self.header.msg_namelen);
        // SAFETY: the storage is initialised, and `from_raw` refuses a length beyond its size.
        let address = unsafe { SockaddrStorage::from_raw(address, Some(length)) }?;
        let v4 = address.as_sockaddr_in().map(|&address| address.into());
        v4.or_else(|| address.as_sockaddr_in6().map(|&address| address.into()))
    }
}

impl Uring {
    pub fn new(ring: IoUring, sockets: Vec<UdpSocket>, daemon: OwnedFd) -> io::Result<Self> {
        let messages =
            sockets.iter().map(|_| Message::leak(vec![0; LARGEST_DATAGRAM + 1])).collect();
        let mut uring = Self { ring, sockets, daemon, messages, spare: Vec::new() };
        (0..uring.sockets.len()).try_for_each(|socket| uring.receive_on(socket))?;
        uring.watch_daemon()?;
        Ok(uring)
    }

    /// Only for a message whose operation has completed or not yet been queued.
    fn idle_message(&mut self, index: usize) -> &mut Message {
        // SAFETY: the message is never freed, and the kernel uses it only while it is in flight.
        unsafe { self.messages[index].as_mut() }
    }

    fn queue(&mut self, entry: &squeue::Entry) -> io::Result<()> {
        // SAFETY: an entry points only into a message, which is never freed and is left alone
        // until the entry completes.
        while unsafe { self.ring.submission().push(entry) }.is_err() {
            self.ring.submit()?;
        }
        Ok(())
    }

    fn receive_on(&mut self, socket: usize) -> io::Result<()> {
        let descriptor = Fd(self.sockets[socket].as_raw_fd());
        let header = self.idle_message(socket).link(size_of::<libc::sockaddr_storage>() as _);
        self.queue(&opcode::RecvMsg::new(descriptor, header).build().user_data(socket as u64))
    }

    fn watch_daemon(&mut self) -> io::Result<()> {
        let poll = opcode::PollAdd::new(Fd(self.daemon.as_raw_fd()), libc::POLLIN as u32);
        self.queue(&poll.build().user_data(DAEMON))
    }

    fn spare_message(&mut self) -> Option<usize> {
        if self.spare.is_empty() && self.messages.len() < SENDS_PER_SOCKET * self.sockets.len() {
            self.spare.push(self.messages.len());
            self.messages.push(Message::leak(Vec::new()));
        }
        self.spare.pop()
    }
}

impl Transport for Uring {
    fn name(&self) -> &'static str {
        "io_uring"
    }

    fn send(&mut self, socket: usize, to: SocketAddr, datagram: Vec<u8>) {
        let Some(index) = self.spare_message() else { return };
        let (descriptor, to) = (Fd(self.sockets[socket].as_raw_fd()), SockaddrStorage::from(to));
        let message = self.idle_message(index);
        message.bytes = datagram;
        let storage = (&raw mut message.address).cast::<u8>();
        // SAFETY: `to` is valid for its own length, and the storage has room for any address.
        unsafe { storage.copy_from_nonoverlapping(to.as_ptr().cast(), to.len() as usize) };
        let send = opcode::SendMsg::new(descriptor, message.link(to.len()));
        let send = send.flags(libc::MSG_DONTWAIT as u32).build().user_data(index as u64);
        if let Err(error) = self.queue(&send) {
            self.spare.push(index);
            note_send_error(&error);
        }
    }

    fn wait(&mut self, timeout: Duration, deliver: Deliver) -> io::Result<bool> {
        let timeout = Timespec::from(timeout);
        if let Err(error) =
            self.ring.submitter().submit_with_args(1, &SubmitArgs::new().timespec(&timeout))
            && !matches!(error.raw_os_error(), Some(libc::ETIME | libc::EINTR | libc::EBUSY))
        {
            return Err(error);
        }
        let completed: Vec<_> =
            self.ring.completion().map(|done| (done.user_data(), done.result())).collect();
        let mut has_news = false;
        for (token, result) in completed {
            let index = token as usize;
            if token == DAEMON {
                has_news = true;
                self.watch_daemon()?;
            } else if index < self.sockets.len() {
                let message = self.idle_message(index);
                if let (Ok(length @ ..=LARGEST_DATAGRAM), Some(from)) =
                    (usize::try_from(result), message.sender())
                {
                    deliver(index, from, &message.bytes[..length]);
                }
                self.receive_on(index)?;
            } else {
                self.spare.push(index);
                if result < 0 {
                    note_send_error(&io::Error::from_raw_os_error(-result));
                }
            }
        }
        Ok(has_news)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.ring.submit().map(drop)
    }
}
