//! C interface to the tdmd daemon.
