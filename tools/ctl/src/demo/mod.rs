//! `tdmctl demo`: 120 calls with echo, from a client process through the daemon to a modelled card.

mod caller;
mod measure;

use std::io::{Read, Write};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use tdm_client::Client;
use tdm_client::protocol::Status;
use tdm_dsp::g711::Law;
use tdm_dsp::rng::Rng;
use tdm_dsp::sim::{EchoPath, Hybrid, talker};
use tdm_spans::CardType;
use tdm_spans::model::{FarEnd, Model};
use tdmd::{Daemon, Options};

pub use caller::run_client;
use measure::Call;

const CALLS: usize = 120;
const SECOND: usize = 8000;
/// The softswitch's side talks throughout; the line's side joins in near the end.
const CALL_SAMPLES: usize = 8 * SECOND;
const DOUBLE_TALK_FROM: usize = 13 * SECOND / 2;
/// The lines are recorded from a little before the calls until after them.
const RECORDED_MS: usize = 14_000;
/// The ring would find its depth by underruns, which a call of a few seconds has no time for.
const RING_MS: u32 = 10;
const SPEECH_DBM0: f32 = -19.0;
const NOISE_DBM0: f32 = -68.0;
/// The most of a user's recording that is used.
const MAX_SPEECH_SAMPLES: usize = 600 * SECOND;

#[derive(clap::Args)]
pub struct Arguments {
    /// Speech that the softswitch sends, and whose echo comes back [default: synthetic]
    #[arg(long, value_name = "WAV")]
    far: Option<PathBuf>,
    /// Speech of the person on the line, who interrupts [default: synthetic]
    #[arg(long, value_name = "WAV")]
    near: Option<PathBuf>,
    /// Where to write before.wav, after.wav and far.wav [default: a new temporary folder]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
}

/// The span and position of a call's timeslot: each E1 has 30, on both sides of its D-channel.
fn timeslot(call: usize) -> (usize, usize) {
    (call / 30, call % 30 + usize::from(call % 30 >= 15))
}

fn channel_number(call: usize) -> u32 {
    (31 * timeslot(call).0 + timeslot(call).1 + 1) as u32
}

/// A few calls run as real ones do. The rest have no NLP, which would hide what the filter leaves.
fn has_nlp(call: usize) -> bool {
    call.is_multiple_of(12)
}

pub fn run(arguments: &Arguments) -> Result<()> {
    env_logger::Builder::new()
        .parse_filters("tdmd::daemon=warn")
        .format(|out, record| writeln!(out, "note: {}", record.args()))
        .init();
    let (far, near) = (speech(arguments.far.as_deref(), 1)?, speech(arguments.near.as_deref(), 2)?);
    let out = match &arguments.out {
        Some(out) => std::fs::create_dir_all(out)
            .map(|()| out.clone())
            .with_context(|| format!("cannot create {}", out.display()))?,
        None => tempfile::Builder::new().prefix("tdmd-demo-").tempdir()?.keep(),
    };
    println!(
        "Holding {CALLS} calls for {} s on a modelled TE435 with four E1 spans.",
        CALL_SAMPLES / SECOND
    );
    println!("Each line has a G.168 hybrid with 6 to 15 dB of loss, 1 to 110 ms away.\n");

    let model = Model::new(CardType::TE435, "-DEMO");
    model.cable_pairs();
    let folder = tempfile::tempdir()?;
    let mut options = Options::new(folder.path().join("socket"));
    options.models.push(model.clone());
    options.settings.card.min_depth_ms = RING_MS;
    let daemon = Daemon::start(options.clone())?;
    let delays = attach_lines(&model, &near);
    let (heard, load) = hold_calls(&daemon, &options.socket, &far)?;
    drop(daemon);

    let calls = heard.chunks(CALL_SAMPLES).enumerate().map(|(index, heard)| {
        let (span, position) = timeslot(index);
        let line = model.detach(span, position).context("a line is missing")?.into_recording();
        Call::align(index, line, heard, delays[index])
    });
    let calls = calls.collect::<Result<Vec<_>>>()?;
    measure::report(&calls, &far, &load)?;
    calls[0].save(&out)?;
    println!("\nListen to before.wav and after.wav in {}", out.display());
    Ok(())
}

