//! Checks of the limits on locked memory and priority, and of how promptly a thread wakes.

use std::os::unix::net::UnixStream;
use std::path::Path;
use std::time::{Duration, Instant};
use std::{fs, thread};

use nix::sys::socket::{getsockopt, sockopt::PeerCredentials};
use tdm_spans::{CardOptions, TICK};
use tdmd::config::Settings;

use super::Finding;

const CAP_IPC_LOCK: u32 = 14;
const CAP_SYS_NICE: u32 = 23;
/// With less, the daemon leaves its memory unlocked.
const LOCKABLE_BYTES: u64 = 512 << 20;
/// The columns of `/proc/PID/limits`.
const SOFT: usize = 0;
const HARD: usize = 1;

/// The limits of the daemon if one is running, and otherwise those that it would inherit from us.
pub fn limits(socket: &Path) -> [Finding; 2] {
    let peer = UnixStream::connect(socket).ok().and_then(|s| getsockopt(&s, PeerCredentials).ok());
    let (process, who) = match peer.map(|peer| peer.pid()) {
        Some(pid) if Path::new(&format!("/proc/{pid}/limits")).exists() => {
            (pid.to_string(), "tdmd")
        }
        _ => ("self".into(), "a tdmd started from this shell"),
    };
    let read = |file| fs::read_to_string(format!("/proc/{process}/{file}")).unwrap_or_default();
    judge_limits(who, &read("limits"), &read("status"))
}

fn judge_limits(who: &str, limits: &str, status: &str) -> [Finding; 2] {
    let field = |text: &str, name, index| -> Option<String> {
        let values = text.lines().find_map(|line| line.strip_prefix(name))?;
        values.split_whitespace().nth(index).map(String::from)
    };
    let limit =
        |name, index| field(limits, name, index).map_or(0, |n| n.parse().unwrap_or(u64::MAX));
    let capabilities =
        field(status, "CapEff:", 0).and_then(|hex| u64::from_str_radix(&hex, 16).ok());
    let has = |capability: u32| capabilities.is_some_and(|set| set >> capability & 1 == 1);
    let remedy = |unit: &str, pam: &str| {
        format!("use the systemd unit, which has {unit}; or put `USER - {pam}` in limits.conf")
    };

    let memory = match limit("Max locked memory", HARD) {
        bytes if bytes >= LOCKABLE_BYTES || has(CAP_IPC_LOCK) => {
            Finding::ok("memlock", format!("{who} may lock its memory"))
        }
        bytes => Finding::warning(
            "memlock",
            format!("{who} may lock only {} KiB, so paging can delay it", bytes / 1024),
            remedy("LimitMEMLOCK=infinity", "memlock unlimited"),
        ),
    };
    let wanted = Settings::default().priority;
    let priority = match limit("Max realtime priority", SOFT) {
        most if most >= wanted.into() || has(CAP_SYS_NICE) => {
            Finding::ok("rtprio", format!("{who} may use real-time priority {wanted}"))
        }
        most => Finding::warning(
            "rtprio",
            format!("{who} may use real-time priority {most}, not {wanted}"),
            remedy("LimitRTPRIO=98", "rtprio 98"),
        ),
    };
    [memory, priority]
}

pub fn latency(duration: Duration) -> Finding {
    let measure = move || {
        // Below the daemon, so as not to disturb calls.
        let real_time = tdmd::raise_priority(Settings::default().priority - 1);
        let start = Instant::now();
        let lateness = (0..).map_while(|_| {
            let due = Instant::now() + TICK;
            thread::sleep(TICK);
            (start.elapsed() < duration).then(|| due.elapsed())
        });
        judge_latency(lateness.collect(), real_time)
    };
    thread::spawn(measure).join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}

fn judge_latency(mut lateness: Vec<Duration>, real_time: bool) -> Finding {
    lateness.sort();
    let at = |permille: usize| {
        let index = lateness.len().saturating_sub(1) * permille / 1000;
        lateness.get(index).copied().unwrap_or_default()
    };
    let text = format!(
        "{} thread woke {} µs late as a rule, {} µs at the 99.9th percentile, {} µs at worst",
        if real_time { "a real-time" } else { "an ordinary" },
        at(500).as_micros(),
        at(999).as_micros(),
        at(1000).as_micros()
    );
    // A ring covers a delay one millisecond shorter than itself.
    let needed_ms = at(1000).as_millis() as u32 + 2;
    if needed_ms <= CardOptions::default().min_depth_ms {
        return Finding::ok("latency", text);
    }
    let cure = if real_time {
        "boot with preempt=full, turn off deep sleep states, keep other real-time work and \
         interrupts off tdmd's processors, and give a virtual machine dedicated ones"
    } else {
        "measure again as root, which may use real-time priority"
    };
    let stopgap = if needed_ms <= CardOptions::default().max_depth_ms {
        format!("until then, ring_min_ms={needed_ms} in tdmd.conf trades delay for safety")
    } else {
        "the ring does not cover such a delay, so calls would have gaps".into()
    };
    Finding::warning("latency", text, format!("{cure}; {stopgap}"))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::host::doctor::Verdict;

    #[test]
    fn a_limit_or_a_capability_is_enough() {
        let verdicts = |memory, priority, capabilities| {
            let limits = format!(
                "Max locked memory  0  {memory}  bytes\nMax realtime priority {priority} 99"
            );
            judge_limits("", &limits, &format!("CapEff:\t{capabilities}")).map(|it| it.verdict)
        };
        assert_eq!(verdicts("8388608", "0", "0000"), [Verdict::Warning; 2]);
        assert_eq!(verdicts("unlimited", "98", "0000"), [Verdict::Ok; 2]);
        assert_eq!(verdicts("8388608", "0", "800000"), [Verdict::Warning, Verdict::Ok]);
    }

    #[test]
    fn one_late_wake_up_decides_the_ring() {
        let remedy = |worst_us| {
            let mut lateness = vec![Duration::from_micros(20); 999];
            lateness.push(Duration::from_micros(worst_us));
            judge_latency(lateness, true).remedy
        };
        assert_eq!(remedy(1900), None);
        assert!(remedy(5400).unwrap().contains("ring_min_ms=7"));
        assert!(remedy(40_000).unwrap().contains("gaps"));
    }
}
