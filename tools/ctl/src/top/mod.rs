//! `tdmctl top`: a live view of the daemon.

mod screen;
mod view;

use std::io::{self, IsTerminal, Write};
use std::os::fd::AsFd;
use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use nix::poll::{PollFd, PollFlags, poll};
use tdm_client::Client;
use tdm_client::protocol::EngineStatus;

use crate::stop::Stop;
use screen::Screen;

const REFRESH: Duration = Duration::from_secs(1);
/// The summary, which does not scroll.
const FIXED_LINES: usize = 3;
const FOOTER: &str = "q quits; arrows, space, b scroll. RX, TX: dBm0; ERL, ERLE: dB; times: ms";

#[derive(clap::Args)]
pub struct Arguments {
    /// Show only this span and its timeslots
    #[arg(long)]
    span: Option<u32>,
    /// Print the view once, as it does without a terminal
    #[arg(long)]
    once: bool,
}

pub fn run(arguments: &Arguments, socket: &Path) -> Result<()> {
    let mut earlier = EngineStatus::default();
    let mut look = || {
        let status = Client::connect(socket)?.status()?;
        if let Some(span) = arguments.span {
            let count = status.spans.len();
            ensure!(
                (1..=count).contains(&(span as usize)),
                "span {span} does not exist: there are {count} spans"
            );
        }
        let text = view::render(&status, &earlier, arguments.span)?;
        earlier = status.engine;
        anyhow::Ok(text)
    };
    let mut text = look()?;
    if arguments.once || !io::stdin().is_terminal() || !io::stdout().is_terminal() {
        return Ok(io::stdout().write_all(text.as_bytes())?);
    }
    let (stop, screen) = (Stop::catch()?, Screen::take()?);
    let (mut scroll, mut looked_at) = (0, Instant::now());
    loop {
        let page = screen.size().0.saturating_sub(FIXED_LINES + 1).max(1);
        scroll = scroll.min(text.lines().count().saturating_sub(FIXED_LINES + page));
        draw(&screen, &text, scroll, page)?;
        let keys = read_keys(&stop, REFRESH.saturating_sub(looked_at.elapsed()))?;
        if keys.contains(&b'q') || stop.is_asked()? {
            return Ok(());
        }
        scroll = keys.iter().fold(scroll, |scroll, &key| follow_key(key, scroll, page));
        if looked_at.elapsed() >= REFRESH {
            text = look().unwrap_or_else(|error| format!("{error:#}\nTrying again every second."));
            looked_at = Instant::now();
        }
    }
}

fn draw(screen: &Screen, text: &str, scroll: usize, page: usize) -> io::Result<()> {
    let is_heading = |line: &str| line.len() > 1 && !line.contains(|it: char| it.is_lowercase());
    let lines: Vec<_> = text.lines().collect();
    let (fixed, rest) = lines.split_at(FIXED_LINES.min(lines.len()));
    let (above, below) = rest.split_at(scroll);
    let mut shown: Vec<_> = below.iter().copied().chain(std::iter::repeat("")).take(page).collect();
    // A table that has scrolled keeps its heading.
    if let Some(heading) = above.iter().rfind(|line| is_heading(line))
        && !is_heading(shown[0])
        && !shown[0].is_empty()
    {
        shown[0] = heading;
    }
    let lines = fixed.iter().copied().chain(shown).map(|line| (line, is_heading(line)));
    screen.show(lines.chain([(FOOTER, true)]))
}

/// What is typed within the time. The end of the input counts as `q`.
fn read_keys(stop: &Stop, timeout: Duration) -> Result<Vec<u8>> {
    let stdin = io::stdin();
    let mut watched = [stdin.as_fd(), stop.as_fd()].map(|fd| PollFd::new(fd, PollFlags::POLLIN));
    let _ = poll(&mut watched, timeout.as_millis() as u16 + 1);
    if watched[0].any() != Some(true) {
        return Ok(Vec::new());
    }
    let mut keys = [0; 64];
    Ok(match nix::unistd::read(&stdin, &mut keys)? {
        0 => vec![b'q'],
        count => keys[..count].into(),
    })
}

/// Arrows send escape sequences with `A` and `B` in them, and the page keys with `5` and `6`.
fn follow_key(key: u8, scroll: usize, page: usize) -> usize {
    let leap = (page - 1).max(1);
    match key {
        b'k' | b'A' => scroll.saturating_sub(1),
        b'j' | b'B' => scroll + 1,
        b'b' | b'5' => scroll.saturating_sub(leap),
        b' ' | b'6' => scroll + leap,
        _ => scroll,
    }
}
