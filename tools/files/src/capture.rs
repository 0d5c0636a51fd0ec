//! Packet captures, pcap or pcapng, and the UDP datagrams in them.

use std::net::{IpAddr, SocketAddr};
use std::path::Path;
use std::time::Duration;

use etherparse::{EtherType, LaxNetSlice, LaxSlicedPacket, TransportSlice};
use pcap_file::pcap::{PcapParser, PcapTsResolution};
use pcap_file::pcapng::{Block, PcapNgParser};

use crate::Error;

const PCAPNG_MAGIC: &[u8] = b"\x0a\x0d\x0d\x0a";

/// tcpdump's `LINKTYPE_` numbers.
mod link {
    pub const ETHERNET: u32 = 1;
    pub const LINUX_SLL: u32 = 113;
    pub const LINUX_SLL2: u32 = 276;
    pub const LOOPBACK: [u32; 2] = [0, 108];
    pub const BARE_IP: [u32; 5] = [12, 14, 101, 228, 229];
}

/// The frames of a capture, in order of time.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Capture {
    /// The frames.
    pub frames: Vec<Frame>,
    /// What was wrong with the file, each naming it.
    pub warnings: Vec<String>,
}

/// One captured frame.
#[derive(Clone, Debug)]
pub struct Frame {
    /// When it was captured, since 1970.
    pub time: Duration,
    /// Its kind, as tcpdump's `LINKTYPE_` numbers have it.
    pub link_type: u32,
    /// As much of it as was captured.
    pub data: Vec<u8>,
}

/// The UDP datagram in a frame.
#[derive(Clone, Copy, Debug)]
pub struct Datagram<'a> {
    /// When it was captured, since 1970.
    pub time: Duration,
    /// The sender.
    pub from: SocketAddr,
    /// The receiver.
    pub to: SocketAddr,
    /// What it carried.
    pub payload: &'a [u8],
}

/// Reads a pcap or pcapng file.
pub fn read_capture(path: impl AsRef<Path>) -> Result<Capture, Error> {
    let path = path.as_ref();
    let mut capture = Capture::parse(&crate::read_whole(path)?).map_err(Error::content(path))?;
    crate::name_file_in(&mut capture.warnings, path);
    Ok(capture)
}

impl Capture {
    /// Reads a file's bytes. The error is the cause and its remedy.
    pub fn parse(bytes: &[u8]) -> Result<Self, String> {
        let mut reader = Reader::default();
        let rest =
            if bytes.starts_with(PCAPNG_MAGIC) { reader.pcapng(bytes) } else { reader.pcap(bytes) };
        let rest = rest.ok_or_else(|| match crate::recognise(bytes) {
            Some("a packet capture") => "has a damaged or truncated header; copy it again".into(),
            Some(kind) if kind.contains("zip") || kind.contains("zstd") || kind.contains("ZIP") => {
                format!("is {kind}; unpack it first")
            }
            Some(kind) => format!("is {kind}, where a packet capture was expected"),
            None => "is not pcap or pcapng; convert it with `editcap -F pcapng`".to_owned(),
        })?;
        let Reader { mut frames, cut_short, unreadable } = reader;
        frames.sort_by_key(|frame| frame.time);
        let mut warnings = Vec::new();
        if !rest.is_empty() {
            warnings.push(format!(
                "is truncated or damaged after {} packets; using those",
                frames.len()
            ));
        }
        if cut_short > 0 {
            warnings
                .push(format!("has {cut_short} packets cut short; capture with `tcpdump -s 0`"));
        }
        if unreadable > 0 {
            warnings.push(format!("has {unreadable} blocks without a readable time or content"));
        }
        Ok(Self { frames, warnings })
    }
}

/// Each method returns what it could not read, or `None` if the file is not of its format.
#[derive(Default)]
struct Reader {
    frames: Vec<Frame>,
    cut_short: usize,
    unreadable: usize,
}

