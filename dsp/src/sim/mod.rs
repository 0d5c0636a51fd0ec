//! Simulated lines and test signals.
