//! The time and memory that one operation may spend.

use std::cell::Cell;
use std::time::{Duration, Instant};

use super::{Cancel, Error, QueryOptions, Result};

pub struct Budget {
    deadline: Option<(Instant, Duration)>,
    cancel: Option<Cancel>,
    limit: usize,
    used: Cell<usize>,
}

impl Budget {
    pub fn new(options: &QueryOptions) -> Budget {
        let deadline = options.timeout.and_then(|t| Some((Instant::now().checked_add(t)?, t)));
        let cancel = options.cancel.clone();
        Budget { deadline, cancel, limit: options.memory_bytes, used: Cell::new(0) }
    }

    /// A budget that only `cancel` can end.
    pub fn unlimited(cancel: Option<Cancel>) -> Budget {
        Budget { deadline: None, cancel, limit: usize::MAX, used: Cell::new(0) }
    }

    pub fn check(&self) -> Result<()> {
        if self.cancel.as_ref().is_some_and(Cancel::is_cancelled) {
            return Err(Error::Cancelled);
        }
        match self.deadline {
            Some((deadline, timeout)) if Instant::now() >= deadline => Err(Error::Timeout(timeout)),
            _ => self.check_memory(),
        }
    }

    pub fn check_memory(&self) -> Result<()> {
        if self.used.get() > self.limit { Err(Error::Memory(self.limit)) } else { Ok(()) }
    }

    /// Whether so little is used that something may be kept in case it is needed again.
    pub fn has_room(&self) -> bool {
        self.used.get() < self.limit / 8
    }

    pub fn memory_bytes(&self) -> usize {
        self.limit
    }

    /// How much one cache may keep: caches give way long before the limit is near.
    pub fn cache_bytes(&self) -> usize {
        (self.limit / 32).min(32 << 20)
    }

    /// How many rows one step of a plan handles at once.
    pub fn batch_rows(&self) -> usize {
        (self.limit >> 14).clamp(64, 16_384)
    }

    pub fn charge(&self, bytes: usize) {
        self.used.set(self.used.get().saturating_add(bytes));
    }

    pub fn refund(&self, bytes: usize) {
        self.used.set(self.used.get().saturating_sub(bytes));
    }

    pub fn hold(&self) -> Reservation<'_> {
        Reservation { budget: self, bytes: 0 }
    }
}

/// The memory of one structure, charged to a budget until it is dropped.
pub struct Reservation<'a> {
    budget: &'a Budget,
    bytes: usize,
}

impl Reservation<'_> {
    pub fn set(&mut self, bytes: usize) -> Result<()> {
        self.budget.refund(self.bytes);
        self.budget.charge(bytes);
        self.bytes = bytes;
        self.budget.check_memory()
    }

    pub fn add(&mut self, bytes: usize) -> Result<()> {
        self.set(self.bytes + bytes)
    }
}

impl Drop for Reservation<'_> {
    fn drop(&mut self) {
        self.budget.refund(self.bytes);
    }
}
