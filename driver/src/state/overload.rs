//! Says in the log when the engine sheds learning, and when it has stopped.

use std::time::Duration;

use log::Level;

use super::State;
use super::journal::Subject;

const PERIOD: Duration = Duration::from_secs(5);
/// A host's own pauses make a few ticks in a hundred late, and cost the cancellers nothing.
const OVERLOADED_PERCENT: u64 = 25;
const RECOVERED_PERCENT: u64 = 5;

#[derive(Default)]
pub struct Overload {
    /// When the period began, and the count of shed ticks then.
    since: Option<(Duration, u64)>,
    is_overloaded: bool,
}

impl Overload {
    /// The line to log, if a period has ended that changes the verdict.
    fn judge(&mut self, now: Duration, shed_ticks: u64) -> Option<(Level, String)> {
        let (began, shed_before) = *self.since.get_or_insert((now, shed_ticks));
        let elapsed = now.checked_sub(began).filter(|&elapsed| elapsed >= PERIOD)?;
        self.since = Some((now, shed_ticks));
        let percent = (100 * (shed_ticks - shed_before) / elapsed.as_millis() as u64).min(100);
        let limit = if self.is_overloaded { RECOVERED_PERCENT } else { OVERLOADED_PERCENT };
        if std::mem::replace(&mut self.is_overloaded, percent >= limit) == self.is_overloaded {
            return None;
        }
        Some(match self.is_overloaded {
            true => (
                Level::Warn,
                format!(
                    "overloaded: to keep the audio whole, echo cancellers learn less in {percent} % \
                     of ticks; raise `threads` in tdmd.conf, or take other work off the host"
                ),
            ),
            false => (Level::Info, "no longer overloaded".into()),
        })
    }
}

impl State {
    pub(super) fn follow_load(&mut self, now: Duration) {
        if let Some((level, line)) = self.overload.judge(now, self.remote.shed_ticks()) {
            self.journal.note(Subject::Load, level, line);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lasting_overload_is_logged_once_and_so_is_its_end() {
        let (mut overload, mut shed_ticks, mut lines) = (Overload::default(), 0, Vec::new());
        for second in 0..60 {
            let line = overload.judge(Duration::from_secs(second), shed_ticks);
            lines.extend(line.map(|(level, line)| (second, level, line)));
            shed_ticks += match second {
                3 => 1000,
                10..30 => 600,
                30..40 => 100,
                _ => 10,
            };
        }
        let [(15, Level::Warn, warning), (45, Level::Info, _)] = &lines[..] else {
            panic!("{lines:?}")
        };
        assert!(warning.contains("60 % of ticks"), "{warning}");
    }
}
