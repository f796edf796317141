//! Committing: find what each write replaces, write the proof, then apply the commit.

mod appender;
mod census;
mod draft;
mod keys;
mod log;
mod probe;
mod reads;
mod spills;
mod staged;
mod sync;

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

pub(crate) use appender::Appender;
use census::Census;
pub(crate) use census::{TableMarks, growth};
pub(crate) use draft::Draft;
pub(crate) use keys::{Comparison, Relation};
use log::Log;
use probe::{Probe, Writes};
pub(crate) use reads::Reads;
pub(crate) use spills::Spills;
pub(crate) use staged::Staged;

use super::backend::Medium;
use super::catalog::Catalog;
use super::format::location::{Entry, Location};
use super::format::manifest::Manifest;
use super::format::record::{self, Change};
use super::format::tables::{Sizes, Tables};
use super::index::{Commit, Replaced, View};
use super::shared::{Intent, Shared};
use crate::error::Result;
use crate::locks::{Condvar, Mutex, MutexGuard};

/// How often a commit reads outside the lock and finds that others have been quicker. After that it
/// reads the few records that changed meanwhile under the lock, so that it cannot starve.
const MAX_ROUNDS: usize = 4;
/// A commit of more writes than this looks at the old records outside the lock even if they are in
/// memory.
const MAX_PROBED_UNDER_LOCK: usize = 16;

/// A batch that stays a cluster has pages of its own, and a smaller one would leave too much of them
/// empty.
const MIN_CLUSTER_PAGES: u64 = 2;

/// Whether most of what a batch replaces lies on clustered pages of a store in memory. Its own pages
/// then count as clustered, so that reads go on skipping the page table and nothing has to move.
#[inline]
fn rewrites_cluster(shared: &Shared, olds: &[Replaced]) -> bool {
    if olds.len() < 2 || !shared.is_resident() {
        return false;
    }
    let clustered = || olds.iter().map(|old| old.location).filter(|at| at.has(Location::CLUSTERED));
    2 * clustered().count() > olds.len()
        && clustered().map(Location::bytes).sum::<u64>() >> shared.geometry.shift()
            >= MIN_CLUSTER_PAGES
}

/// What a commit did.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Committed {
    /// How many records it overwrote or deleted.
    pub replaced: u64,
    /// The bytes that it wrote and those that it made dead: its share of the cleaning to come.
    pub churn: u64,
}

/// The `log` lock is the right to commit, and `syncing`, taken before it, the right to sync.
pub(crate) struct CommitLog {
    shared: Arc<Shared>,
    catalog: Arc<Catalog>,
    syncing: Mutex<()>,
    log: Mutex<Log>,
    resumed: Condvar,
    /// The last upload to a bucket failed.
    is_behind: AtomicBool,
}

impl CommitLog {
    pub fn new(shared: Arc<Shared>, catalog: Arc<Catalog>) -> Self {
        let shared_hashes = catalog.read(|manifest| manifest.shared_hashes.clone());
        let log = Mutex::new(Log { shared_hashes, ..Log::default() });
        Self {
            shared,
            catalog,
            syncing: Mutex::default(),
            log,
            resumed: Condvar::default(),
            is_behind: false.into(),
        }
    }

