//! `tdmlab playout`: a captured stream through a timeslot's jitter buffer.

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::ensure;
use tdm_dsp::CHUNK_SAMPLES;
use tdm_dsp::g711::Law;
use tdm_dsp::jitter::{self, JitterBuffer};
use tdm_dsp::timeslot::Monitor;
use tdmrtp::{BLOCK_MS, Codec, Output, Profile, Receiver};

use super::streams::{self, Arrival};
use crate::input;

const LONGEST_HOURS: u64 = 12;

#[derive(clap::Args)]
pub struct Arguments {
    /// A pcap or pcapng file
    #[arg(value_name = "PCAP")]
    capture: PathBuf,
    /// What the line would have played; sample 0 is the arrival of the first packet
    #[arg(long, value_name = "WAV")]
    out: PathBuf,
    /// The stream to play if there are several, in decimal or as 0x...
    #[arg(long, value_name = "N", value_parser = streams::parse_ssrc)]
    ssrc: Option<u32>,
}

pub struct Played {
    pub samples: Vec<i16>,
    pub stats: jitter::Stats,
    pub keys: String,
    /// Packets of a payload type that cannot be played.
    pub ignored: usize,
}

impl Arguments {
    pub fn run(self) -> anyhow::Result<ExitCode> {
        let capture = input::read_capture(&self.capture)?;
        let stream = streams::choose(&capture, self.ssrc)?;
        let Played { samples, stats, keys, ignored } = play(&stream.arrivals, stream.profile())?;
        tdm_files::write_wav(&self.out, &[&samples])?;
        if ignored > 0 {
            input::warn(format!("{ignored} packets of other payload types were not played"));
        }
        eprintln!("{stream}");
        eprintln!(
            "{} lost, {} late, {} discarded, {} resyncs; {} ms concealed; at the end, {} ms of \
             jitter and {} ms of delay",
            stats.lost,
            stats.late,
            stats.discarded,
            stats.resyncs,
            stats.concealed_samples / CHUNK_SAMPLES as u64,
            stats.jitter_ms,
            stats.delay_ms
        );
        if !keys.is_empty() {
            eprintln!("keys: {keys}");
        }
        Ok(ExitCode::SUCCESS)
    }
}

/// Plays one or more packets, in order of time.
pub fn play(arrivals: &[Arrival], profile: Profile) -> anyhow::Result<Played> {
    let start = arrivals[0].time;
    let span = arrivals[arrivals.len() - 1].time - start;
    ensure!(
        span.as_secs() < LONGEST_HOURS * 3600,
        "the stream spans more than {LONGEST_HOURS} hours; cut the capture with `editcap -A -B`"
    );
    let law = if let Codec::G711(law) = profile.codec { law } else { Law::ALaw };
    let mut receiver = Receiver::new(profile);
    let mut buffer = JitterBuffer::new(law, jitter::Config::default());
    let mut monitor = Monitor::new(0);
    let (mut samples, mut keys, mut ignored) = (Vec::new(), String::new(), 0);
    let mut arrivals = arrivals.iter().peekable();
    let mut ms = 0;
    while arrivals.peek().is_some() || buffer.buffered_ms() > 0 || receiver.is_playing_key() {
        let mut take = |output: Output| match output {
            Output::Audio(packet) => buffer.push(&packet),
            Output::Mode(mode) => monitor.set_mode(mode, |_| {}),
            Output::Key(key) => keys.push(key.to_char()),
        };
        // Less than a sample's time is the rounding of the capture's clock.
        while let Some(due) = arrivals.next_if(|a| (a.time - start).as_micros() < ms * 1000 + 125) {
            ignored += usize::from(!receiver.receive(&due.packet, samples.len() as u32, &mut take));
        }
        if ms.is_multiple_of(BLOCK_MS as u128) {
            receiver.tick(&mut take);
        }
        buffer.set_mode(monitor.mode());
        let chunk = law.decode_chunk(&buffer.pull());
        monitor.process(&[0; CHUNK_SAMPLES], &chunk, |_| {});
        samples.extend(chunk);
        ms += 1;
    }
    Ok(Played { samples, stats: buffer.stats(), keys, ignored })
}
