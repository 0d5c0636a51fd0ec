//! `tdmd.conf`: the settings that DAHDI lacks, kept apart so that `system.conf` stays valid for it.

use std::net::SocketAddr;
use std::path::Path;
use std::time::Duration;

use tdm_dsp::{echo, jitter};
use tdm_spans::CardOptions;

use super::Problems;
use super::text::{self, Notes, channels, fields, list, number, quoted, trim};

const MAX_THREADS: usize = 64;

/// Everything in `tdmd.conf`. `docs/configuration.md` explains each setting.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Settings {
    /// How many real-time threads share the spans.
    pub threads: usize,
    /// The processors to pin them to; the last ones available if empty.
    pub cpus: Vec<usize>,
    /// Their SCHED_FIFO priority; 0 for ordinary scheduling on any processor.
    pub priority: u8,
    /// Whether to lock the daemon's memory.
    pub lock_memory: bool,
    /// Whether the control socket uses io_uring where that is allowed.
    pub io_uring: bool,
    /// The group whose members may carry calls; the daemon's own if `None`.
    pub group: Option<String>,
    /// The group whose members may also listen in and reconfigure.
    pub admin_group: Option<String>,
    /// Where to serve Prometheus metrics, if anywhere.
    pub metrics: Option<SocketAddr>,
    /// Serial numbers or PCI addresses, in the order that the cards' spans are numbered.
    pub card_order: Vec<String>,
    /// The cards' rings and alarm times.
    pub card: CardOptions,
    /// The canceller that new calls get.
    pub echo: echo::Config,
    /// The jitter buffer that new calls get.
    pub jitter: jitter::Config,
    /// Hybrids on a modelled card's timeslots.
    pub simulated_echo: Vec<SimulatedEcho>,
    /// Whether a modelled card waits for a late daemon, where a real one would lose audio.
    pub patient_model: bool,
}

/// A `sim_echo=` line.
#[derive(Clone, Debug, PartialEq)]
pub struct SimulatedEcho {
    /// The channels that hear their own echo.
    pub channels: Vec<u32>,
    /// The echo return loss.
    pub loss_db: f32,
    /// The echo's delay.
    pub delay_ms: usize,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            threads: 1,
            cpus: Vec::new(),
            priority: 70,
            lock_memory: true,
            io_uring: true,
            group: None,
            admin_group: None,
            metrics: None,
            card_order: Vec::new(),
            card: CardOptions::default(),
            echo: echo::Config::default(),
            jitter: jitter::Config::default(),
            simulated_echo: Vec::new(),
            patient_model: false,
        }
    }
}

impl Settings {
    /// Reads a file.
    pub fn read(path: &Path) -> Result<Self, Problems> {
        Self::parse(&path.display().to_string(), &text::read_file(path)?)
    }

    /// Reads a file's content.
    pub fn parse(file: &str, bytes: &[u8]) -> Result<Self, Problems> {
        let (mut settings, mut notes) = (Self::default(), Notes::new(file));
        notes.read_lines(bytes, |_, key, value| settings.take(key, value));
        settings.threads = settings.threads.max(settings.cpus.len());
        if settings.card.min_depth_ms > settings.card.max_depth_ms {
            notes.error(0, "ring_min_ms is above ring_max_ms".into());
        } else if settings.jitter.min_delay_ms > settings.jitter.max_delay_ms {
            notes.error(0, "jitter_min_ms is above jitter_max_ms".into());
        } else if !settings.cpus.is_empty() && settings.threads > settings.cpus.len() {
            notes.error(0, "cpus must name a processor for each of the threads".into());
        }
        notes.finish().map(|_| settings)
    }

    fn take(&mut self, key: &str, value: &str) -> Result<(), String> {
        let switch = || match value.to_lowercase().as_str() {
            "on" | "yes" | "true" => Ok(true),
            "off" | "no" | "false" => Ok(false),
            _ => Err(format!("{key} must be on or off, not {}", quoted(value))),
        };
        let delay = || number(key, value, 0..=jitter::MAX_DELAY_MS);
        let time = || number(key, value, 0..=60_000).map(Duration::from_millis);
        match key {
            "threads" => self.threads = number(key, value, 1..=MAX_THREADS)?,
            "cpus" => {
                let cpus = list("a processor", value, 0..=1023)?.into_iter();
                self.cpus = cpus.take(MAX_THREADS).map(|cpu| cpu as usize).collect();
            }
            "priority" => self.priority = number(key, value, 0..=98)?,
            "lock_memory" => self.lock_memory = switch()?,
            "io_uring" => self.io_uring = switch()?,
            "group" => self.group = Some(value.into()),
            "admin_group" => self.admin_group = Some(value.into()),
            "metrics" => self.metrics = listening_address(value)?,
            "cards" => self.card_order = fields(value).into_iter().map(String::from).collect(),
            "ring_min_ms" => self.card.min_depth_ms = number(key, value, 2..=32)?,
            "ring_max_ms" => self.card.max_depth_ms = number(key, value, 2..=32)?,
            "red_alarm_ms" => self.card.red_after = time()?,
            "yellow_alarm_ms" => self.card.yellow_after = time()?,
            "recovery_ms" => self.card.recovery = time()?,
            "tail_ms" => self.echo.tail_ms = number(key, value, echo::TAIL_RANGE_MS)?,
            "nlp" => self.echo.nlp = switch()?,
            "comfort_noise" => self.echo.comfort_noise = switch()?,
            "protect_signalling_tones" => self.echo.protect_signalling_tones = switch()?,
            "jitter_min_ms" => self.jitter.min_delay_ms = delay()?,
            "jitter_max_ms" => self.jitter.max_delay_ms = delay()?,
            "jitter_fixed_ms" => self.jitter.fixed_size_ms = delay()?,
            "sim_echo" => self.simulated_echo.push(simulated_echo(value)?),
            "sim_patient" => self.patient_model = switch()?,
            _ => return Err(format!("{} is not a setting of tdmd.conf", quoted(key))),
        }
        Ok(())
    }
}

fn listening_address(value: &str) -> Result<Option<SocketAddr>, String> {
    if ["off", "no", "false"].contains(&value.to_lowercase().as_str()) {
        return Ok(None);
    }
    value.parse().map(Some).map_err(|_| {
        format!(
            "metrics must be off, or an address and a port such as 127.0.0.1:9464 or [::1]:9464, \
             not {}",
            quoted(value)
        )
    })
}

fn simulated_echo(value: &str) -> Result<SimulatedEcho, String> {
    let [list, loss, delay] = value.split(':').map(trim).collect::<Vec<_>>()[..] else {
        return Err(format!("expected sim_echo=CHANNELS:LOSS_DB:DELAY_MS, not {}", quoted(value)));
    };
    Ok(SimulatedEcho {
        channels: channels(list)?,
        loss_db: number("the loss", loss, 0.0..=90.0)?,
        delay_ms: number("the delay", delay, 0..=1000)?,
    })
}
