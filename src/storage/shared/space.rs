//! Keeping some of the disk free, so that a full store can still delete and clean.

use std::io::{self, ErrorKind};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use crate::error::{Error, Result};
use crate::storage::pager::Pager;

/// How much is written between two looks at the free space.
const BYTES_A_LOOK: u64 = 256 << 10;

pub(crate) struct Space {
    pager: Arc<Pager>,
    /// What may be written before the next look. Writers that race only bring that forward or put
    /// it off a little.
    credit: AtomicU64,
    is_short: AtomicBool,
}

impl Space {
    pub fn new(pager: Arc<Pager>) -> Self {
        Self { pager, credit: 0.into(), is_short: false.into() }
    }

    /// Whether the last look refused a write. Cleaning then reclaims all that it can.
    #[inline]
    pub fn is_short(&self) -> bool {
        self.is_short.load(Ordering::Relaxed)
    }

    #[inline]
    pub fn admit(&self, bytes: u64, reserve: impl FnOnce() -> u64) -> Result<()> {
        match self.credit.load(Ordering::Relaxed).checked_sub(bytes) {
            Some(left) => {
                self.credit.store(left, Ordering::Relaxed);
                Ok(())
            }
            None => self.look(bytes + reserve()),
        }
    }

    #[cold]
    fn look(&self, needed: u64) -> Result<()> {
        let outcome = self.expect_free(needed);
        self.is_short.store(outcome.is_err(), Ordering::Relaxed);
        // A record can take twice its size on its pages.
        let credit = outcome.as_ref().map_or(0, |spare| BYTES_A_LOOK.min(spare / 2));
        self.credit.store(credit, Ordering::Relaxed);
        outcome.map(drop)
    }

    /// Returns how much is free besides.
    pub fn expect_free(&self, needed: u64) -> Result<u64> {
        let backend = &self.pager.backend;
        let free = backend.free_bytes().unwrap_or(u64::MAX);
        if let Some(spare) = free.checked_sub(needed) {
            return Ok(spare);
        }
        let cause = format!(
            "the disk is full: its last {} KiB are kept for deleting and compacting",
            free >> 10
        );
        Err(Error::io(backend.place(), io::Error::new(ErrorKind::StorageFull, cause)))
    }
}
