//! Parts of a test that need a process of their own. The test's program is run again for each.

use std::env;
use std::io::{BufRead, BufReader, Write, stdin};
use std::path::{Path, PathBuf};
use std::process::{Child, ChildStdout, Command, Stdio};

const ALONE: &str = "TDMD_TEST_ALONE";
const SOCKET: &str = "TDMD_TEST_PEER_SOCKET";
/// Tells what a peer says from what the test harness prints.
const MARK: &str = "peer says: ";

fn command(test: &str) -> Command {
    let mut command = Command::new(env::current_exe().unwrap());
    command.args([test, "--exact", "--nocapture"]);
    command
}

/// Runs the body of the test with this full name where no other test shares its descriptors,
/// memory and limits.
pub fn alone(test: &str, body: impl FnOnce()) {
    if env::var_os(ALONE).is_some() {
        return body();
    }
    let output = command(test).env(ALONE, "1").output().unwrap();
    let printed = String::from_utf8_lossy(&output.stdout);
    print!("{printed}{}", String::from_utf8_lossy(&output.stderr));
    assert!(output.status.success() && printed.contains(" 1 passed"), "{test} failed");
}

/// Another process that takes part in a test. Dropping it kills it with SIGKILL.
pub struct Peer {
    child: Child,
    output: BufReader<ChildStdout>,
}

impl Peer {
    /// Runs the test with this full name again, so that [`Peer::role`] gives it `socket`.
    pub fn start(test: &str, socket: &Path) -> Self {
        let mut command = command(test);
        command.env(SOCKET, socket).stdin(Stdio::piped()).stdout(Stdio::piped());
        let mut child = command.spawn().unwrap();
        Self { output: BufReader::new(child.stdout.take().unwrap()), child }
    }

    /// The socket to use, if this process is a peer.
    pub fn role() -> Option<PathBuf> {
        env::var_os(SOCKET).map(PathBuf::from)
    }

    /// In a peer: says something, and waits to be resumed. False once the test has gone.
    pub fn pause(news: &str) -> bool {
        println!("{MARK}{news}");
        stdin().read_line(&mut String::new()).is_ok_and(|length| length > 0)
    }

    /// What the peer says at its next pause.
    pub fn news(&mut self) -> String {
        let mut lines = (&mut self.output).lines().map(Result::unwrap);
        lines.find_map(|line| Some(line.split_once(MARK)?.1.to_owned())).expect("the peer has died")
    }

    /// Lets the peer run to its next pause.
    pub fn resume(&mut self) -> String {
        self.child.stdin.as_mut().unwrap().write_all(b"\n").unwrap();
        self.news()
    }

    /// Its process number.
    pub fn id(&self) -> u32 {
        self.child.id()
    }
}

impl Drop for Peer {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

/// A number from the environment that lengthens or varies a test.
pub fn setting(name: &str, default: u64) -> u64 {
    let parse = |text: String| text.parse().unwrap_or_else(|_| panic!("{name} must be a number"));
    env::var(name).map_or(default, parse)
}
