//! The last failure of upkeep that has left the store writable, and when to try again.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use crate::error::{Error, Result};
use crate::locks::Mutex;

/// The rest after a first failure. It doubles with each, up to the second figure.
const FIRST_REST: Duration = Duration::from_millis(10);
const LONGEST_REST: Duration = Duration::from_secs(5);

struct Failure {
    error: Error,
    at: Instant,
    rest: Duration,
}

#[derive(Default)]
pub(crate) struct UpkeepSetback {
    last: Mutex<Option<Failure>>,
    /// Spares each write the lock.
    is_set: AtomicBool,
}

impl UpkeepSetback {
    /// A success ends it.
    pub fn note<T>(&self, outcome: Result<T>) -> Result<T> {
        if outcome.is_err() || self.is_set.load(Ordering::Relaxed) {
            let mut last = self.last.lock();
            let rest = last.as_ref().map_or(FIRST_REST, |last| (2 * last.rest).min(LONGEST_REST));
            *last = outcome.as_ref().err().map(|error| Failure {
                error: error.clone(),
                at: Instant::now(),
                rest,
            });
            self.is_set.store(last.is_some(), Ordering::Relaxed);
        }
        outcome
    }

    pub fn error(&self) -> Option<Error> {
        self.error_if(|_| true)
    }

    /// The error, if it is too soon to try again.
    #[inline]
    pub fn while_resting(&self) -> Option<Error> {
        self.error_if(|last| last.at.elapsed() < last.rest)
    }

    #[inline]
    fn error_if(&self, is_wanted: impl FnOnce(&&Failure) -> bool) -> Option<Error> {
        if !self.is_set.load(Ordering::Relaxed) {
            return None;
        }
        self.last.lock().as_ref().filter(is_wanted).map(|last| last.error.clone())
    }
}
