//! `tdmctl capture`: both directions of a signalling link, as a pcap file.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant, SystemTime};

use anyhow::{Context, Result, bail, ensure};
use tdm_client::protocol::Signalling;
use tdm_client::{Client, Event, Format, Options, Packet, TapPoint};

use crate::stop::Stop;

const LINKTYPE_MTP2_WITH_PHDR: u32 = 139;
const LINKTYPE_LINUX_LAPD: u32 = 177;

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

struct Frame {
    time: Duration,
    sent: bool,
    bytes: Vec<u8>,
}

pub fn run(arguments: &Arguments, socket: &Path) -> Result<()> {
    let (client, number) = (Client::connect(socket)?, arguments.channel);
    let signalling = client.channel_status(number)?.config.signalling;
    ensure!(
        signalling.is_framed(),
        "channel {number} is {signalling}: choose a dchan, hardhdlc or mtp2 channel"
    );
    let options = Options::new(Format::Hdlc).max_frame_bytes(Packet::MAX_BYTES as u32);
    let mut taps = [
        client.tap(number, TapPoint::FromLine, &options)?,
        client.tap(number, TapPoint::ToLine, &options)?,
    ];
    let mut pcap = Pcap::create(arguments, signalling == Signalling::Mtp2)?;
    let stop = Stop::catch()?;
    eprintln!("capturing channel {number}; Ctrl-C stops");

    let (start, mut clock, mut waiting, mut damaged) =
        (Instant::now(), Clock::default(), Vec::new(), 0);
    let is_over = || arguments.seconds.is_some_and(|seconds| start.elapsed().as_secs() >= seconds);
    while !is_over() && !stop.is_asked()? {
        client.wait(Some(SORTING_TIME))?;
        for (tap, sent) in taps.iter_mut().zip([false, true]) {
            while let Some(packet) = tap.receive() {
                waiting.push(Frame {
                    time: clock.time_of(packet.timestamp),
                    sent,
                    bytes: packet.payload.into(),
                });
            }
            match tap.next_event() {
                Some(Event::FrameError(_)) => damaged += 1,
                Some(Event::Overrun) => {
                    eprintln!("warning: the file is written too slowly; frames are lost")
                }
                Some(Event::Disconnected) => {
                    return pcap
                        .write(&mut waiting, Duration::MAX)
                        .and_then(|()| bail!("tdmd has stopped"));
                }
                _ => {}
            }
        }
        pcap.write(&mut waiting, wall_time().saturating_sub(SORTING_TIME))?;
    }
    pcap.write(&mut waiting, Duration::MAX)?;
    eprintln!("captured {} frames; left out {damaged} damaged ones", pcap.frames);
    Ok(())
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

struct Pcap {
    out: BufWriter<Box<dyn Write>>,
    is_ss7: bool,
    is_network: bool,
    frames: u64,
}

impl Pcap {
    fn create(arguments: &Arguments, is_ss7: bool) -> Result<Self> {
        let path = &arguments.out;
        let out: Box<dyn Write> = match path.as_os_str() == "-" {
            true => Box::new(io::stdout()),
            false => Box::new(
                File::create(path).with_context(|| format!("cannot create {}", path.display()))?,
            ),
        };
        let mut out = BufWriter::new(out);
        let link_type = if is_ss7 { LINKTYPE_MTP2_WITH_PHDR } else { LINKTYPE_LINUX_LAPD };
        // The magic number, version 2.4, two unused words, and the longest packet.
        out.write_all(
            [0xa1b2_c3d4, 0x0004_0002, 0, 0, 65535, link_type].map(u32::to_le_bytes).as_flattened(),
        )?;
        Ok(Self { out, is_ss7, is_network: arguments.network, frames: 0 })
    }

    /// Writes the frames from before `until`, in order.
    fn write(&mut self, frames: &mut Vec<Frame>, until: Duration) -> Result<()> {
        frames.sort_by_key(|frame| frame.time);
        for Frame { time, sent, bytes } in
            frames.drain(..frames.partition_point(|frame| frame.time < until))
        {
            let packet = [self.link_header(sent), bytes].concat();
            let header = [
                time.as_secs() as u32,
                time.subsec_micros(),
                packet.len() as u32,
                packet.len() as u32,
            ];
            self.out.write_all(header.map(u32::to_le_bytes).as_flattened())?;
            self.out.write_all(&packet)?;
            self.frames += 1;
        }
        self.out.flush().context("cannot write the capture")
    }

    fn link_header(&self, sent: bool) -> Vec<u8> {
        const OUTGOING: u16 = 4;
        const ARPHRD_LAPD: u16 = 8445;
        const ETH_P_LAPD: u16 = 0x30;
        let (kind, side) = (if sent { OUTGOING } else { 0 }, u16::from(self.is_network) << 8);
        match self.is_ss7 {
            true => vec![sent.into(), 0, 0, 0],
            false => {
                [kind, ARPHRD_LAPD, 1, side, 0, 0, 0, ETH_P_LAPD].map(u16::to_be_bytes).concat()
            }
        }
    }
}
