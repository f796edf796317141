//! The time, memory and temporary files that one operation may spend.

use std::cell::{Cell, OnceCell};
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::temp::TempFiles;
use super::{Cancel, Error, QueryOptions, Result};
use crate::sort::{Scratch, TempSpace};

/// Says when an operation must stop.
#[derive(Clone)]
pub struct Clock {
    deadline: Option<(Instant, Duration)>,
    cancel: Option<Cancel>,
}

impl Clock {
    pub fn check(&self) -> Result<()> {
        if self.cancel.as_ref().is_some_and(Cancel::is_cancelled) {
            return Err(Error::Cancelled);
        }
        match self.deadline {
            Some((deadline, timeout)) if Instant::now() >= deadline => Err(Error::Timeout(timeout)),
            _ => Ok(()),
        }
    }
}

pub struct Budget {
    clock: Clock,
    limit: usize,
    used: Cell<usize>,
    temp_dir: Option<Arc<Path>>,
    temp_bytes: u64,
    temp_files: OnceCell<Arc<dyn TempSpace>>,
    /// For tests, memory can seem short at every other asking. This was the last answer.
    feigned_shortage: Cell<Option<bool>>,
}

impl Budget {
    pub fn new(options: &QueryOptions) -> Budget {
        let deadline = options.timeout.and_then(|t| Some((Instant::now().checked_add(t)?, t)));
        Budget {
            clock: Clock { deadline, cancel: options.cancel.clone() },
            limit: options.memory_bytes,
            used: Cell::new(0),
            temp_dir: options.temp_dir.clone(),
            temp_bytes: options.temp_limit(),
            temp_files: OnceCell::new(),
            feigned_shortage: Cell::new(None),
        }
    }

    /// A budget that only `cancel` can end.
    pub fn unlimited(cancel: Option<Cancel>) -> Budget {
        Budget::new(&QueryOptions { cancel, ..QueryOptions::new().memory_bytes(usize::MAX) })
    }

    pub fn check(&self) -> Result<()> {
        self.clock.check()?;
        self.check_memory()
    }

    /// Whether a structure of this size should go on in temporary files. It must be able to double
    /// in its next step, and still leave room to sort and for the batches under way.
    pub fn is_short(&self, bytes: usize) -> bool {
        self.feigned_shortage.set(self.feigned_shortage.get().map(|last| !last));
        let is_short = self.used.get().saturating_add(bytes) > self.limit / 8 * 5;
        self.can_spill() && (is_short || self.feigned_shortage.get() == Some(true))
    }

    pub fn can_spill(&self) -> bool {
        self.temp_bytes > 0
    }

    /// Makes even small queries spill, at points that vary.
    pub fn feign_shortages(&self, seed: usize) {
        self.feigned_shortage.set(Some(seed.is_multiple_of(2)));
    }

    /// Temporary files, and a quarter of the free memory for sorting into them.
    pub fn scratch(&self) -> Result<(Scratch, Reservation<'_>)> {
        let files = || -> Arc<dyn TempSpace> {
            Arc::new(TempFiles::new(
                self.temp_dir.clone(),
                self.temp_bytes,
                self.limit,
                self.clock.clone(),
            ))
        };
        let (memory_bytes, mut held) =
            (self.limit.saturating_sub(self.used.get()) / 4, self.hold());
        held.set(memory_bytes)?;
        Ok((Scratch { medium: Arc::clone(self.temp_files.get_or_init(files)), memory_bytes }, held))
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
