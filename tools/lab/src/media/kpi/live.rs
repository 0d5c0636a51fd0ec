//! Test calls in real time.

use std::io::{IsTerminal, stderr};
use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::{Context, ensure};
use clap::value_parser;
use tdm_client::Client;
use tdm_dsp::g711::Law;

use super::load::Load;
use super::monitor::Daemon;
use super::passages::Recordings;
use super::sequence::Sequence;
use super::terminal::{Endpoint, Heard, Terminal, Timeslot};
use super::{indicators, labelled};
use crate::media::speech;
use crate::meters::duration_of;
use crate::report::Outcome;

const MOST_CALLS: i64 = 120;
/// Calls start this far apart (7.15.4.3).
const STAGGER: Duration = Duration::from_secs(1);
/// The load runs for this long before the first call.
const LOAD_LEAD: Duration = Duration::from_secs(10);
const POLL: Duration = Duration::from_micros(250);

#[derive(clap::Args)]
pub struct Arguments {
    /// End A: channels such as 1-15, or RTP as OUR_ADDRESS:PORT=PEER_ADDRESS:PORT
    #[arg(long, value_name = "END", value_parser = parse_end)]
    a: End,
    /// End B, likewise. The two must already be connected through what is under test
    #[arg(long, value_name = "END", value_parser = parse_end)]
    b: End,
    /// Calls at once; by default one for each channel. RTP ports rise by two for each
    #[arg(long, value_parser = value_parser!(u16).range(1..=MOST_CALLS))]
    calls: Option<u16>,
    /// What the ends send
    #[arg(long, value_enum, default_value = "full")]
    sequence: Sequence,
    #[command(flatten)]
    speech: speech::Files,
    /// Send PCMU on RTP, in place of PCMA
    #[arg(long)]
    pcmu: bool,
    /// Use the daemon's echo canceller on the timeslots, to hear what a softswitch would
    #[arg(long)]
    echo_canceller: bool,
    /// Load the link with TCP, both ways, against a `tdmlab kpi server`
    #[arg(long, value_name = "ADDRESS:PORT")]
    load: Option<SocketAddr>,
    /// TCP connections each way
    #[arg(long, default_value_t = 3, requires = "load", value_parser = value_parser!(u8).range(1..=10))]
    connections: u8,
    /// Keep each call's recordings in this folder, ready for `tdmlab kpi recordings`
    #[arg(long, value_name = "DIR")]
    save: Option<PathBuf>,
    #[command(flatten)]
    daemon: Daemon,
}

#[derive(Clone)]
enum End {
    Channels(Vec<u32>),
    Rtp(SocketAddr, SocketAddr),
}

fn parse_end(text: &str) -> Result<End, String> {
    let Some((local, peer)) = text.split_once('=') else {
        return tdmrtp::parse_channels(text).map(End::Channels);
    };
    let address = |text: &str| {
        text.parse().map_err(|_| format!("{text:?} is not an address such as 192.0.2.1:4000"))
    };
    Ok(End::Rtp(address(local)?, address(peer)?))
}

struct Call {
    ends: [Box<dyn Terminal>; 2],
    origin: Option<Instant>,
}

impl End {
    fn channels(&self) -> Option<usize> {
        if let Self::Channels(list) = self { Some(list.len()) } else { None }
    }
}

impl Arguments {
    pub fn measure(&self) -> anyhow::Result<Vec<Outcome>> {
        let count = self.count()?;
        let has_timeslots = self.a.channels().or(self.b.channels()).is_some();
        let client = has_timeslots.then(|| self.daemon.connect()).transpose()?;
        if let Some(folder) = &self.save {
            std::fs::create_dir_all(folder)
                .with_context(|| format!("cannot create {}", folder.display()))?;
        }
        let scripts = self.sequence.calls(&self.speech.read()?);
        let load = self.load.map(|server| Load::start(server, self.connections)).transpose()?;
        if load.is_some() && self.sequence != Sequence::Quick {
            eprintln!("loading the link for {} s before the first call", LOAD_LEAD.as_secs());
            std::thread::sleep(LOAD_LEAD);
        }
        let mut finished = Vec::new();
        for said in &scripts {
            let open = |end, call| self.open(end, call, client.as_ref());
            let connect =
                |at| Ok(Call { ends: [open(&self.a, at)?, open(&self.b, at)?], origin: None });
            let mut calls = (0..count).map(connect).collect::<anyhow::Result<Vec<_>>>()?;
            hold(&mut calls, said, client.as_ref())?;
            for Call { ends: [a, b], .. } in calls {
                finished.push((said, [b.finish()?, a.finish()?]));
            }
        }
        let mut outcomes = load.map(Load::finish).transpose()?.unwrap_or_default();
        let total = finished.len();
        for ((said, heard), number) in finished.into_iter().zip(1..) {
            let found = self.analyse(said, heard, number)?;
            match total {
                1 => outcomes.extend(found),
                _ => outcomes.extend(labelled(found, &format!("call {number}"))),
            }
        }
        Ok(outcomes)
    }

