//! `tdmctl set`: changes the settings of a timeslot during its call.

use clap::ValueEnum;
use tdm_client::Mode;
use tdm_client::protocol::{CallSettings, Request};

#[derive(clap::Args)]
pub struct Arguments {
    /// The channel's number
    channel: u32,
    #[command(flatten)]
    changes: Changes,
}

#[derive(clap::Args)]
#[group(required = true)]
struct Changes {
    /// How to treat the call; with voice, the tone detectors decide again
    #[arg(long)]
    mode: Option<Treatment>,
    /// Start a fresh echo canceller, or remove it
    #[arg(long)]
    echo: Option<Switch>,
    /// Start a fresh echo canceller with this tail, 16 to 256
    #[arg(long, value_name = "N")]
    tail_ms: Option<u32>,
    /// Suppress what echo the canceller's filter leaves
    #[arg(long)]
    nlp: Option<Switch>,
    /// The jitter buffer's least delay for voice
    #[arg(long, value_name = "N")]
    jitter_min_ms: Option<u32>,
    /// The jitter buffer's greatest delay for voice, up to 600
    #[arg(long, value_name = "N")]
    jitter_max_ms: Option<u32>,
    /// The jitter buffer's size for data, up to 600
    #[arg(long, value_name = "N")]
    jitter_fixed_ms: Option<u32>,
    /// The gain on what comes from the line, -24 to 24
    #[arg(long, value_name = "DB", allow_negative_numbers = true, value_parser = decibels)]
    rx_gain: Option<f32>,
    /// The gain on what goes to the line, -24 to 24
    #[arg(long, value_name = "DB", allow_negative_numbers = true, value_parser = decibels)]
    tx_gain: Option<f32>,
}

#[derive(Clone, Copy, ValueEnum)]
enum Treatment {
    Voice,
    /// Fax or modem
    Data,
    /// Bit-exact
    Clear,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Switch {
    On,
    Off,
}

/// JSON has no infinity, and would carry it as "no change".
fn decibels(text: &str) -> Result<f32, &'static str> {
    text.parse().ok().filter(|db: &f32| db.is_finite()).ok_or("give a number such as -3.5")
}

impl Arguments {
    pub fn request(&self) -> Request {
        let changes = &self.changes;
        let settings = CallSettings {
            mode: changes.mode.map(|mode| match mode {
                Treatment::Voice => Mode::Voice,
                Treatment::Data => Mode::VoicebandData,
                Treatment::Clear => Mode::Clear,
            }),
            echo_canceller: changes.echo.map(|switch| switch == Switch::On),
            tail_ms: changes.tail_ms,
            nlp: changes.nlp.map(|switch| switch == Switch::On),
            jitter_min_ms: changes.jitter_min_ms,
            jitter_max_ms: changes.jitter_max_ms,
            jitter_fixed_ms: changes.jitter_fixed_ms,
            receive_gain_db: changes.rx_gain,
            transmit_gain_db: changes.tx_gain,
        };
        Request::Set { channel: self.channel, settings }
    }
}
