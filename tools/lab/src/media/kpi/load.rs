//! The parallel TCP load of 7.15.4, and its reference server.
//!
//! A client opens with [`GREETING`] and a byte for the direction. On a download the server sends
//! random data; on an upload it answers every read with its size, as four big-endian bytes.

use std::io::{self, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use anyhow::{Context, anyhow};
use tdm_dsp::rng::Rng;

use crate::meters::{highest, lowest, mean};
use crate::report::{Outcome, Plot};

const GREETING: &[u8; 7] = b"tdmlab1";
const DIRECTIONS: [(u8, &str); 2] = [(b'U', "upload"), (b'D', "download")];
/// Indices of [`DIRECTIONS`].
const UP: usize = 0;
const DOWN: usize = 1;
const CHUNK: usize = 4096;
/// Each connection is replaced after this long (7.15.4.2).
const CONNECTION_TIME: Duration = Duration::from_secs(80);
const SAMPLE_TIME: Duration = Duration::from_millis(500);
const PATIENCE: Duration = Duration::from_secs(10);
const MOST_CONNECTIONS: usize = 64;

fn random_chunk(rng: &mut Rng) -> Vec<u8> {
    (0..CHUNK / 8).flat_map(|_| rng.bits().to_le_bytes()).collect()
}

fn set_patience(stream: &TcpStream) -> io::Result<()> {
    stream.set_read_timeout(Some(PATIENCE)).and_then(|()| stream.set_write_timeout(Some(PATIENCE)))
}

pub fn serve(address: SocketAddr) -> anyhow::Result<()> {
    let listener = TcpListener::bind(address)
        .with_context(|| format!("cannot listen on {address}; choose a free port of this host"))?;
    eprintln!("serving on {}; Ctrl-C stops", listener.local_addr()?);
    accept(listener.incoming());
    Ok(())
}

fn accept(incoming: impl Iterator<Item = io::Result<TcpStream>>) {
    let connections = Arc::new(());
    for stream in incoming.flatten().filter(|_| Arc::strong_count(&connections) <= MOST_CONNECTIONS)
    {
        let counted = Arc::clone(&connections);
        // However a connection ends, it concerns that client alone.
        thread::spawn(move || (answer(stream), counted));
    }
}

fn answer(mut stream: TcpStream) -> io::Result<()> {
    set_patience(&stream)?;
    let mut opening = [0; GREETING.len() + 1];
    stream.read_exact(&mut opening)?;
    let (start, mut rng, mut buffer) = (Instant::now(), Rng::new(1), vec![0; 16 * CHUNK]);
    while start.elapsed() < CONNECTION_TIME + PATIENCE {
        match opening.strip_prefix(GREETING) {
            Some(b"D") => stream.write_all(&random_chunk(&mut rng))?,
            Some(b"U") => match stream.read(&mut buffer)? {
                0 => break,
                size => stream.write_all(&(size as u32).to_be_bytes())?,
            },
            _ => break,
        }
    }
    Ok(())
}

#[derive(Default)]
struct Shared {
    /// The bytes that have crossed the link, up and down.
    bytes: [AtomicU64; 2],
    stop: AtomicBool,
}

pub struct Load {
    shared: Arc<Shared>,
    workers: Vec<JoinHandle<io::Result<()>>>,
    sampler: JoinHandle<Vec<[f32; 2]>>,
}

fn connect(server: SocketAddr, direction: usize) -> io::Result<TcpStream> {
    let mut stream = TcpStream::connect_timeout(&server, PATIENCE)?;
    set_patience(&stream)?;
    stream.write_all(&[GREETING.as_slice(), &[DIRECTIONS[direction].0]].concat())?;
    Ok(stream)
}

/// Keeps one connection busy until it is due to be replaced.
fn transfer(stream: &TcpStream, direction: usize, shared: &Shared) -> io::Result<()> {
    let start = Instant::now();
    let goes_on = || !shared.stop.load(Relaxed) && start.elapsed() < CONNECTION_TIME;
    let count = || {
        let (mut reader, mut acknowledgement, mut chunk) = (stream, [0; 4], [0; CHUNK]);
        while goes_on() {
            let crossed = if direction == UP {
                reader.read_exact(&mut acknowledgement)?;
                u32::from_be_bytes(acknowledgement).into()
            } else {
                reader.read_exact(&mut chunk)?;
                CHUNK as u64
            };
            shared.bytes[direction].fetch_add(crossed, Relaxed);
        }
        Ok(())
    };
    thread::scope(|scope| {
        if direction == UP {
            let (mut writer, mut rng) = (stream, Rng::new(2));
            scope.spawn(move || while writer.write_all(&random_chunk(&mut rng)).is_ok() {});
        }
        let outcome = count();
        // This is what stops the writer.
        let _ = stream.shutdown(std::net::Shutdown::Both);
        outcome
    })
}

/// The rates in Mbit/s, up and down, of every half second until the load stops.
fn sample_rates(shared: &Shared) -> Vec<[f32; 2]> {
    let mut rates = Vec::new();
    while !shared.stop.load(Relaxed) {
        let start = Instant::now();
        thread::sleep(SAMPLE_TIME);
        let rate = |bytes: &AtomicU64| {
            bytes.swap(0, Relaxed) as f32 * 8e-6 / start.elapsed().as_secs_f32()
        };
        rates.push(shared.bytes.each_ref().map(rate));
    }
    // The load stopped during the last one.
    rates.pop();
    rates
}

fn rate_figure(name: &str, rates: &[f32]) -> Outcome {
    let all = || rates.iter().copied();
    let curve = Plot::per_second(rates, 1.0 / SAMPLE_TIME.as_secs_f32());
    let name = format!("TCP {name}, mean");
    Outcome::figure("7.15.4", &name, mean(all()), "Mbit/s", "the load was too short")
        .with_detail(format!("{:.1} to {:.1} in half seconds", lowest(all()), highest(all())))
        .with_plot(Plot::without_mask(["Time, s", "Rate, Mbit/s"], curve))
}

impl Load {
    pub fn start(server: SocketAddr, connections: u8) -> anyhow::Result<Self> {
        let shared = Arc::new(Shared::default());
        let mut workers = Vec::new();
        for direction in (0..connections).flat_map(|_| [UP, DOWN]) {
            let mut stream = connect(server, direction)
                .with_context(|| format!("cannot reach {server}; run `tdmlab kpi server` there"))?;
            let shared = Arc::clone(&shared);
            workers.push(thread::spawn(move || {
                loop {
                    transfer(&stream, direction, &shared)?;
                    if shared.stop.load(Relaxed) {
                        return Ok(());
                    }
                    stream = connect(server, direction)?;
                }
            }));
        }
        let counters = Arc::clone(&shared);
        let sampler = thread::spawn(move || sample_rates(&counters));
        Ok(Self { shared, workers, sampler })
    }

    pub fn finish(self) -> anyhow::Result<Vec<Outcome>> {
        self.shared.stop.store(true, Relaxed);
        let rates = self.sampler.join().map_err(|_| anyhow!("the load's meter failed"))?;
        for worker in self.workers {
            let outcome = worker.join().map_err(|_| anyhow!("the load failed"))?;
            outcome.context(
                "the TCP load broke off; is that a `tdmlab kpi server`, with room for more \
                 connections?",
            )?;
        }
        let figure = |direction: usize| {
            let rates: Vec<f32> = rates.iter().map(|both| both[direction]).collect();
            rate_figure(DIRECTIONS[direction].1, &rates)
        };
        Ok([UP, DOWN].map(figure).into())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_server_sends_counts_what_it_gets_and_turns_strangers_away() {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let address = listener.local_addr().unwrap();
        let server = thread::spawn(move || accept(listener.incoming().take(3)));

        let mut upload = connect(address, UP).unwrap();
        upload.write_all(&[7; 100_000]).unwrap();
        upload.shutdown(std::net::Shutdown::Write).unwrap();
        let mut counts = Vec::new();
        upload.read_to_end(&mut counts).unwrap();
        assert_eq!(
            counts.as_chunks().0.iter().map(|&count| u32::from_be_bytes(count)).sum::<u32>(),
            100_000
        );

        let mut chunks = [0; 2 * CHUNK];
        connect(address, DOWN).unwrap().read_exact(&mut chunks).unwrap();
        assert_ne!(chunks[..CHUNK], chunks[CHUNK..]);

        let mut stranger = TcpStream::connect(address).unwrap();
        stranger.write_all(b"GET / HT").unwrap();
        assert_eq!(stranger.read(&mut chunks).unwrap(), 0);
        server.join().unwrap();
    }
}
