//! The terminal, taken over until this is dropped.
#![allow(unsafe_code)]

use std::io::{self, Write};
use std::mem::MaybeUninit;

use libc::{STDIN_FILENO, STDOUT_FILENO, TCSANOW, termios, winsize};
use nix::errno::Errno;

/// The alternate screen, without a cursor or wrapping of lines, and back.
const ENTER: &str = "\x1b[?1049h\x1b[?25l\x1b[?7l";
const LEAVE: &str = "\x1b[?7h\x1b[?25h\x1b[?1049l";

pub struct Screen {
    original: termios,
}

impl Screen {
    pub fn take() -> io::Result<Self> {
        let mut original = MaybeUninit::<termios>::zeroed();
        // SAFETY: the pointer is to a termios, for which all zeros is a valid value too.
        let original = unsafe {
            Errno::result(libc::tcgetattr(STDIN_FILENO, original.as_mut_ptr()))?;
            original.assume_init()
        };
        let mut by_key = original;
        by_key.c_lflag &= !(libc::ICANON | libc::ECHO);
        by_key.c_cc[libc::VMIN] = 1;
        // These keys would leave the shell on our screen.
        (by_key.c_cc[libc::VSUSP], by_key.c_cc[libc::VQUIT]) = (0, 0);
        set_modes(&by_key)?;
        let screen = Self { original };
        write(ENTER).map(|()| screen)
    }

    /// Rows and columns.
    pub fn size(&self) -> (usize, usize) {
        let mut size = winsize { ws_row: 0, ws_col: 0, ws_xpixel: 0, ws_ypixel: 0 };
        // SAFETY: this request writes one winsize, or nothing if it fails.
        unsafe { libc::ioctl(STDOUT_FILENO, libc::TIOCGWINSZ, &mut size) };
        if size.ws_row == 0 { (24, 80) } else { (size.ws_row.into(), size.ws_col.into()) }
    }

    /// Replaces what is shown. Lines marked true stand out.
    pub fn show<'a>(&self, lines: impl Iterator<Item = (&'a str, bool)>) -> io::Result<()> {
        let (rows, columns) = self.size();
        let lines = lines.chain(std::iter::repeat(("", false))).take(rows);
        let drawn = lines.map(|(line, stands_out)| {
            let text: String = line.chars().filter(|it| !it.is_control()).take(columns).collect();
            format!("\x1b[K\x1b[{}m{text}\x1b[m", if stands_out { 7 } else { 0 })
        });
        write(&format!("\x1b[H{}", drawn.collect::<Vec<_>>().join("\r\n")))
    }
}

impl Drop for Screen {
    fn drop(&mut self) {
        let _ = write(LEAVE);
        let _ = set_modes(&self.original);
    }
}

fn set_modes(modes: &termios) -> io::Result<()> {
    // SAFETY: the call only reads the termios behind the reference.
    Errno::result(unsafe { libc::tcsetattr(STDIN_FILENO, TCSANOW, modes) })?;
    Ok(())
}

fn write(text: &str) -> io::Result<()> {
    let mut out = io::stdout().lock();
    out.write_all(text.as_bytes()).and_then(|()| out.flush())
}
