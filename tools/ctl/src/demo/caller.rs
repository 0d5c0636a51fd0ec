//! The demo's softswitch: an ordinary client, in a process of its own.
//!
//! It reads speech from its standard input, and writes what each call heard to its output.

use std::io::{self, Read, Write};
use std::path::Path;
use std::time::Duration;

use anyhow::{Result, ensure};
use tdm_client::{Client, Format, Options};

use super::{CALL_SAMPLES, CALLS, channel_number, has_nlp, part_for};

pub const PACKET_SAMPLES: usize = 160;
/// Each call begins with silence, in which what it hears is exactly what the line brought.
pub const SILENT_SAMPLES: usize = 5 * PACKET_SAMPLES;

pub fn to_bytes(samples: &[i16]) -> Vec<u8> {
    samples.iter().flat_map(|sample| sample.to_le_bytes()).collect()
}

pub fn to_samples(bytes: &[u8]) -> Vec<i16> {
    bytes.as_chunks().0.iter().map(|&pair| i16::from_le_bytes(pair)).collect()
}

pub fn run_client(socket: &Path) -> Result<()> {
    let mut speech = Vec::new();
    io::stdin().read_to_end(&mut speech)?;
    let (speech, client) = (to_samples(&speech), Client::connect(socket)?);
    let mut calls = Vec::new();
    for call in 0..CALLS {
        let options = Options::new(Format::Linear).nlp(has_nlp(call)).ring_bytes(65536);
        let script = std::iter::repeat_n(0, SILENT_SAMPLES).chain(part_for(call, &speech));
        calls.push((
            client.open(channel_number(call), &options)?,
            script,
            Vec::with_capacity(2 * CALL_SAMPLES),
        ));
        // The calls that are already up must not wait for the rest.
        calls.iter_mut().try_for_each(|(channel, script, heard)| talk(channel, script, heard))?;
    }
    while calls.iter().any(|(.., heard)| heard.len() < 2 * CALL_SAMPLES) {
        ensure!(client.wait(Some(Duration::from_secs(5)))?, "the daemon has fallen silent");
        calls.iter_mut().try_for_each(|(channel, script, heard)| talk(channel, script, heard))?;
    }
    let mut output = io::stdout().lock();
    calls.iter().try_for_each(|(.., heard)| output.write_all(heard))?;
    Ok(output.flush()?)
}

/// Sends a packet for each one received, so the card's clock paces both directions.
fn talk(
    channel: &mut tdm_client::Channel,
    script: &mut impl Iterator<Item = i16>,
    heard: &mut Vec<u8>,
) -> Result<()> {
    while let Some(packet) = channel.receive() {
        if heard.len() < 2 * CALL_SAMPLES {
            heard.extend(packet.payload);
        }
        match channel.write(&to_bytes(&script.take(PACKET_SAMPLES).collect::<Vec<_>>())) {
            Err(tdm_client::Error::Full) => {}
            other => other?,
        }
    }
    Ok(())
}
