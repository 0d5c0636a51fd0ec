//! Writes signalling frames as pcap, with the headers that tell Wireshark their direction.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result};

const LINKTYPE_MTP2_WITH_PHDR: u32 = 139;
const LINKTYPE_LINUX_LAPD: u32 = 177;

pub struct Frame {
    /// Since 1970.
    pub time: Duration,
    pub sent: bool,
    pub bytes: Vec<u8>,
}

#[derive(Clone, Copy)]
pub enum Link {
    Lapd { is_network: bool },
    Mtp2,
}

impl Link {
    fn header(self, sent: bool) -> Vec<u8> {
        const OUTGOING: u16 = 4;
        const ARPHRD_LAPD: u16 = 8445;
        const ETH_P_LAPD: u16 = 0x30;
        let Self::Lapd { is_network } = self else { return vec![sent.into(), 0, 0, 0] };
        // Our side is given as an address of one octet, in a field of eight.
        let (kind, side) = (if sent { OUTGOING } else { 0 }, u16::from(is_network) << 8);
        [kind, ARPHRD_LAPD, 1, side, 0, 0, 0, ETH_P_LAPD].map(u16::to_be_bytes).concat()
    }
}

pub struct Pcap {
    out: BufWriter<Box<dyn Write>>,
    link: Link,
    frames: u64,
}

impl Pcap {
    /// The path `-` is standard output.
    pub fn create(path: &Path, link: Link) -> Result<Self> {
        let out: Box<dyn Write> = if path.as_os_str() == "-" {
            Box::new(io::stdout())
        } else {
            Box::new(
                File::create(path).with_context(|| format!("cannot create {}", path.display()))?,
            )
        };
        let link_type = match link {
            Link::Lapd { .. } => LINKTYPE_LINUX_LAPD,
            Link::Mtp2 => LINKTYPE_MTP2_WITH_PHDR,
        };
        // The magic number, version 2.4, two unused words, and the longest packet.
        let header = [0xa1b2_c3d4, 0x0004_0002, 0, 0, 65535, link_type];
        let mut out = BufWriter::new(out);
        out.write_all(header.map(u32::to_le_bytes).as_flattened())?;
        Ok(Self { out, link, frames: 0 })
    }

    pub fn frames(&self) -> u64 {
        self.frames
    }

    pub fn write(&mut self, mut frames: impl Iterator<Item = Frame>) -> Result<()> {
        let written = frames.try_for_each(|frame| self.write_frame(frame));
        written.and_then(|()| self.out.flush()).context("cannot write the capture")
    }

    fn write_frame(&mut self, Frame { time, sent, bytes }: Frame) -> io::Result<()> {
        let packet = [self.link.header(sent), bytes].concat();
        let length = packet.len() as u32;
        let header = [time.as_secs() as u32, time.subsec_micros(), length, length];
        self.out.write_all(header.map(u32::to_le_bytes).as_flattened())?;
        self.frames += 1;
        self.out.write_all(&packet)
    }
}
