//! `tdmctl bert`: a bit error ratio test of idle timeslots.

mod pattern;

use std::io::{self, Write};
use std::path::Path;
use std::process::ExitCode;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use tdm_client::protocol::{ChannelStatus, Signalling, Status};
use tdm_client::{Channel, Client, Event, Format, Options};
use tdm_dsp::SAMPLE_RATE_HZ;

use crate::stop::{Patience, Stop};
use crate::table::table;
use pattern::{Checker, Generator, Pattern};

const PACKET_OCTETS: usize = 160;
/// Four seconds, so that a busy host breaks no pattern.
const PACKETS_AHEAD: usize = 200;
const SECOND_OCTETS: u64 = SAMPLE_RATE_HZ as u64;

#[derive(clap::Args)]
pub struct Arguments {
    /// The channels' numbers
    #[arg(value_name = "CHANNEL", required_unless_present = "span", conflicts_with = "span")]
    channels: Vec<u32>,
    /// Test every timeslot of this span that can be opened alone
    #[arg(long)]
    span: Option<u32>,
    /// How long to test; Ctrl-C ends it early
    #[arg(long, default_value_t = 60, value_parser = clap::value_parser!(u32).range(1..))]
    seconds: u32,
    /// What to send and expect
    #[arg(long, value_enum, default_value_t = Pattern::Prbs11)]
    pattern: Pattern,
}

