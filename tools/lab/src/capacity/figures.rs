//! What the benchmark reads from the daemon and the kernel, and what it makes of that.

use std::fmt;
use std::time::Duration;

use anyhow::Context;
use nix::time::{ClockId, clock_getcpuclockid};
use nix::unistd::Pid;
use serde::Serialize;
use tdm_client::Client;
use tdm_client::protocol::Status;
use tdmd::Daemon;

pub struct Snapshot {
    status: Status,
    /// The processor time of this process, which holds the daemon and the models.
    process: Duration,
    model: Duration,
    client: Duration,
    resident_kib: u64,
}

impl Snapshot {
    pub fn take(
        daemon: &Daemon,
        observer: &Client,
        client_pid: Option<u32>,
    ) -> anyhow::Result<Self> {
        let client_clock =
            client_pid.map(|pid| clock_getcpuclockid(Pid::from_raw(pid as i32))).transpose()?;
        Ok(Self {
            process: ClockId::CLOCK_PROCESS_CPUTIME_ID.now()?.into(),
            model: daemon.model_time(),
            client: client_clock
                .map(ClockId::now)
                .transpose()?
                .map_or(Duration::ZERO, Duration::from),
            resident_kib: resident_kib().context("cannot read VmRSS in /proc/self/status")?,
            status: observer.status()?,
        })
    }

    fn underruns(&self) -> u64 {
        self.status.cards.iter().map(|card| card.underruns).sum()
    }
}

fn resident_kib() -> Option<u64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    status
        .lines()
        .find_map(|line| line.strip_prefix("VmRSS:"))?
        .split_whitespace()
        .next()?
        .parse()
        .ok()
}

/// Loads are shares of one core.
#[derive(Serialize)]
pub struct Figures {
    timeslots: usize,
    pub calls_held: usize,
    seconds: f64,
    vector_path: String,
    realtime: bool,
    /// By the daemon's and the client's processor time together, system calls included.
    timeslots_per_core: f64,
    daemon_load: f64,
    client_load: f64,
    model_load: f64,
    tick_median_us: u32,
    tick_p999_us: u32,
    tick_worst_us: u32,
    late_ticks: u64,
    shed_ticks: u64,
    underruns: u64,
    kib_per_timeslot: f64,
    /// Shows that the cancellers were at work.
    median_enhancement_db: Option<f32>,
}

impl Figures {
    pub fn new(
        timeslots: usize,
        elapsed: Duration,
        [before_calls, start, end]: [&Snapshot; 3],
    ) -> Self {
        let load =
            |time: fn(&Snapshot) -> Duration| (time(end) - time(start)).div_duration_f64(elapsed);
        let (model_load, client_load) =
            (load(|snapshot| snapshot.model), load(|snapshot| snapshot.client));
        let daemon_load = load(|snapshot| snapshot.process) - model_load;
        let calls = || end.status.channels.iter().filter_map(|channel| channel.call.as_ref());
        let mut enhancements_db: Vec<f32> = calls()
            .filter_map(|call| Some(call.echo.as_ref()?.enhancement_db.unwrap_or(0.0)))
            .collect();
        enhancements_db.sort_by(f32::total_cmp);
        let (first, engine) = (&start.status.engine, &end.status.engine);
        Self {
            timeslots,
            calls_held: calls().count(),
            seconds: elapsed.as_secs_f64(),
            vector_path: engine.vector_path.clone(),
            realtime: engine.realtime,
            timeslots_per_core: timeslots as f64 / (daemon_load + client_load),
            daemon_load,
            client_load,
            model_load,
            tick_median_us: engine.median_tick_us,
            tick_p999_us: engine.p999_tick_us,
            tick_worst_us: engine.worst_tick_us,
            late_ticks: engine.late_ticks - first.late_ticks,
            shed_ticks: engine.shed_ticks - first.shed_ticks,
            underruns: end.underruns() - start.underruns(),
            kib_per_timeslot: end.resident_kib.saturating_sub(before_calls.resident_kib) as f64
                / timeslots as f64,
            median_enhancement_db: enhancements_db.get(enhancements_db.len() / 2).copied(),
        }
    }
}

impl fmt::Display for Figures {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let Self { timeslots, calls_held, seconds, vector_path, timeslots_per_core, .. } = self;
        writeln!(
            out,
            "{calls_held} calls on {timeslots} timeslots for {seconds:.0} s on {vector_path}: {timeslots_per_core:.0} timeslots per core"
        )?;
        let [daemon, client, model] =
            [self.daemon_load, self.client_load, self.model_load].map(|load| 100.0 * load);
        writeln!(
            out,
            "load: daemon {daemon:.1} % of a core, client {client:.1} %; apart from those, the model {model:.1} %"
        )?;
        let Self {
            tick_median_us,
            tick_p999_us,
            tick_worst_us,
            late_ticks,
            shed_ticks,
            underruns,
            ..
        } = self;
        writeln!(
            out,
            "tick: median {tick_median_us} µs, 99.9th percentile {tick_p999_us} µs, worst {tick_worst_us} µs"
        )?;
        writeln!(
            out,
            "missed: {underruns} underruns; {late_ticks} ticks were caught up, and {shed_ticks} shed learning"
        )?;
        write!(out, "memory: {:.0} KiB a timeslot", self.kib_per_timeslot)?;
        if let Some(enhancement_db) = self.median_enhancement_db {
            write!(
                out,
                "\necho: the median call has {enhancement_db:.1} dB removed before the NLP"
            )?;
        }
        if !self.realtime {
            write!(
                out,
                "\nnote: without real-time priority, the tick times show the machine's other work too"
            )?;
        }
        Ok(())
    }
}
