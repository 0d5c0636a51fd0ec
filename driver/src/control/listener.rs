//! The listening socket.

use std::fs::{self, Permissions};
use std::io::{self, ErrorKind, Read};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};
use std::os::unix::fs::{FileTypeExt, PermissionsExt, chown};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use nix::sys::socket::{Shutdown, shutdown};
use tdm_client::{Reason, Refusal};

use super::connection::turn_away;
use super::rights::{Credentials, Peer, Rights};
use crate::config::Settings;

const TEARDOWN_PATIENCE: Duration = Duration::from_secs(10);

pub struct Listener {
    socket: UnixListener,
    /// A descriptor to give up when there is no other, so that a client can be told.
    spare: Option<UnixListener>,
    path: PathBuf,
    rights: Rights,
}

impl Listener {
    pub fn bind(path: &Path, settings: &Settings) -> Result<Self> {
        let rights = Rights::new(settings)?;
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
        let listener = Self { socket, spare, path: path.into(), rights };
        listener.socket.set_nonblocking(true)?;
        chown(path, None, Some(rights.group))
            .context("cannot give the socket to `group`: the daemon's user must be in it")?;
        // A file has one group. With two, the check of each peer is what keeps others out.
        let mode = if rights.admin_group.is_some() { 0o666 } else { 0o660 };
        fs::set_permissions(path, Permissions::from_mode(mode))?;
        Ok(listener)
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The next connection, if one waits, and what its peer may do.
    pub fn accept(&mut self) -> io::Result<Option<(UnixStream, Result<Peer, Refusal>)>> {
        let stream = match self.socket.accept() {
            Err(error) if error.kind() == ErrorKind::WouldBlock => return Ok(None),
            Err(error) if matches!(error.raw_os_error(), Some(libc::EMFILE | libc::ENFILE)) => {
                return self.refuse_for_lack_of_descriptors().map(|()| None);
            }
            other => other?.0,
        };
        stream.set_nonblocking(true)?;
        let peer = self.rights.judge(&Credentials::of(&stream)?);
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
