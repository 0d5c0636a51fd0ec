//! Serves Prometheus metrics over HTTP, from an ordinary thread that is just another client.

mod page;

use std::collections::VecDeque;
use std::io::{ErrorKind, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::os::fd::AsFd;
use std::path::PathBuf;
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use nix::poll::{PollFd, PollFlags, poll};
use nix::sys::eventfd::{EfdFlags, EventFd};
use tdm_client::Client;

/// One more pushes the oldest out, so idle connections cannot keep Prometheus away.
const MAX_CONNECTIONS: usize = 16;
const MAX_REQUEST_BYTES: usize = 8 << 10;
const MAX_CONNECTION_TIME: Duration = Duration::from_secs(5);
/// However often it is scraped, the engine is asked no more often than this.
const PAGE_LIFE: Duration = Duration::from_secs(1);
const POLL_MS: u16 = 500;

pub fn listen(address: SocketAddr) -> Result<TcpListener> {
    let listener = TcpListener::bind(address).with_context(|| {
        format!("cannot serve metrics on {address}; change `metrics` in tdmd.conf")
    })?;
    listener.set_nonblocking(true)?;
    Ok(listener)
}

/// The thread, which ends when this is dropped.
pub struct Exporter {
    address: SocketAddr,
    stop: Arc<EventFd>,
    thread: Option<JoinHandle<()>>,
}

impl Exporter {
    pub fn start(listener: TcpListener, socket: PathBuf) -> Result<Self> {
        let address = listener.local_addr()?;
        let stop = Arc::new(EventFd::from_flags(EfdFlags::EFD_CLOEXEC)?);
        let its_stop = stop.clone();
        let thread = thread::Builder::new()
            .name("tdmd-metrics".into())
            .spawn(move || serve(&listener, &its_stop, Site { socket, page: None }))?;
        log::info!("serving metrics at http://{address}/metrics");
        Ok(Self { address, stop, thread: Some(thread) })
    }

    pub fn address(&self) -> SocketAddr {
        self.address
    }
}

impl Drop for Exporter {
    fn drop(&mut self) {
        let _ = self.stop.write(1);
        let _ = self.thread.take().map(JoinHandle::join);
    }
}

fn serve(listener: &TcpListener, stop: &EventFd, mut site: Site) {
    let mut visits = VecDeque::<Visit>::new();
    loop {
        let own = [stop.as_fd(), listener.as_fd()].map(|fd| PollFd::new(fd, PollFlags::POLLIN));
        let mut watched: Vec<_> = own.into_iter().chain(visits.iter().map(Visit::watch)).collect();
        let _ = poll(&mut watched, POLL_MS);
        if watched[0].any() == Some(true) {
            return;
        }
        match listener.accept() {
            Ok((stream, _)) => visits.extend(Visit::begin(stream)),
            Err(error) if error.kind() == ErrorKind::WouldBlock => {}
            // Most likely out of descriptors: trying again at once would only spin.
            Err(_) => thread::sleep(Duration::from_millis(POLL_MS.into())),
        }
        visits.retain_mut(|visit| visit.attend(&mut site));
        if visits.len() > MAX_CONNECTIONS {
            visits.pop_front();
        }
    }
}

/// One connection, which gets one response.
struct Visit {
    stream: TcpStream,
    began: Instant,
    request: Vec<u8>,
    /// With how much of it is sent.
    response: Option<(Arc<[u8]>, usize)>,
}

impl Visit {
    fn begin(stream: TcpStream) -> Option<Self> {
        stream.set_nonblocking(true).ok()?;
        Some(Self { stream, began: Instant::now(), request: Vec::new(), response: None })
    }

    fn watch(&self) -> PollFd<'_> {
        let flags = if self.response.is_some() { PollFlags::POLLOUT } else { PollFlags::POLLIN };
        PollFd::new(self.stream.as_fd(), flags)
    }

    /// Does what can be done without waiting. False once it is over.
    fn attend(&mut self, site: &mut Site) -> bool {
        let goes_on = match &mut self.response {
            None => self.read(site),
            Some((bytes, sent)) => self.stream.write(&bytes[*sent..]).map(|count| {
                *sent += count;
                *sent < bytes.len()
            }),
        };
        goes_on.unwrap_or_else(|error| error.kind() == ErrorKind::WouldBlock)
            && self.began.elapsed() < MAX_CONNECTION_TIME
    }

    fn read(&mut self, site: &mut Site) -> std::io::Result<bool> {
        let mut buffer = [0; MAX_REQUEST_BYTES];
        let count = self.stream.read(&mut buffer[self.request.len()..])?;
        self.request.extend(&buffer[self.request.len()..][..count]);
        let has = |end: &[u8]| self.request.windows(end.len()).any(|window| window == end);
        if has(b"\n\r\n") || has(b"\n\n") {
            self.response = Some((site.respond(&self.request), 0));
        } else if self.request.len() == MAX_REQUEST_BYTES {
            let why = format!("A request may have {MAX_REQUEST_BYTES} bytes.\n");
            self.response = Some((response("431 Request Header Fields Too Large", &why), 0));
        }
        Ok(count > 0)
    }
}

struct Site {
    socket: PathBuf,
    page: Option<(Instant, Arc<[u8]>)>,
}

impl Site {
    fn respond(&mut self, request: &[u8]) -> Arc<[u8]> {
        let mut words = request.split(|byte| b" ?\r\n".contains(byte));
        match (words.next(), words.next()) {
            (Some(b"GET"), Some(b"/metrics")) => self.page(),
            (Some(b"GET"), _) => response("404 Not Found", "The metrics are at /metrics.\n"),
            _ => response("405 Method Not Allowed", "Only GET is served.\n"),
        }
    }

    fn page(&mut self) -> Arc<[u8]> {
        self.page.take_if(|(made, _)| made.elapsed() >= PAGE_LIFE);
        let (_, page) = self.page.get_or_insert_with(|| {
            let page = match Client::connect(&self.socket).and_then(|client| client.status()) {
                Ok(status) => response("200 OK", &page::render(&status)),
                Err(error) => response("503 Service Unavailable", &format!("{error}\n")),
            };
            (Instant::now(), page)
        });
        page.clone()
    }
}

fn response(status: &str, body: &str) -> Arc<[u8]> {
    let head = format!(
        "HTTP/1.1 {status}\r\nContent-Type: text/plain; version=0.0.4; charset=utf-8\r\n\
         Content-Length: {}\r\nAllow: GET\r\nConnection: close\r\n\r\n",
        body.len()
    );
    (head + body).into_bytes().into()
}
