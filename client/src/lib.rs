//! Client library for the tdmd daemon.
