//! What can go wrong with a source. Each message names the cause, and the remedy if there is one.

use std::io;

/// The result of an operation on a source.
pub type Result<T> = std::result::Result<T, Error>;

/// Why an operation on a source failed.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// One span cannot be set up, or maintained, as asked.
    #[error("port {}: {reason}", span + 1)]
    Span {
        /// Which span of the source, from 0.
        span: usize,
        /// Why not.
        reason: String,
    },
    /// A setting or an address makes no sense.
    #[error("{0}")]
    Invalid(String),
    /// The card does not behave as it should.
    #[error("{0}")]
    Card(String),
    /// The host is not set up for the job.
    #[error("{0}")]
    Host(String),
    /// A system call failed.
    #[error("cannot {action}: {cause}")]
    System {
        /// What was being done.
        action: String,
        /// What the system said.
        cause: io::Error,
    },
}

impl Error {
    pub(crate) fn span(span: usize, reason: impl Into<String>) -> Self {
        Self::Span { span, reason: reason.into() }
    }
}

/// Says what a failed system call was for.
pub(crate) trait Attempt<T> {
    fn trying_to(self, action: &str) -> Result<T>;
}

impl<T, E: Into<io::Error>> Attempt<T> for std::result::Result<T, E> {
    fn trying_to(self, action: &str) -> Result<T> {
        self.map_err(|cause| Error::System { action: action.into(), cause: cause.into() })
    }
}
