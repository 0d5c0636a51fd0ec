//! Configuration, recordings and captures.

use tdm_files::{Audio, Capture};
use tdm_tests::fuzz::fuzz;
use tdm_tests::signals::pattern;
use tdmd::config::Settings;

use crate::configuration::{EVERYTHING, plan};

#[test]
fn system_conf() {
    let utf16 = "\u{feff}span=1,0,0,d4,ami\r\nfxoks=1-24".encode_utf16().flat_map(u16::to_le_bytes);
    let seeds: [Vec<u8>; 4] = [
        EVERYTHING.into(),
        "span=1,1,0,cas,hdb3\ncas=1-15:1001\ne&me1=17-20\ndacsrbs=21-22:25\nunused=31".into(),
        "dynamic=eth,tdm0/02:00:00:00:00:01/3,24,1\nrawhdlc=1-4\nhardhdlc=5\nmulaw=6".into(),
        utf16.collect(),
    ];
    fuzz(4000, &seeds, |input| {
        let Ok(read) = plan(input) else { return false };
        let written = read.lines.to_string();
        assert_eq!(plan(written.as_bytes()).map(|again| again.lines.to_string()), Ok(written));
        true
    });
}

#[test]
fn tdmd_conf() {
    let seeds = [
        "threads=2\ncpus=2-3,5\npriority=70\ngroup=tdmd\ncards=a,b\nring_min_ms=3\nring_max_ms=12",
        "tail_ms=64\nnlp=off\njitter_min_ms=20\njitter_max_ms=200\njitter_fixed_ms=100",
        "red_alarm_ms=2500\nrecovery_ms=5000\nsim_echo=1-2,7:12.5:40\nmetrics=[::1]:9464",
    ];
    fuzz(4000, &seeds, |input| {
        let Ok(settings) = Settings::parse("s", input) else { return false };
        assert!((1..=64).contains(&settings.threads));
        assert!(tdm_dsp::echo::TAIL_RANGE_MS.contains(&settings.echo.tail_ms));
        assert!(settings.jitter.min_delay_ms <= settings.jitter.max_delay_ms);
        true
    });
}

fn words(words: &[u32]) -> Vec<u8> {
    words.iter().flat_map(|word| word.to_le_bytes()).collect()
}

fn wav(start: &[u8], [coding, channels, bits, block]: [u32; 4]) -> Vec<u8> {
    let format = [28, coding | channels << 16, 8000, 0, block | bits << 16, 22, 0, 1];
    [start, b"fmt ", &words(&format), b"data", &words(&[130]), &pattern(1, 130)].concat()
}

#[test]
fn recordings() {
    let long = [&b"RF64\0\0\0\0WAVEds64"[..], &words(&[16, 0, 0, 130, 0])].concat();
    let formats = [
        [1, 2, 16, 4],
        [3, 1, 32, 4],
        [6, 1, 8, 1],
        [2, 2, 4, 32],
        [0x11, 2, 4, 32],
        [0x31, 1, 0, 65],
        [0xfffe, 1, 24, 3],
    ];
    let mut seeds = Vec::from(formats.map(|format| wav(b"RIFF\0\0\0\0WAVE", format)));
    seeds.extend([wav(&long, formats[0]), pattern(2, 99)]);
    fuzz(2000, &seeds, |input| {
        let Ok(audio) = Audio::parse(input, "gsm") else { return false };
        let length = audio.channels[0].len();
        // GSM at 4 kHz expands the most.
        assert!(length <= 10 * input.len());
        assert!(audio.channels.iter().all(|channel| channel.len() == length));
        assert_eq!(audio.into_mono().len(), length);
        true
    });
}

#[test]
fn captures() {
    let ip = b"\x45\0\0\x22\0\0\0\0\x40\x11\0\0\xc0\0\x02\x01\xc0\0\x02\x02";
    let frame = [&[0; 12][..], b"\x08\0", ip, b"\x0f\xa0\x0f\xa2\0\x0e\0\0hello!"].concat();
    let section = [0x0a0d_0d0a, 28, 0x1a2b_3c4d, 1, !0, !0, 28];
    // With options for the resolution and the offset of its times.
    let interface = [1, 44, 1, 0, 0x1_0009, 9, 0x8_000e, 5, 0, 0, 44];
    let packet = [words(&[6, 80, 0, 1, 2, 48, 48]), frame.clone(), words(&[80])].concat();
    let seeds = [
        [words(&[0xa1b2_c3d4, 0x4_0002, 0, 0, 65535, 1, 1, 2, 48, 48]), frame].concat(),
        [words(&section), words(&interface), packet.repeat(2)].concat(),
    ];
    assert!(seeds.iter().all(|seed| Capture::parse(seed).unwrap().frames[0].datagram().is_some()));
    fuzz(20_000, &seeds, |input| {
        let Ok(capture) = Capture::parse(input) else { return false };
        assert!(capture.frames.is_sorted_by_key(|frame| frame.time));
        let datagrams = capture.frames.iter().filter_map(|frame| frame.datagram());
        assert!(datagrams.map(|datagram| datagram.payload.len()).sum::<usize>() < input.len());
        true
    });
}
