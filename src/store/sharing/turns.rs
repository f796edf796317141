//! Rights that one process at a time has, and loses when it dies. Each is a lock on one byte of the board.

use std::collections::BTreeSet;
use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use super::board::{BOARD, Board, RECEIPTS};
use crate::locks::Mutex;
use crate::storage::platform::{Directory, LockFile, Process};

/// How often a process shows that it is running, for each turn that it has.
pub(super) const BEAT: Duration = Duration::from_millis(200);
/// A wait for a turn polls, since the system has no lock with a timeout. Its naps grow between these two.
const FIRST_NAP: Duration = Duration::from_micros(50);
const LONGEST_NAP: Duration = Duration::from_millis(4);

/// The byte of a turn. Those from 1 to `RECEIPTS` are the rights to the receipt words.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct TurnId(u64);

impl TurnId {
    /// The right to run the store's writer.
    pub const HOLDER: Self = Self(0);
    /// The right of a starved transaction to have the others hold back.
    pub const STARVED: Self = Self(1 + RECEIPTS as u64);

    pub fn named(name: &str) -> Self {
        Self(Self::STARVED.0 + 1 + (xxhash_rust::xxh3::xxh3_64(name.as_bytes()) >> 2))
    }
}

pub(super) struct Turns {
    file: LockFile,
    board: Board,
    /// The system lets a file's owner lock a byte twice, so this keeps the process's own threads apart.
    held: Mutex<BTreeSet<TurnId>>,
    receipts: Mutex<OwnReceipts>,
}

/// The receipt words that this process has the right to, by number. It keeps them until it closes the store.
#[derive(Default)]
struct OwnReceipts {
    all: BTreeSet<usize>,
    idle: Vec<usize>,
}

/// Dropping it gives the turn up.
pub(super) struct Held {
    turns: Arc<Turns>,
    id: TurnId,
    process: Process,
}

impl Drop for Held {
    fn drop(&mut self) {
        if self.process.is_current() {
            let mut held = self.turns.held.lock();
            let _ = self.turns.file.unlock_byte(self.id.0);
            held.remove(&self.id);
        }
    }
}

impl Turns {
    pub fn open(directory: &Directory, board: Board) -> io::Result<Arc<Self>> {
        let (held, receipts) = Default::default();
        Ok(Arc::new(Self { file: LockFile::open(directory, BOARD)?, board, held, receipts }))
    }

    pub fn try_take(self: &Arc<Self>, id: TurnId) -> io::Result<Option<Held>> {
        let mut held = self.held.lock();
        if held.contains(&id) || !self.file.try_lock_byte(id.0)? {
            return Ok(None);
        }
        held.insert(id);
        let pulse = self.board.pulse(id.0);
        pulse.process_id.store(std::process::id().into(), Relaxed);
        pulse.beats.fetch_add(1, Relaxed);
        Ok(Some(Held { turns: self.clone(), id, process: Process::current() }))
    }

    pub fn is_held_by_another(&self, id: TurnId) -> bool {
        self.file.is_byte_locked_by_another(id.0).unwrap_or(false)
    }

    pub fn beat(&self) {
        self.held
            .lock()
            .iter()
            .for_each(|id| _ = self.board.pulse(id.0).beats.fetch_add(1, Relaxed));
    }

    /// The number of a receipt word that nobody else uses until it is given back.
    pub fn borrow_receipt(&self) -> io::Result<usize> {
        let mut own = self.receipts.lock();
        if let Some(number) = own.idle.pop() {
            return Ok(number);
        }
        for number in (0..RECEIPTS).filter(|number| !own.all.contains(number)) {
            if self.file.try_lock_byte(1 + number as u64)? {
                own.all.insert(number);
                return Ok(number);
            }
        }
        Err(io::Error::other(format!(
            "at most {RECEIPTS} threads can write to a shared store at once"
        )))
    }

    pub fn return_receipt(&self, number: usize) {
        self.receipts.lock().idle.push(number);
    }

    /// Withdraws the commits that dead processes have sent, and that the holder has yet to begin.
    pub fn withdraw_commits_of_the_dead(&self) -> io::Result<()> {
        let own = self.receipts.lock();
        for number in (0..RECEIPTS).filter(|&number| self.board.is_receipt_open(number)) {
            // The lock keeps a new owner from opening the word meanwhile.
            if !own.all.contains(&number) && self.file.try_lock_byte(1 + number as u64)? {
                self.board.receipt_word(number).withdraw();
                self.file.unlock_byte(1 + number as u64)?;
            }
        }
        Ok(())
    }
}

/// One wait for whoever has a turn. It may last any time while that process runs, but not once it has stopped.
pub(super) struct Vigil<'a> {
    board: &'a Board,
    id: TurnId,
    patience: Duration,
    beats: Option<u64>,
    /// For how long the beats have not changed.
    silence: Duration,
    looked_at: Instant,
    nap: Duration,
}

impl<'a> Vigil<'a> {
    pub fn new(board: &'a Board, id: TurnId, patience: Duration) -> Self {
        let (beats, silence, looked_at) = (None, Duration::ZERO, Instant::now());
        Self { board, id, patience, beats, silence, looked_at, nap: FIRST_NAP }
    }

    /// Whether the process has been silent for too long. It is asked at least once in each `BEAT`.
    pub fn has_run_out(&mut self) -> bool {
        let beats = Some(self.board.pulse(self.id.0).beats.load(Relaxed));
        // A longer gap means that this process was stopped too, and says nothing of the other.
        let passed = std::mem::replace(&mut self.looked_at, Instant::now()).elapsed().min(2 * BEAT);
        let has_beaten = std::mem::replace(&mut self.beats, beats) != beats;
        self.silence = if has_beaten { Duration::ZERO } else { self.silence + passed };
        self.silence >= self.patience
    }

    pub fn nap(&mut self) {
        std::thread::sleep(self.nap);
        self.nap = (self.nap * 2).min(LONGEST_NAP);
    }

    /// Who has stopped, for a message.
    pub fn describe(&self) -> String {
        let process = self.board.pulse(self.id.0).process_id.load(Relaxed);
        format!("process {process}, which has not run for {:.1?}", self.patience)
    }
}
