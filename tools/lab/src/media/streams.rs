//! Finds the RTP streams in a capture, and joins those that continue each other.

use std::collections::{BTreeSet, HashMap};
use std::fmt;
use std::net::SocketAddr;
use std::time::Duration;

use anyhow::bail;
use tdm_dsp::g711::Law;
use tdm_files::Capture;
use tdmrtp::{Codec, Profile, Rtp};

/// A source that pauses for this long may have been relieved by another.
const PAUSE: Duration = Duration::from_millis(400);
/// A source may linger this long beside the one that replaces it.
const OVERLAP: Duration = Duration::from_millis(300);
/// A change of port is a continuation only if it comes this soon.
const REROUTE: Duration = Duration::from_secs(2);
const MOST_LISTED: usize = 40;

#[derive(Clone, Copy)]
pub struct Arrival<'a> {
    pub time: Duration,
    pub packet: Rtp<'a>,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Identity {
    ssrc: u32,
    from: SocketAddr,
    to: SocketAddr,
}

/// One direction of a call.
pub struct Stream<'a> {
    /// Its sources in turn; never empty.
    identities: Vec<Identity>,
    /// In order of time; never empty.
    pub arrivals: Vec<Arrival<'a>>,
}

/// The stream that `ssrc` names, from that source on, or else the only one that can be played.
pub fn choose(capture: &Capture, ssrc: Option<u32>) -> anyhow::Result<Stream<'_>> {
    let mut streams = find(capture);
    if streams.is_empty() {
        match capture.frames.first() {
            Some(frame) if capture.frames.iter().all(|frame| frame.datagram().is_none()) => bail!(
                "the capture holds no whole UDP datagram (its link type is {}); capture on \
                 Ethernet or `-i any`, with `-s 0`",
                frame.link_type
            ),
            _ => bail!("the capture holds no RTP stream; capture the call's UDP media ports"),
        }
    }
    let is_wanted = |stream: &Stream| match ssrc {
        Some(ssrc) => stream.identities.iter().any(|identity| identity.ssrc == ssrc),
        None => streams.len() == 1 || stream.is_playable(),
    };
    let wanted: Vec<usize> = (0..streams.len()).filter(|&at| is_wanted(&streams[at])).collect();
    let index = match (wanted.as_slice(), ssrc) {
        // A relay passes a source on under the same name; the first sighting is nearest its sender.
        (&[index], _) | (&[index, ..], Some(_)) => index,
        (_, Some(ssrc)) => bail!("no stream has SSRC {ssrc:#010x}; choose from:{}", list(&streams)),
        _ => bail!(
            "there are {} RTP streams; choose one with --ssrc:{}",
            streams.len(),
            list(&streams)
        ),
    };
    let mut stream = streams.swap_remove(index);
    let is_named = |arrival: &Arrival| Some(arrival.packet.ssrc) == ssrc;
    stream.arrivals.drain(..stream.arrivals.iter().position(is_named).unwrap_or(0));
    if !stream.is_playable() {
        bail!("the stream is not PCMA, PCMU or G.722, so it cannot be played: {stream}");
    }
    Ok(stream)
}

fn list(streams: &[Stream]) -> String {
    let lines = streams.iter().take(MOST_LISTED).map(|stream| format!("\n  {stream}"));
    let more = streams.len().saturating_sub(MOST_LISTED);
    lines.chain((more > 0).then(|| format!("\n  and {more} more"))).collect()
}

fn find(capture: &Capture) -> Vec<Stream<'_>> {
    let mut sources: HashMap<Identity, Vec<Arrival>> = HashMap::new();
    for datagram in capture.frames.iter().filter_map(|frame| frame.datagram()) {
        if let Some(packet) = Rtp::parse(datagram.payload) {
            let identity = Identity { ssrc: packet.ssrc, from: datagram.from, to: datagram.to };
            sources.entry(identity).or_default().push(Arrival { time: datagram.time, packet });
        }
    }
    sources.retain(|_, arrivals| counts_like_rtp(arrivals));
    let mut spurts: Vec<(Identity, &[Arrival])> = Vec::new();
    for (&identity, arrivals) in &sources {
        let unbroken = arrivals.chunk_by(|a, b| b.time - a.time < PAUSE);
        spurts.extend(unbroken.map(|spurt| (identity, spurt)));
    }
    spurts.sort_by_key(|(id, spurt)| (spurt[0].time, id.ssrc, id.from, id.to));

    let mut streams: Vec<Stream> = Vec::new();
    let mut homes: HashMap<Identity, usize> = HashMap::new();
    for (identity, spurt) in spurts {
        let home = *homes.entry(identity).or_insert_with(|| {
            let is_replaced = |stream: &Stream| stream.gives_way_to(identity, spurt, &sources);
            let index = streams.iter().rposition(is_replaced).unwrap_or_else(|| {
                streams.push(Stream { identities: Vec::new(), arrivals: Vec::new() });
                streams.len() - 1
            });
            streams[index].identities.push(identity);
            index
        });
        streams[home].arrivals.extend(spurt);
    }
    streams.iter_mut().for_each(|stream| stream.arrivals.sort_by_key(|arrival| arrival.time));
    streams
}

