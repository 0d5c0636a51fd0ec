//! Clients, the daemon and a modelled card together.

mod audio;
mod clients;
mod conferences;
mod configuration;
mod faults;
mod frames;
mod fuzz;
mod reload;
mod rings;
mod signalling;
mod soak;

/// Two T1 spans of clear channels, cabled together.
const T1: &str = "span=1,0,0,esf,b8zs\nspan=2,1,0,esf,b8zs\nbchan=1-48\n";
