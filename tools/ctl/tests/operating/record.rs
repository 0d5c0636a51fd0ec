use std::os::unix::fs::PermissionsExt;

use tdm_dsp::g711::Law;
use tdm_dsp::level::rms_dbm0;
use tdm_dsp::sim::talker::synthetic_speech;

use crate::{Rig, assert_says, heard};

/// Rin, Sin and Sout, whose headers must be exact and whose lengths must be equal.
fn tracks(rig: &Rig) -> [Vec<i16>; 3] {
    let tracks = ["rin", "sin", "sout"].map(|name| {
        let path = rig.path(&format!("call/{name}.wav"));
        let samples = tdm_files::read_audio(&path).unwrap().into_mono();
        tdm_files::write_wav(rig.path("afresh.wav"), &[&samples]).unwrap();
        assert!(std::fs::read(&path).unwrap() == std::fs::read(rig.path("afresh.wav")).unwrap());
        assert_eq!(path.metadata().unwrap().permissions().mode() & 0o077, 0);
        samples
    });
    assert!(tracks.iter().all(|track| track.len() == tracks[0].len()));
    tracks
}

fn in_a_law(samples: Vec<i16>) -> Vec<i16> {
    samples.into_iter().map(|sample| Law::ALaw.decode(Law::ALaw.encode(sample))).collect()
}

fn speech() -> Vec<i16> {
    in_a_law(synthetic_speech(1, 30_000, -16.0))
}

fn contains(whole: &[i16], part: &[i16]) -> bool {
    whole.windows(part.len()).any(|window| window == part)
}

#[test]
fn a_recording_has_the_echo_at_its_true_delay_and_what_the_client_heard() {
    let rig = Rig::new("sim_echo=1:12:30");
    let mut call = rig.say(1, &speech(), true);
    rig.daemon.advance(107);
    let recorder = rig.start("record 1 --out call --seconds 3");
    rig.daemon.advance(3200);
    assert_says(recorder.finish(), true, "recorded 3.00 s");

    let [rin, sin, sout] = tracks(&rig);
    assert_eq!(rin.len(), 24_000);
    assert!(contains(&speech(), &rin));
    assert!(contains(&in_a_law(heard(&mut call)), &sout));
    assert!(rms_dbm0(&sin[16_000..]) - rms_dbm0(&sout[16_000..]) > 20.0);
    let likeness = |lag: &usize| {
        rin.iter().zip(&sin[*lag..]).map(|(&a, &b)| i64::from(a) * i64::from(b)).sum::<i64>().abs()
    };
    let lag_ms = (0..400).max_by_key(likeness).unwrap() as f32 / 8.0;
    let delay_ms = call.status().unwrap().call.unwrap().echo.unwrap().delay_ms.unwrap();
    assert!((lag_ms - delay_ms).abs() < 0.9, "{lag_ms} in the files, {delay_ms} on the line");

    assert_says(rig.run("record 1 --out call"), false, "rin.wav exists");
    assert_says(rig.run("record 16 --out other"), false, "use `tdmctl capture`");
    assert_says(rig.run("record 999 --out other"), false, "does not exist");
}

/// A limit on the size of files stands in for the disk: it needs no privilege.
#[test]
fn a_full_disk_leaves_valid_files_and_the_call_whole() {
    let rig = Rig::new("");
    let (_speaker, mut listener) = (rig.say(32, &speech(), false), rig.say(1, &[], false));
    let recorder = rig.spawn("ulimit -f 33; exec \"$0\" record 1 --out call");
    rig.daemon.advance(3000);
    let outcome = recorder.finish();
    assert_says(outcome.clone(), false, ".wav: File too large");
    assert_says(outcome, false, "s are kept in call");
    rig.daemon.advance(800);

    let [_, sin, sout] = tracks(&rig);
    assert!(sin.len() > 4000 && sin == sout && contains(&speech(), &sin[200..]));
    assert!(contains(&heard(&mut listener), &speech()));

    let recorder = rig.spawn("ulimit -f 0; exec \"$0\" record 1 --out none");
    rig.daemon.advance(2000);
    assert_says(recorder.finish(), false, "nothing is recorded");
    assert_eq!(std::fs::read_dir(rig.path("none")).unwrap().count(), 0);
}

#[test]
fn an_interrupted_recording_is_finished_properly() {
    let rig = Rig::new("");
    let recorder = rig.start("record 1 --out call");
    rig.daemon.advance(2000);
    while rig.path("call/sout.wav").metadata().unwrap().len() == 0 {
        std::thread::sleep(std::time::Duration::from_millis(10));
    }
    assert_says(recorder.stop(), true, "tdmlab cancel --rin rin.wav --sin sin.wav");
    assert!(!tracks(&rig)[0].is_empty());
}
