//! All connections: admits them within their limits, and serves each a request at a time.

use std::collections::{BTreeMap, VecDeque};
use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;

use tdm_client::protocol::{Extension, Open, Request};
use tdm_client::{Reason, Refusal};

use super::connection::{self, Connection, Input};
use super::poller::{Interest, Poller};
use super::rights::Peer;
use crate::state::{Outcome, State};

/// The most connections. The DAHDI library makes one for each descriptor.
pub const MAX_CONNECTIONS: usize = 8192;

/// What a user who is no administrator may have of them.
const MAX_CONNECTIONS_OF_A_USER: usize = 6144;

/// The most memory for replies that clients have yet to read. A status can take a megabyte.
const MAX_UNREAD_BYTES: usize = 64 << 20;

/// A reply that waits for the engine to pass a mark.
struct Waiting {
    mark: u64,
    token: u64,
    outcome: Outcome,
}

/// A connection's token also names its session in the [`State`].
pub struct Clients {
    pub poller: Poller,
    connections: BTreeMap<u64, Connection>,
    /// Tokens are never used twice, so a late event for a closed connection finds nothing.
    next_token: u64,
    /// In the order of their marks.
    waiting: VecDeque<Waiting>,
}

impl Clients {
    /// Lower tokens than `first_token` are the caller's.
    pub fn new(poller: Poller, first_token: u64) -> Self {
        let (connections, waiting) = Default::default();
        Self { poller, connections, next_token: first_token, waiting }
    }

    pub fn admit(&mut self, stream: UnixStream, peer: Result<Peer, Refusal>, state: &mut State) {
        let peers = self.connections.values().map(|connection| connection.peer);
        match peer.and_then(|peer| check_room(peer, peers)) {
            Ok(peer) => {
                let token = self.next_token;
                self.next_token += 1;
                self.connections.insert(token, Connection::new(stream, peer));
                self.attend(token, state);
            }
            Err(refusal) => connection::turn_away(&stream, refusal),
        }
    }

    /// Reads one request, or goes on with a reply that did not fit the socket.
    pub fn attend(&mut self, token: u64, state: &mut State) {
        let Some(connection) = self.connections.get_mut(&token) else { return };
        if connection.is_replying() {
            return self.flush(token, state);
        }
        let (peer, mark_before) = (connection.peer, state.remote.mark());
        let outcome = match connection.read() {
            Input::Incomplete => return self.arm(token, Interest::Read, state),
            Input::Closed => return self.close(token, state),
            Input::Unreadable(refusal) => Outcome::refused(refusal),
            Input::Extension(extension) => {
                if let Extension::OpenInStep(open) = &extension {
                    self.close_departed_owner(open, state);
                }
                state.handle_extension(token, peer, extension)
            }
            Input::Request(request) => {
                if let Request::Open(open) = &*request {
                    self.close_departed_owner(open, state);
                }
                state.handle(token, peer, *request)
            }
        };
        match state.remote.mark() {
            mark if mark == mark_before => self.reply(token, outcome, state),
            mark => self.waiting.push_back(Waiting { mark, token, outcome }),
        }
    }

    /// A program that closes a channel and opens it again must not find it busy.
    fn close_departed_owner(&mut self, open: &Open, state: &mut State) {
        if let Some(owner) = state.owner_of(open.target)
            && self.connections.get(&owner).is_some_and(Connection::has_hung_up)
        {
            self.close(owner, state);
        }
    }

    /// Answers the requests whose jobs have run.
    pub fn send_finished_replies(&mut self, state: &mut State) {
        while self.waiting.front().is_some_and(|first| state.remote.has_passed(first.mark))
            && let Some(Waiting { token, outcome, .. }) = self.waiting.pop_front()
        {
            self.reply(token, outcome, state);
        }
    }

    fn reply(&mut self, token: u64, outcome: Outcome, state: &mut State) {
        if let Some(connection) = self.connections.get_mut(&token) {
            let (reply, descriptors) = outcome.finish();
            connection.start_reply(&reply, descriptors);
            self.flush(token, state);
        }
        if self.connections.get(&token).is_some_and(Connection::is_replying) {
            self.drop_slowest_readers(state);
        }
    }

    /// Keeps the newest replies that fit, so that those who do not read cannot shut others out.
    fn drop_slowest_readers(&mut self, state: &mut State) {
        let all = self.connections.iter();
        let mut unread: Vec<_> =
            all.filter_map(|(&token, other)| Some((other.unread_reply()?, token))).collect();
        unread.sort_unstable();
        let mut total_bytes = 0;
        for ((_, bytes), token) in unread.into_iter().rev() {
            total_bytes += bytes;
            if total_bytes > MAX_UNREAD_BYTES {
                self.close(token, state);
            }
        }
    }

    fn flush(&mut self, token: u64, state: &mut State) {
        match self.connections.get_mut(&token).and_then(Connection::flush) {
            Some(next) => self.arm(token, next, state),
            None => self.close(token, state),
        }
    }

    fn arm(&mut self, token: u64, interest: Interest, state: &mut State) {
        if let Some(connection) = self.connections.get(&token)
            && self.poller.arm(connection.as_fd(), token, interest).is_err()
        {
            self.close(token, state);
        }
    }

    pub fn drop_where(&mut self, test: impl Fn(&Connection) -> bool, state: &mut State) {
        let chosen = self.connections.iter().filter(|(_, connection)| test(connection));
        for token in chosen.map(|(&token, _)| token).collect::<Vec<_>>() {
            self.close(token, state);
        }
    }

    fn close(&mut self, token: u64, state: &mut State) {
        self.connections.remove(&token);
        state.end_session(token);
    }
}

/// The newcomer, if the limits leave room beside those who are connected.
fn check_room(
    newcomer: Peer,
    connected: impl ExactSizeIterator<Item = Peer>,
) -> Result<Peer, Refusal> {
    let count = connected.len();
    // Counting one user's connections is slow, and needless while there are few in all.
    let is_greedy = !newcomer.is_admin
        && count >= MAX_CONNECTIONS_OF_A_USER
        && connected.filter(|other| other.uid == newcomer.uid).count() >= MAX_CONNECTIONS_OF_A_USER;
    if count >= MAX_CONNECTIONS || is_greedy {
        return Err(Reason::Limit.because(format!(
            "tdmd takes {MAX_CONNECTIONS} connections, {MAX_CONNECTIONS_OF_A_USER} of them \
             from one user: close some"
        )));
    }
    Ok(newcomer)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The end-to-end test reaches these limits only on a host that allows so many descriptors.
    #[test]
    fn one_user_cannot_take_all_connections() {
        let user = |uid, is_admin| Peer { uid, pid: 1, is_admin };
        let has_room = |newcomer, count| {
            check_room(newcomer, std::iter::repeat_n(user(1, false), count)).is_ok()
        };
        assert!(has_room(user(1, false), 6143) && !has_room(user(1, false), 6144));
        for other in [user(2, false), user(1, true)] {
            assert!(has_room(other, 8191) && !has_room(other, 8192));
        }
    }
}
