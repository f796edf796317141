//! How far behind its writer a read-only store may be.

use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use crate::error::{Error, Result};
use crate::locks::Mutex;

pub(crate) struct Lag {
    opened: Instant,
    limit: Option<Duration>,
    /// When the last catch-up that succeeded began, in microseconds from `opened`. Every write that
    /// was synced by then is visible.
    fresh_at: AtomicU64,
    /// Why the last catch-up failed, if it did.
    failure: Mutex<Option<Error>>,
    /// Held by the one read that catches up for all those that found the store too far behind.
    rescue: Mutex<()>,
}

impl Lag {
    pub(super) fn new(limit: Option<Duration>) -> Self {
        let (fresh_at, failure, rescue) = Default::default();
        Self { opened: Instant::now(), limit, fresh_at, failure, rescue }
    }

    pub fn now(&self) -> Duration {
        let fresh_at = Duration::from_micros(self.fresh_at.load(Ordering::Acquire));
        self.opened.elapsed().saturating_sub(fresh_at)
    }

    pub fn failure(&self) -> Option<Error> {
        self.failure.lock().clone()
    }

    #[inline]
    fn is_over_limit(&self) -> bool {
        self.limit.is_some_and(|limit| self.now() > limit)
    }

    /// The error that reads get, while the store is too far behind and cannot catch up.
    pub fn refusal(&self) -> Option<Error> {
        let cause = self.failure().filter(|_| self.is_over_limit())?;
        Some(Error::Behind { lag: self.now(), cause: cause.to_string() })
    }

    /// Runs a catch-up, and notes how it went.
    pub(super) fn noting(&self, catch_up: impl FnOnce() -> Result<()>) -> Result<()> {
        let began = self.opened.elapsed();
        let outcome = catch_up();
        if outcome.is_ok() {
            self.fresh_at.fetch_max(began.as_micros() as u64, Ordering::AcqRel);
        }
        *self.failure.lock() = outcome.clone().err();
        outcome
    }

    /// Lets a read go ahead within the limit. Past it with no failure, as in a process that was
    /// suspended, the read waits for `catch_up`. After a failure it is refused at once, and trying
    /// again is left to the polls.
    #[inline]
    pub(super) fn admit(&self, catch_up: impl FnOnce() -> Result<()>) -> Result<()> {
        if !self.is_over_limit() {
            return Ok(());
        }
        let _turn = self.rescue.lock();
        match self.refusal() {
            Some(refusal) => Err(refusal),
            None if self.is_over_limit() => catch_up().map_err(|it| self.refusal().unwrap_or(it)),
            None => Ok(()),
        }
    }
}
