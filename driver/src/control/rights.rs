//! Who is at the other end of a connection, and what they may do.
#![allow(unsafe_code)]

use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::net::UnixStream;

use anyhow::{Context, Result};
use nix::sys::socket::{getsockopt, sockopt::PeerCredentials};
use nix::unistd::{Group, getegid, geteuid};
use tdm_client::{Reason, Refusal};

use crate::config::Settings;

/// Someone who may use the daemon.
#[derive(Clone, Copy, Debug)]
pub struct Peer {
    pub uid: u32,
    pub pid: u32,
    /// Whether they may listen in and reconfigure, besides carrying calls.
    pub is_admin: bool,
}

/// What the kernel noted of a process when it connected.
pub struct Credentials {
    uid: u32,
    pid: u32,
    groups: Vec<u32>,
}

impl Credentials {
    pub fn of(stream: &UnixStream) -> io::Result<Self> {
        let peer = getsockopt(stream, PeerCredentials)?;
        let mut groups = other_groups(stream);
        groups.push(peer.gid());
        Ok(Self { uid: peer.uid(), pid: peer.pid() as u32, groups })
    }
}

/// The peer's supplementary groups when it connected.
fn other_groups(stream: &UnixStream) -> Vec<u32> {
    let mut groups = Vec::<libc::gid_t>::new();
    // The first call finds the size.
    for _ in 0..2 {
        let mut bytes = size_of_val(&groups[..]) as libc::socklen_t;
        let buffer = groups.as_mut_ptr().cast();
        // SAFETY: `buffer` has room for `bytes` bytes, and the kernel writes no more.
        let status = unsafe {
            libc::getsockopt(
                stream.as_raw_fd(),
                libc::SOL_SOCKET,
                libc::SO_PEERGROUPS,
                buffer,
                &mut bytes,
            )
        };
        groups.resize(bytes as usize / size_of::<libc::gid_t>(), libc::gid_t::MAX);
        if status == 0 {
            return groups;
        }
    }
    Vec::new()
}

/// The groups that `tdmd.conf` names.
#[derive(Clone, Copy)]
pub struct Rights {
    pub group: u32,
    pub admin_group: Option<u32>,
}

impl Rights {
    pub fn new(settings: &Settings) -> Result<Self> {
        let group = settings.group.as_deref().map(group_id).transpose()?;
        let admin_group = settings.admin_group.as_deref().map(group_id).transpose()?;
        Ok(Self { group: group.unwrap_or(getegid().as_raw()), admin_group })
    }

    pub fn judge(&self, credentials: &Credentials) -> Result<Peer, Refusal> {
        let Credentials { uid, pid, ref groups } = *credentials;
        let in_admin_group = self.admin_group.is_some_and(|group| groups.contains(&group));
        let is_admin = uid == 0 || uid == geteuid().as_raw() || in_admin_group;
        if !is_admin && !groups.contains(&self.group) {
            let message = format!("user {uid} may not use tdmd: add it to group {}", self.group);
            return Err(Reason::Denied.because(message));
        }
        Ok(Peer { uid, pid, is_admin })
    }
}

/// A group by its number or its name.
fn group_id(name: &str) -> Result<u32> {
    let by_name = || Group::from_name(name).ok().flatten().map(|group| group.gid.as_raw());
    let found = name.parse().ok().or_else(by_name);
    found.with_context(|| format!("there is no group {name:?}: create it, or correct tdmd.conf"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rights_follow_groups() {
        let settings = Settings { admin_group: Some("70001".into()), ..Settings::default() };
        let rights = Rights::new(&settings).unwrap();
        let stranger = geteuid().as_raw() + 1;
        let is_admin = |uid, groups: &[u32]| {
            let peer = rights.judge(&Credentials { uid, pid: 1, groups: groups.into() });
            peer.map(|peer| peer.is_admin).ok()
        };
        assert_eq!(is_admin(stranger, &[70002]), None);
        assert_eq!(is_admin(stranger, &[70002, getegid().as_raw()]), Some(false));
        assert_eq!(is_admin(stranger, &[70001]), Some(true));
        assert_eq!(is_admin(0, &[]), Some(true));
    }
}
