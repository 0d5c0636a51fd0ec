//! Runs tdmd's echo canceller beside other people's software.

fn main() {}
