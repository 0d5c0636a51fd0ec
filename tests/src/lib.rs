//! End-to-end tests of tdmd.
