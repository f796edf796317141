//! Counting the read requests that reach a disk or a bucket. A disk in the cloud is priced by these,
//! whatever their size.

use std::cell::Cell;
use std::sync::atomic::{AtomicU64, Ordering};

#[derive(Clone, Copy, Default)]
pub(crate) struct Requested {
    pub requests: u64,
    pub bytes: u64,
}

thread_local! {
    static BY_THIS_THREAD: Cell<Requested> = const { Cell::new(Requested { requests: 0, bytes: 0 }) };
}

impl Requested {
    /// Runs `work`, and returns what it asked of any store's back end on this thread.
    #[cfg(feature = "workload")]
    pub fn during<T>(work: impl FnOnce() -> T) -> (T, Self) {
        let before = BY_THIS_THREAD.get();
        let (outcome, after) = (work(), BY_THIS_THREAD.get());
        let (requests, bytes) = (after.requests - before.requests, after.bytes - before.bytes);
        (outcome, Self { requests, bytes })
    }
}

/// One back end's requests, from all threads.
#[derive(Default)]
pub(crate) struct Meter(AtomicU64);

impl Meter {
    pub(super) fn count(&self, request_bytes: impl ExactSizeIterator<Item = u64>) {
        let (mut own, requests) = (BY_THIS_THREAD.get(), request_bytes.len() as u64);
        own.requests += requests;
        own.bytes += request_bytes.sum::<u64>();
        BY_THIS_THREAD.set(own);
        self.0.fetch_add(requests, Ordering::Relaxed);
    }

    pub fn requests(&self) -> u64 {
        self.0.load(Ordering::Relaxed)
    }
}
