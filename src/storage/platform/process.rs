//! Telling a forked child from the process that it was copied from.
//!
//! A child inherits the parent's memory and descriptors, but none of its other threads. Whatever
//! the parent opened or started must therefore be left alone there.

use std::io;
use std::marker::PhantomData;
use std::sync::atomic::{AtomicPtr, AtomicU64, Ordering};

/// How many forks lie between the first process that asked and this one.
static FORKS: AtomicU64 = AtomicU64::new(0);

/// The process in which something was made.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Process {
    forks: u64,
}

impl Process {
    /// What a handle says when it is used in a forked child.
    pub const FORKED: &str =
        "this handle was opened before a fork and belongs to the parent; reopen the store here";

    pub fn current() -> Self {
        count_forks();
        Self { forks: FORKS.load(Ordering::Relaxed) }
    }

    /// False in a forked child. It costs one load from memory.
    #[inline]
    pub fn is_current(self) -> bool {
        FORKS.load(Ordering::Relaxed) == self.forks
    }

    /// Fails in a forked child.
    #[inline]
    pub fn check(self) -> io::Result<()> {
        if self.is_current() { Ok(()) } else { Err(io::Error::other(Self::FORKED)) }
    }
}

fn count_forks() {
    #[cfg(unix)]
    {
        use std::sync::atomic::AtomicBool;

        // Not a `Once`, which a fork could copy while it is held. Counting a fork twice is harmless.
        static IS_COUNTING: AtomicBool = AtomicBool::new(false);

        extern "C" fn in_child() {
            FORKS.fetch_add(1, Ordering::Relaxed);
        }

        if !IS_COUNTING.load(Ordering::Acquire) {
            // SAFETY: the handler only adds to an atomic, which is allowed right after a fork.
            let is_registered = unsafe { libc::pthread_atfork(None, None, Some(in_child)) } == 0;
            IS_COUNTING.fetch_or(is_registered, Ordering::Release);
        }
    }
}

/// A `static` that each process makes for itself, such as a pool of threads. The parent's value is
/// never used or dropped in a child, where its locks may be held for good.
pub(crate) struct PerProcess<T: 'static> {
    newest: AtomicPtr<(Process, T)>,
    make: fn() -> T,
    shared: PhantomData<T>,
}

impl<T: Send + Sync> PerProcess<T> {
    /// Threads that race may each call `make`. One result is kept, and the others are dropped.
    pub const fn new(make: fn() -> T) -> Self {
        Self { newest: AtomicPtr::new(std::ptr::null_mut()), make, shared: PhantomData }
    }

    pub fn get(&self) -> &'static T {
        loop {
            let seen = self.newest.load(Ordering::Acquire);
            // SAFETY: the pointer is null, or to a box that is never freed or changed.
            if let Some((process, value)) = unsafe { seen.as_ref() }
                && process.is_current()
            {
                return value;
            }
            let made = Box::into_raw(Box::new((Process::current(), (self.make)())));
            if self
                .newest
                .compare_exchange(seen, made, Ordering::AcqRel, Ordering::Acquire)
                .is_err()
            {
                // SAFETY: the box was made above, and no other thread has seen it.
                drop(unsafe { Box::from_raw(made) });
            }
        }
    }
}
