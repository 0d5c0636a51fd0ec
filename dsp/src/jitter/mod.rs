//! The jitter buffer and its concealment.
