//! The listening socket, and the rights of those who connect to it.
#![allow(unsafe_code)]

use std::fs::{self, Permissions};
use std::io::{self, ErrorKind, Read};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};
use std::os::unix::fs::{FileTypeExt, PermissionsExt, chown};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use nix::sys::socket::{Shutdown, getsockopt, shutdown, sockopt::PeerCredentials};
use nix::unistd::{Group, getegid, geteuid};
use tdm_client::{Reason, Refusal};

use super::connection::turn_away;
use crate::config::Settings;

const TEARDOWN_PATIENCE: Duration = Duration::from_secs(10);

/// Who is at the other end of a connection.
#[derive(Clone, Copy, Debug)]
pub struct Peer {
    pub uid: u32,
    pub pid: u32,
    /// Whether they may listen in and reconfigure, besides carrying calls.
    pub is_admin: bool,
}

pub struct Listener {
    socket: UnixListener,
    /// A descriptor to give up when there is no other, so that a client can be told.
    spare: Option<UnixListener>,
    path: PathBuf,
    group: u32,
    admin_group: Option<u32>,
}

impl Listener {
    pub fn bind(path: &Path, settings: &Settings) -> Result<Self> {
        let group =
            settings.group.as_deref().map(group_id).transpose()?.unwrap_or(getegid().as_raw());
        let admin_group = settings.admin_group.as_deref().map(group_id).transpose()?;
        remove_stale(path)?;
        let bound = path
            .parent()
            .map_or(Ok(()), fs::create_dir_all)
            .and_then(|()| UnixListener::bind(path));
        let socket = bound.with_context(|| {
            format!(
                "cannot listen on {} (choose another path with --socket or TDMD_SOCKET)",
                path.display()
            )
        })?;
        let spare = socket.try_clone().ok();
        let listener = Self { socket, spare, path: path.into(), group, admin_group };
        listener.socket.set_nonblocking(true)?;
        chown(path, None, Some(group))
            .context("cannot give the socket to `group`: the daemon's user must be in it")?;
        // A file has one group. With two, the check of each peer is what keeps others out.
        fs::set_permissions(
            path,
            Permissions::from_mode(if admin_group.is_some() { 0o666 } else { 0o660 }),
        )?;
        Ok(listener)
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn accept(&mut self) -> io::Result<Option<(UnixStream, Result<Peer, Refusal>)>> {
        let stream = match self.socket.accept() {
            Err(error) if error.kind() == ErrorKind::WouldBlock => return Ok(None),
            Err(error) if matches!(error.raw_os_error(), Some(libc::EMFILE | libc::ENFILE)) => {
                return self.refuse_for_lack_of_descriptors().map(|()| None);
            }
            other => other?.0,
        };
        stream.set_nonblocking(true)?;
        let credentials = getsockopt(&stream, PeerCredentials)?;
        let mut groups = other_groups(&stream);
        groups.push(credentials.gid());
        let peer = self.judge(credentials.uid(), credentials.pid() as u32, &groups);
        Ok(Some((stream, peer)))
    }

    fn refuse_for_lack_of_descriptors(&mut self) -> io::Result<()> {
        let message = "tdmd is out of descriptors: close some connections, or raise its limit \
                       (LimitNOFILE in the unit, or `ulimit -n`)";
        self.spare = None;
        let accepted = self.socket.accept();
        let outcome =
            accepted.map(|(stream, _)| turn_away(&stream, Reason::Limit.because(message)));
        self.spare = self.socket.try_clone().ok();
        outcome
    }

    fn judge(&self, uid: u32, pid: u32, groups: &[u32]) -> Result<Peer, Refusal> {
        let in_admin_group = self.admin_group.is_some_and(|group| groups.contains(&group));
        let is_admin = uid == 0 || uid == geteuid().as_raw() || in_admin_group;
        (is_admin || groups.contains(&self.group))
            .then_some(Peer { uid, pid, is_admin })
            .ok_or_else(|| {
                Reason::Denied
                    .because(format!("user {uid} may not use tdmd: add it to group {}", self.group))
            })
    }
}

fn group_id(name: &str) -> Result<u32> {
    let found = name.parse().ok().or_else(|| Some(Group::from_name(name).ok()??.gid.as_raw()));
    found.with_context(|| format!("there is no group {name:?}: create it, or correct tdmd.conf"))
}

/// Removes the socket of a daemon that was killed, and nothing else.
fn remove_stale(path: &Path) -> Result<()> {
    let Ok(metadata) = fs::symlink_metadata(path) else { return Ok(()) };
    let shown = path.display();
    ensure!(
        metadata.file_type().is_socket(),
        "{shown} is not a socket: remove it, or choose another path"
    );
    wait_for_hang_up(path);
    let is_stale =
        UnixStream::connect(path).is_err_and(|error| error.kind() == ErrorKind::ConnectionRefused);
    ensure!(
        is_stale,
        "{shown} is in use, by another tdmd perhaps: stop that, or choose another path with --socket"
    );
    Ok(fs::remove_file(path)?)
}

/// The kernel tears an io_uring down some time after its process has died, and the socket listens
/// until then. That ends this connection, and so does a living daemon, at once.
fn wait_for_hang_up(path: &Path) {
    let _ = UnixStream::connect(path).and_then(|mut stream| {
        stream.set_read_timeout(Some(TEARDOWN_PATIENCE))?;
        stream.shutdown(std::net::Shutdown::Write)?;
        stream.read(&mut [0])
    });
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

impl AsFd for Listener {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.path);
        let _ = shutdown(self.socket.as_raw_fd(), Shutdown::Both);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rights_follow_groups() {
        let path = std::env::temp_dir().join(format!("tdmd-rights-{}", std::process::id()));
        let settings = Settings { admin_group: Some("70001".into()), ..Settings::default() };
        let listener = Listener::bind(&path, &settings).unwrap();
        let stranger = geteuid().as_raw() + 1;
        let is_admin =
            |uid, groups: &[u32]| listener.judge(uid, 1, groups).map(|peer| peer.is_admin).ok();
        assert_eq!(is_admin(stranger, &[70002]), None);
        assert_eq!(is_admin(stranger, &[70002, getegid().as_raw()]), Some(false));
        assert_eq!(is_admin(stranger, &[70001]), Some(true));
        assert_eq!(is_admin(0, &[]), Some(true));
    }
}
