//! How often a failed request is tried again, and after how long.

use std::io::{self, ErrorKind};
use std::time::Duration;

use super::failure::Failure;

/// For a request that nobody should wait long for.
pub(super) const FEW_TRIES: u32 = 3;

#[derive(Clone, Copy)]
pub(crate) struct Patience {
    pub tries: u32,
    /// It doubles with each try, up to 64 times itself.
    pub first_pause: Duration,
    /// How long a request may go without progress.
    pub timeout: Duration,
}

impl Patience {
    pub const DEFAULT: Self = Self {
        tries: 10,
        first_pause: Duration::from_millis(100),
        timeout: Duration::from_secs(10),
    };
}

/// One request's failures in a row.
pub(super) struct Tries {
    patience: Patience,
    /// A server that has never answered is more likely misspelt than restarting.
    is_first_contact: bool,
    failed: u32,
}

impl Tries {
    pub fn new(patience: Patience, is_first_contact: bool) -> Self {
        Self { patience, is_first_contact, failed: 0 }
    }

    /// Pauses before the next try, or fails if there is to be none.
    pub async fn after(&mut self, failure: Failure) -> io::Result<()> {
        self.failed += 1;
        let is_absent = self.is_first_contact
            && matches!(failure.kind, ErrorKind::NotConnected | ErrorKind::TimedOut);
        let most = if is_absent { FEW_TRIES } else { self.patience.tries };
        if !failure.passes || self.failed >= most {
            return Err(failure.into_io(self.failed));
        }
        tracing::debug!(cause = failure.words, tries = self.failed, "trying a request again");
        let pause = self.patience.first_pause * (1 << (self.failed - 1).min(6));
        tokio::time::sleep(pause.mul_f64(0.5 + fastrand::f64() / 2.0)).await;
        Ok(())
    }

    /// A try that brought the request nearer its end starts the count afresh.
    pub fn note_progress(&mut self) {
        (self.failed, self.is_first_contact) = (0, false);
    }
}
