//! The commands that need no real time.

use std::path::Path;
use std::process::Command;

use tdm_spans::CardType;
use tdm_spans::model::Model;
use tdmd::{Daemon, Options};

/// Whether it succeeded, and all that it printed.
fn tdmctl(folder: &Path, arguments: &str) -> (bool, String) {
    let mut command = Command::new(env!("CARGO_BIN_EXE_tdmctl"));
    command.args(arguments.split(' ')).current_dir(folder).env("TDMD_SOCKET", "socket");
    let output = command.output().unwrap();
    (output.status.success(), String::from_utf8([output.stdout, output.stderr].concat()).unwrap())
}

#[track_caller]
fn assert_says(outcome: (bool, String), succeeds: bool, text: &str) {
    assert!(outcome.0 == succeeds && outcome.1.contains(text), "{outcome:?}");
}

#[test]
fn a_generated_file_is_checked_loaded_and_shown() {
    let folder = tempfile::tempdir().unwrap();
    let (run, file) =
        (|arguments| tdmctl(folder.path(), arguments), folder.path().join("system.conf"));
    assert_says(run("status"), false, "tdmd is not running at socket");

    std::fs::write(&file, "").unwrap();
    let mut options = Options::new(folder.path().join("socket"));
    options.models.push(Model::new(CardType::TE235, "-TEST"));
    options.models[0].cable_pairs();
    (options.config, options.lockstep) = (Some(file.clone()), true);
    options.settings.lock_memory = false;
    let daemon = Daemon::start(options).unwrap();
    assert_says(run("status"), true, "not set up");

    assert_says(run("genconf system.conf"), false, "File exists");
    std::fs::remove_file(&file).unwrap();
    assert_says(run("genconf system.conf --zone xx"), false, "no tone zone `xx`");
    assert_says(run("genconf system.conf --line-mode t1 --zone mx"), true, "");
    assert_says(run("check system.conf"), true, "span=2,2,0,esf,b8zs\nbchan=25-47\ndchan=48\n");
    assert_says(run("reload"), true, "");
    assert_says(run("status"), true, "0 of 48 configured timeslots are open");

    std::fs::write(&file, "span=1,0,0,esf,b8zs\ne&m=1\nbchan=99").unwrap();
    assert_says(run("check system.conf"), false, "system.conf:3: channel 99 does not exist");
    assert_says(run("reload"), false, "system.conf:3: channel 99 does not exist");
    std::fs::write(&file, "span=1,0,0,esf,b8zs\nspan=2,0,0,esf,b8zs\ne&m=1,25").unwrap();
    assert_says(run("reload"), true, "");
    daemon.advance(100);
    assert_says(run("status"), true, "e&m   mulaw  0000  0000  on_hook");
    assert_says(run("capture 1 --out x.pcap"), false, "channel 1 is e&m");

    assert_says(run("cable pull 1"), true, "");
    daemon.advance(3000);
    let status: serde_json::Value = serde_json::from_str(&run("status --json").1).unwrap();
    assert_eq!(
        (&status["spans"][1]["state"], &status["channels"][24]["number"]),
        (&"red".into(), &25.into())
    );
}

#[test]
fn the_demo_refuses_files_that_it_cannot_use() {
    let folder = tempfile::tempdir().unwrap();
    tdm_files::write_wav(folder.path().join("silent.wav"), &[&[0; 800]]).unwrap();
    assert_says(tdmctl(folder.path(), "demo --far silent.wav"), false, "silent.wav is silent");
    assert_says(tdmctl(folder.path(), "demo --near missing.wav"), false, "missing.wav");
}
