//! Sends a fax between two of spandsp's machines through two simulated gateways, with line echo
//! at both ends and jitter between them.

mod machine;

use std::path::PathBuf;

use clap::Parser;
use tdm_dsp::g711::Law;
use tdm_dsp::sim::{EchoPath, Hybrid};
use tdmrtp::sim::{Connection, Gateway, Impairment};
use tdmrtp::{Codec, Profile};

use machine::Machine;

const LONGEST_CALL_MS: usize = 180_000;

#[derive(Parser)]
struct Arguments {
    /// The TIFF file to send
    pages: PathBuf,
    /// The TIFF file to receive into
    received: PathBuf,
    /// What the caller said and heard
    recording: PathBuf,
    /// Use error correction
    #[arg(long)]
    ecm: bool,
    /// Switch payload types (V.152)
    #[arg(long)]
    v152: bool,
    /// Chooses the hybrids and the jitter
    #[arg(long, default_value_t = 0)]
    seed: u64,
    /// The share of packets lost
    #[arg(long, default_value_t = 0.0)]
    loss: f32,
}

fn main() -> anyhow::Result<()> {
    let Arguments { pages, received, recording, ecm, v152, seed, loss } = Arguments::parse();
    let profile = Profile {
        data_type: v152.then_some((96, Law::ALaw)),
        ..Profile::new(Codec::G711(Law::ALaw))
    };
    let gateways = [(0, 8.0, 12), (1, 11.0, 60)].map(|(side, loss_db, delay_ms)| {
        let mut gateway = Gateway::new(Law::ALaw, profile, side);
        let hybrid = Hybrid::ALL[(2 * seed + side) as usize % Hybrid::ALL.len()];
        gateway.echo_path = Some(EchoPath::new(hybrid, loss_db, 8 * delay_ms));
        gateway
    });
    let network = Impairment { delay_ms: 10, jitter_ms: 50, reorders: true, loss };
    let mut call = Connection::new(gateways, network, seed);
    let mut machines = [Machine::new(true, &pages, ecm)?, Machine::new(false, &received, ecm)?];
    let (mut said, mut heard) = (Vec::new(), Vec::new());
    for _ in 0..LONGEST_CALL_MS {
        let sent = machines.each_mut().map(Machine::speak);
        let arrived = call.step(sent);
        machines.iter_mut().zip(arrived).for_each(|(machine, chunk)| machine.listen(chunk));
        said.extend(sent[0]);
        heard.extend(arrived[0]);
        if !machines.iter().any(Machine::is_on_line) {
            break;
        }
    }
    Ok(tdm_files::write_wav(recording, &[&said, &heard])?)
}
