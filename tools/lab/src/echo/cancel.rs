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

#[cfg(test)]
mod tests {
    use std::path::Path;

    use clap::Parser;
    use tdm_dsp::level::{sine_peak_at, to_sample};
    use tdm_dsp::sim::talker::synthetic_speech;
    use tdm_dsp::sim::{EchoPath, Hybrid};

    use super::*;

    #[derive(Parser)]
    struct Cli {
        #[command(flatten)]
        args: Args,
    }

    /// Sin, and what the command makes of it in the file `out`.
    fn run(rin: &[i16], out: &str, options: &[&str]) -> anyhow::Result<[Vec<i16>; 2]> {
        let folder = tempfile::tempdir()?;
        let path = |name: &str| folder.path().join(name).display().to_string();
        let echo = EchoPath::new(Hybrid::ALL[0], 10.0, 300).echo_of(&[rin, &[0; 403]].concat());
        let sin: Vec<i16> = echo.into_iter().map(to_sample).collect();
        tdm_files::write_wav(path("rin.wav"), &[rin])?;
        tdm_files::write_wav(path("sin.wav"), &[&sin])?;
        let files =
            ["cancel", "--rin", &path("rin.wav"), "--sin", &path("sin.wav"), "--out", &path(out)];
        Cli::try_parse_from(files.iter().chain(options))?.args.run()?;
        Ok([sin, tdm_files::read_audio(Path::new(&path(out)))?.into_mono()])
    }

    #[test]
    fn the_output_is_as_long_as_sin_and_without_its_echo() {
        let [sin, sout] =
            run(&synthetic_speech(1, 24_000, -16.0), "out.wav", &["--nlp", "off"]).unwrap();
        assert_eq!(sout.len(), sin.len());
        assert!(rms_dbm0(&sin[8000..]) - rms_dbm0(&sout[8000..]) > 30.0);
    }

    #[test]
    fn an_answer_tone_with_reversals_disables_the_canceller_unless_told_not_to() {
        let reversed = |at: usize| (0.525 * at as f32 + (at / 3600) as f32) * std::f32::consts::PI;
        let tone: Vec<i16> =
            (0..24_000).map(|at| to_sample(sine_peak_at(-12.0) * reversed(at).sin())).collect();
        let [sin, sout] = run(&tone, "out.wav", &[]).unwrap();
        assert_eq!(sout[8000..], sin[8000..]);
        let [sin, sout] = run(&tone, "out.wav", &["--tone-disabler", "off"]).unwrap();
        assert!(rms_dbm0(&sin[8000..]) - rms_dbm0(&sout[8000..]) > 20.0);
    }

    #[test]
    fn mistakes_are_refused_with_their_remedy() {
        let error = |out, options| run(&[0; 80], out, options).unwrap_err().to_string();
        assert!(
            error("sin.wav", &[]).ends_with("would overwrite a recording; choose another name")
        );
        assert!(error("out.wav", &["--tail-ms", "300"]).ends_with("choose 16 to 256 ms"));
        assert!(error("out.wav", &["--vector", "mmx"]).contains("portable"));
    }
}
