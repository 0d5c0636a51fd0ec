//! `tdmctl loopcheck`: tests a card through loopback plugs, and reports what only silicon can tell.

mod session;

use std::fmt::Display;
use std::fs::{self, File};
use std::io::{IsTerminal, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use tdm_spans::model::{Clockwork, Model, Pace, Wiring};
use tdm_spans::{
    CardOptions, CardType, Coding, DiscoverOptions, Framing, Health, Source, SpanConfig, pci,
};
use tdmd::config::Settings;

use super::doctor;
use session::Session;

/// On T1 the last four channels test the signalling bits, and the others the data.
const ROBBED_CHANNELS: u32 = 0xf0_0000;

#[derive(clap::Args)]
pub struct Options {
    /// The PCI address of the card to test, if there are several
    #[arg(long)]
    card: Option<String>,
    /// How long to send a test pattern on each of the four kinds of line
    #[arg(long, default_value_t = 100, value_parser = clap::value_parser!(u32).range(1..=86_400))]
    seconds: u32,
    /// Also write the report to this file
    #[arg(long, value_name = "FILE")]
    report: Option<PathBuf>,
    /// Test a modelled card with a plug in each port, to see what a good report looks like
    #[arg(long, value_name = "MODEL", conflicts_with = "card")]
    sim: Option<CardType>,
}

/// Prints each line as it comes, and keeps a copy if asked to.
struct Report {
    file: Option<File>,
    failures: usize,
}

impl Report {
    fn say(&mut self, line: impl Display) -> Result<()> {
        crate::host::say(&line);
        let copy = self.file.as_mut().map(|file| writeln!(file, "{line}"));
        copy.unwrap_or(Ok(())).context("cannot write the report")
    }

    fn judge(&mut self, passed: bool, what: impl Display) -> Result<()> {
        self.failures += usize::from(!passed);
        self.say(format_args!("{:8}{what}", if passed { "pass" } else { "FAIL" }))
    }
}

/// True if the card passed.
pub fn run(options: &Options, socket: &Path) -> Result<bool> {
    let create = |path: &PathBuf| {
        File::create(path).with_context(|| format!("cannot create {}", path.display()))
    };
    let mut report = Report { file: options.report.as_ref().map(create).transpose()?, failures: 0 };
    describe_host(&mut report, socket)?;

    let mut settings = CardOptions::default();
    // This tests the card, so the ring is deep enough to hide the host's delays.
    (settings.min_depth_ms, settings.max_depth_ms, settings.recovery) = (12, 32, Duration::ZERO);
    let model = options.sim.map(|card| Model::new(card, "-SIM"));
    let (source, _clockwork) = match &model {
        Some(model) => {
            (0..model.card_type().spans()).for_each(|span| model.wire(span, Wiring::Plug));
            let clockwork = Clockwork::start(vec![model.clone()], Pace::Patient, || {})?;
            (model.open(&settings)?, Some(clockwork))
        }
        None => (open_card(options.card.as_deref(), &settings)?, None),
    };
    tdmd::raise_priority(Settings::default().priority);
    let outcome = describe_card(&mut report, &source)
        .and_then(|()| test(&mut report, Session::new(source), options.seconds, model.as_ref()));
    if let Err(error) = outcome {
        report.judge(false, error)?;
    }
    match report.failures {
        0 => report.say("The card passed.")?,
        failures => report.say(format_args!("Checks that failed: {failures}."))?,
    }
    Ok(report.failures == 0)
}

fn open_card(address: Option<&str>, settings: &CardOptions) -> Result<Source> {
    let mut cards = tdm_spans::discover(&DiscoverOptions::default(), settings)?.sources;
    if let Some(text) = address {
        let address = pci::full_address(text).context("--card takes an address like 03:00.0")?;
        cards.retain(|card| card.control.device().location == address);
    }
    ensure!(cards.len() <= 1, "there are several cards; choose one with --card");
    cards.pop().context("no such card is bound; see `tdmctl doctor`")
}

fn describe_host(report: &mut Report, socket: &Path) -> Result<()> {
    let read =
        |path| fs::read_to_string(path).map_or("unknown".into(), |text| text.trim().to_owned());
    report.say(format_args!(
        "tdmctl {}, Linux {} on {}, board {}",
        env!("CARGO_PKG_VERSION"),
        read("/proc/sys/kernel/osrelease"),
        std::env::consts::ARCH,
        read("/sys/class/dmi/id/board_name")
    ))?;
    doctor::examine(socket, Duration::from_secs(1)).iter().try_for_each(|it| report.say(it))
}

fn describe_card(report: &mut Report, source: &Source) -> Result<()> {
    let device = source.control.device();
    if let Health::Failed(reason) = source.control.status().health {
        anyhow::bail!("{device}: {reason}");
    }
    let sysfs = pci::PciDevice::at(Path::new("/"), &device.location).path;
    let interrupt = match (sysfs.exists(), sysfs.join("msi_irqs").exists()) {
        (false, _) => "modelled",
        (true, true) => "MSI",
        (true, false) => "INTx",
    };
    let firmware = device.firmware.unwrap_or(0);
    report.judge(true, format_args!("{device}, firmware {firmware:x}, {interrupt} interrupts"))
}

fn test(report: &mut Report, mut card: Session, seconds: u32, model: Option<&Model>) -> Result<()> {
    let mut cas = SpanConfig::new(Framing::Cas, Coding::Hdb3);
    let (mut esf, mut d4) = (SpanConfig::T1_PRI, SpanConfig::new(Framing::D4, Coding::B8zs));
    (esf.robbed_channels, d4.robbed_channels) = (ROBBED_CHANNELS, ROBBED_CHANNELS);
    for config in [SpanConfig::E1_PRI, esf, d4, cas] {
        card.start(config)?;
        ensure!(
            !card.plugged.is_empty(),
            "no port finds {} framing; is a plug in?",
            config.framing
        );
        for (span, outcome) in card.send_pattern(seconds * 1000)? {
            let name = format!("port {} {}", span + 1, config.framing);
            report.judge(outcome.is_clean(), format_args!("{name}: {outcome}"))?;
        }
    }
    for span in (0..card.spans()).filter(|span| !card.plugged.contains(span)) {
        report.say(format_args!("{:8}port {}: no signal, so no plug?", "not run", span + 1))?;
    }
    let underruns = card.underruns();
    card.cause_underrun(model);
    report
        .judge(card.carries_data()? && card.underruns() > underruns, "recovers from an underrun")?;
    for (timing_priority, clock) in [(1, "the line's"), (0, "its own")] {
        cas.timing_priority = timing_priority;
        card.start(cas)?;
        report.judge(card.carries_data()?, format_args!("carries data on {clock} clock"))?;
    }
    pull_plug(report, &mut card, model)?;
    card.warnings
        .iter()
        .try_for_each(|warning| report.say(format_args!("{:8}{warning}", "note")))?;
    report.say(format_args!("{:8}underruns that the host caused: {underruns}", "note"))
}

fn pull_plug(report: &mut Report, card: &mut Session, model: Option<&Model>) -> Result<()> {
    const PATIENCE_MS: u32 = 60_000;
    if model.is_none() && !std::io::stdin().is_terminal() {
        return report.say(format_args!("{:8}pulling the plug needs a terminal", "not run"));
    }
    let span = card.plugged[0];
    for (pulled, request, result) in [
        (true, "Pull the plug out of", "a pulled plug raises the red alarm"),
        (false, "Put the plug back in", "the alarm clears"),
    ] {
        match model {
            Some(model) => model.set_pulled(span, pulled),
            None => {
                eprintln!("{request} port {} now; its LED should blink red while out.", span + 1)
            }
        }
        let seen = card.run_until(PATIENCE_MS, |status| status.spans[span].alarms.red == pulled)?;
        report.judge(seen, result)?;
    }
    Ok(())
}
