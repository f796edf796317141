//! One handle's part in a shared store: joining, becoming the holder, and leaving.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use super::board::{Board, TALLY_COUNT};
use super::holder::Holder;
use super::keeper::Keeper;
use super::link::Link;
use super::turns::{TurnId, Turns};
use super::wire::Request;
use super::writer::{Writer, tallies_of};
use crate::error::{Error, Result};
use crate::locks::Mutex;
use crate::storage::Engine;
use crate::storage::backend::{LOCK, refusal};
use crate::storage::platform::{CAN_SHARE, Directory, FileId, LockFile, Process, lacks_locks};
use crate::store::place;
use crate::{Options, Stats, Store};

/// For how long a process that has stopped is waited for, unless `lock_timeout` is set.
const DEFAULT_PATIENCE: Duration = Duration::from_secs(10);
/// On a busy machine, a process that runs may miss a few beats.
pub(super) const LEAST_PATIENCE: Duration = Duration::from_secs(1);

/// What a member notes once its follower is open.
struct Joined {
    losses: u64,
    tallies: [u64; TALLY_COUNT],
    /// The memory of the writer, while this is the holder, comes out of its cache.
    follower: Arc<Engine>,
}

pub(in crate::store) struct Member {
    /// The folder, as an absolute path.
    pub(super) place: PathBuf,
    pub(super) directory: Arc<Directory>,
    pub(super) board: Board,
    pub(super) turns: Arc<Turns>,
    pub(super) patience: Duration,
    pub(super) sync_writes: bool,
    /// Connections to the holder that no thread is using.
    pub(super) idle_links: Mutex<Vec<Link>>,
    /// Whether it has committed anything since it last synced.
    pub(super) has_unsynced: AtomicBool,
    /// All members have the folder's lock together, which keeps lone writers out even between two holders.
    folder_lock: Mutex<Option<LockFile>>,
    lock_id: FileId,
    writer_options: Options,
    /// The right to become the holder and to resign. It comes before `holder`.
    electing: Mutex<()>,
    holder: Mutex<Option<Holder>>,
    keeper: Mutex<Option<Keeper>>,
    joined: OnceLock<Joined>,
    is_closed: AtomicBool,
    process: Process,
}

impl Member {
    /// Opens the store in a folder as a member. It fails with `Locked` at once if a lone writer has it.
    pub fn open_store(path: &Path, options: &Options) -> Result<Store> {
        if !CAN_SHARE {
            let system = std::env::consts::OS;
            return Err(Error::Unsupported(format!("shared works only on Linux, not on {system}")));
        }
        let member = Arc::new(Self::new(path, options)?);
        member.join(options).inspect_err(|_| drop(member.close(false)))
    }

    fn new(path: &Path, options: &Options) -> Result<Self> {
        let writer_options = options.for_shared_writer();
        // This creates the folder, or refuses one that is no store.
        drop(place::backend(path, &writer_options)?);
        let io = |cause| Error::io(path.display(), cause);
        let directory = Arc::new(Directory::open(path).map_err(io)?);
        let folder_lock = LockFile::open(&directory, LOCK).map_err(io)?;
        match folder_lock.try_share() {
            Ok(true) => {}
            Ok(false) => return Err(refusal(&path.display().to_string(), &directory)),
            Err(cause) if lacks_locks(&cause) => {
                let place = path.display();
                return Err(Error::Unsupported(format!(
                    "shared needs file locks, and {place} has none ({cause})"
                )));
            }
            Err(cause) => return Err(io(cause)),
        }
        let board = Board::open(&directory).map_err(io)?;
        let patience = match options.lock_timeout {
            Duration::ZERO => DEFAULT_PATIENCE,
            timeout => timeout.max(LEAST_PATIENCE),
        };
        Ok(Self {
            place: std::path::absolute(path).map_err(io)?,
            turns: Turns::open(&directory, board.clone()).map_err(io)?,
            lock_id: folder_lock.file().and_then(FileId::of).map_err(io)?,
            folder_lock: Mutex::new(Some(folder_lock)),
            directory,
            board,
            patience,
            sync_writes: options.sync_writes,
            idle_links: Mutex::default(),
            has_unsynced: false.into(),
            writer_options,
            electing: Mutex::default(),
            holder: Mutex::default(),
            keeper: Mutex::default(),
            joined: OnceLock::new(),
            is_closed: false.into(),
            process: Process::current(),
        })
    }

    fn join(self: &Arc<Self>, options: &Options) -> Result<Store> {
        *self.keeper.lock() = Some(Keeper::start(self.clone()).map_err(|cause| self.io(cause))?);
        // The first holder creates or recovers the store, and puts the board in order.
        self.call(&Request::HandOver { durably: self.sync_writes })?;
        let options = options.for_shared_reader();
        let engine = options.open_engine(place::backend(&self.place, &options)?)?;
        engine.follow_bulletin(self.board.bulletin());
        Store::start(engine, &options, Some(self.clone()))
            .inspect(|it| self.note_joined(&it.inner.engine))
    }

