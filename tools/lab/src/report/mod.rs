//! The results of a run, for the terminal, as JSON and as a page.

mod mask;
mod outcome;
mod page;
mod plot;

use std::fs::File;
use std::io::{Write, stdout};
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Context;

pub use mask::Mask;
pub use outcome::{Limit, Outcome, Verdict};
pub use plot::Plot;

/// Where results go.
#[derive(clap::Args)]
pub struct Output {
    /// Print one JSON object a line
    #[arg(long, global = true)]
    json: bool,
    /// Also write a self-contained page, with plots
    #[arg(long, value_name = "FILE", global = true)]
    html: Option<PathBuf>,
}

/// Prints each outcome as it falls, and sums them up at the end.
pub struct Report {
    title: String,
    json: bool,
    page: Option<(PathBuf, File)>,
    outcomes: Vec<Outcome>,
}

impl Report {
    /// Creates the page's file now, so that a bad path is found before a long run.
    pub fn start(title: &str, output: Output) -> anyhow::Result<Self> {
        let create = |path: PathBuf| {
            let file = File::create(&path)
                .with_context(|| format!("cannot create {path:?}; choose another --html file"))?;
            anyhow::Ok((path, file))
        };
        let page = output.html.map(create).transpose()?;
        if !output.json {
            writeln!(stdout(), "{title}")?;
        }
        Ok(Self { title: title.to_owned(), json: output.json, page, outcomes: Vec::new() })
    }

    pub fn add(&mut self, outcome: Outcome) -> anyhow::Result<()> {
        let line = if self.json { serde_json::to_string(&outcome)? } else { outcome.to_string() };
        writeln!(stdout(), "{line}").context("cannot print the results")?;
        self.outcomes.push(outcome);
        Ok(())
    }

    /// Writes the page. The exit code is 1 if any test failed.
    pub fn finish(self) -> anyhow::Result<ExitCode> {
        let count = |verdict| self.outcomes.iter().filter(|o| o.verdict == verdict).count();
        let [passed, failed, not_run] = [Verdict::Pass, Verdict::Fail, Verdict::NotRun].map(count);
        let mut summary = format!("{passed} passed, {failed} failed, {not_run} not run");
        if count(Verdict::Measured) > 0 {
            summary = format!("{} measured without a limit, {summary}", count(Verdict::Measured));
        }
        if !self.json {
            writeln!(stdout(), "{summary}")?;
        }
        if let Some((path, mut file)) = self.page {
            let page = page::render(&self.title, &summary, &self.outcomes)?;
            file.write_all(page.as_bytes()).with_context(|| format!("cannot write {path:?}"))?;
        }
        Ok(if failed == 0 { ExitCode::SUCCESS } else { ExitCode::FAILURE })
    }
}