pub fn run(arguments: &Arguments, socket: &Path) -> Result<ExitCode> {
    let client = Client::connect(socket)?;
    let before = client.status()?;
    let chosen = choose(arguments, &before)?.into_iter();
    let tests = chosen.map(|channel| Test::open(&client, channel, &before, arguments.pattern));
    let mut tests = tests.collect::<Result<Vec<_>>>()?;
    let (stop, mut patience) = (Stop::catch()?, Patience::new());
    eprintln!("testing for {} s; Ctrl-C stops", arguments.seconds);

    let (wanted, mut done) = (u64::from(arguments.seconds) * SECOND_OCTETS, 0);
    while done < wanted && !stop.is_asked()? {
        client.wait(Some(Duration::from_millis(100)))?;
        tests.iter_mut().try_for_each(|test| test.exchange(wanted))?;
        done = tests.iter().map(|test| test.octets).fold(wanted, u64::min);
        patience.check(done)?;
    }
    let underruns = |status: &Status| status.cards.iter().map(|card| card.underruns).sum::<u64>();
    let host_failed =
        underruns(&client.status()?) > underruns(&before) || tests.iter().any(|test| test.starved);
    Ok(if report(&tests, host_failed)? { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

fn choose<'a>(arguments: &Arguments, status: &'a Status) -> Result<Vec<&'a ChannelStatus>> {
    let timeslots = || status.channels.iter().filter(|channel| channel.span > 0);
    let is_bonded = |channel: &ChannelStatus| {
        channel.config.bonded_to.is_some()
            || timeslots().any(|other| other.config.bonded_to == Some(channel.number))
    };
    let Some(span) = arguments.span else {
        let find = |&number: &u32| {
            let channel = timeslots().find(|channel| channel.number == number);
            let channel = channel.with_context(|| format!("channel {number} does not exist"))?;
            ensure!(!is_bonded(channel), "channel {number} is bonded: make it a bchan to test it");
            Ok(channel)
        };
        return arguments.channels.iter().map(find).collect();
    };
    let usable = timeslots().filter(|channel| channel.span == span).filter(|channel| {
        let signalling = channel.config.signalling;
        signalling != Signalling::Unused && !signalling.is_cross_connect() && !is_bonded(channel)
    });
    let usable: Vec<_> = usable.collect();
    ensure!(!usable.is_empty(), "span {span} has no timeslot to test: see `tdmctl status --all`");
    Ok(usable)
}

/// True if every timeslot passed.
fn report(tests: &[Test], host_failed: bool) -> Result<bool> {
    let out = &mut io::stdout().lock();
    let heading = ["CHANNEL", "BITS", "ERRORS", "RATIO", "ERRORED SECONDS", "LOSSES", "RESULT"];
    table(out, &heading, tests.iter().map(Test::row).collect())?;
    let passed = tests.iter().filter(|test| test.fault().is_none()).count();
    writeln!(out, "\n{passed} of {} timeslots passed", tests.len())?;
    if tests.iter().any(|test| test.checker.bits == 0) {
        writeln!(out, "The far end must loop the line, or send the same pattern.")?;
    }
    if host_failed && passed < tests.len() {
        writeln!(out, "This host fell behind, so the line may be sound: run `tdmctl doctor`.")?;
    }
    Ok(passed == tests.len())
}

struct Test {
    channel: Channel,
    /// The bits of each octet that carry the pattern.
    width: u32,
    generator: Generator,
    checker: Checker,
    octets: u64,
    errored_seconds: u64,
    last_errored_second: Option<u64>,
    /// Whether we were too slow to send or to receive.
    starved: bool,
}

impl Test {
    fn open(
        client: &Client,
        of: &ChannelStatus,
        status: &Status,
        pattern: Pattern,
    ) -> Result<Self> {
        let on_t1 = status.spans.iter().any(|span| span.number == of.span && span.kind == "T1");
        let loses_a_bit = of.config.rate_56k || (on_t1 && of.config.signalling.uses_bits());
        let options = Options::new(Format::Clear).queued().ring_bytes(64 << 10);
        let mut test = Self {
            channel: client.open(of.number, &options)?,
            width: if loses_a_bit { 7 } else { 8 },
            generator: Generator::new(pattern),
            checker: Checker::new(pattern),
            octets: 0,
            errored_seconds: 0,
            last_errored_second: None,
            starved: false,
        };
        test.send()?;
        Ok(test)
    }

    fn send(&mut self) -> Result<()> {
        for _ in self.channel.backlog()..PACKETS_AHEAD {
            let packet = [(); PACKET_OCTETS].map(|()| self.generator.next_octet(self.width));
            self.channel.write(&packet)?;
        }
        Ok(())
    }

    fn exchange(&mut self, wanted_octets: u64) -> Result<()> {
        while let Some(event) = self.channel.next_event() {
            match event {
                Event::Underrun | Event::Overrun => self.starved = true,
                Event::Disconnected => bail!("tdmd has stopped"),
                Event::Removed => bail!("a reload has changed channel {}", self.channel.number()),
                _ => {}
            }
        }
        while self.octets < wanted_octets
            && let Some(packet) = self.channel.receive()
        {
            let (checker, second) = (&mut self.checker, self.octets / SECOND_OCTETS);
            let before = (checker.errors, checker.losses);
            packet.payload.iter().for_each(|&octet| checker.take_octet(octet, self.width));
            self.octets += packet.payload.len() as u64;
            let is_lost = checker.losses > 0 && !checker.is_locked();
            let is_errored = is_lost || (checker.errors, checker.losses) != before;
            if is_errored && self.last_errored_second != Some(second) {
                self.last_errored_second = Some(second);
                self.errored_seconds += 1;
            }
        }
        self.send()
    }

    fn fault(&self) -> Option<&'static str> {
        match self.checker {
            Checker { losses: 1.., .. } => Some("pattern lost"),
            Checker { bits: 0, .. } => Some("no pattern"),
            Checker { errors: 1.., .. } => Some("errors"),
            _ => None,
        }
    }

    fn row(&self) -> Vec<String> {
        let Checker { bits, errors, losses, .. } = self.checker;
        vec![
            self.channel.number().to_string(),
            bits.to_string(),
            errors.to_string(),
            if errors == 0 { "0".into() } else { format!("{:.1e}", errors as f64 / bits as f64) },
            self.errored_seconds.to_string(),
            losses.to_string(),
            self.fault().unwrap_or("pass").into(),
        ]
    }
}