fn speech(file: Option<&Path>, seed: u64) -> Result<Vec<i16>> {
    let Some(file) = file else {
        return Ok(talker::synthetic_speech(seed, 60 * SECOND, SPEECH_DBM0));
    };
    let audio = tdm_files::read_audio(file)?;
    audio.warnings.iter().for_each(|warning| eprintln!("warning: {warning}"));
    let mut samples = audio.into_mono();
    let loudest = samples.iter().map(|sample| sample.unsigned_abs()).max().unwrap_or(0);
    ensure!(loudest > 16, "{} is silent: give a recording of speech", file.display());
    samples.drain(
        ..samples.iter().position(|sample| sample.unsigned_abs() > loudest / 30).unwrap_or(0),
    );
    samples.truncate(MAX_SPEECH_SAMPLES);
    Ok(talker::at_active_level(&samples, SPEECH_DBM0))
}

/// Each call says another part of the speech, which starts again when it runs out.
fn part_for(call: usize, speech: &[i16]) -> impl Iterator<Item = i16> + '_ {
    speech[call * speech.len() / CALLS..].iter().chain(speech.iter().cycle()).copied()
}

/// Puts a hybrid, noise and a talker on each timeslot, and returns the hybrids' delays.
fn attach_lines(model: &Model, near: &[i16]) -> Vec<usize> {
    let mut rng = Rng::new(168);
    let lines: Vec<_> = (0..CALLS)
        .map(|call| {
            let delay_ms = if call == 0 { 90 } else { 1 + rng.below(110) };
            let path = EchoPath::new(
                Hybrid::ALL[call % Hybrid::ALL.len()],
                rng.uniform(6.0..15.0),
                8 * delay_ms,
            );
            let silence = std::iter::repeat_n(0, DOUBLE_TALK_FROM);
            let talk: Arc<[i16]> =
                silence.chain(part_for(call, near)).take(8 * RECORDED_MS).collect();
            let line = FarEnd::new(Law::ALaw)
                .echoing(path)
                .talking(talk, 0)
                .with_noise(NOISE_DBM0, rng.bits());
            (line.recording_for(RECORDED_MS), delay_ms)
        })
        .collect();
    let attach = |(call, (line, delay_ms))| {
        model.attach(timeslot(call).0, timeslot(call).1, line);
        delay_ms
    };
    lines.into_iter().enumerate().map(attach).collect()
}

/// What the daemon said before the calls and at their end.
struct Load {
    before: Status,
    after: Status,
    elapsed: Duration,
    model_time: Duration,
}

/// Runs this program again as the client, and returns what it heard, call after call.
fn hold_calls(daemon: &Daemon, socket: &Path, far: &[i16]) -> Result<(Vec<i16>, Load)> {
    let client = Client::connect(socket)?;
    let mut command = Command::new(std::env::current_exe()?);
    command
        .arg("demo-client")
        .arg("--socket")
        .arg(socket)
        .stdin(Stdio::piped())
        .stdout(Stdio::piped());
    let (before, start, model_before) = (client.status()?, Instant::now(), daemon.model_time());
    let mut caller = command.spawn().context("cannot start the client process")?;
    let (mut input, mut output) =
        caller.stdin.take().zip(caller.stdout.take()).context("no pipes")?;
    input.write_all(&caller::to_bytes(far))?;
    drop(input);
    // The client keeps its calls open until all that it heard has been read.
    let mut heard = vec![0; 2 * CALLS * CALL_SAMPLES];
    output.read_exact(&mut heard[..1]).context("the client process failed")?;
    let (elapsed, model_time) = (start.elapsed(), daemon.model_time() - model_before);
    let load = Load { before, after: client.status()?, elapsed, model_time };
    output.read_exact(&mut heard[1..])?;
    ensure!(caller.wait()?.success(), "the client process failed");
    Ok((caller::to_samples(&heard), load))
}
