//! Deleting the records that have expired, so that cleaning can reclaim their space.
//!
//! Each segment has one time, at which it is next worth reading. At first that is when its first record
//! expires. Reading it then shows when the others do.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::Duration;

use super::revise::Walk;
use super::{Engine, Pending};
use crate::error::{Error, Result};
use crate::locks::Mutex;
use crate::storage::format::extensions::Features;
use crate::storage::format::record::{Key, Record, TIME_BYTES};
use crate::storage::read::{Footprint, Resolver};
use crate::storage::segment::Segment;
use crate::storage::shared::TableRef;
use crate::storage::write::{Committed, Reads};

/// A segment is read again once one part in this many of it has expired, or else all of it that ever will.
const WORTHWHILE_SHARE: u64 = 4;
/// Writers join in once the segments that wait hold two segments' worth, and one part in this many of the store.
const BACKLOG_SHARE: u64 = 2;
/// How long a writer waits for someone else's step. It slows writers down without stopping them.
const WRITER_PATIENCE: Duration = Duration::from_millis(50);

/// The records of a segment that have yet to expire, in classes that are each twice as far off as the last.
struct Outlook {
    /// The bytes in each class, and when the last of them expires.
    classes: [(u64, u64); u64::BITS as usize],
}

impl Outlook {
    fn add(&mut self, bytes: u64, expiry: u64, now: u64) {
        let class = &mut self.classes[(expiry - now).ilog2() as usize];
        *class = (class.0 + bytes, class.1.max(expiry));
    }

    /// When `bytes` of them will have expired, or else all of them.
    fn time_of(&self, bytes: u64) -> u64 {
        let (mut expired, mut time) = (0, Segment::NEVER);
        for &(more, last) in self.classes.iter().filter(|class| class.0 > 0) {
            (expired, time) = (expired + more, last);
            if expired >= bytes {
                break;
            }
        }
        time
    }
}

/// One reading of one segment.
struct Pass {
    walk: Walk,
    now: u64,
    outlook: Outlook,
}

#[derive(Default)]
struct State {
    /// The segments that were due when the reaper last looked, the most overdue last.
    due: Vec<u64>,
    pass: Option<Pass>,
    /// The segments that have been read since then, each with its next time.
    read: Vec<(u64, u64)>,
}

#[derive(Default)]
pub(super) struct Reaper {
    /// It comes before the turns of tables.
    state: Mutex<State>,
    /// The Mover looks at the clock from time to time.
    is_watched: AtomicBool,
    /// What writers have churned since one of them last looked.
    churn: AtomicU64,
}

impl Engine {
    #[inline]
    fn may_reap(&self) -> bool {
        self.shared.extended.uses(Features::EXPIRY) && self.shared.health.writable().is_ok()
    }

    /// Whether records can expire, and the Mover has yet to hear of it.
    #[inline]
    pub fn wants_watching(&self) -> bool {
        self.shared.extended.uses(Features::EXPIRY)
            && !self.reaper.is_watched.load(Ordering::Relaxed)
    }

    /// Returns true once, when records can expire. The caller then calls `look_for_expired` now and then.
    pub fn begin_watching(&self) -> bool {
        self.wants_watching() && !self.reaper.is_watched.swap(true, Ordering::Relaxed)
    }

    /// The segments that are to be read by `time`, the most overdue last.
    fn due_by(&self, time: u64) -> Vec<Arc<Segment>> {
        let reap_at = |segment: &Segment| segment.reap_at.load(Ordering::Relaxed);
        let view = self.shared.table.view();
        let is_due = |it: &&Arc<Segment>| reap_at(it) <= time && it.occupancy.live().records > 0;
        let mut due: Vec<_> = view.directory.iter().filter(is_due).cloned().collect();
        due.sort_by_cached_key(|segment| std::cmp::Reverse((reap_at(segment), segment.id)));
        due
    }

    pub fn now(&self) -> u64 {
        self.shared.settings.records.clock.now()
    }

    fn refill(&self, state: &mut State, time: u64) {
        if state.pass.is_none() && state.due.is_empty() && state.read.is_empty() {
            state.due = self.due_by(time).iter().map(|segment| segment.id).collect();
        }
    }

    /// Finds the segments that are due. Returns whether `reap_step` has something to do.
    pub fn look_for_expired(&self) -> bool {
        let Some(mut state) = self.may_reap().then(|| self.reaper.state.try_lock()).flatten()
        else {
            return false;
        };
        self.refill(&mut state, self.now());
        state.pass.is_some() || !state.due.is_empty() || !state.read.is_empty()
    }

    /// One step through the segments that were found due. Returns whether there may be more.
    pub fn reap_step(self: &Arc<Self>) -> Result<bool> {
        match self.may_reap().then(|| self.reaper.state.try_lock()).flatten() {
            Some(mut state) => self.reap_some(&mut state),
            None => Ok(false),
        }
    }

    /// Reads every segment that is due now. With `everywhere` it also reads those that are not worth it yet.
    pub fn reap(self: &Arc<Self>, everywhere: bool) -> Result<()> {
        if !self.may_reap() {
            return Ok(());
        }
        let mut state = self.reaper.state.lock();
        while self.reap_with_upkeep(&mut state)? {}
        self.refill(&mut state, if everywhere { Segment::NEVER - 1 } else { self.now() });
        while self.reap_with_upkeep(&mut state)? {}
        Ok(())
    }

