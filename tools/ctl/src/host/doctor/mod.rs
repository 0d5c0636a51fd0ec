//! `tdmctl doctor`: what stands between this host and running cards in real time.

mod cards;
mod real_time;

use std::fmt;
use std::path::Path;
use std::time::Duration;

use anyhow::Result;
use serde::Serialize;

#[derive(clap::Args)]
pub struct Options {
    /// How long to measure the wake-up latency
    #[arg(long, default_value_t = 3, value_parser = clap::value_parser!(u64).range(1..=3600))]
    seconds: u64,
    /// Print one JSON object a line: check, verdict, text and remedy
    #[arg(long)]
    json: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
enum Verdict {
    Ok,
    /// tdmd runs, but not as well as it could.
    Warning,
    /// A card cannot be used.
    Problem,
}

#[derive(Debug, Serialize)]
pub(super) struct Finding {
    check: &'static str,
    verdict: Verdict,
    text: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    remedy: Option<String>,
}

impl Finding {
    fn ok(check: &'static str, text: impl Into<String>) -> Self {
        Self { check, verdict: Verdict::Ok, text: text.into(), remedy: None }
    }

    fn warning(check: &'static str, text: impl Into<String>, remedy: impl Into<String>) -> Self {
        Self { verdict: Verdict::Warning, remedy: Some(remedy.into()), ..Self::ok(check, text) }
    }

    fn problem(check: &'static str, text: impl Into<String>, remedy: impl Into<String>) -> Self {
        Self { verdict: Verdict::Problem, ..Self::warning(check, text, remedy) }
    }
}

impl fmt::Display for Finding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let verdict = match self.verdict {
            Verdict::Ok => "ok",
            Verdict::Warning => "warning",
            Verdict::Problem => "PROBLEM",
        };
        write!(f, "{verdict:8}{:10}{}", self.check, self.text)?;
        self.remedy.iter().try_for_each(|remedy| write!(f, "\n{:18}Remedy: {remedy}", ""))
    }
}

/// Makes every check, which takes as long as the latency is measured.
pub(super) fn examine(socket: &Path, measure_for: Duration) -> Vec<Finding> {
    let mut findings = cards::examine(Path::new("/"));
    findings.extend(real_time::limits(socket));
    findings.push(real_time::latency(measure_for));
    findings
}

/// True if there is no problem.
pub fn run(options: &Options, socket: &Path) -> Result<bool> {
    let findings = examine(socket, Duration::from_secs(options.seconds));
    for finding in &findings {
        let line = if options.json { serde_json::to_string(finding)? } else { finding.to_string() };
        crate::host::say(&line);
    }
    Ok(findings.iter().all(|finding| finding.verdict != Verdict::Problem))
}
