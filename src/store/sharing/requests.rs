//! What a shared store does in place of each call that a lone writer would make on its own engine.

use std::io;
use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::time::{Duration, Instant};

use bytes::Bytes;

use super::Member;
use super::calls::go_on;
use super::parcel::Parcel;
use super::turns::{Held, TurnId, Vigil};
use super::wire::{Request, TableName};
use crate::Optimization;
use crate::error::{Error, Result};
use crate::storage::backend::Mailbox;
use crate::storage::{Engine, TableRef, Terms};
use crate::store::optimize::QUERIES_A_REPORT;

impl Member {
    pub fn sync(&self) -> Result<()> {
        let had_unsynced = self.has_unsynced.swap(false, SeqCst);
        match self.call(&Request::HandOver { durably: true }) {
            // Closing has synced.
            Err(Error::Closed) if !had_unsynced => Ok(()),
            outcome => outcome
                .map(drop)
                .inspect_err(|_| _ = self.has_unsynced.fetch_or(had_unsynced, SeqCst)),
        }
    }

    pub fn settle(&self) -> Result<()> {
        self.call(&Request::Settle).map(drop)
    }

    pub fn compact(&self, compresses: bool) -> Result<()> {
        self.call(&Request::Compact { compresses }).map(drop)
    }

    pub fn set_ttl(&self, table: &TableRef, ttl: Option<Duration>) -> Result<()> {
        let table =
            table.name().map(|name| TableName { number: table.number(), name: name.into() });
        self.call(&Request::SetTtl(table, ttl)).map(drop)
    }

    /// `engine` is this member's follower, here and below.
    pub fn open_table(&self, engine: &Engine, name: &str, ordered: bool) -> Result<TableRef> {
        loop {
            engine.readable()?;
            match engine.find_table(name)? {
                Some(table) if !ordered || table.index().is_some() => return Ok(table),
                _ => drop(self.call(&Request::OpenTable { name: name.into(), ordered })?),
            }
        }
    }

    pub fn drop_table(&self, engine: &Engine, name: &str) -> Result<bool> {
        self.expect_writable()?;
        engine.readable()?;
        let Some(table) = engine.find_table(name)? else { return Ok(false) };
        let request = Request::DropTable(TableName { number: table.number(), name: name.into() });
        let (outcome, was_sent_before) =
            self.call_with(&request, &Parcel::default(), &mut go_on)?;
        engine.readable().map(|()| outcome.count > 0 || was_sent_before)
    }

    /// Each query is the hashes of its keys.
    pub fn optimize(
        &self,
        engine: &Engine,
        queries: impl Iterator<Item = impl Iterator<Item = Result<u64>>>,
        mut progress: impl FnMut(&Optimization) -> ControlFlow<()>,
    ) -> Result<Optimization> {
        self.expect_writable()?;
        let (mut parcel, mut gathered) = (Parcel::default(), Optimization::default());
        let mut push = |bytes: &[u8]| {
            parcel
                .push(&self.place, bytes.into(), None, Terms::default())
                .map_err(|cause| self.io(cause))
        };
        for hashes in queries {
            for hash in hashes {
                push(&hash?.to_le_bytes())?;
                gathered.keys += 1;
            }
            push(&[])?;
            gathered.queries += 1;
            if gathered.queries.is_multiple_of(QUERIES_A_REPORT) && progress(&gathered).is_break() {
                return Ok(gathered);
            }
        }
        let (outcome, _) = self.call_with(&Request::Optimize, &parcel, &mut progress)?;
        engine.refresh().map(|()| outcome.optimization.unwrap_or(gathered))
    }

    /// See [`Store::take_turn`](crate::Store::take_turn).
    pub fn take_turn(
        &self,
        name: &str,
        keep_waiting: &mut dyn FnMut() -> bool,
    ) -> Result<Option<Turn>> {
        let (id, io) = (TurnId::named(name), |cause| self.io(cause));
        let mut vigil = Vigil::new(&self.board, id, self.patience);
        loop {
            self.expect_writable()?;
            if let Some(held) = self.turns.try_take(id).map_err(io)? {
                // Whoever had the turn may have died with a commit on its way. That must not take effect after
                // the caller has begun to read.
                self.turns.withdraw_commits_of_the_dead().map_err(io)?;
                self.call(&Request::HandOver { durably: self.sync_writes })?;
                return Ok(Some(Turn { _held: Some(held) }));
            }
            if vigil.has_run_out() {
                return Err(self.stalled(&vigil));
            }
            if !keep_waiting() {
                return Ok(None);
            }
            vigil.nap();
        }
    }

    /// Waits while a starved transaction of another process has precedence, for as long as that has asked.
    #[inline]
    pub fn hold_back(&self) {
        if self.board.courtesy().load(Relaxed) > 0 {
            self.wait_for_starved(Duration::ZERO, || {
                self.turns.is_held_by_another(TurnId::STARVED)
            });
        }
    }

    /// Asks the other processes' transactions to hold back for up to `courtesy`, until the result is dropped. If
    /// another has precedence, it waits for `patience` or for as long as that one has asked.
    pub fn take_precedence(
        &self,
        courtesy: Duration,
        patience: Duration,
    ) -> Option<Precedence<'_>> {
        let mut held = None;
        self.wait_for_starved(patience, || {
            held = self.turns.try_take(TurnId::STARVED).ok().flatten();
            held.is_none()
        });
        let held = held?;
        self.board.courtesy().store(courtesy.as_micros() as u64, Relaxed);
        Some(Precedence { member: self, _held: held })
    }

    fn wait_for_starved(&self, at_least: Duration, mut is_in_the_way: impl FnMut() -> bool) {
        let (started, mut vigil) =
            (Instant::now(), Vigil::new(&self.board, TurnId::STARVED, self.patience));
        let asked = || Duration::from_micros(self.board.courtesy().load(Relaxed));
        while is_in_the_way() && started.elapsed() < asked().max(at_least) {
            vigil.nap();
        }
    }
}

/// A right that one thread of one process has at a time. Dropping it gives it up.
#[doc(hidden)]
#[derive(Default)]
pub struct Turn {
    _held: Option<Held>,
}

pub(in crate::store) struct Precedence<'a> {
    member: &'a Member,
    _held: Held,
}

impl Drop for Precedence<'_> {
    fn drop(&mut self) {
        if self.member.expect_own_process().is_ok() {
            self.member.board.courtesy().store(0, Relaxed);
        }
    }
}

/// Takes a member's samples to the holder, which tunes from those of all.
pub(in crate::store) struct Courier(pub Arc<Member>);

impl Mailbox for Courier {
    fn post(&self, batch: Bytes) -> io::Result<()> {
        self.0.offer(&Request::Learn(batch.into()));
        Ok(())
    }

    fn collect(&self, _: usize) -> io::Result<Vec<Bytes>> {
        Ok(Vec::new())
    }
}
