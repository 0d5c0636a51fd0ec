//! Sender and receiver reports (RFC 3550 6).

use std::time::Duration;

use crate::packet::RTCP_TYPES;
use crate::{Reception, Sent};

const SENDER_REPORT: u8 = 200;
const RECEIVER_REPORT: u8 = 201;
const DESCRIPTION: u8 = 202;
const GOODBYE: u8 = 203;
const CNAME: u8 = 1;
const SECONDS_FROM_1900_TO_1970: u64 = 2_208_988_800;

/// What the peer has said about our stream.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct PeerView {
    /// Packets that it never got.
    pub lost: i32,
    /// Its interarrival jitter, in samples.
    pub jitter: u32,
    /// The round trip, once it has answered a report of ours.
    pub round_trip: Option<Duration>,
}

/// The RTCP of one stream. Times count from 1970.
#[derive(Debug)]
pub struct Session {
    name: String,
    /// The counts of expected and received packets at the last report.
    reported: (u32, u32),
    /// The middle of the NTP time in the peer's last report, and of ours when it came.
    peer_reported: Option<(u32, u32)>,
    /// The peer's last report on our stream.
    pub peer_view: Option<PeerView>,
}

fn ntp_time(time: Duration) -> u64 {
    let fraction = (u64::from(time.subsec_nanos()) << 32) / 1_000_000_000;
    (time.as_secs() + SECONDS_FROM_1900_TO_1970) << 32 | fraction
}

fn middle(ntp_time: u64) -> u32 {
    (ntp_time >> 16) as u32
}

fn append(datagram: &mut Vec<u8>, kind: u8, count: usize, words: &[u32]) {
    datagram.extend([0x80 | count as u8, kind]);
    datagram.extend((words.len() as u16).to_be_bytes());
    datagram.extend(words.iter().flat_map(|word| word.to_be_bytes()));
}

impl Session {
    /// The canonical name is made from `random`, so it tells nothing of the host (RFC 7022).
    pub fn new(random: u64) -> Self {
        Self {
            name: format!("{random:016x}"),
            reported: (0, 0),
            peer_reported: None,
            peer_view: None,
        }
    }

    /// A compound packet: a sender report, the name, and if `leaving`, a goodbye.
    pub fn report(
        &mut self,
        now: Duration,
        sent: Sent,
        heard: Option<Reception>,
        leaving: bool,
    ) -> Vec<u8> {
        let time = ntp_time(now);
        let mut words = vec![
            sent.ssrc,
            (time >> 32) as u32,
            time as u32,
            sent.timestamp,
            sent.packets,
            sent.octets,
        ];
        words.extend(heard.iter().flat_map(|heard| self.report_block(heard, middle(time))));
        let mut datagram = Vec::new();
        append(&mut datagram, SENDER_REPORT, usize::from(heard.is_some()), &words);

        let mut item = [&[CNAME, self.name.len() as u8], self.name.as_bytes()].concat();
        item.resize((item.len() + 1).next_multiple_of(4), 0);
        let item = item.as_chunks().0.iter().map(|&word| u32::from_be_bytes(word));
        append(
            &mut datagram,
            DESCRIPTION,
            1,
            &[sent.ssrc].into_iter().chain(item).collect::<Vec<_>>(),
        );
        if leaving {
            append(&mut datagram, GOODBYE, 1, &[sent.ssrc]);
        }
        datagram
    }

    fn report_block(&mut self, heard: &Reception, now: u32) -> [u32; 6] {
        let before = std::mem::replace(&mut self.reported, (heard.expected, heard.received));
        let expected = u64::from(heard.expected.saturating_sub(before.0));
        let missed = expected.saturating_sub(heard.received.saturating_sub(before.1).into());
        let fraction = (256 * missed / expected.max(1)).min(255) as u32;
        let lost =
            (heard.expected.wrapping_sub(heard.received) as i32).clamp(-0x80_0000, 0x7f_ffff);
        let (last_report, delay) =
            self.peer_reported.map_or((0, 0), |(theirs, came)| (theirs, now.wrapping_sub(came)));
        let losses = fraction << 24 | lost as u32 & 0xff_ffff;
        [heard.ssrc, losses, heard.highest_sequence, heard.jitter as u32, last_report, delay]
    }

    /// Takes a compound packet from the peer; false if it is malformed.
    pub fn receive(&mut self, mut datagram: &[u8], now: Duration, own_ssrc: u32) -> bool {
        let now = middle(ntp_time(now));
        let mut packets = 0;
        while let Some((&[flags, kind, high, low], rest)) = datagram.split_first_chunk() {
            let length = 4 * usize::from(u16::from_be_bytes([high, low]));
            let Some((body, rest)) = rest.split_at_checked(length) else { return false };
            if flags >> 6 != 2 || !RTCP_TYPES.contains(&(kind ^ 0x80)) {
                return false;
            }
            let words: Vec<u32> =
                body.as_chunks().0.iter().map(|&word| u32::from_be_bytes(word)).collect();
            let blocks = match (kind, words.as_slice()) {
                (SENDER_REPORT, [_, seconds, fraction, _, _, _, blocks @ ..]) => {
                    self.peer_reported = Some((seconds << 16 | fraction >> 16, now));
                    blocks
                }
                (RECEIVER_REPORT, [_, blocks @ ..]) => blocks,
                _ => &[],
            };
            let mut blocks = blocks.as_chunks().0.iter().take(usize::from(flags & 31));
            if let Some(&[_, losses, _, jitter, last_report, delay]) =
                blocks.find(|block| block[0] == own_ssrc)
            {
                let units = now.wrapping_sub(last_report).wrapping_sub(delay) as i32;
                let round_trip =
                    (last_report != 0).then(|| Duration::from_secs(units.max(0) as u64) / 65536);
                self.peer_view =
                    Some(PeerView { lost: (losses << 8) as i32 >> 8, jitter, round_trip });
            }
            (datagram, packets) = (rest, packets + 1);
        }
        packets > 0 && datagram.is_empty()
    }
}
