//! `tdmctl exec`: runs a program with the library that serves `/dev/dahdi`.

use std::env;
use std::ffi::OsString;
use std::io::ErrorKind;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitCode};

use anyhow::{Context, Result};
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use tdm_client::{Client, SOCKET_VARIABLE};

const LIBRARY: &str = "libtdmd_dahdi.so";
const LIBRARY_VARIABLE: &str = "TDMD_DAHDI_LIBRARY";
const OPEN_FILES: u64 = 16384;

#[derive(clap::Args)]
pub struct Arguments {
    /// The program and its arguments, after `--`
    #[arg(
        required = true,
        trailing_var_arg = true,
        allow_hyphen_values = true,
        value_name = "PROGRAM"
    )]
    command: Vec<OsString>,
}

/// Returns only if the program cannot be started, with the status that a shell would give.
pub fn run(arguments: &Arguments, socket: &Path) -> Result<ExitCode> {
    let library = find_library()?;
    // The program itself would only say that it cannot open /dev/dahdi.
    Client::connect(socket)?;
    let mut command = Command::new(&arguments.command[0]);
    command.args(&arguments.command[1..]).env(SOCKET_VARIABLE, std::path::absolute(socket)?);
    // LD_PRELOAD has no way to quote a space.
    if library.as_os_str().as_encoded_bytes().contains(&b' ') {
        prepend(&mut command, "LD_LIBRARY_PATH", library.parent().unwrap_or(&library));
        prepend(&mut command, "LD_PRELOAD", Path::new(LIBRARY));
    } else {
        prepend(&mut command, "LD_PRELOAD", &library);
    }
    // The library needs two descriptors of its own for each of the program's.
    let (soft, hard) = getrlimit(Resource::RLIMIT_NOFILE)?;
    setrlimit(Resource::RLIMIT_NOFILE, soft.max(hard.min(OPEN_FILES)), hard)?;
    let error = command.exec();
    eprintln!("tdmctl: cannot run {}: {error}", arguments.command[0].display());
    Ok(ExitCode::from(if error.kind() == ErrorKind::NotFound { 127 } else { 126 }))
}

fn prepend(command: &mut Command, variable: &str, first: &Path) {
    let rest = env::var_os(variable).filter(|rest| !rest.is_empty());
    let parts: Vec<_> = [first.into()].into_iter().chain(rest).collect();
    command.env(variable, parts.join(std::ffi::OsStr::new(":")));
}

fn find_library() -> Result<PathBuf> {
    let program = env::current_exe()?;
    let folders = [".", "../lib/tdmd", "../lib", "/usr/local/lib/tdmd", "/usr/lib/tdmd"];
    let candidates = match env::var_os(LIBRARY_VARIABLE) {
        Some(chosen) => vec![chosen.into()],
        None => folders.map(|folder| program.with_file_name(folder).join(LIBRARY)).to_vec(),
    };
    candidates.iter().find_map(|path| path.canonicalize().ok()).with_context(|| {
        format!(
            "cannot find {LIBRARY}: build it with `cargo build --release --workspace`, and put it \
             beside tdmctl or in /usr/local/lib/tdmd, or name it in {LIBRARY_VARIABLE}"
        )
    })
}
