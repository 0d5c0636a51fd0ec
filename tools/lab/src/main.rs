//! Measures tdmd's signal processing, offline.

fn main() {}