/// Other protocols can begin like RTP, but do not number their packets like it.
fn counts_like_rtp(arrivals: &[Arrival]) -> bool {
    let step = |pair: &[Arrival]| pair[1].packet.sequence.wrapping_sub(pair[0].packet.sequence);
    let is_whole_audio = |packet: Rtp| {
        Codec::of_static_type(packet.payload_type).is_some()
            && packet.payload.len().is_multiple_of(80)
            && !packet.payload.is_empty()
    };
    is_whole_audio(arrivals[0].packet)
        || arrivals.windows(2).filter(|pair| (1..4).contains(&step(pair))).count() >= 2
}

impl Stream<'_> {
    fn gives_way_to(
        &self,
        new: Identity,
        spurt: &[Arrival],
        sources: &HashMap<Identity, Vec<Arrival>>,
    ) -> bool {
        let (Some(old), Some(last)) = (self.identities.last(), self.arrivals.last()) else {
            return false;
        };
        let (start, end) = (spurt[0].time, spurt[spurt.len() - 1].time);
        let same_hosts = old.from.ip() == new.from.ip() && old.to.ip() == new.to.ip();
        let is_related = old.to == new.to || (same_hosts && start <= last.time + REROUTE);
        let is_beside = |arrival: &Arrival| (start + OVERLAP..end).contains(&arrival.time);
        is_related && last.time <= start + OVERLAP && !sources[old].iter().any(is_beside)
    }

    fn is_playable(&self) -> bool {
        let profile = self.profile();
        self.arrivals
            .iter()
            .any(|Arrival { packet, .. }| Codec::of_static_type(packet.payload_type).is_some())
            || self
                .arrivals
                .iter()
                .all(|arrival| Some(arrival.packet.payload_type) == profile.event_type)
    }

    /// What its dynamic payload types must mean, judging by their packets.
    pub fn profile(&self) -> Profile {
        let packets = || self.arrivals.iter().map(|arrival| arrival.packet);
        let codec = packets().find_map(|packet| Codec::of_static_type(packet.payload_type));
        let codec = codec.unwrap_or(Codec::G711(Law::ALaw));
        let dynamic_type_of = |fits: fn(usize) -> bool| {
            (96..128).find(|&kind| {
                let mut own = packets().filter(|packet| packet.payload_type == kind).peekable();
                own.peek().is_some() && own.all(|packet| fits(packet.payload.len()))
            })
        };
        let data_type = dynamic_type_of(|bytes| bytes > 0 && bytes.is_multiple_of(40));
        Profile {
            event_type: dynamic_type_of(|bytes| bytes == 4),
            data_type: if let Codec::G711(law) = codec { data_type.zip(Some(law)) } else { None },
            ..Profile::new(codec)
        }
    }
}

impl fmt::Display for Stream<'_> {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let Identity { ssrc, from, to } = self.identities[0];
        let kinds: BTreeSet<u8> = self.arrivals.iter().map(|a| a.packet.payload_type).collect();
        let names: Vec<String> = kinds.into_iter().map(payload_name).collect();
        let span = self.arrivals[self.arrivals.len() - 1].time - self.arrivals[0].time;
        write!(out, "{ssrc:#010x} ({ssrc})  {from} -> {to}  {}  ", names.join(", "))?;
        write!(out, "{} packets in {:.1} s", self.arrivals.len(), span.as_secs_f32())?;
        self.identities[1..].iter().try_for_each(|next| write!(out, ", then {:#010x}", next.ssrc))
    }
}

fn payload_name(payload_type: u8) -> String {
    let names = [(0, "PCMU"), (3, "GSM"), (8, "PCMA"), (9, "G.722"), (13, "CN"), (18, "G.729")];
    let name = names.iter().find(|(kind, _)| *kind == payload_type);
    name.map_or_else(|| format!("type {payload_type}"), |(_, name)| (*name).to_owned())
}

/// Reads an SSRC in decimal, or in hexadecimal after `0x`.
pub fn parse_ssrc(text: &str) -> Result<u32, String> {
    let lower = text.trim().to_ascii_lowercase();
    let parsed = lower.strip_prefix("0x").map_or(lower.parse(), |hex| u32::from_str_radix(hex, 16));
    parsed.map_err(|_| "an SSRC is a 32-bit number, such as 305419896 or 0x12345678".into())
}
