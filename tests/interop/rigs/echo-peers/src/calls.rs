//! Writes test calls, each to a folder named after its number.

use std::path::PathBuf;

use tdm_dsp::sim::TestCall;

#[derive(clap::Args)]
pub struct Args {
    #[arg(long)]
    count: usize,
    #[arg(long)]
    out: PathBuf,
    /// The speech of one end; the ends change places every eight calls
    #[arg(long, num_args = 1.., required = true)]
    first: Vec<PathBuf>,
    /// The speech of the other end
    #[arg(long, num_args = 1.., required = true)]
    second: Vec<PathBuf>,
}

impl Args {
    pub fn run(self) -> anyhow::Result<()> {
        let voices = [joined(&self.first)?, joined(&self.second)?];
        for number in 0..self.count {
            let [far, near] = [0, 1].map(|end| {
                let mut speech = voices[(end + number / 8) % 2].clone();
                let start = speech.len() * (number % 8) / 8;
                speech.rotate_left(start);
                speech
            });
            let call = TestCall::new(number, &far, &near);
            let folder = self.out.join(number.to_string());
            std::fs::create_dir_all(&folder)?;
            for (name, samples) in [
                ("rin", &call.rin),
                ("sin", &call.sin),
                ("near", &call.near),
                ("perfect", &call.perfect),
            ] {
                tdm_files::write_wav(folder.join(name).with_extension("wav"), &[samples])?;
            }
        }
        Ok(())
    }
}

fn joined(paths: &[PathBuf]) -> anyhow::Result<Vec<i16>> {
    let recordings = paths.iter().map(|path| Ok(tdm_files::read_audio(path)?.into_mono()));
    Ok(recordings.collect::<anyhow::Result<Vec<_>>>()?.concat())
}
