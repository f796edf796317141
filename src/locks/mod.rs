//! The crate's locks. They are never poisoned, and each keeps its own sleeping threads.
//!
//! `parking_lot` instead lists all of a process's sleeping threads in one global table. A forked child
//! inherits that list without the threads, and crashes or hangs when one of its own joins it. So
//! nothing in this crate may sleep there, and that includes the dependencies that use it:
//!
//! - A `DashMap` is locked only through its `try_` methods, behind a [`Turnstile`].
//! - The actors run without a tokio runtime, and the runtime for S3 sleeps only in the kernel.

mod condvar;
mod mutex;
mod read_write;
#[cfg(test)]
mod tests;
mod turnstile;

use std::time::Duration;

pub(crate) use self::condvar::Condvar;
pub(crate) use self::mutex::{Mutex, MutexGuard, ReentrantMutex};
pub(crate) use self::read_write::{RwLock, RwLockReadGuard, RwLockWriteGuard};
pub(crate) use self::turnstile::Turnstile;

/// Most locks are held for less time than it takes to sleep, so a waiter first tries this often.
const SPINS: u32 = 100;

/// Calls `try_lock` until it succeeds: for a lock that is held briefly, and must not be slept on.
#[inline]
pub(crate) fn retry<G>(mut try_lock: impl FnMut() -> Option<G>) -> G {
    match try_lock() {
        Some(guard) => guard,
        None => retry_slowly(&mut try_lock),
    }
}

#[cold]
fn retry_slowly<G>(try_lock: &mut impl FnMut() -> Option<G>) -> G {
    /// Enough to outlast a holder that is running. One that is not needs a core, so the waiter then sleeps.
    /// A yield would cost the waiter the rest of its time slice, however soon the lock is free.
    const TRIES_AWAKE: u32 = 10 * SPINS;
    const NAP: Duration = Duration::from_micros(50);
    let mut tries = 0u32;
    loop {
        if tries < TRIES_AWAKE {
            std::hint::spin_loop();
        } else {
            std::thread::sleep(NAP);
        }
        if let Some(guard) = try_lock() {
            return guard;
        }
        tries = tries.saturating_add(1);
    }
}
