//! Operates the tdmd daemon.

fn main() {}
