//! Why a workload did not run to its end.

use std::io;

/// Why a workload did not run to its end. A wrong value is not an error: the report counts it.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The script, a trace or a setting was refused before any work. The text names the place.
    #[error("{0}")]
    Invalid(String),
    /// The store failed.
    #[error(transparent)]
    Store(#[from] crate::Error),
    /// The RDF database failed.
    #[cfg(feature = "rdf")]
    #[error(transparent)]
    Rdf(#[from] crate::rdf::Error),
    /// A scratch file or a thread could not be had.
    #[error("scratch space: {0}")]
    Io(#[from] io::Error),
}

impl Error {
    pub(super) fn invalid(cause: impl ToString) -> Self {
        Self::Invalid(cause.to_string())
    }
}
