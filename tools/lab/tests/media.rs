//! `tdmlab detect`, `playout` and `kpi recordings`, as users run them.

use std::path::Path;
use std::process::Command;

use tdm_dsp::g711::Law;
use tdm_dsp::tones::Digit;
use tdm_dsp::tones::synth::{Answer, digit, silence};
use tdmrtp::Rtp;

/// The exit code, standard output and standard error.
fn tdmlab(folder: &Path, arguments: &str) -> (i32, String, String) {
    let mut command = Command::new(env!("CARGO_BIN_EXE_tdmlab"));
    let output = command.current_dir(folder).args(arguments.split(' ')).output().unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap();
    (output.status.code().unwrap(), text(output.stdout), text(output.stderr))
}

/// Streams of one octet repeated: the SSRC, which is that octet too, the port, and the packets' slots.
fn capture(streams: &[(u8, u16, std::ops::Range<u32>)]) -> Vec<u8> {
    let mut file = [0xa1b2_c3d4, 0x4_0002, 0, 0, 65535, 101].map(u32::to_le_bytes).concat();
    for (ssrc, port, slots) in streams {
        for (slot, sequence) in slots.clone().zip(1000 - u16::from(*ssrc)..) {
            let (timestamp, payload) = (160 * u32::from(sequence), &[*ssrc; 160]);
            let rtp = Rtp {
                marker: false,
                payload_type: 8,
                sequence,
                timestamp,
                ssrc: (*ssrc).into(),
                payload,
            };
            let ip = b"\x45\0\0\xc8\0\0\0\0\x40\x11\0\0\xc0\0\x02\x01\xc0\0\x02\x02";
            file.extend(
                [1 + slot / 50, slot % 50 * 20_000, 200, 200].map(u32::to_le_bytes).concat(),
            );
            file.extend(
                [&ip[..], &[*port, *port, 180, 0].map(u16::to_be_bytes).concat(), &rtp.to_bytes()]
                    .concat(),
            );
        }
    }
    file
}

#[test]
fn detect_prints_tones_decisions_and_digits_of_both_directions() {
    let folder = tempfile::tempdir().unwrap();
    let left = digit(Digit::from_char('#').unwrap(), -12.0, 60);
    let right = [silence(200), Answer::REVERSED.samples(-20.0, 1200), silence(8000)].concat();
    tdm_files::write_wav(folder.path().join("call.wav"), &[&left, &right]).unwrap();
    let (code, printed, _) = tdmlab(folder.path(), "detect call.wav --json");
    let lines: Vec<serde_json::Value> =
        printed.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    let events: Vec<&str> = lines.iter().map(|line| line["event"].as_str().unwrap()).collect();
    assert_eq!(
        events,
        ["dtmf", "ans", "vbd", "nlp_off", "ans_reversed", "ec_off", "ec_on", "nlp_on", "voice"]
    );
    assert_eq!(
        (code, &lines[0]["digit"], &lines[1]["direction"]),
        (0, &"#".into(), &"to_line".into())
    );
    assert!((1100..1200).contains(&lines[5]["ms"].as_u64().unwrap()));
}

#[test]
fn playout_follows_a_change_of_source_and_lists_rival_streams() {
    let folder = tempfile::tempdir().unwrap();
    let played = || tdm_files::read_audio(folder.path().join("out.wav")).unwrap().into_mono();
    let expected = [(Law::ALaw.silence(), 80), (1, 8000), (2, 4000), (3, 4000)];
    let expected: Vec<i16> =
        expected.iter().flat_map(|&(octet, count)| vec![Law::ALaw.decode(octet); count]).collect();
    let one_call = [(1, 4000, 0..50), (2, 4000, 50..75), (3, 4002, 75..100)];

    std::fs::write(folder.path().join("one.pcap"), capture(&one_call)).unwrap();
    assert_eq!(tdmlab(folder.path(), "playout one.pcap --out out.wav").0, 0);
    assert_eq!(played(), expected);

    let two_calls = capture(&[&one_call[..], &[(9, 5000, 10..100)]].concat());
    std::fs::write(folder.path().join("two.pcap"), &two_calls[..two_calls.len() - 5]).unwrap();
    let (code, _, complaint) = tdmlab(folder.path(), "playout two.pcap --out out.wav");
    assert!(
        code == 2
            && ["truncated", "--ssrc", "0x00000001", "0x00000009"]
                .iter()
                .all(|part| complaint.contains(part))
    );
    assert_eq!(tdmlab(folder.path(), "playout two.pcap --out out.wav --ssrc 0x1").0, 0);
    assert_eq!(played(), expected);
    assert!(
        tdmlab(folder.path(), "playout two.pcap --out out.wav --ssrc 7")
            .2
            .contains("no stream has SSRC")
    );
    assert!(tdmlab(folder.path(), "playout out.wav --out other.wav").2.contains("a WAV recording"));
}

#[test]
fn kpi_exits_1_when_what_was_sent_does_not_arrive() {
    let folder = tempfile::tempdir().unwrap();
    let said =
        [silence(600), tdm_dsp::sim::talker::synthetic_speech(1, 32_000, -20.0), silence(600)]
            .concat();
    tdm_files::write_wav(folder.path().join("said.wav"), &[&said]).unwrap();
    tdm_files::write_wav(folder.path().join("dead.wav"), &[&silence(5000)]).unwrap();
    assert_eq!(tdmlab(folder.path(), "kpi recordings said.wav said.wav --html page.html").0, 0);
    assert!(std::fs::read_to_string(folder.path().join("page.html")).unwrap().contains("<svg"));
    assert_eq!(tdmlab(folder.path(), "kpi recordings said.wav dead.wav").0, 1);
    assert!(
        tdmlab(folder.path(), "kpi recordings dead.wav said.wav").2.contains("holds no speech")
    );
}