    /// How many calls run at once.
    fn count(&self) -> anyhow::Result<usize> {
        let listed = || [&self.a, &self.b].into_iter().filter_map(End::channels);
        let count = self.calls.map(usize::from).or(listed().max()).unwrap_or(1);
        ensure!(
            count as i64 <= MOST_CALLS,
            "at most {MOST_CALLS} calls can run at once; use --calls"
        );
        ensure!(
            listed().all(|length| length >= count),
            "--a and --b must each list {count} channels"
        );
        Ok(count)
    }

    fn open(
        &self,
        end: &End,
        call: usize,
        client: Option<&Client>,
    ) -> anyhow::Result<Box<dyn Terminal>> {
        let above = |mut address: SocketAddr| {
            let port = address.port().checked_add(2 * call as u16);
            let port = port.with_context(|| format!("{address} leaves no ports for the calls"))?;
            address.set_port(port);
            anyhow::Ok(address)
        };
        let law = if self.pcmu { Law::MuLaw } else { Law::ALaw };
        Ok(match end {
            End::Channels(list) => {
                let client = client.context("no daemon")?;
                Box::new(Timeslot::open(client, list[call], self.echo_canceller)?)
            }
            &End::Rtp(local, peer) => Box::new(Endpoint::open(above(local)?, above(peer)?, law)?),
        })
    }

    fn analyse(
        &self,
        said: &[Vec<i16>; 2],
        [at_b, at_a]: [Heard; 2],
        number: usize,
    ) -> anyhow::Result<Vec<Outcome>> {
        let call = Recordings { said: said.clone(), heard: [at_b.audio, at_a.audio] };
        if let Some(folder) = &self.save {
            for (name, [left, right]) in [("sent", &call.said), ("received", &call.heard)] {
                let path = folder.join(format!("call{number}-{name}.wav"));
                tdm_files::write_wav(path, &[left, right])?;
            }
        }
        let mut outcomes = indicators::of(&call, self.sequence.opening());
        outcomes.extend(labelled(at_b.figures, "at B").chain(labelled(at_a.figures, "at A")));
        Ok(outcomes)
    }
}

/// Runs the calls to their end.
fn hold(calls: &mut [Call], said: &[Vec<i16>; 2], client: Option<&Client>) -> anyhow::Result<()> {
    let length = duration_of(said[0].len());
    let (start, total) = (Instant::now(), length + STAGGER * (calls.len() as u32 - 1));
    let mut shown = None;
    while start.elapsed() < total {
        if let Some(client) = client {
            client.wait(Some(Duration::ZERO))?;
        }
        for (call, index) in calls.iter_mut().zip(0..) {
            if start.elapsed().checked_sub(STAGGER * index).is_some_and(|age| age < length) {
                let origin = *call.origin.get_or_insert_with(Instant::now);
                for (end, said) in call.ends.iter_mut().zip(said) {
                    end.poll(said, origin)?;
                }
            }
        }
        let seconds = start.elapsed().as_secs();
        if shown.replace(seconds) != Some(seconds) {
            show_progress(seconds, total.as_secs());
        }
        std::thread::sleep(POLL);
    }
    Ok(())
}

fn show_progress(seconds: u64, total: u64) {
    if stderr().is_terminal() {
        eprint!("calling: {seconds} of {total} s\r");
    } else if seconds.is_multiple_of(30) {
        eprintln!("calling: {seconds} of {total} s");
    }
}
