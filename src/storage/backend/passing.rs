//! Which errors pass, and which leave in doubt what is durable.

use std::io::{self, ErrorKind};

use crate::storage::platform::is_out_of_descriptors;

/// An error from a sync. The system may have dropped the data and will not say so twice, so it
/// never passes, whatever its kind.
#[derive(Debug, thiserror::Error)]
#[error(transparent)]
struct InDoubt(io::Error);

pub(super) fn in_doubt(error: io::Error) -> io::Error {
    io::Error::new(error.kind(), InDoubt(error))
}

/// Like `in_doubt`, except for a sync that never started because the file could not be opened.
pub(super) fn failed_sync(error: io::Error) -> io::Error {
    if is_out_of_descriptors(&error) { error } else { in_doubt(error) }
}

/// A failure in a bucket, after which the very same call may be made again. The first call may or
/// may not have taken effect, and the second recognises it if it did.
#[derive(Debug, thiserror::Error)]
#[error(transparent)]
struct Repeatable(io::Error);

/// Even a refusal can pass, when keys are renewed or a policy is mended. Only a rival's object, which
/// is `AlreadyExists`, is there to stay.
#[cfg(feature = "s3")]
pub(super) fn repeatable(error: io::Error) -> io::Error {
    match error.kind() {
        ErrorKind::AlreadyExists => error,
        kind => io::Error::new(kind, Repeatable(error)),
    }
}

/// Whether the call that failed may simply be made again later.
pub(crate) fn is_passing(error: &io::Error) -> bool {
    use ErrorKind::{Interrupted, OutOfMemory, QuotaExceeded, StorageFull, WouldBlock};
    let is_transient = is_out_of_descriptors(error)
        || matches!(
            error.kind(),
            StorageFull | QuotaExceeded | Interrupted | WouldBlock | OutOfMemory
        );
    match error.get_ref() {
        Some(inner) if inner.is::<InDoubt>() => false,
        Some(inner) if inner.is::<Repeatable>() => true,
        _ => is_transient,
    }
}
