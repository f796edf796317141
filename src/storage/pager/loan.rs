//! Memory that a part of the store has borrowed from the cache.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use super::Pager;
use crate::storage::platform::trim_own_heap;
use crate::storage::portions::Portions;

/// Under one budget for all memory, the cache has whatever is not on loan. Dropping a loan repays it.
pub(crate) struct Loan {
    pager: Arc<Pager>,
    bytes: AtomicUsize,
}

impl Loan {
    /// Says how much the holder has now, or is about to take. The cache makes way before it returns.
    pub fn set(&self, bytes: usize) {
        if self.bytes.load(Ordering::Relaxed) == bytes {
            return;
        }
        let (before, cache) = (self.bytes.swap(bytes, Ordering::Relaxed), &self.pager.cache);
        let is_large_change = before.abs_diff(bytes) >= Portions::LEAST_WORK_BYTES && cache.lends();
        // The cache takes its memory from the system, and the others from the allocator. Neither may keep what
        // it has given up.
        if is_large_change && bytes < before {
            self.pager.lingering_bytes.fetch_max(before - bytes, Ordering::Relaxed);
            self.pager.reclaim_repaid_memory();
        }
        cache.note_loan(before, bytes);
        if bytes > before {
            self.pager.make_room();
            if is_large_change && cache.is_tight() {
                cache.frames.limit_vacancies(0);
            }
        }
    }
}

impl Drop for Loan {
    fn drop(&mut self) {
        self.set(0);
    }
}

impl Pager {
    /// Notes that the allocator has been given back this much of what was on loan.
    pub fn note_freed(&self, bytes: usize) {
        if self.cache.is_tight() {
            self.lingering_bytes.fetch_add(bytes, Ordering::Relaxed);
            self.reclaim_repaid_memory();
        }
    }

    /// Takes back from the allocator what loans have repaid. That is slow, so it waits until there is enough
    /// of it, and the budget is tight.
    #[inline]
    pub(super) fn reclaim_repaid_memory(&self) {
        let is_enough = self.lingering_bytes.load(Ordering::Relaxed) >= Portions::LEAST_WORK_BYTES;
        if is_enough && self.cache.is_tight() {
            trim_own_heap(self.lingering_bytes.swap(0, Ordering::Relaxed));
        }
    }

    #[inline]
    pub fn update_whole_loan(&self) {
        if let Some(loan) = self.whole_loan.get() {
            self.set_to_all_memory(loan);
        }
    }

    #[cold]
    fn set_to_all_memory(&self, loan: &Loan) {
        loan.set(self.cache.borrowed_by_store() + self.cache.bytes());
    }

    /// The memory for one large job. Its lists may have room for as much again as they hold.
    pub fn lend_for_work(self: &Arc<Self>) -> Loan {
        self.lend(2 * self.portions.work_bytes)
    }
    pub fn lend(self: &Arc<Self>, bytes: usize) -> Loan {
        let loan = Loan { pager: self.clone(), bytes: 0.into() };
        loan.set(bytes);
        loan
    }
}
