//! Repeats what a caller says, a second later, and prints the channel's events.
//!
//! `cargo run -p tdm-client --example parrot -- CHANNEL [SECONDS]`

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use tdm_client::{Client, Format, Options};

const PACKETS_IN_A_SECOND: usize = 50;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let mut arguments = std::env::args().skip(1);
    let number = arguments.next().ok_or("usage: parrot CHANNEL [SECONDS]")?.parse()?;
    let seconds = arguments.next().map_or(Ok(10), |seconds| seconds.parse())?;

    let client = Client::connect(tdm_client::socket_path())?;
    let mut channel = client.open(number, &Options::new(Format::Linear).packet_ms(20))?;
    let mut heard = VecDeque::new();
    let mut repeated = 0;
    let start = Instant::now();
    while start.elapsed() < Duration::from_secs(seconds) {
        client.wait(Some(Duration::from_millis(100)))?;
        while let Some(event) = channel.next_event() {
            println!("{event:?}");
        }
        while let Some(packet) = channel.receive() {
            heard.push_back(packet.payload.to_vec());
        }
        for payload in heard.drain(..heard.len().saturating_sub(PACKETS_IN_A_SECOND)) {
            channel.write(&payload)?;
            repeated += 1;
        }
    }
    println!("repeated {repeated} packets");
    Ok(())
}
