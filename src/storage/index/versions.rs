//! Sequence numbers, open snapshots, and the overwritten versions that those may still read.

use std::collections::{BTreeMap, VecDeque};
use std::ops::Bound;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use super::PastTable;
use crate::locks::{Mutex, RwLock};
use crate::storage::format::location::Location;
use crate::storage::segment::Segment;
use crate::storage::striped::Striped;

/// What one kept version costs besides its record.
const OVERHEAD: u64 = 96;
/// Each whole table that is kept may pin as much space as the store takes. Past this many, the oldest query expires.
const MOST_TABLES: usize = 8;
/// A whole table is wanted once the versions since the last have taken one part in this many of what
/// was left of the budget.
const TABLE_SHARE: u64 = 4;
/// Pruning looks at every thread's snapshots, so commits do it only now and then.
const PRUNE_FROM: usize = 64;

/// A hash, the commit that replaced the version, and where the version is.
pub(crate) type VersionId = (u64, u64, Location);

#[derive(Default)]
struct Kept {
    by_hash: BTreeMap<VersionId, Arc<Segment>>,
    /// In the order that they were replaced, each with a commit by which it had not been written.
    by_age: VecDeque<(VersionId, u64)>,
    /// How many of the newest versions no pruning has looked at.
    unreviewed: usize,
    /// Whole tables, each with the commit that replaced it and the size of the records replaced.
    tables: VecDeque<(u64, Arc<PastTable>, u64)>,
    /// Whether the records count towards `bytes`, and not only the memory that lists them.
    counts_records: bool,
    bytes: u64,
    /// The least that `bytes` has been since the last whole table was kept.
    bytes_at_table: u64,
}

impl Kept {
    fn cost_of(&self, id: VersionId) -> u64 {
        OVERHEAD + if self.counts_records { id.2.bytes() } else { 0 }
    }

    fn forget(&mut self, id: VersionId) {
        self.by_hash.remove(&id);
        self.bytes -= self.cost_of(id);
    }

    /// Forgets the tables that are not the first after any of `readers`, which are in order.
    fn review_tables(&mut self, readers: &[u64]) {
        let mut earlier = 0;
        self.tables.retain(|&(seq, _, bytes)| {
            let is_read = readers
                .get(readers.partition_point(|&it| it < earlier))
                .is_some_and(|&it| it < seq);
            earlier = if is_read { seq } else { earlier };
            self.bytes -= if is_read { 0 } else { bytes };
            is_read
        });
    }

    /// The first commit of which something is kept.
    fn oldest(&self) -> Option<u64> {
        let version = self.by_age.front().map(|(id, _)| id.1);
        version.into_iter().chain(self.tables.front().map(|table| table.0)).min()
    }

    fn forget_through(&mut self, seq: u64) {
        while let Some((id, _)) = self.by_age.pop_front_if(|(id, _)| id.1 <= seq) {
            self.forget(id);
        }
        while let Some((_, _, bytes)) = self.tables.pop_front_if(|table| table.0 <= seq) {
            self.bytes -= bytes;
        }
        self.unreviewed = self.unreviewed.min(self.by_age.len());
        if self.by_age.is_empty() {
            self.by_age.shrink_to(PRUNE_FROM * 2);
        }
    }

    /// Forgets the unreviewed versions that no snapshot can read. `readers` are in order, and end
    /// with the newest commit, at which or after which all later snapshots will be.
    fn review(&mut self, readers: &[u64], readable: u64) {
        let newest =
            self.by_age.split_off(self.by_age.len() - std::mem::take(&mut self.unreviewed));
        for (id, born) in newest {
            // Readers from before a whole table find the version there.
            let table = self.tables.iter().map(|table| table.0).rfind(|&seq| seq <= id.1);
            let first_reader =
                readers.get(readers.partition_point(|&seq| seq < born.max(table.unwrap_or(0))));
            if id.1 > readable || first_reader.is_some_and(|&seq| seq < id.1) {
                self.by_age.push_back((id, born));
                self.unreviewed += usize::from(id.1 > readable);
            } else {
                self.forget(id);
            }
        }
    }
}

