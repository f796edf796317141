//! A mutex that can time out, be handed straight to a waiter, and say whether it is held.
#![allow(unsafe_code)]

use std::num::NonZeroUsize;
use std::sync::atomic::{AtomicU8, Ordering};
use std::sync::{self, PoisonError};
use std::time::{Duration, Instant};

use lock_api::{GetThreadId, GuardNoSend, RawMutexFair, RawMutexTimed};

use super::SPINS;

pub(crate) type Mutex<T> = lock_api::Mutex<RawMutex, T>;
pub(crate) type MutexGuard<'a, T> = lock_api::MutexGuard<'a, RawMutex, T>;
pub(crate) type ReentrantMutex<T> = lock_api::ReentrantMutex<RawMutex, ThreadId, T>;

const FREE: u8 = 0;
const HELD: u8 = 1;
/// Held, and a thread may be asleep waiting for it.
const WANTED: u8 = 2;

pub(crate) struct RawMutex {
    state: AtomicU8,
    waiters: sync::Mutex<Waiters>,
    released: sync::Condvar,
}

struct Waiters {
    asleep: u32,
    /// The last holder has left the mutex held, for the first waiter that wakes.
    is_handed_over: bool,
}

impl RawMutex {
    fn waiters(&self) -> sync::MutexGuard<'_, Waiters> {
        self.waiters.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// False if the deadline comes first.
    #[cold]
    fn wait_for_lock(&self, deadline: Option<Instant>) -> bool {
        for _ in 0..SPINS {
            match self.state.load(Ordering::Relaxed) {
                FREE if lock_api::RawMutex::try_lock(self) => return true,
                WANTED => break,
                _ => std::hint::spin_loop(),
            }
        }
        let mut waiters = self.waiters();
        // A waiter always leaves `WANTED` behind it, even if it gives up, so the next is woken too.
        while self.state.swap(WANTED, Ordering::Acquire) != FREE {
            let left = deadline.map(|deadline| deadline.saturating_duration_since(Instant::now()));
            if left == Some(Duration::ZERO) {
                return false;
            }
            waiters.asleep += 1;
            waiters = super::condvar::sleep(&self.released, waiters, left);
            waiters.asleep -= 1;
            if std::mem::take(&mut waiters.is_handed_over) {
                break;
            }
        }
        true
    }

    #[cold]
    fn wake_one(&self) {
        // A waiter holds `waiters` from setting `WANTED` until it sleeps, so none can be missed.
        let asleep = self.waiters().asleep;
        if asleep > 0 {
            self.released.notify_one();
        }
    }
}

// SAFETY: a thread gets the mutex only by changing the state from `FREE`, or by taking the one
// hand-over that the last holder left. Both acquire what that holder released.
unsafe impl lock_api::RawMutex for RawMutex {
    const INIT: Self = Self {
        state: AtomicU8::new(FREE),
        waiters: sync::Mutex::new(Waiters { asleep: 0, is_handed_over: false }),
        released: sync::Condvar::new(),
    };
    type GuardMarker = GuardNoSend;

    #[inline]
    fn lock(&self) {
        if !self.try_lock() {
            self.wait_for_lock(None);
        }
    }

    #[inline]
    fn try_lock(&self) -> bool {
        self.state.compare_exchange(FREE, HELD, Ordering::Acquire, Ordering::Relaxed).is_ok()
    }

    #[inline]
    unsafe fn unlock(&self) {
        if self.state.swap(FREE, Ordering::Release) == WANTED {
            self.wake_one();
        }
    }

    #[inline]
    fn is_locked(&self) -> bool {
        self.state.load(Ordering::Relaxed) != FREE
    }
}

// SAFETY: a hand-over keeps the state held, and exactly one waiter takes it.
unsafe impl RawMutexFair for RawMutex {
    unsafe fn unlock_fair(&self) {
        let mut waiters = self.waiters();
        if waiters.asleep == 0 {
            self.state.store(FREE, Ordering::Release);
        } else {
            self.state.store(WANTED, Ordering::Relaxed);
            waiters.is_handed_over = true;
            self.released.notify_one();
        }
    }
}

// SAFETY: these return true only when they have taken the mutex, as `lock` does.
unsafe impl RawMutexTimed for RawMutex {
    type Duration = Duration;
    type Instant = Instant;

    fn try_lock_for(&self, timeout: Duration) -> bool {
        lock_api::RawMutex::try_lock(self)
            || self.wait_for_lock(Instant::now().checked_add(timeout))
    }

    fn try_lock_until(&self, deadline: Instant) -> bool {
        lock_api::RawMutex::try_lock(self) || self.wait_for_lock(Some(deadline))
    }
}

pub(crate) struct ThreadId;

// SAFETY: no two live threads have a thread-local byte at the same address.
unsafe impl GetThreadId for ThreadId {
    const INIT: Self = Self;

    fn nonzero_thread_id(&self) -> NonZeroUsize {
        thread_local!(static MARK: u8 = const { 0 });
        MARK.with(|mark| std::ptr::NonNull::from(mark).addr())
    }
}
