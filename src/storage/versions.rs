//! Sequence numbers, open snapshots, and the overwritten versions that those may still read.

use std::collections::{BTreeMap, VecDeque};
use std::ops::Bound;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use parking_lot::{Mutex, RwLock};

use super::location::Location;
use super::segment::Segment;
use super::striped::Striped;

/// What one kept version costs besides its record.
const OVERHEAD: u64 = 96;
/// Pruning looks at every thread's snapshots, so commits do it only now and then.
const PRUNE_FROM: usize = 64;

/// A hash, the commit that replaced the version, and where the version is.
pub(crate) type VersionId = (u64, u64, Location);

#[derive(Default)]
struct Kept {
    by_hash: BTreeMap<VersionId, Arc<Segment>>,
    by_age: VecDeque<VersionId>,
    bytes: u64,
}

/// Commits take turns; the caller's lock sees to that.
#[derive(Default)]
pub(crate) struct Versions {
    /// The newest commit that is wholly in the page table.
    visible: AtomicU64,
    /// The newest commit that has begun to change the page table.
    started: AtomicU64,
    /// Snapshots older than this have lost a version.
    expired_below: AtomicU64,
    open: Striped<Mutex<Vec<u64>>>,
    kept: RwLock<Kept>,
    budget: u64,
}

/// Keeps the versions of one commit readable until it is released.
pub(crate) struct Snapshot {
    pub seq: u64,
    stripe: usize,
}

impl Versions {
    pub fn new(budget: usize) -> Self {
        Self { budget: budget as u64, ..Self::default() }
    }

    #[inline]
    pub fn visible(&self) -> u64 {
        self.visible.load(Ordering::SeqCst)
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
        let stripe = Striped::<()>::index();
        // Read under the lock: a pruner either sees this snapshot or started from an older commit.
        let mut open = self.open.at(stripe).lock();
        let seq = self.visible();
        open.push(seq);
        Snapshot { seq, stripe }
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
        if self.kept.read().bytes > self.budget {
            self.prune();
            self.drop_oldest(|kept, id| {
                let over = kept.bytes > self.budget;
                self.expired_below.fetch_max(if over { id.1 } else { 0 }, Ordering::SeqCst);
                over
            });
        }
        self.started.store(seq, Ordering::SeqCst);
    }

    /// Called before the version leaves the page table.
    pub fn keep(&self, id: VersionId, segment: Arc<Segment>) {
        let mut kept = self.kept.write();
        kept.by_hash.insert(id, segment);
        kept.by_age.push_back(id);
        kept.bytes += id.2.bytes() + OVERHEAD;
    }

    pub fn publish(&self, seq: u64, kept_any: bool) {
        self.visible.store(seq, Ordering::SeqCst);
        if kept_any && self.kept.read().by_age.len() >= PRUNE_FROM {
            self.prune();
        }
    }

    /// Drops the versions that no open snapshot can read.
    pub fn prune(&self) {
        let visible = self.visible();
        let open = self.open.iter().filter_map(|open| open.lock().iter().copied().min());
        let oldest = open.fold(visible, u64::min);
        self.drop_oldest(|_, id| id.1 <= oldest);
    }

    fn drop_oldest(&self, mut should: impl FnMut(&Kept, VersionId) -> bool) {
        let mut kept = self.kept.write();
        while let Some(id) = kept.by_age.front().copied().filter(|&id| should(&kept, id)) {
            kept.by_age.pop_front();
            kept.by_hash.remove(&id);
            kept.bytes -= id.2.bytes() + OVERHEAD;
        }
        if kept.by_age.is_empty() {
            kept.by_age.shrink_to(PRUNE_FROM * 2);
        }
    }

    /// The next kept version of the same hash, in the order that they were replaced.
    pub fn after(&self, id: VersionId) -> Option<(VersionId, Arc<Segment>)> {
        let kept = self.kept.read();
        let (next, segment) = kept.by_hash.range((Bound::Excluded(id), Bound::Unbounded)).next()?;
        (next.0 == id.0).then(|| (*next, segment.clone()))
    }

    pub fn bytes(&self) -> u64 {
        self.kept.read().bytes
    }
}