/// Commits take turns; the caller's lock sees to that.
#[derive(Default)]
pub(crate) struct Versions {
    /// The newest commit that is wholly in the page table.
    applied: AtomicU64,
    /// Every commit up to this one would survive a crash.
    durable: AtomicU64,
    /// Whether a commit can be read only once it is durable.
    hides_unsynced: bool,
    /// The newest commit that has begun to change the page table.
    started: AtomicU64,
    /// Snapshots older than this have lost a version.
    expired_below: AtomicU64,
    open: Striped<Mutex<Vec<u64>>>,
    kept: RwLock<Kept>,
    /// False only if `kept` is within the budget. It spares most commits the lock.
    may_be_over_budget: AtomicBool,
    /// How many times over a whole table is due.
    table_overdue: AtomicU64,
    /// Rises by two for each restore that a follower meets, and is odd while it changes over.
    history: AtomicU64,
    budget: u64,
}

/// Keeps the versions of one commit readable until it is released.
pub(crate) struct Snapshot {
    pub seq: u64,
    pub history: u64,
    stripe: usize,
}

impl Versions {
    /// Unless it `counts_records`, the budget is for memory alone.
    pub fn new(budget: usize, counts_records: bool, hides_unsynced: bool) -> Self {
        let kept = Self::default().kept;
        kept.write().counts_records = counts_records;
        Self { budget: budget as u64, hides_unsynced, kept, ..Self::default() }
    }

    /// The commit that a read which begins now sees.
    #[inline]
    pub fn readable(&self) -> u64 {
        if self.hides_unsynced { self.applied().min(self.durable()) } else { self.applied() }
    }

    #[inline]
    pub fn durable(&self) -> u64 {
        self.durable.load(Ordering::SeqCst)
    }

    pub fn note_durable(&self, seq: u64) {
        self.durable.fetch_max(seq, Ordering::SeqCst);
    }

    #[inline]
    pub fn applied(&self) -> u64 {
        self.applied.load(Ordering::SeqCst)
    }

    /// Whether what the page table has just said may be newer than `seq`.
    #[inline]
    pub fn changed_since(&self, seq: u64) -> bool {
        self.started.load(Ordering::SeqCst) > seq
    }

    pub fn has_expired(&self, seq: u64) -> bool {
        seq < self.expired_below.load(Ordering::SeqCst)
    }

    #[inline]
    pub fn snapshot(&self) -> Snapshot {
        let stripe = self.open.index();
        // Read under the lock: a pruner either sees this snapshot or started from an older commit.
        let mut open = self.open.at(stripe).lock();
        let (history, seq) = (self.history.load(Ordering::SeqCst), self.readable());
        open.push(seq);
        Snapshot { seq, history, stripe }
    }

    /// Whether what has been read so far on a snapshot is all of one history of the store.
    #[inline]
    pub fn is_same_history(&self, snapshot: &Snapshot) -> bool {
        self.history.load(Ordering::SeqCst) == snapshot.history & !1
    }

    /// Runs `change`, which gives the store the table of another history, whose newest commit is `seq`.
    pub fn restart_at(&self, seq: u64, change: impl FnOnce()) {
        self.history.fetch_add(1, Ordering::SeqCst);
        self.started.store(u64::MAX, Ordering::SeqCst);
        change();
        self.kept.write().forget_through(u64::MAX);
        self.expired_below.store(0, Ordering::SeqCst);
        self.applied.store(seq, Ordering::SeqCst);
        self.started.store(seq, Ordering::SeqCst);
        self.history.fetch_add(1, Ordering::SeqCst);
    }

    /// Whether keeping the whole table is `overdue` times due. Open queries then need no more versions.
    #[inline]
    pub fn wants_table(&self, overdue: u64) -> bool {
        self.table_overdue.load(Ordering::Relaxed) >= overdue
    }

    #[inline]
    pub fn release(&self, snapshot: &Snapshot) {
        let mut open = self.open.at(snapshot.stripe).lock();
        if let Some(at) = open.iter().rposition(|&seq| seq == snapshot.seq) {
            open.swap_remove(at);
        }
    }

    /// The budget is enforced here, so that no commit, however large, expires a query by itself.
    pub fn begin(&self, seq: u64) {
        debug_assert!(seq >= self.applied(), "commits never go back");
        if self.may_be_over_budget.load(Ordering::Relaxed) {
            if self.is_over(&self.kept.read(), self.budget) {
                self.make_room();
            }
            self.note_size(&mut self.kept.write());
        }
        self.started.store(seq, Ordering::SeqCst);
    }

    fn is_over(&self, kept: &Kept, budget: u64) -> bool {
        kept.bytes > budget || kept.tables.len() > MOST_TABLES
    }

    fn note_size(&self, kept: &mut Kept) {
        self.may_be_over_budget.store(self.is_over(kept, self.budget), Ordering::Relaxed);
        kept.bytes_at_table = kept.bytes_at_table.min(kept.bytes);
    }

