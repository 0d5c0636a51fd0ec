//! Bridges tdmd timeslots to RTP peers.

fn main() {}
