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
use super::terminal::{Endpoint, Terminal, Timeslot};
use super::{indicators, labelled};
use crate::media::speech;
use crate::meters::samples;
use crate::report::Outcome;

const MOST_CALLS: i64 = 120;
/// Calls start this far apart (7.15.4.3).
const STAGGER: Duration = Duration::from_secs(1);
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

impl Arguments {
    pub fn measure(&self) -> anyhow::Result<Vec<Outcome>> {
        let listed = [&self.a, &self.b]
            .map(|end| if let End::Channels(list) = end { Some(list.len()) } else { None });
        let count = self.calls.map(usize::from).or(listed.into_iter().flatten().max()).unwrap_or(1);
        ensure!(
            count as i64 <= MOST_CALLS,
            "at most {MOST_CALLS} calls can run at once; use --calls"
        );
        ensure!(
            listed.iter().flatten().all(|&length| length >= count),
            "--a and --b must each list {count} channels"
        );
        let client =
            listed.iter().any(Option::is_some).then(|| self.daemon.connect()).transpose()?;
        if let Some(folder) = &self.save {
            std::fs::create_dir_all(folder)
                .with_context(|| format!("cannot create {}", folder.display()))?;
        }
        let scripts = self.sequence.calls(&self.speech.read()?);
        let load = self.load.map(|server| Load::start(server, self.connections)).transpose()?;
        if load.is_some() && self.sequence != Sequence::Quick {
            eprintln!("loading the link for 10 s before the first call");
            std::thread::sleep(Duration::from_secs(10));
        }
        let mut finished = Vec::new();
        for said in &scripts {
            let open = |call| {
                Ok(Call {
                    ends: [self.open(&self.a, call, &client)?, self.open(&self.b, call, &client)?],
                    origin: None,
                })
            };
            let mut calls = (0..count).map(open).collect::<anyhow::Result<Vec<_>>>()?;
            hold(&mut calls, said, client.as_ref())?;
            for Call { ends: [a, b], .. } in calls {
                finished.push((said, [b.finish()?, a.finish()?]));
            }
        }
        let mut outcomes = load.map(Load::finish).transpose()?.unwrap_or_default();
        let total = finished.len();
        for ((said, [at_b, at_a]), number) in finished.into_iter().zip(1..) {
            let recordings = Recordings { said: said.clone(), heard: [at_b.0, at_a.0] };
            let found = self.analyse(&recordings, number)?.into_iter();
            let found =
                found.chain(labelled(at_b.1, "at B")).chain(labelled(at_a.1, "at A")).collect();
            outcomes.extend(if total == 1 {
                found
            } else {
                labelled(found, &format!("call {number}")).collect()
            });
        }
        Ok(outcomes)
    }

    fn open(
        &self,
        end: &End,
        call: usize,
        client: &Option<Client>,
    ) -> anyhow::Result<Box<dyn Terminal>> {
        let above = |mut address: SocketAddr| {
            let port = address.port().checked_add(2 * call as u16);
            address.set_port(
                port.with_context(|| format!("{address} leaves no ports for the calls"))?,
            );
            anyhow::Ok(address)
        };
        Ok(match end {
            End::Channels(list) => Box::new(Timeslot::open(
                client.as_ref().context("no daemon")?,
                list[call],
                self.echo_canceller,
            )?),
            &End::Rtp(local, peer) => Box::new(Endpoint::open(
                above(local)?,
                above(peer)?,
                if self.pcmu { Law::MuLaw } else { Law::ALaw },
            )?),
        })
    }

    fn analyse(&self, call: &Recordings, number: usize) -> anyhow::Result<Vec<Outcome>> {
        if let Some(folder) = &self.save {
            for (name, [left, right]) in [("sent", &call.said), ("received", &call.heard)] {
                tdm_files::write_wav(
                    folder.join(format!("call{number}-{name}.wav")),
                    &[left, right],
                )?;
            }
        }
        let mut outcomes = indicators::of(call);
        let opening = match self.sequence {
            Sequence::EarlyMedia => ("7.21", "of early media"),
            Sequence::JitterResponse => ("7.22", "as the jitter buffer responds"),
            _ => return Ok(outcomes),
        };
        for outcome in
            outcomes.iter_mut().filter(|outcome| outcome.name.contains("as the call opens"))
        {
            (outcome.test, outcome.name) =
                (opening.0.into(), outcome.name.replace("as the call opens", opening.1));
        }
        Ok(outcomes)
    }
}

/// Runs the calls to their end.
fn hold(calls: &mut [Call], said: &[Vec<i16>; 2], client: Option<&Client>) -> anyhow::Result<()> {
    let length = Duration::from_millis((said[0].len() / samples(1)) as u64);
    let (start, total) = (Instant::now(), length + STAGGER * (calls.len() as u32 - 1));
    let mut shown = None;
    while start.elapsed() < total {
        client.map(|client| client.wait(Some(Duration::ZERO))).transpose()?;
        for (call, index) in
            calls.iter_mut().zip(0..).filter(|(_, index)| start.elapsed() >= STAGGER * *index)
        {
            let origin = *call.origin.get_or_insert_with(Instant::now);
            if start.elapsed() < length + STAGGER * index {
                call.ends
                    .iter_mut()
                    .zip(said)
                    .try_for_each(|(end, said)| end.poll(said, origin))?;
            }
        }
        let (seconds, is_live) = (start.elapsed().as_secs(), stderr().is_terminal());
        if shown.replace(seconds) != Some(seconds) && (is_live || seconds % 30 == 0) {
            eprint!(
                "calling: {seconds} of {} s{}",
                total.as_secs(),
                if is_live { '\r' } else { '\n' }
            );
        }
        std::thread::sleep(POLL);
    }
    Ok(())
}
