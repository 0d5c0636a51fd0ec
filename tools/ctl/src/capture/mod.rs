//! `tdmctl capture`: both directions of a signalling link, as a pcap file.

mod pcap;

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant, SystemTime};

use anyhow::{Result, ensure};
use tdm_client::protocol::Signalling;
use tdm_client::{Channel, Client, Event, Format, Options, Packet, TapPoint};

use crate::stop::Stop;
use pcap::{Frame, Link, Pcap};

/// A frame waits this long for an earlier one from the other direction.
const SORTING_TIME: Duration = Duration::from_millis(50);

#[derive(clap::Args)]
pub struct Arguments {
    /// The channel's number
    channel: u32,
    /// The file to write, or - for standard output
    #[arg(long, short, value_name = "PCAP")]
    out: PathBuf,
    /// Stop after this long, without waiting for Ctrl-C
    #[arg(long)]
    seconds: Option<u64>,
    /// Our end is the network side (pri_net); Wireshark needs it to tell commands from responses
    #[arg(long)]
    network: bool,
}

pub fn run(arguments: &Arguments, socket: &Path) -> Result<()> {
    let (client, number) = (Client::connect(socket)?, arguments.channel);
    let signalling = client.channel_status(number)?.config.signalling;
    ensure!(
        signalling.is_framed(),
        "channel {number} is {signalling}: choose a dchan, hardhdlc or mtp2 channel"
    );
    let options = Options::new(Format::Hdlc).max_frame_bytes(Packet::MAX_BYTES as u32);
    let taps = [
        client.tap(number, TapPoint::FromLine, &options)?,
        client.tap(number, TapPoint::ToLine, &options)?,
    ];
    let link = match signalling {
        Signalling::Mtp2 => Link::Mtp2,
        _ => Link::Lapd { is_network: arguments.network },
    };
    let mut pcap = Pcap::create(&arguments.out, link)?;
    let stop = Stop::catch()?;
    eprintln!("capturing channel {number}; Ctrl-C stops");

    let mut listener = Listener {
        taps,
        clock: Clock::default(),
        waiting: Vec::new(),
        damaged: 0,
        is_connected: true,
    };
    let start = Instant::now();
    let is_over = || arguments.seconds.is_some_and(|seconds| start.elapsed().as_secs() >= seconds);
    while listener.is_connected && !is_over() && !stop.is_asked()? {
        client.wait(Some(SORTING_TIME))?;
        pcap.write(listener.frames_before(wall_time().saturating_sub(SORTING_TIME)))?;
    }
    pcap.write(listener.frames_before(Duration::MAX))?;
    ensure!(listener.is_connected, "tdmd has stopped");
    eprintln!("captured {} frames; left out {} damaged ones", pcap.frames(), listener.damaged);
    Ok(())
}

struct Listener {
    /// From the line, and to it.
    taps: [Channel; 2],
    clock: Clock,
    waiting: Vec<Frame>,
    damaged: u64,
    is_connected: bool,
}

impl Listener {
    /// Reads all that has come, and gives up the frames from before `time`, in order.
    fn frames_before(&mut self, time: Duration) -> impl Iterator<Item = Frame> {
        for (tap, sent) in self.taps.iter_mut().zip([false, true]) {
            while let Some(packet) = tap.receive() {
                let time = self.clock.time_of(packet.timestamp);
                self.waiting.push(Frame { time, sent, bytes: packet.payload.into() });
            }
            while let Some(event) = tap.next_event() {
                match event {
                    Event::FrameError(_) => self.damaged += 1,
                    Event::Overrun => {
                        eprintln!("warning: the file is written too slowly; frames are lost")
                    }
                    Event::Disconnected => self.is_connected = false,
                    _ => {}
                }
            }
        }
        self.waiting.sort_by_key(|frame| frame.time);
        self.waiting.drain(..self.waiting.partition_point(|frame| frame.time < time))
    }
}

fn wall_time() -> Duration {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default()
}

/// Turns the line's sample clock into the time of day.
#[derive(Default)]
struct Clock(Option<(u32, Duration)>);

impl Clock {
    /// The line's clock gives the exact order; the host's is taken up again when they part.
    fn time_of(&mut self, timestamp: u32) -> Duration {
        let now = wall_time();
        let by_line = self.0.and_then(|(known, time)| {
            let samples = timestamp.wrapping_sub(known) as i32;
            let offset = Duration::from_micros(125) * samples.unsigned_abs();
            if samples < 0 { time.checked_sub(offset) } else { Some(time + offset) }
        });
        let time =
            by_line.filter(|time| time.abs_diff(now) < Duration::from_secs(1)).unwrap_or(now);
        self.0 = Some((timestamp, time));
        time
    }
}
