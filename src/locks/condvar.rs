//! A condition variable for this module's mutex.

use std::sync::{self, PoisonError};
use std::time::{Duration, Instant};

use super::MutexGuard;

/// A wait may end for no reason, so callers check their condition in a loop.
#[derive(Default)]
pub(crate) struct Condvar {
    /// Counted, so that notifying nobody makes no system call.
    asleep: sync::Mutex<usize>,
    notified: sync::Condvar,
}

impl Condvar {
    pub fn wait<T>(&self, guard: &mut MutexGuard<'_, T>) {
        self.wait_at_most(guard, None);
    }

    pub fn wait_until<T>(&self, guard: &mut MutexGuard<'_, T>, deadline: Instant) {
        self.wait_at_most(guard, Some(deadline.saturating_duration_since(Instant::now())));
    }

    fn wait_at_most<T>(&self, guard: &mut MutexGuard<'_, T>, limit: Option<Duration>) {
        // Held from before the caller's mutex is released, so that no notice can come too early.
        let mut asleep = self.asleep();
        *asleep += 1;
        MutexGuard::unlocked(guard, move || *sleep(&self.notified, asleep, limit) -= 1);
    }

    pub fn notify_one(&self) {
        if *self.asleep() > 0 {
            self.notified.notify_one();
        }
    }

    pub fn notify_all(&self) {
        if *self.asleep() > 0 {
            self.notified.notify_all();
        }
    }

    fn asleep(&self) -> sync::MutexGuard<'_, usize> {
        self.asleep.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

pub(super) fn sleep<'a, T>(
    on: &sync::Condvar,
    guard: sync::MutexGuard<'a, T>,
    limit: Option<Duration>,
) -> sync::MutexGuard<'a, T> {
    match limit {
        None => on.wait(guard).unwrap_or_else(PoisonError::into_inner),
        Some(limit) => on.wait_timeout(guard, limit).unwrap_or_else(PoisonError::into_inner).0,
    }
}
