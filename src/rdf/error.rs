//! What can go wrong in the RDF database.

use std::time::Duration;

/// The result of an RDF operation.
pub type Result<T> = std::result::Result<T, Error>;

/// Why an RDF operation failed. A failed load or update leaves the database unchanged.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// SPARQL or RDF text that does not parse; the message gives the place.
    #[error("{0}")]
    Syntax(String),
    /// A request that makes no sense, such as a graph format for a `SELECT`.
    #[error("{0}")]
    Invalid(String),
    /// A query or a term beyond a stated limit.
    #[error("{0}")]
    Limit(String),
    /// The query needed more than its memory limit, given here in bytes. What outgrew it either
    /// cannot go to temporary files, or outgrew their limit too.
    #[error(
        "the query needs more than its memory limit of {0} bytes, with all that it may put in temporary files"
    )]
    Memory(usize),
    /// The query ran past its timeout.
    #[error("the query timed out after {0:?}")]
    Timeout(Duration),
    /// The operation was stopped through its [`Cancel`](super::Cancel).
    #[error("the operation was cancelled")]
    Cancelled,
    /// The request would reach outside the database: `SERVICE`, or `LOAD` from a URL.
    #[error("{0}")]
    Refused(String),
    /// Valid SPARQL that cannot be carried out, such as `DROP` of a graph that does not exist.
    #[error("{0}")]
    Evaluation(String),
    /// The chosen format has no way to write some term, such as a control character in XML.
    #[error("{0}")]
    Unwritable(String),
    /// The store's RDF records are of a newer layout, or contradict each other.
    #[error("{0}")]
    Layout(String),
    /// Reading a source or writing results failed.
    #[error(transparent)]
    Io(std::io::Error),
    /// The store failed.
    #[error(transparent)]
    Store(#[from] crate::Error),
}

impl From<std::io::Error> for Error {
    /// Code that can only return an I/O error may have wrapped one of these in it.
    fn from(error: std::io::Error) -> Error {
        error.downcast().unwrap_or_else(Error::Io)
    }
}

impl Error {
    #[cold]
    pub(super) fn damaged(what: &str) -> Error {
        Error::Layout(format!("the store's RDF records are damaged: {what}"))
    }
}
