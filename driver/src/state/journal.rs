//! Logs changes of alarm and mode, at a rate that a flapping line cannot raise.

use std::collections::BTreeMap;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use log::Level;
use tdm_client::Mode;

use super::State;

/// Each has an allowance of its own, so a noisy one hides no other.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Subject {
    /// By its unit's key.
    Card(usize),
    Span(u32),
    Load,
    /// The modes of all channels.
    Modes,
}

impl Subject {
    /// How many lines may come at once, and the time that earns another.
    fn allowance(self) -> (u32, Duration) {
        match self {
            Self::Card(_) | Self::Span(_) | Self::Load => (10, Duration::from_secs(10)),
            Self::Modes => (120, Duration::from_secs(1)),
        }
    }
}

#[derive(Default)]
struct Account {
    /// When all the lines written so far will have been earned.
    paid_at: Duration,
    /// The latest line that waits, and how many it has replaced.
    held: Option<(Level, String)>,
    replaced: u64,
}

impl Account {
    fn release(&mut self, subject: Subject, now: Duration) {
        let (burst, period) = subject.allowance();
        if self.paid_at <= now + period * (burst - 1)
            && let Some((level, line)) = self.held.take()
        {
            self.paid_at = self.paid_at.max(now) + period;
            match std::mem::take(&mut self.replaced) {
                0 => log::log!(level, "{line}"),
                count => log::log!(level, "{line} (changes left out of the log: {count})"),
            }
        }
    }
}

#[derive(Default)]
pub struct Journal {
    now: Duration,
    accounts: BTreeMap<Subject, Account>,
}

impl Journal {
    /// Logs a line now, or else later unless a newer one replaces it. So the log always ends on
    /// the true state.
    pub fn note(&mut self, subject: Subject, level: Level, line: String) {
        let account = self.accounts.entry(subject).or_default();
        account.replaced += u64::from(account.held.replace((level, line)).is_some());
        account.release(subject, self.now);
    }

    pub fn advance(&mut self, now: Duration) {
        self.now = now;
        self.accounts.retain(|&subject, account| {
            account.release(subject, now);
            account.paid_at > now
        });
    }
}

impl State {
    pub(super) fn follow_modes(&mut self) {
        for call in self.calls.values_mut() {
            let Some(mode) = Mode::from_code(call.mode.load(Relaxed)) else { continue };
            if std::mem::replace(&mut call.logged_mode, mode) != mode {
                let name = match mode {
                    Mode::Voice => "voice",
                    Mode::VoicebandData => "fax or modem",
                    _ => "clear",
                };
                let line = format!("channel {}: {name} mode", call.number);
                self.journal.note(Subject::Modes, Level::Info, line);
            }
        }
    }
}