    /// Expires the oldest snapshots until a quarter of the budget is free, so that the next review
    /// of every version is as far off as it is long.
    #[cold]
    fn make_room(&self) {
        self.prune_all();

        let mut kept = self.kept.write();
        while let Some(seq) = kept.oldest().filter(|&seq| {
            seq <= self.readable() && self.is_over(&kept, self.budget - self.budget / 4)
        }) {
            self.expired_below.fetch_max(seq, Ordering::SeqCst);
            kept.forget_through(seq);
        }
        drop(kept);
        self.prune_all();
    }

    /// Called before the version leaves the page table. No snapshot before commit `born` can read it.
    pub fn keep(&self, id: VersionId, born: u64, segment: Arc<Segment>) {
        let mut kept = self.kept.write();
        if kept.by_hash.insert(id, segment).is_none() {
            kept.by_age.push_back((id, born));
            kept.unreviewed += 1;
            kept.bytes += kept.cost_of(id);
            self.note_size(&mut kept);
        }
    }

    /// Called before commit `seq` replaces the table, and with it records of `bytes` bytes.
    pub fn keep_table(&self, seq: u64, table: PastTable, bytes: u64) {
        let mut kept = self.kept.write();
        let bytes = if kept.counts_records { bytes } else { 0 };
        kept.tables.push_back((seq, Arc::new(table), bytes));
        kept.bytes += bytes;
        kept.bytes_at_table = kept.bytes;
        self.note_size(&mut kept);
    }

    /// Keeps the table as a checkpoint has stored it at commit `seq`, in place of all later versions.
    pub fn keep_checkpoint(&self, seq: u64, table: PastTable) {
        self.keep_table(seq + 1, table, 0);
        self.prune_all();
    }

    pub fn publish(&self, seq: u64, kept_any: bool) {
        self.applied.store(seq, Ordering::SeqCst);
        if kept_any && self.kept.read().unreviewed >= PRUNE_FROM {
            self.prune();
        }
    }

    fn prune_all(&self) {
        let mut kept = self.kept.write();
        kept.unreviewed = kept.by_age.len();
        drop(kept);
        self.prune();
    }

    /// Drops the versions that no open snapshot can read.
    pub fn prune(&self) {
        let (readable, mut readers) = (self.readable(), Vec::new());
        self.open.iter().for_each(|open| readers.extend_from_slice(&open.lock()));
        readers.retain(|&seq| !self.has_expired(seq));
        readers.push(readable);
        readers.sort_unstable();
        let mut kept = self.kept.write();
        kept.forget_through(readers[0]);
        kept.review_tables(&readers);
        kept.review(&readers, readable);
        self.note_size(&mut kept);
        let step = (self.budget.saturating_sub(kept.bytes_at_table) / TABLE_SHARE)
            .max(PRUNE_FROM as u64 * OVERHEAD);
        let overdue =
            if kept.counts_records { 0 } else { (kept.bytes - kept.bytes_at_table) / step };
        self.table_overdue.store(overdue, Ordering::Relaxed);
    }

    /// The next kept version of the same hash, in the order that they were replaced.
    pub fn after(&self, id: VersionId) -> Option<(VersionId, Arc<Segment>)> {
        let kept = self.kept.read();
        let (next, segment) = kept.by_hash.range((Bound::Excluded(id), Bound::Unbounded)).next()?;
        (next.0 == id.0).then(|| (*next, segment.clone()))
    }

    /// False if the records with this hash that the open snapshot `seq` sees are surely current.
    pub fn may_have_replaced(&self, hash: u64, seq: u64) -> bool {
        let kept = self.kept.read();
        let next = kept.by_hash.range((hash, seq + 1, Location::NONE)..).next();
        next.is_some_and(|(id, _)| id.0 == hash)
            || kept.tables.back().is_some_and(|table| table.0 > seq)
            || self.has_expired(seq)
    }

    /// The first table that was replaced after commit `seq`.
    pub fn table_after(&self, seq: u64) -> Option<Arc<PastTable>> {
        self.kept.read().tables.iter().find(|table| table.0 > seq).map(|table| table.1.clone())
    }

    pub fn bytes(&self) -> u64 {
        self.kept.read().bytes
    }

    /// What the list of kept versions takes. Their records are where they were written.
    pub fn memory_bytes(&self) -> usize {
        let kept = self.kept.read();
        kept.by_age.len() * OVERHEAD as usize
            + kept.tables.iter().map(|table| table.1.memory_bytes()).sum::<usize>()
    }
}