    #[inline]
    fn turn(&self) -> MutexGuard<'_, Log> {
        let mut log = self.log.lock();
        while log.is_paused {
            self.resumed.wait(&mut log);
        }
        log
    }

    /// Puts or deletes one key.
    #[inline]
    pub fn commit_one(&self, change: Change<'_>) -> Result<Committed> {
        self.catch_up()?;
        self.shared.table.view().prefetch(change.hash);
        let (changes, mut probes) = ([change], [Probe::default()]);
        let log =
            self.lock_probed(Writes::Buffered(&changes), &mut probes, || self.turn(), |log| log)?;
        if change.value.is_none() && probes[0].is_absent() {
            return Ok(Committed::default());
        }
        let intent = if change.value.is_some() { Intent::Put } else { Intent::Delete };
        self.append(log, intent, &changes, &mut [Entry::default()], &[probes[0].replaced()])
    }

    /// Commits a batch that is small enough for the log, if `reads` still hold.
    pub fn commit(
        &self,
        intent: Intent,
        changes: &[Change<'_>],
        reads: Option<&Reads>,
    ) -> Result<Committed> {
        self.catch_up()?;
        if changes.is_empty() {
            return Ok(Committed::default());
        }
        let (writes, mut probes) =
            (Writes::Buffered(changes), vec![Probe::default(); changes.len()]);
        self.share(writes.colliding(&self.shared)?)?;
        let mut entries = vec![Entry::default(); changes.len()];
        let log = self.lock_probed(writes, &mut probes, || self.turn(), |log| log)?;
        reads.map_or(Ok(()), |reads| reads.validate(&self.shared))?;
        self.append(
            log,
            intent,
            changes,
            &mut entries,
            &probes.iter().map(Probe::replaced).collect::<Vec<_>>(),
        )
    }

    /// Commits a batch that has streamed into durable segments, by naming them in the manifest.
    pub fn commit_staged(
        &self,
        staged: &mut Staged,
        entries: &[Entry],
        reads: Option<&Reads>,
    ) -> Result<Committed> {
        let (shared, writes) = (&*self.shared, Writes::Staged(entries));
        self.share(writes.colliding(shared)?)?;
        // The first load of a store replaces nothing, and spares the memory of the probes.
        let mut exclusive = self.exclusive_turn();
        let mut olds = Vec::new();
        if shared.totals.live().records > 0 {
            drop(exclusive);
            let mut probes = vec![Probe::default(); entries.len()];
            exclusive =
                self.lock_probed(writes, &mut probes, || self.exclusive_turn(), |it| &it.log)?;
            olds = probes.into_iter().map(|probe| probe.replaced()).collect();
        }
        shared.health.writable()?;
        reads.map_or(Ok(()), |reads| reads.validate(shared))?;
        let table_of = |at: usize| staged.tables.table_at(entries[at].1);
        let Census { growth, .. } =
            Census::take(shared, &exclusive.log.shared_hashes, writes, &olds, table_of)?;
        // No open log may run past a commit that its manifest does not know.
        exclusive.end_log()?;
        let seq = shared.versions.applied() + 1;
        let written = staged.publish(&self.catalog, seq, &growth, |_| {})?;
        if olds.is_empty() {
            shared.table.view().recent.map().reserve(entries.len());
        }
        self.apply(&exclusive.log, seq, entries, &olds, &growth, written)
    }

    /// Publishes the names and numbers in `tables`. With `ends_log`, no reader of an older manifest
    /// sees a later commit, and every earlier one is durable first.
    pub fn define_tables(&self, tables: &Tables, ends_log: bool) -> Result<()> {
        let Shared { health, registry, versions, .. } = &*self.shared;
        let mut exclusive = self.exclusive_turn();
        health.writable()?;
        if ends_log {
            exclusive.end_log()?;
        }
        self.catalog.publish(|manifest| {
            manifest.tables.last_number = tables.last_number;
            manifest.tables.named.clone_from(&tables.named);
        })?;
        registry.forget_dropped(tables);
        registry.learn(tables, if ends_log { versions.applied() } else { 0 });
        Ok(())
    }

    /// Changes the manifest's extensions, and has the store go by them. No reader of an older manifest sees
    /// a later commit.
    pub fn extend_format(&self, edit: impl FnOnce(&mut Manifest)) -> Result<()> {
        let mut exclusive = self.exclusive_turn();
        self.shared.health.writable()?;
        if self.shared.pager.medium == Medium::Files {
            exclusive.end_log()?;
            self.catalog.publish(edit)?;
        } else {
            // Elsewhere a commit counts only with a manifest, and the next one has the change.
            self.catalog.note(edit);
        }
        self.catalog.read(|manifest| self.shared.extended.learn(manifest))
    }

    /// Takes the log's lock through `lock`, at a moment when `probes` say what each write replaces
    /// and every hash that two keys are about to share has been published.
    #[inline]
    fn lock_probed<G>(
        &self,
        writes: Writes<'_>,
        probes: &mut [Probe],
        lock: impl Fn() -> G,
        log_of: impl Fn(&G) -> &Log,
    ) -> Result<G> {
        let shared = &*self.shared;
        let mut pinned: Vec<Arc<View>> = Vec::new();
        let mut round = usize::from(writes.len() > MAX_PROBED_UNDER_LOCK);
        loop {
            round += 1;
            if round > 1 {
                let view = Arc::clone(&shared.table.view());
                probe::settle(shared, &view, writes, probes)?;
                pinned.push(view);
            }
            let guard = lock();
            shared.health.writable()?;
            let view = shared.table.view();
            if !probe::settle_at_hand(shared, &view, writes, probes) {
                if round <= MAX_ROUNDS {
                    pinned.push(Arc::clone(&view));
                    continue;
                }
                probe::settle(shared, &view, writes, probes)?;
                // The Mover has put a record in a segment that is newer than the view.
                if probes.iter().any(Probe::is_open) {
                    pinned.push(Arc::clone(&view));
                    continue;
                }
            }
            let known = &log_of(&guard).shared_hashes;
            let is_news = |&at: &usize| probes[at].collides() && !known.contains(&writes.hash(at));
            if !(0..probes.len()).any(|at| is_news(&at)) {
                return Ok(guard);
            }
            let colliding = (0..probes.len()).filter(is_news).map(|at| writes.hash(at)).collect();
            drop(guard);
            pinned.push(Arc::clone(&view));
            self.share(colliding)?;
        }
    }

    /// Publishes each hash that two keys are about to share, before either is committed. That is
    /// what lets recovery take any other hash for its key without reading the old record.
    fn share(&self, mut hashes: BTreeSet<u64>) -> Result<()> {
        if hashes.is_empty() {
            return Ok(());
        }
        let mut exclusive = self.exclusive_turn();
        hashes.retain(|hash| !exclusive.log.shared_hashes.contains(hash));
        if !hashes.is_empty() {
            self.shared.health.writable()?;
            // A reader of the open log goes by the manifest that named it, which lacks these hashes.
            exclusive.end_log()?;
            self.catalog.publish(|manifest| manifest.shared_hashes.extend(&hashes))?;
            exclusive.log.shared_hashes.extend(hashes);
        }
        Ok(())
    }

    #[inline]
    fn append(
        &self,
        mut log: MutexGuard<'_, Log>,
        intent: Intent,
        changes: &[Change<'_>],
        entries: &mut [Entry],
        olds: &[Replaced],
    ) -> Result<Committed> {
        let shared = &*self.shared;

        let unwritten = log.open.as_ref().map_or(0, Appender::unwritten);
        shared.admit(
            intent,
            changes.iter().map(|change| change.encoded_len() as u64).sum(),
            unwritten,
        )?;
        let table_of = |at: usize| changes[at].key.table;
        let census =
            Census::take(shared, &log.shared_hashes, Writes::Buffered(changes), olds, table_of)?;
        let seq = shared.versions.applied() + 1;
        shared.peers.announce(seq, || olds.iter().any(|old| old.location.is_record()))?;
        let lens = changes.iter().map(Change::encoded_len);
        let appender =
            log.with_room(shared, &self.catalog, lens, rewrites_cluster(shared, olds))?;
        for (at, (change, entry)) in changes.iter().zip(entries.iter_mut()).enumerate() {
            let counted =
                if census.is_counted.get(at) == Some(&true) { record::COUNTED } else { 0 };
            let flags = counted | if at + 1 == changes.len() { record::COMMIT } else { 0 };
            *entry = (change.hash, appender.push(change, seq, flags));
        }
        let written = appender.take_written();
        shared.totals.wrote(written);
        let committed = self.apply(&log, seq, entries, olds, &census.growth, written)?;
        if !log.ended.is_empty() {
            drop(log);
            // The commit has taken effect, so a failure that passes is left to the next call.
            self.sync().or_else(|error| shared.health.writable().map_err(|_| error))?;
        }
        Ok(committed)
    }

    #[inline]
    fn apply(
        &self,
        log: &Log,
        seq: u64,
        entries: &[Entry],
        olds: &[Replaced],
        growth: &Sizes,
        written: u64,
    ) -> Result<Committed> {
        let Shared { table, pager, versions, totals, health, .. } = &*self.shared;
        let _latch = health.latch_on_panic();
        let mut commit = Commit::new(table, pager, &log.shared_hashes, Some((versions, seq)));
        versions.begin(seq);
        let outcome = commit.apply(entries, olds);
        totals.set_live_after(totals.live().plus(commit.gained), growth);
        health.latch(outcome)?;
        versions.publish(seq, commit.replaced.records > 0);
        self.shared.fit_cache_now_and_then();
        Ok(Committed { replaced: commit.replaced.records, churn: written + commit.replaced.bytes })
    }
}
