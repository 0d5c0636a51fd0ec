//! Readers and writers of recordings and packet captures.
