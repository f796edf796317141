//! Starting again when a writer in another process has been quicker.

use crate::error::{Error, Result};

/// A writer that outruns this many attempts in a row is not likely to stop.
const MAX_ATTEMPTS: usize = 50;

/// Why one attempt to read a store by its manifest came to nothing.
pub(crate) enum Setback {
    /// A writer has published a newer manifest, and may have deleted what this one names.
    Outrun,
    Failed(Error),
}

impl From<Error> for Setback {
    fn from(error: Error) -> Self {
        if matches!(error, Error::Expired) { Self::Outrun } else { Self::Failed(error) }
    }
}

impl Setback {
    /// For a writer that has yet to take over a bucket, where the last one may still be alive.
    pub(super) fn before_taking_over(error: Error) -> Self {
        if matches!(error, Error::Locked(_)) { Self::Outrun } else { error.into() }
    }
}

pub(crate) fn until_not_outrun<T>(mut attempt: impl FnMut() -> Result<T, Setback>) -> Result<T> {
    for _ in 0..MAX_ATTEMPTS {
        match attempt() {
            Ok(done) => return Ok(done),
            Err(Setback::Failed(error)) => return Err(error),
            Err(Setback::Outrun) => {}
        }
    }
    Err(Error::Expired)
}
