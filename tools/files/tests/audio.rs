//! Recordings in the forms users have them.

use std::f32::consts::TAU;

use tdm_dsp::g711::Law;
use tdm_dsp::level::rms_dbm0;
use tdm_dsp::rng::Rng;
use tdm_files::{Audio, WavWriter, read_audio, write_wav};

fn wav(coding: u16, channels: u16, rate: u32, bits: u16, block: u16, data: &[u8]) -> Vec<u8> {
    let mut bytes = b"RIFF\0\0\0\0WAVELIST\x03\0\0\0odd\0fmt \x10\0\0\0".to_vec();
    bytes.extend([coding, channels].iter().flat_map(|field| field.to_le_bytes()));
    bytes.extend([rate, 0].iter().flat_map(|field| field.to_le_bytes()));
    bytes.extend([block, bits].iter().flat_map(|field| field.to_le_bytes()));
    [&bytes, b"data".as_slice(), &(data.len() as u32).to_le_bytes(), data].concat()
}

fn mono(bytes: &[u8], extension: &str) -> Vec<i16> {
    Audio::parse(bytes, extension).unwrap().into_mono()
}

#[test]
fn every_plain_coding_gives_the_same_sample() {
    let codings: [(u16, &[u8]); 6] = [
        (1, &[0x40]),
        (1, &[0, 0xc0]),
        (1, &[0, 0, 0xc0]),
        (1, &[0, 0, 0, 0xc0]),
        (3, &(-0.5f32).to_le_bytes()),
        (3, &(-0.5f64).to_le_bytes()),
    ];
    for (coding, data) in codings {
        let width = data.len() as u16;
        assert_eq!(mono(&wav(coding, 1, 8000, 8 * width, width, data), "wav"), [-16384]);
    }
    assert_eq!(mono(&[0, 0xc0], "SLN"), [-16384]);
    for (coding, extension, law) in [(6, "al", Law::ALaw), (7, "ul", Law::MuLaw)] {
        assert_eq!(mono(&wav(coding, 1, 8000, 8, 1, &[0x21]), "wav"), [law.decode(0x21)]);
        assert_eq!(mono(&[0x21], extension), [law.decode(0x21)]);
    }
}

#[test]
fn other_rates_keep_level_and_timing_and_do_not_alias() {
    let sine = |hz: f32, rate: u32| {
        (0..rate / 4).map(move |n| (8000.0 * (TAU * hz * n as f32 / rate as f32).sin()) as i16)
    };
    for rate in [11_025, 16_000, 44_100, 48_000] {
        let read = |hz| {
            let data: Vec<u8> = sine(hz, rate).flat_map(i16::to_le_bytes).collect();
            mono(&wav(1, 1, rate, 16, 2, &data), "wav")
        };
        let error: Vec<i16> =
            read(3400.0).iter().zip(sine(3400.0, 8000)).map(|(a, b)| a - b).collect();
        assert!(rms_dbm0(&error[100..1900]) < -65.0, "{rate}");
        assert!(rms_dbm0(&read(4300.0)[100..1900]) < -65.0, "{rate}");
    }
}

#[test]
fn written_files_read_back_even_when_cut_or_unfinished() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("call.wav");
    write_wav(&path, &[&[1, 2, 3], &[-1, -2]]).unwrap();
    let whole = read_audio(&path).unwrap();
    assert_eq!((whole.channels, whole.warnings), (vec![vec![1, 2, 3], vec![-1, -2, 0]], vec![]));

    let bytes = std::fs::read(&path).unwrap();
    let cut = Audio::parse(&bytes[..bytes.len() - 1], "wav").unwrap();
    assert_eq!(cut.channels, [[1, 2], [-1, -2]]);
    assert!(cut.warnings[0].contains("truncated"));

    WavWriter::create(&path, 1).unwrap().write(&[5, 6]).unwrap();
    assert_eq!(read_audio(&path).unwrap().channels, [[5, 6]]);
}

#[test]
fn files_finished_together_are_cut_to_the_shortest() {
    let folder = tempfile::tempdir().unwrap();
    let paths = ["mono.wav", "stereo.wav"].map(|name| folder.path().join(name));
    let mut writers = [0, 1].map(|at| WavWriter::create(&paths[at], at as u16 + 1).unwrap());
    writers.iter_mut().for_each(|writer| writer.write(&[1, 2, 3, 4]).unwrap());
    assert!(matches!(WavWriter::finish_together(writers.into()), (2, Ok(()))));
    let [mono, stereo] = paths.map(|path| read_audio(path).unwrap());
    assert_eq!((mono.channels, mono.warnings), (vec![vec![1, 2]], vec![]));
    assert_eq!(stereo.channels, [[1, 3], [2, 4]]);
}

#[test]
fn other_files_are_refused_by_name() {
    let problem = |bytes: &[u8]| Audio::parse(bytes, "wav").unwrap_err();
    assert!(problem(b"ID3\x04 and so on").contains("MP3"));
    assert!(problem(&wav(0x55, 1, 8000, 0, 1, &[0; 8])).contains("0x0055"));
    assert!(problem(&wav(1, 0, 8000, 16, 2, &[0; 8])).contains("0 channels"));
    assert!(problem(&wav(1, 1, 1, 16, 2, &[0; 8])).contains("1 Hz"));
}

#[test]
fn damaged_files_give_equal_channels_or_an_error() {
    let mut rng = Rng::new(4);
    for _ in 0..20_000 {
        let data: Vec<u8> = (0..140).map(|_| rng.bits() as u8).collect();
        let coding = [1, 2, 3, 6, 0x11, 0x31, 0xfffe][rng.below(7)];
        let [channels, bits, block] = [3, 40, 40].map(|bound| rng.below(bound) as u16);
        let mut bytes = wav(coding, channels, 8000, bits, block, &data);
        bytes[[12, 16, 19, 28, 35, 45, 52, 55][rng.below(8)]] = rng.bits() as u8;
        bytes.truncate(rng.below(400));
        if let Ok(audio) = Audio::parse(&bytes, "wav") {
            assert!(audio.channels.iter().all(|channel| channel.len() == audio.channels[0].len()));
        }
    }
}
