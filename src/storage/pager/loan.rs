//! Memory that a part of the store has borrowed from the cache.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use super::Pager;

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
        let before = self.bytes.swap(bytes, Ordering::Relaxed);
        self.pager.cache.note_loan(before, bytes);
        if bytes > before {
            self.pager.make_room();
        }
    }
}

impl Drop for Loan {
    fn drop(&mut self) {
        self.pager.cache.note_loan(*self.bytes.get_mut(), 0);
    }
}

impl Pager {
    pub fn lend(self: &Arc<Self>, bytes: usize) -> Loan {
        let loan = Loan { pager: self.clone(), bytes: 0.into() };
        loan.set(bytes);
        loan
    }
}
