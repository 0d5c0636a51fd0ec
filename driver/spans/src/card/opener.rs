//! Opens a card, at first and again after each failure.

use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::Duration;

use super::Bus;
use super::board::Board;
use super::link::Link;
use crate::error::Attempt;
use crate::{Error, Result};

const FIRST_RETRY: Duration = Duration::from_secs(1);
const SLOWEST_RETRY: Duration = Duration::from_secs(16);
const STACK_BYTES: usize = 256 << 10;

/// Opens the way to a card.
pub(crate) type Connect = Arc<dyn Fn() -> Result<Arc<dyn Bus>> + Send + Sync>;

/// What is known of a card before it has answered.
pub(crate) struct Slot {
    pub model: String,
    pub location: String,
    /// How many span numbers it keeps if it does not answer.
    pub spans: usize,
    /// No other card may take its place.
    pub serial: Option<String>,
    /// Opening can take seconds, so retries get a thread of their own.
    pub opens_slowly: bool,
}

pub(super) struct Opener {
    open: Arc<dyn Fn() -> Result<Board> + Send + Sync>,
    in_background: bool,
    under_way: Option<JoinHandle<Result<Board>>>,
    last_try: Duration,
    next_try: Option<Duration>,
    delay: Duration,
}

impl Opener {
    pub fn new(slot: &Slot, connect: Connect, link: Arc<Link>) -> Self {
        let expected = slot.serial.clone();
        let open = move || {
            let board = Board::open(connect()?, link.clone())?;
            match &expected {
                Some(serial) if !serial.eq_ignore_ascii_case(&board.serial) => Err(Error::Host(
                    format!("the card there is {}; restart tdmd to number it", board.serial),
                )),
                _ => Ok(board),
            }
        };
        Self {
            open: Arc::new(open),
            in_background: slot.opens_slowly,
            under_way: None,
            last_try: Duration::ZERO,
            next_try: None,
            delay: FIRST_RETRY,
        }
    }

    pub fn open_now(&self) -> Result<Board> {
        (self.open)()
    }

    /// To be called while the card is down and its bus closed. Returns the outcome of each try.
    pub fn retry(&mut self, now: Duration) -> Option<Result<Board>> {
        if self.under_way.is_some() {
            let outcome = self.under_way.take_if(|thread| thread.is_finished())?.join();
            return Some(outcome.unwrap_or_else(|panic| std::panic::resume_unwind(panic)));
        }
        // Only a card that keeps failing is retried ever more slowly.
        if self.next_try.is_none() && now > self.last_try + SLOWEST_RETRY {
            self.delay = FIRST_RETRY;
        }
        if now < *self.next_try.get_or_insert(now + self.delay) {
            return None;
        }
        (self.last_try, self.next_try) = (now, None);
        self.delay = (2 * self.delay).min(SLOWEST_RETRY);
        if !self.in_background {
            return Some(self.open_now());
        }
        let open = self.open.clone();
        let thread = thread::Builder::new().name("card-retry".into()).stack_size(STACK_BYTES);
        match thread.spawn(move || open()).trying_to("start a thread to retry it") {
            Ok(thread) => self.under_way = Some(thread),
            Err(error) => return Some(Err(error)),
        }
        None
    }
}

impl Drop for Opener {
    fn drop(&mut self) {
        let _ = self.under_way.take().map(JoinHandle::join);
    }
}
