//! `tdmlab cancel`: the daemon's canceller on a recording.

use std::io::{Write, stdout};
use std::path::PathBuf;
use std::process::ExitCode;

use tdm_dsp::echo::{Canceller, Config, Stats, Trainer, VectorPath};
use tdm_dsp::g711::Law;
use tdm_dsp::level::rms_dbm0;
use tdm_dsp::timeslot::{Event, Timeslot};
use tdm_dsp::{CHUNK_SAMPLES, padded_chunk};

use super::{Recordings, Switch};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    recordings: Recordings,
    /// Where to write Sin without its echo: 16-bit linear, as long as --sin and aligned with it
    #[arg(long, value_name = "WAV")]
    out: PathBuf,
    /// The longest echo delay, 16 to 256
    #[arg(long, value_name = "N", default_value_t = Config::default().tail_ms)]
    tail_ms: u16,
    /// Suppress what echo the filter leaves
    #[arg(long, value_enum, default_value_t = Config::default().nlp.into())]
    nlp: Switch,
    /// Fill in for what is suppressed with comfort noise
    #[arg(long, value_enum, default_value_t = Config::default().comfort_noise.into())]
    cng: Switch,
    /// Let a fax or modem's answer tone turn off the NLP or the canceller, as in the daemon
    #[arg(long, value_enum, default_value_t = Switch::On)]
    tone_disabler: Switch,
    /// The instructions to run on: avx512, avx2, neon or portable
    #[arg(long, value_name = "PATH", default_value_t)]
    vector: VectorPath,
}

impl Args {
    pub fn run(self) -> anyhow::Result<ExitCode> {
        let mut config = Config::default();
        (config.tail_ms, config.vector_path) = (self.tail_ms, self.vector);
        (config.nlp, config.comfort_noise) = (self.nlp == Switch::On, self.cng == Switch::On);
        let mut timeslot = Timeslot::new(Law::ALaw, 0);
        timeslot.swap_canceller(Some(Box::new(Canceller::new(config)?)));
        timeslot.set_nlp(config.nlp);
        timeslot.set_detection(self.tone_disabler == Switch::On, |_| {});
        self.refuse_to_overwrite_an_input()?;

        let (rin, sin) = self.recordings.read()?;
        let (sout, disablings) = cancel(&mut timeslot, &rin, &sin);
        tdm_files::write_wav(&self.out, &[&sout])?;

        let [rin, sin, sout] = [rin, sin, sout].map(|samples| rms_dbm0(&samples));
        writeln!(stdout(), "Rin {rin:.1} dBm0, Sin {sin:.1} dBm0, Sout {sout:.1} dBm0")?;
        for (seconds, part) in disablings {
            writeln!(stdout(), "At {seconds:.2} s, an answer tone turned off the {part}")?;
        }
        let stats = timeslot.canceller().map(Canceller::stats).unwrap_or_default();
        writeln!(stdout(), "{}", describe(&stats, self.tail_ms))?;
        Ok(ExitCode::SUCCESS)
    }

    fn refuse_to_overwrite_an_input(&self) -> anyhow::Result<()> {
        let Ok(out) = self.out.canonicalize() else { return Ok(()) };
        let inputs = [&self.recordings.rin, &self.recordings.sin];
        anyhow::ensure!(
            !inputs.iter().any(|input| input.canonicalize().is_ok_and(|input| input == out)),
            "{}: --out would overwrite a recording; choose another name",
            self.out.display()
        );
        Ok(())
    }
}

/// Sout, and when the tone disabler turned off what.
fn cancel(
    timeslot: &mut Timeslot,
    rin: &[i16],
    sin: &[i16],
) -> (Vec<i16>, Vec<(f32, &'static str)>) {
    let mut trainer = Trainer::new();
    let (mut sout, mut disablings) = (Vec::with_capacity(sin.len() + CHUNK_SAMPLES), Vec::new());
    for (ms, (rin, sin)) in rin.chunks(CHUNK_SAMPLES).zip(sin.chunks(CHUNK_SAMPLES)).enumerate() {
        let note = |event| match event {
            Event::Canceller(false) => disablings.push((ms as f32 / 1000.0, "canceller")),
            Event::Nlp(false) => disablings.push((ms as f32 / 1000.0, "NLP")),
            _ => {}
        };
        trainer.start_tick();
        sout.extend(timeslot.receive_linear(
            &padded_chunk(sin),
            &padded_chunk(rin),
            &mut trainer,
            note,
        ));
    }
    sout.truncate(sin.len());
    (sout, disablings)
}

fn describe(stats: &Stats, tail_ms: u16) -> String {
    let (Some(delay_ms), Some(loss_db)) = (stats.delay_ms, stats.return_loss_db) else {
        return format!(
            "At the end, no echo was found within {tail_ms} ms. If there is some, raise --tail-ms, \
             and check that the files start together and are not swapped."
        );
    };
    let enhancement = stats.enhancement_db.map(|db| format!(", enhancement {db:.1} dB"));
    format!(
        "At the end: echo delay {delay_ms:.1} ms, return loss {loss_db:.1} dB{}",
        enhancement.unwrap_or_default()
    )
}