    /// A step for anyone but the Mover. Deletes fill the page table's top layer, and the Mover may be asleep.
    fn reap_with_upkeep(self: &Arc<Self>, state: &mut State) -> Result<bool> {
        self.reap_some(state).inspect(|_| self.help_upkeep(Committed::default()))
    }

    /// Gives up the pass under way, and the segment that it keeps.
    pub(super) fn stop_reaping(&self) {
        *self.reaper.state.lock() = State::default();
    }

    /// A writer's share of the reaping, if the Mover is dead or outrun. It holds none of the engine's locks.
    #[inline]
    pub fn help_reaping(self: &Arc<Self>, committed: Committed) {
        if self.shared.extended.uses(Features::EXPIRY) {
            let churn =
                self.reaper.churn.fetch_add(committed.churn, Ordering::Relaxed) + committed.churn;
            // A step that finds the least that is worthwhile then deletes as much as has been written.
            let steps = churn * WORTHWHILE_SHARE / self.step_bytes() as u64;
            if steps > 0 {
                self.reaper.churn.store(0, Ordering::Relaxed);
                self.reap_backlog(steps);
            }
        }
    }

    #[cold]
    fn reap_backlog(self: &Arc<Self>, steps: u64) {
        let waiting: u64 = self.due_by(self.now()).iter().map(|it| it.occupancy.live().bytes).sum();
        let allowed =
            (2 * self.shared.segment_bytes(0) as u64).max(self.live().bytes / BACKLOG_SHARE);
        if waiting > allowed
            && let Some(mut state) = self.reaper.state.try_lock_for(WRITER_PATIENCE)
        {
            self.refill(&mut state, self.now());
            // The caller's commit has succeeded, so an error that matters latches for its next one.
            (0..steps).all(|_| matches!(self.reap_with_upkeep(&mut state), Ok(true)));
        }
    }

    fn reap_some(self: &Arc<Self>, state: &mut State) -> Result<bool> {
        // After a failure the pass starts again later. It keeps a segment, which a full disk needs back.
        if let Some(mut pass) = state.pass.take() {
            self.reap_on(&mut pass)?;
            if pass.walk.is_done() {
                let time = pass.outlook.time_of(pass.walk.end as u64 / WORTHWHILE_SHARE);
                state.read.push((pass.walk.segment.id, time));
            } else {
                state.pass = Some(pass);
            }
        } else if let Some(id) = state.due.pop() {
            let walk =
                self.segment_by_id(id).map(|segment| self.begin_walk(segment)).transpose()?;
            let outlook = Outlook { classes: [(0, 0); _] };
            state.pass = walk.flatten().map(|walk| Pass { walk, now: self.now(), outlook });
        } else if state.read.is_empty() {
            return Ok(false);
        } else {
            // A crash must not keep a segment's later time, yet lose the deletes and moves that led to it.
            self.relocator.with(|copier| copier.persist(|_| {}))?;
            for (id, time) in state.read.drain(..) {
                self.segment_by_id(id).inspect(|it| it.reap_at.store(time, Ordering::Relaxed));
            }
        }
        Ok(true)
    }

    pub(super) fn segment_by_id(&self, id: u64) -> Option<Arc<Segment>> {
        self.shared.table.view().directory.iter().find(|segment| segment.id == id).cloned()
    }

    fn reap_on(self: &Arc<Self>, Pass { walk, now, outlook }: &mut Pass) -> Result<()> {
        let only_time = |record: &Record| record.form().expires().then_some(TIME_BYTES);
        let mut records = self.walk_on(walk, only_time)?;
        records.retain_mut(|record| {
            let expiry = record.value.take().and_then(|start| record.form.split(&start)?.0);
            if let Some(later) = expiry.filter(|expiry| expiry > now) {
                outlook.add(record.location.bytes(), later, *now);
            }
            expiry.is_some_and(|expiry| expiry <= *now)
        });
        self.revise(records)
    }

    /// Deletes a key whose record has expired, and says that nothing was there. `None` for any other key.
    #[inline]
    pub(super) fn delete_if_expired(
        self: &Arc<Self>,
        table: &TableRef,
        key: Key<'_>,
    ) -> Result<Option<Committed>> {
        while self.may_reap() {
            let (mut time, snapshot) = (self.time_for_reads(), self.snapshot());
            let attempt = || {
                let reader = Resolver(&self.shared);
                // A record that cannot be read is deleted like one that has not expired.
                let stored = reader.get_stored(key, snapshot.seq, &mut Footprint::new(false));
                if !stored.ok().flatten().is_some_and(|it| reader.is_expired(&it, &mut time)) {
                    return Ok(None);
                }
                let (mut pending, mut reads) =
                    (Pending::new(self.clone()), Reads::new(snapshot.seq));
                reads.note(key, true);
                pending.push(table, key.bytes, None)?;
                Ok(Some(Committed { replaced: 0, ..pending.commit_if(Some(&reads), &[])? }))
            };
            let outcome = { attempt }();
            self.release(&snapshot);
            match outcome {
                Err(Error::Conflict) => self.catch_reads_up()?,
                outcome => return outcome,
            }
        }
        Ok(None)
    }
}
