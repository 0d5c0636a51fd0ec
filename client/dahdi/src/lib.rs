//! Preload library that serves /dev/dahdi from tdmd.
