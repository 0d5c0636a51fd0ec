//! `tdmlab kpi calls`: from one D-channel, or from those either side of a switch.

mod indicators;
mod live;
mod q931;
mod voice;

use std::path::{Path, PathBuf};

use anyhow::ensure;

use super::monitor::Watch;
use crate::report::Outcome;
use q931::Link;

const LINKTYPE_LINUX_LAPD: u32 = 177;
const LINUX_LAPD_HEADER_BYTES: usize = 16;
const LINKTYPE_LAPD: u32 = 203;

#[derive(clap::Args)]
pub struct Arguments {
    /// Captures from `tdmctl capture`; two, either side of a switch, also give its set-up delay
    #[arg(value_name = "PCAP", required_unless_present = "live", conflicts_with = "live")]
    captures: Vec<PathBuf>,
    #[command(flatten)]
    recording: voice::Recording,
    #[command(flatten)]
    watch: Watch,
}

impl Arguments {
    pub fn measure(&self) -> anyhow::Result<Vec<Outcome>> {
        if let Some(channel) = self.watch.live {
            let (link, media_ms) = live::watch(&self.watch, channel)?;
            return Ok(indicators::of(&[link], &media_ms));
        }
        let links = self.captures.iter().map(|path| read(path));
        let links = links.collect::<anyhow::Result<Vec<_>>>()?;
        Ok(indicators::of(&links, self.recording.media_delay_ms(&links)?.as_slice()))
    }
}

fn read(path: &Path) -> anyhow::Result<Link> {
    let (mut link, mut frames) = (Link::default(), 0);
    let capture = crate::input::read_capture(path)?;
    for frame in &capture.frames {
        let header = match frame.link_type {
            LINKTYPE_LINUX_LAPD => LINUX_LAPD_HEADER_BYTES,
            LINKTYPE_LAPD => 0,
            _ => continue,
        };
        link.take(frame.time, frame.data.get(header..).unwrap_or_default());
        frames += 1;
    }
    ensure!(frames > 0, "{} holds no LAPD frames; make it with `tdmctl capture`", path.display());
    Ok(link)
}
