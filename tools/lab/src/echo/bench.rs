//! `tdmlab bench echo`: what many cancellers cost on one thread.

use std::hint::black_box;
use std::io::{Write, stdout};
use std::process::ExitCode;
use std::time::{Duration, Instant};

use serde::Serialize;
use tdm_dsp::echo::{Canceller, Config, Trainer, VectorPath};
use tdm_dsp::level::{db, mean_power};
use tdm_dsp::{CHUNK_SAMPLES, padded_chunk};

use super::Recordings;

const TICK: Duration = Duration::from_millis(1);

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    recordings: Recordings,
    /// How many separate cancellers to run, 1 to 20000
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=20_000))]
    channels: u16,
    /// The instructions to run on: avx512, avx2, neon or portable
    #[arg(long, value_name = "PATH", default_value_t)]
    vector: VectorPath,
    /// Start each channel at another point of the files, as on a live trunk, and wrap around
    #[arg(long)]
    stagger: bool,
    /// Run this often, and take each tick at its quickest: every run does the same work, so that
    /// leaves the machine's own pauses out of the tick times
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u8).range(1..))]
    runs: u8,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

struct Run {
    ticks: Vec<Duration>,
    most_left_power: f32,
    bytes_per_channel: usize,
}

#[derive(Serialize)]
struct Figures {
    channels: u16,
    vector_path: &'static str,
    audio_s: f64,
    busy_s: f64,
    channels_per_core: f64,
    tick_median_us: f64,
    tick_p999_us: f64,
    tick_worst_us: f64,
    late_ticks: usize,
    bytes_per_channel: usize,
    /// Sin over Sout on the channel that did worst, to show that all were cancelled.
    least_removed_db: f32,
}

impl Args {
    pub fn run(self) -> anyhow::Result<ExitCode> {
        let (rin, sin) = self.recordings.read()?;
        let figures = self.measure(&rin, &sin)?;
        let text = if self.json { serde_json::to_string(&figures)? } else { figures.describe() };
        writeln!(stdout(), "{text}")?;
        Ok(ExitCode::SUCCESS)
    }

    /// Unless staggered, every call needs learning in the same tick, which is the hardest case.
    fn run_once(&self, rin: &[i16], sin: &[i16]) -> anyhow::Result<Run> {
        let mut config = Config::default();
        config.vector_path = self.vector;
        let cancellers = (0..self.channels).map(|_| Ok((Canceller::new(config)?, 0i64)));
        let mut channels = cancellers.collect::<anyhow::Result<Vec<_>>>()?;
        let mut trainer = Trainer::new();

        let chunks = |samples: &'_ [i16]| {
            samples.chunks(CHUNK_SAMPLES).map(padded_chunk).collect::<Vec<_>>()
        };
        let call: Vec<_> = chunks(rin).into_iter().zip(chunks(sin)).collect();
        let twice = call.repeat(2);
        let lead_ms = if self.stagger { call.len() / channels.len() } else { 0 };
        let mut ticks = Vec::with_capacity(call.len());
        for ms in 0..call.len() {
            let start = Instant::now();
            trainer.start_tick();
            for (channel, (canceller, energy)) in channels.iter_mut().enumerate() {
                let (rin, sin) = black_box(&twice[ms + channel * lead_ms]);
                let sout = canceller.process(rin, sin);
                canceller.train(&mut trainer);
                *energy += sout.iter().map(|&sample| i64::from(sample).pow(2)).sum::<i64>();
            }
            ticks.push(start.elapsed());
        }

        let most_energy = channels.iter().map(|&(_, energy)| energy).max().unwrap_or(0);
        Ok(Run {
            ticks,
            most_left_power: most_energy as f32 / sin.len() as f32,
            bytes_per_channel: channels[0].0.memory_bytes(),
        })
    }

    fn measure(&self, rin: &[i16], sin: &[i16]) -> anyhow::Result<Figures> {
        let Run { mut ticks, most_left_power, bytes_per_channel } = self.run_once(rin, sin)?;
        let busy_s = ticks.iter().sum::<Duration>().as_secs_f64();
        for _ in 1..self.runs {
            let again = self.run_once(rin, sin)?.ticks;
            ticks.iter_mut().zip(again).for_each(|(tick, again)| *tick = again.min(*tick));
        }
        ticks.sort_unstable();
        let quantile_us =
            |share: f64| ticks[((ticks.len() - 1) as f64 * share) as usize].as_secs_f64() * 1e6;
        let audio_s = TICK.as_secs_f64() * ticks.len() as f64;
        Ok(Figures {
            channels: self.channels,
            vector_path: self.vector.name(),
            audio_s,
            busy_s,
            channels_per_core: f64::from(self.channels) * audio_s / busy_s,
            tick_median_us: quantile_us(0.5),
            tick_p999_us: quantile_us(0.999),
            tick_worst_us: quantile_us(1.0),
            late_ticks: ticks.iter().filter(|&&tick| tick > TICK).count(),
            bytes_per_channel,
            least_removed_db: db(mean_power(sin).max(1.0) / most_left_power.max(1.0)),
        })
    }
}

impl Figures {
    fn describe(&self) -> String {
        let Self {
            channels,
            vector_path,
            audio_s,
            busy_s,
            channels_per_core,
            tick_median_us,
            tick_p999_us,
            tick_worst_us,
            late_ticks,
            bytes_per_channel,
            least_removed_db,
        } = self;
        format!(
            "{channels} channels of {audio_s:.1} s took {busy_s:.3} s on {vector_path}: \
             {channels_per_core:.0} channels per core\n\
             tick: median {tick_median_us:.0} µs, 99.9th percentile {tick_p999_us:.0} µs, \
             worst {tick_worst_us:.0} µs, {late_ticks} over 1 ms\n\
             memory: {bytes_per_channel} bytes a channel\n\
             Sout is at least {least_removed_db:.1} dB below Sin on every channel"
        )
    }
}