impl Reader {
    fn pcap<'a>(&mut self, bytes: &'a [u8]) -> Option<&'a [u8]> {
        let (mut rest, parser) = PcapParser::new(bytes).ok()?;
        let header = parser.header();
        let unit_ns = if header.ts_resolution == PcapTsResolution::NanoSecond { 1 } else { 1000 };
        while let Ok((after, packet)) = parser.next_raw_packet(rest) {
            // A file that lost its end in a crash is padded with zeros.
            if packet.incl_len == 0 && packet.ts_sec == 0 {
                break;
            }
            let time = Duration::from_secs(packet.ts_sec.into())
                + Duration::from_nanos(u64::from(packet.ts_frac) * unit_ns);
            // The upper bits describe the check sequence.
            let link_type = u32::from(header.datalink) & 0xffff;
            self.keep(time, link_type, &packet.data, packet.orig_len);
            rest = after;
        }
        Some(rest)
    }

    fn pcapng<'a>(&mut self, bytes: &'a [u8]) -> Option<&'a [u8]> {
        let (mut rest, mut parser) = PcapNgParser::new(bytes).ok()?;
        loop {
            rest = match parser.next_block(rest) {
                Ok((after, Block::EnhancedPacket(packet))) => {
                    let link = parser.packet_interface(&packet).map(|found| found.linktype.into());
                    self.keep(
                        packet.timestamp,
                        link.unwrap_or(u32::MAX),
                        &packet.data,
                        packet.original_len,
                    );
                    after
                }
                Ok((after, block)) => {
                    self.unreadable +=
                        usize::from(matches!(block, Block::SimplePacket(_) | Block::Packet(_)));
                    after
                }
                Err(_) => {
                    let Ok((after, _)) = parser.next_raw_block(rest) else { return Some(rest) };
                    self.unreadable += 1;
                    after
                }
            };
        }
    }

    fn keep(&mut self, time: Duration, link_type: u32, data: &[u8], length_on_wire: u32) {
        self.cut_short += usize::from(data.len() < length_on_wire as usize);
        self.frames.push(Frame { time, link_type, data: data.to_vec() });
    }
}

impl Frame {
    /// The whole UDP datagram that the frame holds, if it is Ethernet (with or without VLANs or
    /// PPPoE), Linux cooked, BSD loopback or bare IP.
    pub fn datagram(&self) -> Option<Datagram<'_>> {
        let packet = self.slice()?;
        let (from, to, incomplete): (IpAddr, IpAddr, _) = match packet.net? {
            LaxNetSlice::Ipv4(ip) => {
                let header = ip.header();
                (
                    header.source_addr().into(),
                    header.destination_addr().into(),
                    ip.payload().incomplete,
                )
            }
            LaxNetSlice::Ipv6(ip) => {
                let header = ip.header();
                (
                    header.source_addr().into(),
                    header.destination_addr().into(),
                    ip.payload().incomplete,
                )
            }
            _ => return None,
        };
        let Some(TransportSlice::Udp(udp)) = packet.transport.filter(|_| !incomplete) else {
            return None;
        };
        Some(Datagram {
            time: self.time,
            from: SocketAddr::new(from, udp.source_port()),
            to: SocketAddr::new(to, udp.destination_port()),
            payload: udp.payload(),
        })
    }

    fn slice(&self) -> Option<LaxSlicedPacket<'_>> {
        const PPPOE_SESSION: u16 = 0x8864;
        let ip_at = |offset: usize| LaxSlicedPacket::from_ip(self.data.get(offset..)?).ok();
        // Where the link's header has its EtherType, and where it ends.
        let (type_at, payload_at) = match self.link_type {
            link::ETHERNET => (12, 14),
            link::LINUX_SLL => (14, 16),
            link::LINUX_SLL2 => (0, 20),
            kind if link::LOOPBACK.contains(&kind) => return ip_at(4),
            kind if link::BARE_IP.contains(&kind) => return ip_at(0),
            _ => return None,
        };
        match u16::from_be_bytes(*self.data.get(type_at..)?.first_chunk()?) {
            PPPOE_SESSION => ip_at(payload_at + 8),
            other => Some(LaxSlicedPacket::from_ether_type(
                EtherType(other),
                self.data.get(payload_at..)?,
            )),
        }
    }
}
