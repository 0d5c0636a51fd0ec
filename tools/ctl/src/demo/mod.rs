//! `tdmctl demo`: 120 calls with echo, from a client process through the daemon to a modelled card.

mod caller;
mod measure;

use std::io::{Read, Write};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use tdm_client::Client;
use tdm_client::protocol::Status;
use tdm_dsp::CHUNK_SAMPLES;
use tdm_dsp::sim::talker;
use tdm_spans::model::Model;
use tdmd::Daemon;
use tdmd::rehearsal::{self, SPEECH_DBM0, channel_number};

pub use caller::run_client;
use measure::Call;

const CALLS: usize = 120;
const SECOND: usize = 8000;
/// The softswitch's side talks throughout; the line's side joins in near the end.
const CALL_SAMPLES: usize = 8 * SECOND;
const DOUBLE_TALK_FROM: usize = 13 * SECOND / 2;
/// The lines are recorded from a little before the calls until after them.
const RECORDED_MS: usize = 14_000;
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

    let folder = tempfile::tempdir()?;
    let options = rehearsal::options(folder.path().join("socket"), CALLS);
    let daemon = Daemon::start(options.clone())?;
    let delays = attach_lines(&options.models, &near);
    let (heard, load) = hold_calls(&daemon, &options.socket, &far)?;
    drop(daemon);

    let calls = heard.chunks(CALL_SAMPLES).enumerate().map(|(index, heard)| {
        let line = rehearsal::detach(&options.models, index).context("a line is missing")?;
        Call::align(index, line.into_recording(), heard, delays[index])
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

/// Puts a line with a talker on each timeslot, and returns the hybrids' delays.
fn attach_lines(models: &[Model], near: &[i16]) -> Vec<usize> {
    // All are built first, so that the talkers begin together.
    let lines: Vec<_> = (0..CALLS)
        .map(|call| {
            let (line, delay_ms) = rehearsal::line(call);
            let silence = std::iter::repeat_n(0, DOUBLE_TALK_FROM);
            let talk = silence.chain(part_for(call, near)).take(CHUNK_SAMPLES * RECORDED_MS);
            (line.talking(talk.collect(), 0).recording_for(RECORDED_MS), delay_ms)
        })
        .collect();
    let attach = |(call, (line, delay_ms))| {
        rehearsal::attach(models, call, line);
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
