//! Captures in the forms users have them.

use std::time::Duration;

use tdm_dsp::rng::Rng;
use tdm_files::Capture;

const UDP: &[u8] = b"\x0f\xa0\x0f\xa2\x00\x0d\x00\x00hello";

fn ipv4() -> Vec<u8> {
    [b"\x45\0\0\x21\0\0\0\0\x40\x11\0\0\xc0\0\x02\x01\xc0\0\x02\x02", UDP].concat()
}

fn ipv6() -> Vec<u8> {
    let address = |last| [&b"\x20\x01\x0d\xb8"[..], &[0; 11], &[last]].concat();
    [&b"\x60\0\0\0\0\x0d\x11\x40"[..], &address(1), &address(2), UDP].concat()
}

fn words(words: &[u32], big_endian: bool) -> Vec<u8> {
    words
        .iter()
        .flat_map(|word| if big_endian { word.to_be_bytes() } else { word.to_le_bytes() })
        .collect()
}

/// Two copies of a frame, 1.5 and 2.5 s after 1970.
fn files(link_type: u32, frame: &[u8]) -> [Vec<u8>; 3] {
    let length = frame.len() as u32;
    let pcap = |magic, version, half_second, big_endian| {
        let record =
            |seconds| [&words(&[seconds, half_second, length, length], big_endian), frame].concat();
        [words(&[magic, version, 0, 0, 65535, link_type], big_endian), record(1), record(2)]
            .concat()
    };
    let padded = length.next_multiple_of(4);
    let block = |micros| {
        let padding = vec![0; (padded - length) as usize];
        [
            &words(&[6, 32 + padded, 0, 0, micros, length, length], false),
            frame,
            &padding,
            &words(&[32 + padded], false),
        ]
        .concat()
    };
    let headers =
        words(&[0x0a0d_0d0a, 28, 0x1a2b_3c4d, 1, !0, !0, 28, 1, 20, link_type, 0, 20], false);
    [
        pcap(0xa1b2_c3d4, 0x4_0002, 500_000, false),
        pcap(0xa1b2_3c4d, 0x2_0004, 500_000_000, true),
        [headers, block(1_500_000), block(2_500_000)].concat(),
    ]
}

#[test]
fn every_format_link_and_protocol_gives_the_same_datagram() {
    for (ip, kind, from) in
        [(ipv4(), *b"\x08\0", "192.0.2.1:4000"), (ipv6(), *b"\x86\xdd", "[2001:db8::1]:4000")]
    {
        let links: [(u32, &[&[u8]]); 8] = [
            (1, &[&[0; 12], &kind]),
            (1, &[&[0; 12], b"\x81\0\0\x07", &kind]),
            (1, &[&[0; 12], b"\x88\xa8\0\x07\x81\0\0\x08", &kind]),
            (1, &[&[0; 12], b"\x88\x64", &[0; 8]]),
            (113, &[&[0; 14], &kind]),
            (276, &[&kind, &[0; 18]]),
            (0, &[&[2, 0, 0, 0]]),
            (101, &[]),
        ];
        for (link_type, header) in links {
            for file in files(link_type, &[header.concat(), ip.clone(), vec![0; 6]].concat()) {
                let capture = Capture::parse(&file).unwrap();
                let datagram = capture.frames[1].datagram().unwrap();
                assert_eq!(
                    (datagram.time, datagram.payload),
                    (Duration::from_millis(2500), &b"hello"[..])
                );
                assert_eq!((datagram.from.to_string().as_str(), capture.warnings.len()), (from, 0));
            }
        }
    }
}

#[test]
fn a_truncated_capture_gives_what_it_holds_with_a_warning() {
    for file in files(101, &ipv4()) {
        let capture = Capture::parse(&file[..file.len() - 9]).unwrap();
        assert_eq!(capture.frames.len(), 1);
        assert!(capture.warnings[0].contains("truncated"));
        assert!(Capture::parse(&file[..10]).unwrap_err().contains("truncated header"));
    }
    assert!(Capture::parse(b"\x1f\x8b\x08 and so on").unwrap_err().contains("unpack"));
}

#[test]
fn damaged_captures_give_no_more_than_they_hold() {
    let mut rng = Rng::new(8);
    let samples =
        [files(1, &[&[0; 12], &b"\x08\0"[..], &ipv4()].concat()), files(101, &ipv6())].concat();
    for _ in 0..30_000 {
        let mut file = samples[rng.below(samples.len())].clone();
        for _ in 0..3 {
            let at = rng.below(file.len());
            file[at] = [0, 0xff, rng.bits() as u8][rng.below(3)];
        }
        for frame in Capture::parse(&file).iter().flat_map(|capture| &capture.frames) {
            assert!(frame.datagram().is_none_or(|datagram| datagram.payload.len() < file.len()));
        }
    }
}
