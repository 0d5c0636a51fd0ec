//! The command line.

use std::net::SocketAddr;
use std::path::PathBuf;

use anyhow::{Context, ensure};
use clap::{Parser, ValueEnum, value_parser};
use tdm_dsp::g711::Law;
use tdmrtp::{BLOCK_MS, Codec, Profile, parse_channels};

/// Bridges tdmd timeslots to an RTP peer. The nth channel of the list uses the ports 2n above
/// those given for RTP, and the next ones for RTCP.
#[derive(Parser)]
#[command(version)]
pub struct Arguments {
    /// The channels to carry, such as 1-15,17-31
    #[arg(long, value_name = "LIST", required = true, value_parser = parse_channels)]
    pub channels: std::vec::Vec<u32>,
    /// The address to receive on and send from
    #[arg(long, value_name = "ADDRESS:PORT")]
    listen: SocketAddr,
    /// The peer. Packets from anyone else are ignored
    #[arg(long, value_name = "ADDRESS:PORT")]
    peer: SocketAddr,
    /// Accept packets from any port of the peer's address
    #[arg(long)]
    pub any_port: bool,
    /// The coding to send. PCMA, PCMU and G.722 are always understood
    #[arg(long, value_enum, default_value = "pcma")]
    codec: CodecName,
    /// The codec's payload type, if not its usual one (97 for clearmode)
    #[arg(long, value_name = "TYPE", value_parser = value_parser!(u8).range(96..128))]
    payload_type: Option<u8>,
    /// The length of sent packets: 10, 20, 30, 40, 50 or 60
    #[arg(long, value_name = "MS", default_value_t = 20)]
    ptime: usize,
    /// The payload type of RFC 4733 digits
    #[arg(long, value_name = "TYPE", default_value_t = 101, value_parser = value_parser!(u8).range(96..128))]
    dtmf_type: u8,
    /// Leave digits in the audio, which saves 10 ms of delay
    #[arg(long, conflicts_with = "dtmf_type")]
    inband_dtmf: bool,
    /// Switch to this payload type for fax and modems (V.152)
    #[arg(long, value_name = "TYPE", value_parser = value_parser!(u8).range(96..128))]
    vbd_type: Option<u8>,
    /// Send comfort noise in place of silence
    #[arg(long)]
    vad: bool,
    /// The class of service to mark packets with; 46 is expedited forwarding
    #[arg(long, default_value_t = 46, value_parser = value_parser!(u8).range(0..64))]
    pub dscp: u8,
    /// Use plain system calls even where io_uring is allowed
    #[arg(long)]
    pub no_io_uring: bool,
    /// The daemon's socket
    #[arg(long, value_name = "PATH", env = tdm_client::SOCKET_VARIABLE, default_value = tdm_client::DEFAULT_SOCKET)]
    pub socket: PathBuf,
}

#[derive(Clone, Copy, ValueEnum)]
enum CodecName {
    Pcma,
    Pcmu,
    G722,
    Clearmode,
}

impl Arguments {
    pub fn profile(&self) -> anyhow::Result<Profile> {
        let (codec, data_law) = match self.codec {
            CodecName::Pcma => (Codec::G711(Law::ALaw), Law::ALaw),
            CodecName::Pcmu => (Codec::G711(Law::MuLaw), Law::MuLaw),
            CodecName::G722 => (Codec::G722, Law::ALaw),
            CodecName::Clearmode => (Codec::Clearmode, Law::ALaw),
        };
        ensure!(
            (BLOCK_MS..=60).step_by(BLOCK_MS).any(|ms| ms == self.ptime),
            "--ptime must be 10, 20, 30, 40, 50 or 60"
        );
        ensure!(
            codec != Codec::Clearmode || (self.vbd_type.is_none() && !self.vad),
            "a clear channel is carried as it is; leave out --vbd-type and --vad"
        );
        let usual = Profile::new(codec);
        let profile = Profile {
            audio_type: self.payload_type.unwrap_or(usual.audio_type),
            packet_blocks: self.ptime / BLOCK_MS,
            event_type: usual.event_type.and((!self.inband_dtmf).then_some(self.dtmf_type)),
            data_type: self.vbd_type.map(|payload_type| (payload_type, data_law)),
            suppresses_silence: self.vad,
            ..usual
        };
        let mut types: Vec<u8> = [Some(profile.audio_type), profile.event_type, self.vbd_type]
            .into_iter()
            .flatten()
            .collect();
        types.sort_unstable();
        ensure!(
            types.windows(2).all(|pair| pair[0] != pair[1]),
            "--payload-type, --dtmf-type and --vbd-type must differ"
        );
        Ok(profile)
    }

    /// Our address and the peer's for each socket: RTP and RTCP of each channel in turn.
    pub fn addresses(&self) -> anyhow::Result<Vec<(SocketAddr, SocketAddr)>> {
        ensure!(
            self.listen.is_ipv4() == self.peer.is_ipv4(),
            "--listen and --peer must both be IPv4 or both IPv6"
        );
        ensure!(!self.peer.ip().is_unspecified(), "--peer must name one host");
        let above = |mut address: SocketAddr, offset: usize| {
            let port = u16::try_from(usize::from(address.port()) + offset).ok();
            address.set_port(port.filter(|_| address.port() != 0).with_context(|| {
                format!("{address} leaves no room for two ports a channel; choose another port")
            })?);
            anyhow::Ok(address)
        };
        let pair = |offset| Ok((above(self.listen, offset)?, above(self.peer, offset)?));
        (0..2 * self.channels.len()).map(pair).collect()
    }
}
