//! The holder's work: carrying out requests on the one store that writes.

use std::collections::BTreeMap;
use std::io::BufRead;
use std::ops::ControlFlow;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};

use super::board::{Board, RECEIPTS, TALLY_COUNT};
use super::parcel::Entry;
use super::wire::{Commit, Outcome, Request, TableName};
use crate::error::{Error, Result};
use crate::locks::Mutex;
use crate::storage::{Committed, Engine, Pending, Position, Receipt, TableRef};
use crate::{Optimization, Stats, Store};

pub(super) type Progress<'a> = &'a mut dyn FnMut(&Optimization) -> ControlFlow<()>;

/// The counters that only the writer has, in the board's order.
pub(super) fn tallies_of(stats: &mut Stats) -> [&mut u64; TALLY_COUNT] {
    let Stats { records_moved, bytes_moved, pages_saved, bytes_cleaned, bytes_written, .. } = stats;
    [records_moved, bytes_moved, pages_saved, bytes_cleaned, bytes_written]
}

pub(super) struct Writer {
    pub store: Store,
    board: Board,
    /// What the bulletin says. Its lock is the right to change that.
    published: Mutex<Position>,
    /// How much of its tallies is on the board.
    reported: Mutex<[u64; TALLY_COUNT]>,
    /// Held from finding a table by its number until it has been dropped.
    dropping: Mutex<()>,
}

impl Writer {
    /// Decides what the last holder left in doubt. `store` has just been opened.
    pub fn take_over(store: Store, board: Board) -> Result<Self> {
        let position = store.inner.engine.hand_over(false)?;
        (0..RECEIPTS).for_each(|number| board.receipt_word(number).settle(position.commit));
        if position.commit < board.bulletin().position().commit {
            board.losses().fetch_add(1, SeqCst);
        }
        board.bulletin().publish(position);
        board.terms().fetch_add(1, SeqCst);
        let (reported, dropping) = Default::default();
        Ok(Self { store, board, published: Mutex::new(position), reported, dropping })
    }

    fn engine(&self) -> &Engine {
        &self.store.inner.engine
    }

    /// Whatever the answer says of the store, every process can read by the time that it is given.
    pub fn execute(
        &self,
        request: &Request,
        parcel: &mut dyn BufRead,
        progress: Progress<'_>,
    ) -> Result<Outcome> {
        let mut outcome = Outcome::default();
        match request {
            Request::Commit(commit) => {
                return Ok(Outcome { count: self.commit(commit, parcel)?, ..outcome });
            }
            Request::HandOver { durably } => return self.publish(*durably).map(|()| outcome),
            Request::Learn(samples) => {
                return self.store.inner.tuner.learn(samples).map(|()| outcome);
            }
            Request::OpenTable { name, ordered } => drop(self.engine().open_table(name, *ordered)?),
            Request::DropTable(table) => outcome.count = self.drop_table(table)?.into(),
            Request::SetTtl(table, ttl) => {
                let table = table.as_ref().map(|table| self.table(table)).transpose()?;
                self.engine().set_ttl(&table.unwrap_or_default(), *ttl)?;
            }
            Request::Compact { compresses } => self.store.inner.compact(*compresses)?,
            Request::Settle => {
                self.store.settle()?;
                self.engine().publish_and_collect()?;
            }
            Request::Optimize => outcome.optimization = Some(self.optimize(parcel, progress)?),
        }
        self.report_tallies();
        self.publish(false).map(|()| outcome)
    }

    fn publish(&self, durably: bool) -> Result<()> {
        let reached = self.engine().hand_over(durably)?;
        let mut published = self.published.lock();
        let position = Position {
            commit: reached.commit.max(published.commit),
            manifest: reached.manifest.max(published.manifest),
        };
        if std::mem::replace(&mut *published, position) != position {
            self.board.bulletin().publish(position);
        }
        Ok(())
    }

    /// Adds to the board what the counters have gained, and returns the writer's stats.
    pub fn report_tallies(&self) -> Stats {
        let (mut reported, mut stats) = (self.reported.lock(), self.store.stats());
        let words = self.board.tallies().iter().zip(reported.iter_mut());
        for ((word, reported), now) in words.zip(tallies_of(&mut stats)) {
            word.fetch_add(now.saturating_sub(std::mem::replace(reported, *now)), Relaxed);
        }
        stats
    }

    fn table(&self, TableName { number, name }: &TableName) -> Result<TableRef> {
        let found = self.engine().find_table(name)?.filter(|table| table.number() == *number);
        found.ok_or_else(|| Error::NoTable(name.clone()))
    }

    fn drop_table(&self, table: &TableName) -> Result<bool> {
        let _turn = self.dropping.lock();
        match self.table(table) {
            Err(Error::NoTable(_)) => Ok(false),
            found => found.and_then(|_| self.store.drop_table(&table.name)),
        }
    }

    /// Returns how many records it replaced.
    fn commit(&self, commit: &Commit, parcel: &mut dyn BufRead) -> Result<u64> {
        let receipt =
            commit.receipt.map(|(word, ticket)| self.board.receipt_word(word).receipt(ticket));
        let committed = match self.apply(commit, parcel, receipt.clone()) {
            // The sender begins again, and must then see what was in its way.
            Err(error @ (Error::Conflict | Error::NoTable(_))) => {
                return self.publish(commit.durably).and(Err(error));
            }
            outcome => outcome?,
        };
        self.publish(commit.durably)?;
        receipt.iter().for_each(Receipt::confirm);
        self.store.after_write(committed).map(|()| committed.replaced)
    }

    fn apply(
        &self,
        commit: &Commit,
        parcel: &mut dyn BufRead,
        receipt: Option<Receipt>,
    ) -> Result<Committed> {
        let mut pending = Pending::new(self.store.inner.engine.clone());
        let mut tables = BTreeMap::from([(0, TableRef::default())]);
        for name in &commit.tables {
            pending.depend_on(tables.entry(name.number).or_insert(self.table(name)?), false);
        }
        let table = |number: u32| {
            tables
                .get(&number)
                .ok_or_else(|| Error::Invalid("a commit has a table with no name".into()))
        };
        let mut entry = Entry::default();
        while entry.read_next(parcel).map_err(|cause| Error::io("a commit's writes", cause))? {
            pending.push_with(
                table(entry.key().table)?,
                entry.key().bytes,
                entry.value(),
                entry.terms,
            )?;
        }
        drop(entry);
        pending.note_on(receipt);
        let Some(conditions) = &commit.conditions else { return pending.commit() };
        let (mut reads, ranges) = conditions.unpack();
        let snapshot =
            self.engine().take_over_reads(&mut reads, &ranges, |number| table(number).cloned())?;
        let outcome = pending.commit_if(Some(&reads), &ranges);
        self.engine().release(&snapshot);
        outcome
    }

    fn optimize(&self, parcel: &mut dyn BufRead, progress: Progress<'_>) -> Result<Optimization> {
        let (mut entry, mut failure) = (Entry::default(), Ok(()));
        let next_query = || {
            let mut hashes = Vec::new();
            while entry.read_next(parcel).map_err(|cause| failure = Err(cause)).ok()? {
                match entry.key().bytes.first_chunk() {
                    Some(&hash) => hashes.push(u64::from_le_bytes(hash)),
                    None => return Some(hashes.into_iter().map(Ok)),
                }
            }
            None
        };
        let report = self.store.optimize_hashes(std::iter::from_fn(next_query), progress)?;
        failure.map(|()| report).map_err(|cause| Error::io("the queries to optimize for", cause))
    }
}
