//! Deleting the records of dropped tables, so that cleaning can reclaim their space.
//!
//! They are deleted by ordinary commits, which recovery, snapshots and followers already understand.

use std::collections::BTreeSet;
use std::sync::atomic::{AtomicBool, Ordering};

use super::Engine;
use crate::error::{Error, Result};
use crate::locks::Mutex;
use crate::storage::format::tables::Sizes;
use crate::storage::read::Scan;

/// Finding the records takes a pass over the store, so a purge waits until one part in this many of
/// its bytes or records has been dropped.
const WORTHWHILE_SHARE: u64 = 16;
/// One step looks at this many bytes of records, so that other upkeep gets its turn.
const STEP_BYTES: usize = if cfg!(test) { 2000 } else { 1 << 20 };

/// One pass over the store.
struct Pass {
    scan: Scan,
    dropped: BTreeSet<u32>,
}

#[derive(Default)]
pub(super) struct Purger {
    /// A table has been dropped since the last pass began.
    needs_review: AtomicBool,
    is_under_way: AtomicBool,
    pass: Mutex<Option<Pass>>,
}

impl Purger {
    /// Has the next step see whether a pass is worthwhile.
    pub fn review(&self) {
        self.needs_review.store(true, Ordering::SeqCst);
    }

    #[inline]
    pub fn has_work(&self) -> bool {
        self.needs_review.load(Ordering::Relaxed) || self.is_under_way.load(Ordering::Relaxed)
    }
}

impl Engine {
    /// The caller holds `defining`, so that no index is being built.
    pub(super) fn dropped_tables(&self) -> Sizes {
        let mut sizes = self.shared.totals.table_sizes();
        for table in self.shared.registry.all() {
            sizes.0.remove(&table.number);
            table.index.get().map(|index| sizes.0.remove(&index.number));
        }
        sizes
    }

    /// Deletes all that has been dropped so far, however little that is.
    pub(super) fn purge_all(&self) -> Result<()> {
        self.shared.health.writable()?;
        let dropped = {
            let _defining = self.defining.lock();
            self.dropped_tables()
        };
        let mut background = self.purger.pass.lock();
        *background = None;
        if let Some(mut pass) = self.begin_pass(&dropped)? {
            while self.advance(&mut pass)? {
                self.upkeep_relocator()?;
            }
        }
        Ok(())
    }

    /// One step of a purge, if one is worthwhile. Returns whether there may be more.
    pub(super) fn purge_step(&self) -> Result<bool> {
        let Purger { needs_review, is_under_way, pass } = &self.purger;
        if !self.purger.has_work() || self.shared.health.writable().is_err() {
            return Ok(false);
        }
        let Some(mut pass) = pass.try_lock() else { return Ok(false) };
        let outcome = self.step_of(&mut pass);
        // A pass pins segments, which a full disk needs back.
        if !matches!(outcome, Ok(true)) {
            *pass = None;
        }
        is_under_way.store(pass.is_some(), Ordering::Relaxed);
        outcome.inspect_err(|_| needs_review.store(true, Ordering::SeqCst))
    }

    fn step_of(&self, pass: &mut Option<Pass>) -> Result<bool> {
        if let Some(under_way) = pass {
            if !self.advance(under_way)? {
                *pass = None;
            }
            return Ok(true);
        }
        let Some(defining) = self.defining.try_lock() else { return Ok(false) };
        if !self.purger.needs_review.swap(false, Ordering::SeqCst) {
            return Ok(false);
        }
        let (dropped, live) = (self.dropped_tables(), self.shared.totals.live());
        drop(defining);
        let records: i64 = dropped.0.values().map(|size| size.records).sum();
        let bytes: i64 = dropped.0.values().map(|size| size.bytes.max(0)).sum();
        if records as u64 >= live.records / WORTHWHILE_SHARE
            || bytes as u64 >= live.bytes / WORTHWHILE_SHARE
        {
            *pass = self.begin_pass(&dropped)?;
        }
        Ok(pass.is_some())
    }

    /// Gives up the pass under way, and the segments that it pins.
    pub(super) fn stop_purging(&self) {
        *self.purger.pass.lock() = None;
    }

    fn begin_pass(&self, dropped: &Sizes) -> Result<Option<Pass>> {
        let dropped: BTreeSet<u32> = dropped.0.keys().copied().collect();
        (!dropped.is_empty()).then(|| Ok(Pass { scan: self.scan()?, dropped })).transpose()
    }

    /// Deletes the dropped ones among the next records. Returns whether some may be left.
    fn advance(&self, pass: &mut Pass) -> Result<bool> {
        let (mut draft, mut seen_bytes) = (self.draft(), 0);
        while seen_bytes < STEP_BYTES {
            match pass.scan.next_record() {
                Some(Ok(pinned)) => {
                    seen_bytes += pinned.record.len();
                    if pass.dropped.contains(&pinned.key().table) {
                        draft.push(pinned.key(), None)?;
                    }
                }
                Some(Err(Error::Damaged { .. })) => {}
                Some(Err(error)) => return Err(error),
                None => break,
            }
        }
        self.commit_draft(&mut draft, None)?;
        self.catch_reads_up()?;
        pass.dropped.retain(|&table| self.shared.totals.records_in(table) > 0);
        Ok(seen_bytes >= STEP_BYTES && !pass.dropped.is_empty())
    }
}
