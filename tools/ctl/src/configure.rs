//! `tdmctl check` and `tdmctl genconf`.

use std::fs::File;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result, ensure};
use tdm_client::protocol::{Reply, Request};
use tdm_client::{Client, Error};
use tdm_spans::{CardOptions, DiscoverOptions};
use tdmd::config::{Lines, Plan, SpanLines, SystemConf};

/// Prints what the file means, as a tidy file that means the same.
pub fn check(file: &Path) -> Result<ExitCode> {
    match SystemConf::read(file).and_then(|conf| Plan::new(&conf, conf.last_span())) {
        Ok(plan) => {
            plan.warnings.iter().for_each(|warning| eprintln!("warning: {warning}"));
            if plan.lines.spans.is_empty() {
                eprintln!("warning: {} sets up no span", file.display());
            }
            write!(io::stdout(), "{}{}", plan.lines, zone_lines(&plan.zone_names()))?;
            Ok(ExitCode::SUCCESS)
        }
        Err(problems) => {
            eprintln!("{problems}");
            Ok(ExitCode::FAILURE)
        }
    }
}

fn zone_lines(names: &[&str]) -> String {
    let loaded = names.iter().map(|name| format!("loadzone={name}\n"));
    loaded.chain(names.first().map(|name| format!("defaultzone={name}\n"))).collect()
}

#[derive(clap::Args)]
pub struct Genconf {
    /// The file to create; standard output if left out. An existing file is never replaced
    file: Option<PathBuf>,
    /// The kind of line [default: what the daemon's spans are, or else e1]
    #[arg(long, value_parser = ["e1", "t1"], ignore_case = true)]
    line_mode: Option<String>,
    /// The tone zone
    #[arg(long, default_value = "us")]
    zone: String,
}

pub fn generate(arguments: &Genconf, socket: &Path) -> Result<()> {
    let found = find_spans(socket)?;
    ensure!(
        !found.is_empty(),
        "found no card: `tdmctl doctor` says why, and `tdmd --sim te435` stands in for one"
    );
    let chosen = arguments.line_mode.as_ref().map(|mode| mode.eq_ignore_ascii_case("e1"));
    let spans =
        (1..).zip(found).map(|(timing, is_e1)| SpanLines::pri(chosen.unwrap_or(is_e1), timing));
    let text = format!(
        "# Every span is a PRI that takes its clock from the line. For a span that is to give the\n\
         # clock, make its second number 0. Ask the carrier about framing and CRC-4.\n\n{}{}",
        Lines { spans: spans.collect() },
        zone_lines(&[&arguments.zone.to_lowercase()])
    );
    let conf = SystemConf::parse("the new file", text.as_bytes());
    Plan::new(&conf, conf.last_span())?;
    match &arguments.file {
        None => Ok(io::stdout().write_all(text.as_bytes())?),
        Some(path) => File::create_new(path)
            .and_then(|mut file| file.write_all(text.as_bytes()))
            .with_context(|| format!("cannot create {}", path.display())),
    }
}

/// Whether each card span is E1: from the daemon if it runs, since it then holds the cards.
fn find_spans(socket: &Path) -> Result<Vec<bool>> {
    match Client::connect(socket).and_then(|client| client.request(&Request::Spans)) {
        Ok(Reply::Spans(spans)) => Ok(spans
            .iter()
            .filter(|span| span.kind != "dynamic")
            .map(|span| span.kind == "E1")
            .collect()),
        Ok(_) | Err(Error::NoDaemon(_)) => {
            let found = tdm_spans::discover(&DiscoverOptions::default(), &CardOptions::default())?;
            found.notices.iter().for_each(|notice| eprintln!("warning: {notice}"));
            Ok(vec![true; found.sources.iter().map(|source| source.chunks().len()).sum()])
        }
        Err(error) => Err(error.into()),
    }
}
