//! Lets each program write its own man pages and shell completions, so that they match its options.

use std::path::Path;
use std::{env, fs, io, process};

use clap::{Command, Parser};
use clap_complete::Shell;

/// Parses the command line, unless it is `PROGRAM --write-manuals DIR`. Then it writes man pages and
/// completions to `DIR`, laid out as in `/usr/share`, and exits.
pub fn parse<Arguments: Parser>(program: &'static str) -> Arguments {
    match &env::args_os().skip(1).collect::<Vec<_>>()[..] {
        [flag, share] if flag == "--write-manuals" => {
            if let Err(error) = write(Arguments::command().name(program), Path::new(share)) {
                eprintln!("{program}: cannot write to {}: {error}", share.display());
                process::exit(1);
            }
            process::exit(0)
        }
        _ => Arguments::parse(),
    }
}

fn write(mut command: Command, share: &Path) -> io::Result<()> {
    let folder = |name| fs::create_dir_all(share.join(name)).map(|()| share.join(name));
    let program = command.get_name().to_owned();
    clap_mangen::generate_to(command.clone(), folder("man/man1")?)?;
    for (shell, place, file) in [
        (Shell::Bash, "bash-completion/completions", program.clone()),
        (Shell::Zsh, "zsh/vendor-completions", format!("_{program}")),
        (Shell::Fish, "fish/vendor_completions.d", format!("{program}.fish")),
    ] {
        let mut script = Vec::new();
        clap_complete::generate(shell, &mut command, &program, &mut script);
        fs::write(folder(place)?.join(file), script)?;
    }
    Ok(())
}
