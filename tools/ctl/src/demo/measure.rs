//! Compares what the demo's client heard with what the model knows was on the line.

use std::ops::Range;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use tdm_dsp::level::{dbm0, mean_power};
use tdm_spans::model::Recording;

use super::caller::{PACKET_SAMPLES, SILENT_SAMPLES};
use super::{CALL_SAMPLES, DOUBLE_TALK_FROM, Load, SECOND, channel_number, has_nlp, part_for};

/// A stretch with less echo than this is a pause in the speech, and says nothing.
const LEAST_ECHO_DBM0: f32 = -50.0;

/// One call, with the line's recording cut to the time of what the client heard.
pub struct Call<'a> {
    index: usize,
    line: Recording,
    heard: &'a [i16],
    delay_ms: usize,
    /// When the person on the line began to talk.
    interrupted_at: usize,
}

impl<'a> Call<'a> {
    /// Finds the line noise that the client heard first in the line's recording.
    pub fn align(
        index: usize,
        mut line: Recording,
        heard: &'a [i16],
        delay_ms: usize,
    ) -> Result<Self> {
        let distance = |&start: &usize| {
            let pairs = heard[..SILENT_SAMPLES].iter().zip(&line.from_line[start..]);
            pairs.map(|(a, b)| u32::from(a.abs_diff(*b))).sum::<u32>()
        };
        let latest = line
            .from_line
            .len()
            .checked_sub(CALL_SAMPLES)
            .context("the line's recording is too short")?;
        let start = (0..=latest).step_by(8).min_by_key(distance).unwrap_or(0);
        line.to_line.drain(..start);
        line.from_line.drain(..start);
        line.echo.drain(..start);
        line.near.drain(..start);
        let interrupted_at = DOUBLE_TALK_FROM.saturating_sub(start);
        Ok(Self { index, line, heard, delay_ms, interrupted_at })
    }

    /// The level of the echo, and of all that the client heard beyond the talker and the noise.
    fn echo_dbm0(&self, stretch: Range<usize>) -> Option<(f32, f32)> {
        let left: Vec<_> =
            stretch.clone().map(|i| f32::from(self.heard[i]) - self.line.near[i]).collect();
        let before = dbm0(mean_power(&self.line.echo[stretch]));
        (before > LEAST_ECHO_DBM0).then(|| (before, dbm0(mean_power(&left))))
    }

    /// How far the person on the line, once they talk, is above all else that the client heard.
    fn talker_over_rest_db(&self) -> Option<f32> {
        let talker = dbm0(mean_power(&self.line.near[self.interrupted_at..CALL_SAMPLES]));
        let (_, rest) = self.echo_dbm0(self.interrupted_at..CALL_SAMPLES)?;
        (talker > LEAST_ECHO_DBM0).then_some(talker - rest)
    }

    /// From the client's write of a packet until it began to go out on the line.
    fn send_delay_ms(&self, far: &[i16]) -> Option<f32> {
        let is_loud = |sample: i16| sample.unsigned_abs() > 1000;
        let written = SILENT_SAMPLES
            + PACKET_SAMPLES
            + part_for(self.index, far).take(CALL_SAMPLES).position(is_loud)?;
        Some((self.line.to_line.iter().copied().position(is_loud)? as f32 - written as f32) / 8.0)
    }

    pub fn save(&self, folder: &Path) -> Result<()> {
        let files = [
            ("far.wav", &self.line.to_line[..]),
            ("before.wav", &self.line.from_line),
            ("after.wav", self.heard),
        ];
        files.iter().try_for_each(|(name, samples)| {
            Ok(tdm_files::write_wav(folder.join(name), &[&samples[..CALL_SAMPLES]])?)
        })
    }
}

fn mean(values: impl Iterator<Item = f32>) -> f32 {
    let (sum, count) = values.fold((0.0, 0.0), |(sum, count), value| (sum + value, count + 1.0));
    sum / count
}

fn median(values: impl Iterator<Item = f32>) -> f32 {
    let mut values: Vec<_> = values.collect();
    values.sort_by(f32::total_cmp);
    values.get(values.len() / 2).copied().unwrap_or(f32::NAN)
}

pub fn report(calls: &[Call<'_>], far: &[i16], load: &Load) -> Result<()> {
    report_echo(calls)?;
    let found = calls.iter().filter_map(|call| {
        let status = load.after.channels.get(channel_number(call.index) as usize - 1)?;
        Some(status.call.as_ref()?.echo?.delay_ms? - call.delay_ms as f32)
    });
    let located = found.filter(|error| (0.0..8.0).contains(error)).count();
    println!(
        "Echo delay     found within 8 ms of the hybrid on {located} of {} calls",
        calls.len()
    );
    let send_ms = median(calls.iter().filter_map(|call| call.send_delay_ms(far)));
    println!(
        "Delay          {send_ms:.0} ms from client to line, jitter buffer included; 20 ms packets back"
    );
    report_load(load);
    Ok(())
}

fn report_echo(calls: &[Call<'_>]) -> Result<()> {
    let measured = |stretch: fn(usize) -> Range<usize>| -> Vec<_> {
        calls
            .iter()
            .filter(|call| !has_nlp(call.index))
            .filter_map(|call| call.echo_dbm0(stretch(call.interrupted_at)))
            .collect()
    };
    let removed = |levels: &[(f32, f32)]| mean(levels.iter().map(|(before, after)| before - after));
    let settled =
        measured(|interrupted_at| interrupted_at.saturating_sub(2 * SECOND)..interrupted_at);
    ensure!(
        !settled.is_empty(),
        "there was no echo to measure: give --far a recording with more speech"
    );
    let worst = settled.iter().map(|(before, after)| before - after).fold(f32::INFINITY, f32::min);
    println!("Echo before    {:.1} dBm0", mean(settled.iter().map(|levels| levels.0)));
    println!(
        "Echo after     {:.1} dBm0, before the non-linear processor",
        mean(settled.iter().map(|levels| levels.1))
    );
    println!(
        "Echo removed   {:.1} dB (mean of {} calls; worst {worst:.1} dB)",
        removed(&settled),
        settled.len()
    );
    let early_db = removed(&measured(|_| SECOND..2 * SECOND));
    println!("               {early_db:.1} dB already 1 to 2 s after all calls started at once");
    let clarity_db =
        mean(calls.iter().filter(|call| has_nlp(call.index)).filter_map(Call::talker_over_rest_db));
    if clarity_db.is_finite() {
        println!(
            "Double talk    the interrupting voice is {clarity_db:.1} dB above all echo and distortion"
        );
    }
    Ok(())
}

fn report_load(Load { before, after, elapsed, model_time }: &Load) {
    let (was, engine) = (&before.engine, &after.engine);
    let percent = |microseconds: u64| 100.0 * microseconds as f64 / elapsed.as_micros() as f64;
    println!(
        "Load           {:.1} % of one core, and {:.1} % for the model; ticks take {} µs (median), {} µs (worst)",
        percent(engine.work_us - was.work_us),
        percent(model_time.as_micros() as u64),
        engine.median_tick_us,
        engine.worst_tick_us
    );
    println!(
        "Missed ticks   {} underruns lost audio; {} of {} ticks came late and were caught up; ring {} ms",
        after.cards[0].underruns - before.cards[0].underruns,
        engine.late_ticks - was.late_ticks,
        engine.ticks - was.ticks,
        after.cards[0].ring_ms
    );
    println!("Engine         {}", crate::status::describe_threads(engine));
}
