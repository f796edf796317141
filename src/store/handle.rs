//! The store's handle.

use std::fmt;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use super::budget::Shares;
use super::flush::Flusher;
use super::place::S3Settings;
use super::reader::Reader;
use super::recorder::Recorder;
use super::sharing::{Courier, Member, Turn};
use super::transaction::Contention;
use super::{Options, Stats, place};
use crate::actors::Tuner;
use crate::error::Result;
use crate::storage::{self, CheckReport, Committed, Engine};

/// A key-value store that moves records read together onto the same pages.
///
/// Clones are cheap and share one store. Every call blocks, and works from any thread. Dropping
/// the last clone syncs and closes the store; [`close`](Self::close) also reports a failure.
#[derive(Clone)]
pub struct Store {
    pub(super) inner: Arc<Inner>,
}

pub(super) struct Inner {
    pub engine: Arc<Engine>,
    pub reader: Arc<Reader>,
    pub tuner: Tuner,
    pub shares: Shares,
    pub contention: Contention,
    /// In a shared store. `engine` then only reads, and all that writes goes through this.
    pub member: Option<Arc<Member>>,
    flusher: Option<Arc<Flusher>>,
    sync_writes: bool,
    s3: S3Settings,
}

impl Store {
    /// Creates a store in memory, with the default [`Options`].
    pub fn in_memory() -> Self {
        let options = Options::new();
        Self::assemble(Engine::in_memory(&options.settings()), &options, None, None)
    }

    /// Opens the store at `place` with the default [`Options`], creating it if there is none.
    pub fn open(place: impl AsRef<Path>) -> Result<Self> {
        Options::new().open(place)
    }

    pub(super) fn start(
        engine: Engine,
        options: &Options,
        member: Option<Arc<Member>>,
    ) -> Result<Self> {
        let recorder =
            options.trace.as_deref().map(|path| Recorder::new(path, options.hash_trace_keys));
        Ok(Self::assemble(engine, options, recorder.transpose()?, member))
    }

    fn assemble(
        engine: Engine,
        options: &Options,
        recorder: Option<Recorder>,
        member: Option<Arc<Member>>,
    ) -> Self {
        let engine = Arc::new(engine);
        let mut setup = options.setup(&engine);
        setup.courier = member.clone().map(|member| Box::new(Courier(member)) as _);
        let tuner = Tuner::start(&engine, setup);
        let reader = Arc::new(Reader::new(engine.clone(), tuner.intake.clone(), recorder));
        let period = options.flush_period(engine.medium());
        let flusher = period.map(|period| Flusher::new(engine.clone(), period));
        let (shares, sync_writes) = (options.shares(), options.sync_writes);
        Self {
            inner: Arc::new(Inner {
                engine,
                reader,
                tuner,
                shares,
                contention: Contention::default(),
                member,
                flusher,
                sync_writes,
                s3: options.s3.clone(),
            }),
        }
    }

    pub(super) fn after_write(&self, committed: Committed) -> Result<()> {
        let Inner { engine, tuner, flusher, sync_writes, .. } = &*self.inner;
        if *sync_writes {
            engine.sync()?;
        }
        flusher.iter().for_each(Flusher::after_write);
        engine.help_reaping(committed);
        if engine.wants_upkeep() {
            tuner.wake_mover();
            engine.help_upkeep(committed);
        }
        Ok(())
    }

    /// Returns once every write so far would survive a crash.
    pub fn sync(&self) -> Result<()> {
        self.inner.member.as_ref().map_or_else(|| self.inner.engine.sync(), |member| member.sync())
    }

    /// Waits until the actors have learnt from every finished query, moved records and cleaned.
    /// A read-only store catches up with its writer. It also waits for [`prefetch`](Self::prefetch).
    pub fn settle(&self) -> Result<()> {
        let Inner { tuner, member, engine, .. } = &*self.inner;
        engine.settle_prefetches();
        tuner.settle()?;
        member.as_ref().map_or(Ok(()), |member| member.settle().and_then(|()| engine.refresh()))
    }

    /// Reclaims all dead space now, keeping the learnt layout. The store reclaims most by itself.
    ///
    /// It first deletes every record that has expired. With [`Options::compress`] it also writes those values
    /// again that it can make smaller.
    pub fn compact(&self) -> Result<()> {
        let Inner { member, engine, .. } = &*self.inner;
        match member {
            Some(member) => member.compact(engine.compresses()).and_then(|()| engine.refresh()),
            None => self.inner.compact(engine.compresses()),
        }
    }

    /// Counters since the store was opened, and its present size and health.
    pub fn stats(&self) -> Stats {
        // A follower that cannot catch up says so when it is read.
        let _ = self.inner.engine.catch_up_if_shared();
        let mut stats = Stats::of(&self.inner);
        self.inner.member.iter().for_each(|member| member.complete(&mut stats));
        stats
    }

