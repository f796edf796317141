//! Deleting the records of dropped tables, so that cleaning can reclaim their space.
//!
//! They are deleted by ordinary commits, which recovery, snapshots and followers already understand. A pass
//! reads one segment after another and pins none, so each can be cleaned as soon as it has been dealt with.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use super::Engine;
use crate::error::{Error, Result};
use crate::locks::Mutex;
use crate::storage::format::listing::Listing;
use crate::storage::format::location::Location;
use crate::storage::format::node::KeyList;
use crate::storage::format::page::Fault;
use crate::storage::format::record::Key;
use crate::storage::format::tables::Sizes;
use crate::storage::maintain::Hole;
use crate::storage::pager::Scanner;

/// Finding the records takes a pass over the store, so a purge waits until one part in this many of
/// its bytes or records has been dropped.
const WORTHWHILE_SHARE: u64 = 16;

/// One pass over the store.
struct Pass {
    /// The numbers of the dropped tables that still have records, in rising order.
    dropped: Vec<u32>,
    unread: VecDeque<Listing>,
    /// How far the first of those has been read.
    offset: usize,
    holes: Vec<Hole>,
    /// It has deleted a record, or cleaning has taken a segment from it. So another pass may find more.
    has_met_records: bool,
}

/// Records of dropped tables, which may be dead already.
#[derive(Default)]
struct Found {
    keys: KeyList,
    tables: Vec<u32>,
}

/// What deleting a record takes in memory, besides its key.
const DELETE_BYTES: usize = 192;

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
                while self.relocator.wants_upkeep() && self.upkeep_relocator()? {}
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
            || self.usage().damaged_segments > 0
        {
            *pass = self.begin_pass(&dropped)?;
        }
        Ok(pass.is_some())
    }

    /// Gives up the pass under way.
    pub(super) fn stop_purging(&self) {
        *self.purger.pass.lock() = None;
    }

    fn begin_pass(&self, dropped: &Sizes) -> Result<Option<Pass>> {
        (!dropped.0.is_empty())
            .then(|| self.pass_over(dropped.0.keys().copied().collect()))
            .transpose()
    }

    fn pass_over(&self, dropped: Vec<u32>) -> Result<Pass> {
        let unread = self.relocator.end_segments()?.into();
        Ok(Pass { dropped, unread, offset: 0, holes: Vec::new(), has_met_records: false })
    }

    /// Deletes the dropped ones among the next records. Returns whether some may be left.
    fn advance(&self, pass: &mut Pass) -> Result<bool> {
        if pass.unread.is_empty() {
            if !pass.has_met_records {
                let forget = || self.relocator.forget(&pass.holes, &pass.dropped);
                return if pass.holes.is_empty() {
                    Ok(false)
                } else {
                    self.mending(forget).map(|()| false)
                };
            }
            *pass = self.pass_over(std::mem::take(&mut pass.dropped))?;
        }
        let _loan = self.shared.pager.lend_for_work();
        let (Found { keys, tables }, mut draft) = (self.read_on(pass)?, self.draft());
        let key = |at: usize| Key { table: tables[at], bytes: keys.get(at) };
        let hashes: Vec<u64> = (0..keys.len()).map(|at| self.hash(key(at))).collect();
        for (at, current) in
            self.mending(|| self.shared.table.view().get_all(&hashes))?.into_iter().enumerate()
        {
            if current != Location::NONE {
                draft.push(key(at), None)?;
            }
        }
        pass.has_met_records |= self.commit_draft(&mut draft, None)?.replaced > 0;
        self.catch_reads_up()?;
        pass.dropped.retain(|&table| self.shared.totals.records_in(table) > 0);
        Ok(!pass.dropped.is_empty())
    }

    /// Reads on in the first unread segment, for one step.
    fn read_on(&self, pass: &mut Pass) -> Result<Found> {
        let (view, mut found) = (Arc::clone(&self.shared.table.view()), Found::default());
        let Some(listing) = pass.unread.front().copied() else { return Ok(found) };
        let mut scanner =
            Scanner::new(&self.shared.pager, listing.id, pass.offset, Some(listing.bytes));
        let is_there = view.directory.iter().any(|segment| segment.id == listing.id);
        pass.has_met_records |= !is_there;
        // On a full disk, what one step writes has to fit the reserve.
        let most_bytes = self.shared.pager.portions.work_bytes.min(self.shared.segment_bytes(0));
        while is_there
            && let Some((offset, block)) = scanner.next().or_else(|error| match error {
                // The file is missing.
                Error::Damaged { .. } => Ok(Some((pass.offset, Err(Fault::CutShort)))),
                error => Err(error),
            })?
        {
            match block {
                Ok(block) => {
                    for record in block.records().filter(|it| {
                        !it.is_tombstone() && pass.dropped.binary_search(&it.table).is_ok()
                    }) {
                        found.keys.push(&[], record.key(block.0).bytes);
                        found.tables.push(record.table);
                    }
                }
                Err(Fault::CutShort) => {
                    pass.holes.push((listing.id, offset..listing.bytes));
                    break;
                }
                Err(_) => match pass
                    .holes
                    .last_mut()
                    .filter(|hole| hole.0 == listing.id && hole.1.end == offset)
                {
                    Some(hole) => hole.1.end = scanner.offset,
                    None => pass.holes.push((listing.id, offset..scanner.offset)),
                },
            }
            if found.keys.bytes.len() + found.keys.len() * DELETE_BYTES >= most_bytes {
                pass.offset = scanner.offset;
                return Ok(found);
            }
        }
        pass.unread.pop_front();
        pass.offset = 0;
        Ok(found)
    }
}
