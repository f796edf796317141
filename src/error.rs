//! The store's one error type.

use std::io;
use std::sync::Arc;
use std::time::Duration;

/// A result whose error is the store's [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a call failed. Each kind asks something different of the caller.
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// An argument or option is impossible. Nothing changed.
    #[error("{0}")]
    Invalid(String),
    /// There is no store at this place, and none was to be created.
    #[error("there is no store at {0}")]
    NotFound(String),
    /// Another writer has the store at this place. Wait for it, or open read-only.
    #[error("another writer has the store at {0}")]
    Locked(String),
    /// The store was opened read-only.
    #[error("the store is open read-only")]
    ReadOnly,
    /// Stored bytes are wrong or missing. Restore a backup, or salvage what is readable.
    #[error("{file} is damaged: {cause}")]
    #[non_exhaustive]
    Damaged {
        /// The damaged file or object.
        file: String,
        /// What is wrong with it, and where.
        cause: String,
    },
    /// The place holds somebody else's files or a newer format. Nothing in it changed.
    #[error("{0}")]
    Unsupported(String),
    /// The query outlived the old versions kept for it. Run it again.
    #[error("the query expired: the versions that it reads are no longer kept")]
    Expired,
    /// A read-only store has failed to follow its writer for longer than
    /// [`max_lag`](crate::Options::max_lag). It keeps trying, and reads work again once it succeeds.
    #[error(
        "the store last caught up with its writer {lag:.1?} ago, which is past max_lag: {cause}"
    )]
    #[non_exhaustive]
    Behind {
        /// The time since it last caught up.
        lag: Duration,
        /// Why the last try failed.
        cause: String,
    },
    /// The operating system or the object store refused.
    #[error("{file}: {cause}")]
    #[non_exhaustive]
    Io {
        /// The file or object in use.
        file: String,
        /// The refusal.
        cause: Arc<io::Error>,
    },
    /// An earlier write failed, or an actor died. Reads go on; reopen the store to recover.
    #[error("{0}; reopen the store to recover")]
    Failed(String),
    /// Other commits kept changing what a transaction had read. None of its writes took effect.
    #[error("the transaction gave up: other commits kept changing what it had read")]
    Conflict,
    /// There is no table of this name: it has been dropped, or a read-only store lacks it.
    #[error("there is no table {0:?}")]
    NoTable(String),
    /// The store has been closed through another handle.
    #[error("the store is closed")]
    Closed,
}

impl Error {
    pub(crate) fn io(file: impl ToString, cause: io::Error) -> Self {
        Self::Io { file: file.to_string(), cause: Arc::new(cause) }
    }

    pub(crate) fn damaged(file: impl ToString, cause: impl ToString) -> Self {
        Self::Damaged { file: file.to_string(), cause: cause.to_string() }
    }
}
