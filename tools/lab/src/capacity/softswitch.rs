//! The benchmark's client process: it answers each 20 ms packet with one of its own until killed.

use std::io::{Write, stdout};
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::{Duration, Instant};

use tdm_client::protocol::Request;
use tdm_client::{Channel, Client, Error, Format, Options};
use tdm_dsp::CHUNK_SAMPLES;
use tdm_dsp::g711::Law;

use super::conversation::{self, Side};

const PACKET_SAMPLES: usize = 160;
/// Above the machine's other work, as `asterisk -p` runs, and below the daemon.
const PRIORITY: u8 = 10;

#[derive(clap::Args)]
pub struct Args {
    #[arg(long)]
    socket: PathBuf,
    #[arg(long)]
    channels: usize,
    #[arg(long)]
    far: Option<PathBuf>,
    #[arg(long)]
    out_of_step: bool,
    #[arg(long)]
    held: bool,
}

struct Call {
    channel: Channel,
    next_packet: usize,
}

impl Args {
    pub fn run(self) -> anyhow::Result<ExitCode> {
        if self.held {
            return hold(&Client::connect(&self.socket)?, self.channels);
        }
        let started = Instant::now();
        let speech = conversation::speech(self.far.as_deref(), Side::Softswitch)?;
        let octets: Vec<u8> = speech.iter().map(|&sample| Law::ALaw.encode(sample)).collect();
        let packets = octets.as_chunks::<PACKET_SAMPLES>().0;
        let client = Client::connect(&self.socket)?;

        let _ = tdmd::raise_priority(PRIORITY);

        let options = Options::new(Format::ALaw);
        let options = if self.out_of_step { options } else { options.in_step() };
        // Indexed by channel number.
        let mut calls: Vec<Option<Call>> = Vec::new();
        for call in 0..self.channels {
            let number = tdmd::rehearsal::channel_number(call);
            let channel = client.open(number, &options)?;
            // The line has been talking since before this process began.
            let sample = conversation::start_of(call, &speech)
                + CHUNK_SAMPLES * started.elapsed().as_millis() as usize;
            calls.resize_with(number as usize, || None);
            calls.push(Some(Call { channel, next_packet: sample / PACKET_SAMPLES }));
            answer(&client, &mut calls, packets)?;
        }
        writeln!(stdout(), "ready")?;
        while client.wait(Some(Duration::from_secs(5)))? {
            answer(&client, &mut calls, packets)?;
        }
        anyhow::bail!("the daemon has fallen silent")
    }
}

/// Keeps the channels open and leaves them alone.
fn hold(client: &Client, channels: usize) -> anyhow::Result<ExitCode> {
    // The smallest ring fills in half a second, and only then does the daemon stop working on it.
    let options = Options::new(Format::ALaw).queued().ring_bytes(0);
    let open = |call| client.open(tdmd::rehearsal::channel_number(call), &options);
    let _open = (0..channels).map(open).collect::<Result<Vec<_>, _>>()?;
    std::thread::sleep(Duration::from_secs(1));
    writeln!(stdout(), "ready")?;
    while client.request(&Request::Spans).is_ok() {
        std::thread::sleep(Duration::from_secs(5));
    }
    anyhow::bail!("the daemon has gone")
}

fn answer(
    client: &Client,
    calls: &mut [Option<Call>],
    packets: &[[u8; PACKET_SAMPLES]],
) -> anyhow::Result<()> {
    for number in client.ready() {
        let Some(Some(call)) = calls.get_mut(number as usize) else { continue };
        while call.channel.receive().is_some() {
            call.next_packet += 1;
            match call.channel.write(&packets[call.next_packet % packets.len()]) {
                Err(Error::Full) => {}
                outcome => outcome?,
            }
        }
        while call.channel.next_event().is_some() {}
    }
    Ok(())
}
