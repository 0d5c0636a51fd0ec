//! `tdmctl record`: a timeslot before and after the canceller, as three aligned WAV files.

mod align;
mod files;

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Result, anyhow, bail, ensure};
use nix::sys::signal::{SigSet, Signal};
use tdm_client::protocol::Signalling;
use tdm_client::{Channel, Client, Event, Format, Options, TapPoint};
use tdm_dsp::SAMPLE_RATE_HZ;

use crate::stop::{Patience, Stop};
use align::Aligner;
use files::Files;

/// G.168's names for the canceller's ports, and where each is heard.
const TRACKS: [(&str, TapPoint); 3] = [
    ("rin.wav", TapPoint::ToLine),
    ("sin.wav", TapPoint::FromLine),
    ("sout.wav", TapPoint::Cancelled),
];

#[derive(clap::Args)]
pub struct Arguments {
    /// The channel's number
    channel: u32,
    /// The folder for rin.wav (to the line), sin.wav (from it) and sout.wav (after the canceller)
    #[arg(long, short, value_name = "DIR")]
    out: PathBuf,
    /// Stop after this long, without waiting for Ctrl-C
    #[arg(long, value_parser = clap::value_parser!(u32).range(1..))]
    seconds: Option<u32>,
}

pub fn run(arguments: &Arguments, socket: &Path) -> Result<()> {
    let (client, number) = (Client::connect(socket)?, arguments.channel);
    let signalling = client.channel_status(number)?.config.signalling;
    ensure!(!signalling.is_framed(), "channel {number} carries frames: use `tdmctl capture`");
    ensure!(signalling != Signalling::Unused, "channel {number} is not configured");
    let options = Options::new(Format::Linear).ring_bytes(64 << 10);
    let taps = TRACKS.iter().map(|&(_, point)| client.tap(number, point, &options));
    let mut taps = taps.collect::<Result<Vec<_>, _>>()?;
    // A limit on the size of files must fail a write, as a full disk does, and not kill us.
    SigSet::from(Signal::SIGXFSZ).thread_block()?;
    let stop = Stop::catch()?;
    let mut files = Files::create(&arguments.out, TRACKS.map(|(name, _)| name))?;
    eprintln!("recording channel {number}; Ctrl-C stops");

    let (mut aligner, rate) = (Aligner::default(), u64::from(SAMPLE_RATE_HZ));
    let wanted = arguments.seconds.map_or(u64::MAX, |seconds| u64::from(seconds) * rate);
    let mut patience = Patience::new();
    let mut copy = || {
        while files.samples() < wanted && !stop.is_asked()? {
            client.wait(Some(Duration::from_millis(100)))?;
            let outcome = read_taps(&mut taps, &mut aligner);
            files.write(&aligner.take(wanted - files.samples()))?;
            outcome.and_then(|()| patience.check(files.samples()))?;
        }
        anyhow::Ok(())
    };
    let copied = copy();
    let (kept, closed) = files.close();
    let (seconds, folder) = (kept as f64 / rate as f64, arguments.out.display());
    if aligner.lost_samples() > 0 {
        let lost = aligner.lost_samples() as f64 / rate as f64;
        eprintln!("warning: the files were written too slowly; {lost:.2} s are silence");
    }
    copied.and(closed).map_err(|error| match kept {
        0 => anyhow!("{error:#}; nothing is recorded"),
        _ => anyhow!("{error:#}; the first {seconds:.2} s are kept in {folder}"),
    })?;
    ensure!(kept > 0, "stopped before any audio came; nothing is recorded");
    eprintln!(
        "recorded {seconds:.2} s; to run the canceller on it, in {folder}:\n  \
         tdmlab cancel --rin rin.wav --sin sin.wav --out again.wav"
    );
    Ok(())
}

fn read_taps(taps: &mut [Channel], aligner: &mut Aligner) -> Result<()> {
    for (track, tap) in taps.iter_mut().enumerate() {
        while let Some(packet) = tap.receive() {
            aligner.add(track, packet.timestamp, packet.linear_samples())?;
        }
    }
    for tap in taps {
        while let Some(event) = tap.next_event() {
            if matches!(event, Event::Disconnected | Event::Removed) {
                bail!("tdmd has stopped");
            }
        }
    }
    Ok(())
}
