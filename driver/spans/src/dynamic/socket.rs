//! A packet socket that exchanges frames with one peer, for one subaddress.

#![allow(unsafe_code)]

use std::io;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};
use std::sync::atomic::{AtomicI32, Ordering::Relaxed};

use nix::errno::Errno;
use nix::net::if_::if_nametoindex;
use nix::sys::socket::{AddressFamily, MsgFlags, SockFlag, SockType, recv, socket};

use super::address::EthernetAddress;
use super::frame::ETHER_TYPE;
use crate::error::Attempt;
use crate::{Error, Result};

/// A way to send and receive payloads that never blocks.
pub(super) trait Wire: Send + Sync {
    fn send(&self, payload: &[u8]) -> io::Result<()>;
    /// The length of the next payload, cut to the buffer's; `None` if there is none.
    fn receive(&self, buffer: &mut [u8]) -> Option<usize>;
    fn descriptor(&self) -> BorrowedFd<'_>;
    /// Finds the interface again, in case it has been removed and created anew.
    fn reattach(&self) -> Result<()>;
}

pub(super) struct PacketSocket {
    socket: OwnedFd,
    address: EthernetAddress,
    interface_index: AtomicI32,
}

impl PacketSocket {
    /// It hears nothing until it is attached to its interface.
    pub fn new(address: &EthernetAddress) -> Result<Self> {
        let flags = SockFlag::SOCK_CLOEXEC | SockFlag::SOCK_NONBLOCK;
        let socket = match socket(AddressFamily::Packet, SockType::Datagram, flags, None) {
            Err(Errno::EPERM | Errno::EAFNOSUPPORT) => {
                return Err(Error::Host(
                    "an Ethernet span needs packet sockets and CAP_NET_RAW: copy tdmd-ethernet.conf \
                     from /usr/share/tdmd to /etc/systemd/system/tdmd.service.d/, or outside \
                     systemd run `setcap cap_net_raw+ep` on tdmd"
                        .into(),
                ));
            }
            other => other.trying_to("open a packet socket")?,
        };
        let this = Self { socket, address: address.clone(), interface_index: AtomicI32::new(0) };
        this.ignore_strangers().trying_to("filter a packet socket")?;
        Ok(this)
    }

    /// Has the kernel drop frames from other hosts, for other hosts and for other subaddresses.
    fn ignore_strangers(&self) -> nix::Result<()> {
        let [a, b, c, d, e, f] = self.address.peer;
        let source_mac = libc::SKF_LL_OFF + 6;
        // A jump counts the instructions that it skips. Each leads to the last, which drops.
        let load =
            |size, at: i32| instruction(libc::BPF_LD | size | libc::BPF_ABS, 0, 0, at as u32);
        let unless_equal = |value, skip| instruction(libc::BPF_JMP | libc::BPF_JEQ, 0, skip, value);
        let mut program = [
            load(libc::BPF_W, libc::SKF_AD_OFF + libc::SKF_AD_PKTTYPE),
            instruction(libc::BPF_JMP | libc::BPF_JGE, 7, 0, libc::PACKET_OTHERHOST.into()),
            load(libc::BPF_W, source_mac),
            unless_equal(u32::from_be_bytes([a, b, c, d]), 5),
            load(libc::BPF_H, source_mac + 4),
            unless_equal(u16::from_be_bytes([e, f]).into(), 3),
            load(libc::BPF_H, 0),
            unless_equal(self.address.subaddress.into(), 1),
            instruction(libc::BPF_RET, 0, 0, u32::MAX),
            instruction(libc::BPF_RET, 0, 0, 0),
        ];
        let filter = libc::sock_fprog { len: program.len() as u16, filter: program.as_mut_ptr() };
        // SAFETY: the option is a `sock_fprog` of the given size, whose program outlives the call.
        let result = unsafe {
            libc::setsockopt(
                self.socket.as_raw_fd(),
                libc::SOL_SOCKET,
                libc::SO_ATTACH_FILTER,
                (&raw const filter).cast(),
                size_of_val(&filter) as libc::socklen_t,
            )
        };
        Errno::result(result).map(drop)
    }

    fn peer(&self) -> libc::sockaddr_ll {
        let [a, b, c, d, e, f] = self.address.peer;
        libc::sockaddr_ll {
            sll_family: libc::AF_PACKET as u16,
            sll_protocol: ETHER_TYPE.to_be(),
            sll_ifindex: self.interface_index.load(Relaxed),
            sll_hatype: 0,
            sll_pkttype: 0,
            sll_halen: 6,
            sll_addr: [a, b, c, d, e, f, 0, 0],
        }
    }
}

fn instruction(code: u32, jt: u8, jf: u8, k: u32) -> libc::sock_filter {
    libc::sock_filter { code: code as u16, jt, jf, k }
}

const ADDRESS_BYTES: libc::socklen_t = size_of::<libc::sockaddr_ll>() as libc::socklen_t;

impl Wire for PacketSocket {
    fn send(&self, payload: &[u8]) -> io::Result<()> {
        let (socket, peer) = (self.socket.as_raw_fd(), self.peer());
        let (data, length) = (payload.as_ptr().cast(), payload.len());
        // SAFETY: both pointers are valid for the lengths given with them.
        let sent = unsafe {
            libc::sendto(socket, data, length, 0, (&raw const peer).cast(), ADDRESS_BYTES)
        };
        Ok(Errno::result(sent).map(drop)?)
    }

    fn receive(&self, buffer: &mut [u8]) -> Option<usize> {
        recv(self.socket.as_raw_fd(), buffer, MsgFlags::empty()).ok()
    }

    fn descriptor(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }

    fn reattach(&self) -> Result<()> {
        let name = self.address.interface.as_str();
        let index = if_nametoindex(name).map_err(|_| {
            Error::Host(format!("there is no network interface {name:?}; `ip link` lists them"))
        })?;
        self.interface_index.store(index as i32, Relaxed);
        let address = self.peer();
        // SAFETY: the pointer is valid for the length given with it.
        let result = unsafe {
            libc::bind(self.socket.as_raw_fd(), (&raw const address).cast(), ADDRESS_BYTES)
        };
        Errno::result(result).map(drop).trying_to(&format!("listen on {name}"))
    }
}