    /// Whether it is open as [`shared`](Options::shared).
    pub fn is_shared(&self) -> bool {
        self.inner.member.is_some()
    }

    /// In a shared store, waits until no other process has the turn with this name, and takes it. Every commit
    /// made under that turn is then visible. It gives `None` once `keep_waiting` says no. In any other store
    /// it does nothing, so callers also need a lock for their own threads.
    #[doc(hidden)]
    pub fn take_turn(
        &self,
        name: &str,
        mut keep_waiting: impl FnMut() -> bool,
    ) -> Result<Option<Turn>> {
        match &self.inner.member {
            Some(member) => member.take_turn(name, &mut keep_waiting),
            None => Ok(Some(Turn::default())),
        }
    }

    /// Stops sampling queries and moving records. Cleaning goes on.
    pub fn pause_tuning(&self) {
        self.inner.tuner.state.paused.store(true, Ordering::SeqCst);
    }

    /// Undoes [`pause_tuning`](Self::pause_tuning).
    pub fn resume_tuning(&self) {
        self.inner.tuner.state.paused.store(false, Ordering::SeqCst);
    }

    /// Switches [`Options::lockstep`] on a running store.
    pub fn set_lockstep(&self, lockstep: bool) {
        self.inner.tuner.state.lockstep.store(lockstep, Ordering::SeqCst);
    }

    /// Empties the store's cache and, on Linux, the system's cache of its files, to measure cold
    /// reads. Records that were just written or moved are synced first, so that they are cold too.
    pub fn clear_cache(&self) {
        self.inner.engine.clear_cache();
    }

    /// Copies every write so far, with the layout, into a new store at `to`. Reads and writes go on.
    /// An `s3://` URL is reached with the S3 settings that this store was opened with.
    pub fn backup(&self, to: impl AsRef<Path>) -> Result<()> {
        let mut options = Options::new();
        options.s3 = self.inner.s3.clone();
        storage::backup(&self.inner.engine, place::backend(to.as_ref(), &options)?)
    }

    /// Makes the store at `place` hold exactly what `backup` does, with the default [`Options`]. See
    /// [`Options::restore`].
    pub fn restore(backup: impl AsRef<Path>, place: impl AsRef<Path>) -> Result<()> {
        Options::new().restore(backup, place)
    }

    /// Verifies every page of the store at `place`, and changes nothing.
    pub fn check(place: impl AsRef<Path>) -> Result<CheckReport> {
        let options = Options::new().read_only(true);
        storage::check(&place::backend(place.as_ref(), &options)?, &options.settings(), None)
    }

    /// Checks the store at `from`, and copies what is readable into an empty store at `to`.
    pub fn salvage(from: impl AsRef<Path>, to: impl AsRef<Path>) -> Result<CheckReport> {
        let options = Options::new().read_only(true);
        let source = place::backend(from.as_ref(), &options)?;
        storage::expect_store(&*source)?;
        let target = place::backend(to.as_ref(), &Options::new())?;
        storage::expect_vacant(&*target)?;
        let target = Arc::new(Engine::open(target, &Options::new().settings())?);
        let report = storage::check(&source, &options.settings(), Some(&target))?;
        target.close(true).map(|()| report)
    }

    /// Stops the actors, makes everything durable, and writes the checkpoint that makes the next
    /// open fast. Other clones can still read, but no longer write.
    pub fn close(self) -> Result<()> {
        self.inner.close(true)
    }
}

impl Inner {
    pub fn compact(&self, compresses: bool) -> Result<()> {
        // On a full disk these may fail, and compacting still makes room.
        let revised = self
            .engine
            .reap(true)
            .and_then(|()| if compresses { self.engine.recompress() } else { Ok(()) });
        self.engine.compact().and(revised)
    }

    pub fn close(&self, thorough: bool) -> Result<()> {
        self.engine.expect_usable()?;
        self.tuner.stop();
        if thorough {
            // Closing meets a failure that matters again, and the next writer goes on with the reaping.
            let _ = self.engine.reap(false);
        }
        let left = self.member.as_ref().map_or(Ok(()), |member| member.close(thorough));
        self.engine.close(thorough).and(left).and(self.reader.finish_trace())
    }
}

impl Drop for Inner {
    fn drop(&mut self) {
        if self.engine.is_inherited() {
            // Nothing of the parent's may be flushed, unlocked or deleted from here.
            std::mem::forget((self.engine.clone(), self.reader.clone()));
        } else if let Err(error) = self.close(false) {
            tracing::error!(%error, "the store could not be closed cleanly");
        }
    }
}

impl fmt::Debug for Store {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Store").field("records", &self.len()).finish_non_exhaustive()
    }
}