    fn note_joined(&self, follower: &Arc<Engine>) {
        let tallies = std::array::from_fn(|at| self.board.tallies()[at].load(Relaxed));
        let losses = self.board.losses().load(SeqCst);
        let _ = self.joined.set(Joined { losses, tallies, follower: follower.clone() });
        self.account_for_writer();
    }

    pub(super) fn has_joined(&self) -> bool {
        self.joined.get().is_some()
    }

    /// How many writes a batch that is read may index in memory.
    pub(super) fn lookup_limit(&self) -> usize {
        /// It takes 64 MiB, in a store with no budget.
        const MOST: usize = 1 << 21;
        self.writer_options.shares().batch_writes.min(MOST)
    }

    pub(super) fn io(&self, cause: io::Error) -> Error {
        Error::io(self.place.display(), cause)
    }

    pub(super) fn expect_own_process(&self) -> Result<()> {
        self.process.check().map_err(|_| Error::Failed(Process::FORKED.into()))
    }

    pub fn expect_writable(&self) -> Result<()> {
        self.expect_own_process()?;
        if self.is_closed.load(SeqCst) { Err(Error::Closed) } else { self.expect_no_loss() }
    }

    /// After a failed sync the system may drop what was written. No later sync may then say that all is well.
    pub(super) fn expect_no_loss(&self) -> Result<()> {
        match self.joined.get().is_some_and(|it| it.losses != self.board.losses().load(SeqCst)) {
            true => Err(Error::Failed("the disk has lost writes that were not yet synced".into())),
            false => Ok(()),
        }
    }

    /// The store's writer, if this is the holder.
    pub(super) fn writer(&self) -> Option<Arc<Writer>> {
        self.holder.lock().as_ref().map(|holder| holder.writer.clone())
    }

    /// Becomes the holder, unless there is one. Returns whether it did.
    pub(super) fn try_to_hold(&self) -> Result<bool> {
        let Some(_electing) = self.electing.try_lock() else { return Ok(false) };
        self.expect_writable()?;
        let io = |cause| self.io(cause);
        let Some(turn) = self.turns.try_take(TurnId::HOLDER).map_err(io)? else { return Ok(false) };
        // The writer opens the folder by its path, which may lead to another store by now.
        if !Directory::open(&self.place).and_then(|it| it.holds(LOCK, &self.lock_id)).map_err(io)? {
            return Err(io(io::Error::other(
                "the store's folder or its LOCK file has been replaced",
            )));
        }
        let options =
            self.writer_options.clone().create(self.writer_options.create && !self.has_joined());
        let store = options.open_on(place::backend(&self.place, &options)?)?;
        let writer = Writer::take_over(store, self.board.clone())?;
        *self.holder.lock() =
            Some(Holder::start(writer, self.directory.clone(), turn).map_err(io)?);
        self.idle_links.lock().clear();
        self.account_for_writer();
        Ok(true)
    }

    /// If this is the holder, brings the board's tallies and the writer's loan up to date.
    pub(super) fn account_for_writer(&self) -> Option<Stats> {
        let writer = self.writer()?;
        writer.store.inner.engine.borrow_memory_from(&self.joined.get()?.follower);
        Some(writer.report_tallies())
    }

    /// Adds the writer's side to the stats of this member's follower.
    pub fn complete(&self, stats: &mut Stats) {
        stats.lag_seconds = None;
        let Some(joined) = self.joined.get().filter(|_| self.process.is_current()) else { return };
        if let Some(writer) = self.account_for_writer() {
            stats.table_bytes += writer.table_bytes;
            stats.cache_bytes += writer.cache_bytes;
            stats.tuning_bytes += writer.tuning_bytes;
            stats.mailbox_bytes += writer.mailbox_bytes;
            (stats.tune_seconds, stats.damaged_segments) =
                (writer.tune_seconds, writer.damaged_segments);
            (stats.actors, stats.failure) = (writer.actors, writer.failure);
        }
        stats.failure =
            stats.failure.take().or_else(|| Some(self.expect_no_loss().err()?.to_string()));
        let since_joining = self.board.tallies().iter().zip(joined.tallies);
        for (counter, (word, before)) in tallies_of(stats).into_iter().zip(since_joining) {
            *counter = word.load(Relaxed).wrapping_sub(before);
        }
    }

    /// Makes this member's writes durable, and leaves. Its follower can go on reading.
    pub fn close(&self, thorough: bool) -> Result<()> {
        let must_sync = self.has_unsynced.load(SeqCst) && !self.is_closed.load(SeqCst);
        let synced = if must_sync { self.sync() } else { Ok(()) };
        self.is_closed.store(true, SeqCst);
        let electing = self.electing.lock();
        self.idle_links.lock().clear();
        let holder = self.holder.lock().take();
        // The keeper beats until the end, so that the others wait however long this takes.
        let resigned = holder.map_or(Ok(()), |holder| holder.resign(thorough));
        drop(electing);
        let keeper = self.keeper.lock().take();
        keeper.into_iter().for_each(Keeper::stop);
        *self.folder_lock.lock() = None;
        synced.and(resigned)
    }
}
