//! The echo canceller's commands.
