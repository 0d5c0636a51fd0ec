//! `tdmlab kpi calls`, on a capture with a recording, and live.

use std::fs::{self, File};
use std::io::{BufRead, BufReader, Read};
use std::process::{Command, Stdio};
use std::time::{Duration, SystemTime};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use tdm_client::{Client, Format, Options};
use tdm_dsp::tones::synth::{silence, tones};
use tdm_spans::CardType;
use tdm_spans::model::Model;

const TDMLAB: &str = env!("CARGO_BIN_EXE_tdmlab");

/// The LAPD frames of a SETUP and its CONNECT. The call's reference is its timeslot.
fn call(timeslot: u8) -> [Vec<u8>; 2] {
    let setup = [0, 1, 0, 0, 8, 2, 0, timeslot, 0x05, 0x18, 3, 0xa9, 0x83, 0x80 | timeslot];
    [setup.into(), vec![2, 1, 0, 0, 8, 2, 0x80, timeslot, 0x07]]
}

/// Each call is its timeslot, and the second since 1970 in which it is set up and answered.
fn capture(calls: &[(u8, u32)]) -> Vec<u8> {
    let mut file = [0xa1b2_c3d4, 0x4_0002, 0, 0, 65535, 203].map(u32::to_le_bytes).concat();
    for &(timeslot, second) in calls {
        for frame in call(timeslot) {
            let length = frame.len() as u32;
            file.extend([second, 0, length, length].map(u32::to_le_bytes).concat());
            file.extend(frame);
        }
    }
    file
}

fn result(json: &[u8], clause: &str) -> serde_json::Value {
    let lines = serde_json::Deserializer::from_slice(json).into_iter::<serde_json::Value>();
    lines.map(Result::unwrap).find(|line| line["test"] == clause).unwrap_or_default()
}

#[test]
fn a_recording_gives_the_media_delay_of_its_own_call() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("d.pcap"), capture(&[(5, 1001), (6, 1002)])).unwrap();
    let (wav, voice) = (folder.path().join("sin.wav"), tones(&[(400.0, -20.0)], 1300));
    tdm_files::write_wav(&wav, &[&[silence(2700), voice].concat()]).unwrap();
    let ended = SystemTime::UNIX_EPOCH + Duration::from_secs(1004);
    File::open(&wav).unwrap().set_modified(ended).unwrap();

    for (options, delay_ms, complaint) in [
        ("--audio-timeslot 6", Some(700.0), ""),
        ("", Some(1700.0), "name the recorded one with --audio-timeslot"),
        ("--audio-start 1001.5", Some(2200.0), ""),
        ("--audio-timeslot 7", None, "during sin.wav on timeslot 7"),
        ("--audio-start 2000", None, "no call was answered"),
        ("--audio-start nan", None, "is not a time"),
    ] {
        let arguments = format!("kpi calls d.pcap --json --audio sin.wav {options}");
        let mut command = Command::new(TDMLAB);
        let output =
            command.args(arguments.split_whitespace()).current_dir(&folder).output().unwrap();
        let errors = String::from_utf8(output.stderr).unwrap();
        assert_eq!(result(&output.stdout, "7.7")["value"].as_f64(), delay_ms, "{options}");
        assert!(
            errors.contains(complaint) && errors.is_empty() == complaint.is_empty(),
            "{errors}"
        );
    }
}

#[test]
fn a_live_call_on_a_timeslot_that_does_not_exist_is_counted_with_the_rest() {
    let folder = tempfile::tempdir().unwrap();
    let socket = folder.path().join("socket");
    let mut options = tdmd::Options::new(&socket);
    (options.lockstep, options.models) = (true, vec![Model::new(CardType::TE235, "-TEST")]);
    options.models[0].cable_pairs();
    options.settings.lock_memory = false;
    let daemon = tdmd::Daemon::start(options).unwrap();
    let client = Client::connect(&socket).unwrap();
    let mut far_end = client.open(47, &Options::new(Format::Hdlc)).unwrap();
    daemon.advance(100);

    let mut command = Command::new(TDMLAB);
    command.args(["kpi", "calls", "--live", "16", "--json"]).env("TDMD_SOCKET", &socket);
    let mut child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    let (mut errors, mut said) = (BufReader::new(child.stderr.take().unwrap()), String::new());
    errors.read_line(&mut said).unwrap();
    daemon.advance(100);
    [call(127), call(5)].concat().iter().for_each(|frame| far_end.write(frame).unwrap());
    daemon.advance(100);
    kill(Pid::from_raw(child.id() as i32), Signal::SIGINT).unwrap();

    let output = child.wait_with_output().unwrap();
    errors.read_to_string(&mut said).unwrap();
    assert!(said.contains("cannot listen to channel 127"), "{said}");
    assert_eq!(result(&output.stdout, "7.6")["detail"], "0 of 2 attempts");
}
