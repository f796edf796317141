//! Reads from one snapshot, which the store learns from as one query.

use std::sync::Arc;

use super::reader::Reader;
use super::{QueryReport, Rows};
use crate::error::{Error, Result};
use crate::storage::{Bounds, Cursor, End, Footprint, Key, Recurring, Snapshot, TableRef, Value};

/// What a query, a range and a transaction read through.
pub(super) struct Reading {
    pub reader: Arc<Reader>,
    snapshot: Snapshot,
    pub footprint: Footprint,
    trace_line: String,
    recurring: Option<Box<Recurring>>,
}

impl Reading {
    pub fn new(reader: Arc<Reader>) -> Self {
        // A follower that is too far behind catches up first. If it cannot, the reads say so.
        let doomed_history = reader.engine.catch_up_for_snapshot();
        let (time, mut snapshot) = (reader.engine.time_for_reads(), reader.engine.snapshot());
        snapshot.history = doomed_history.unwrap_or(snapshot.history);
        Self {
            footprint: Self::footprint(&reader, time),
            reader,
            snapshot,
            trace_line: String::new(),
            recurring: None,
        }
    }

    /// See [`Recurring`].
    pub fn sign(&mut self, signature: u64) {
        let (engine, seq) = (&self.reader.engine, self.snapshot.seq);
        self.recurring =
            Recurring::begin(engine, signature, seq, &mut self.footprint).map(Box::new);
        if !self.reader.intake.keeps_signed_sample() {
            self.footprint.take_sample();
        }
    }

    fn footprint(reader: &Reader, time: Option<u64>) -> Footprint {
        let mut footprint = reader.footprint(None);
        footprint.time = time;
        footprint.counts.io.reads_ahead = true;
        footprint
    }

    /// It differs for any two snapshots that may differ, across a restore too.
    #[cfg(feature = "rdf")]
    pub fn snapshot_number(&self) -> u64 {
        // No commit's number has this many bits.
        const SEQ_BITS: u32 = 48;
        self.snapshot.history << SEQ_BITS | self.snapshot.seq
    }

    /// Passes on what was read, if it is all of the snapshot's history.
    #[inline]
    fn confirm<T>(&self, outcome: Result<T>) -> Result<T> {
        self.reader.engine.expect_same_history(&self.snapshot).and(outcome)
    }

    /// The commit that it reads.
    pub fn seq(&self) -> u64 {
        self.snapshot.seq
    }

    #[inline]
    pub fn get(&mut self, table: &TableRef, bytes: &[u8]) -> Result<Option<Value>> {
        let key = Key { table: table.number(), bytes };
        self.record(key.table, [bytes]);
        let value = self.reader.engine.read_one(key, self.snapshot.seq, &mut self.footprint);
        table.exists().and(self.confirm(value))
    }

    /// The report is on this call alone.
    pub fn get_many(&mut self, table: &TableRef, keys: &[&[u8]]) -> Result<Rows> {
        self.record(table.number(), keys.iter().copied());
        let earlier = self.footprint.set_aside();
        let (engine, footprint) = (&self.reader.engine, &mut self.footprint);
        let fetched = match &mut self.recurring {
            Some(recurring) if table.number() == 0 => recurring.read(engine, keys, footprint),
            _ => engine.read(table.number(), keys, self.snapshot.seq, footprint),
        };
        let report = self.report();
        self.footprint.restore(earlier);
        table.exists()?;
        Ok(Rows::new(self.confirm(fetched)?, report))
    }

    /// Begins a scan of an ordered table.
    pub fn scan(&self, table: &TableRef, bounds: Bounds, with_values: bool) -> Result<Cursor> {
        table.exists()?;
        self.reader.engine.expect_whole_index(table)?;
        let Some(index) = table.index() else {
            let advice = if table.name().is_some() { "" } else { "; use a named table" };
            return Err(Error::Invalid(format!("{table} is not ordered{advice}")));
        };
        if self.snapshot.seq < index.whole_from {
            return Err(Error::Expired);
        }
        Ok(Cursor::new(
            table.number(),
            index.number,
            bounds,
            with_values,
            self.reader.engine.first_wave(),
        ))
    }

    /// Has the next record at one end of a scan ready, if there is one.
    #[inline]
    pub fn prepare(&mut self, cursor: &mut Cursor, end: End) -> Result<()> {
        if cursor.needs_fill(end) {
            let filled =
                self.reader.engine.fill(cursor, end, self.snapshot.seq, &mut self.footprint);
            self.confirm(filled).inspect_err(|_| cursor.abandon())?;
            self.record(cursor.table, cursor.fetched_keys(end));
        }
        Ok(())
    }

    #[inline]
    fn record<'k>(&mut self, table: u32, keys: impl IntoIterator<Item = &'k [u8]>) {
        if let Some(recorder) = &self.reader.recorder {
            recorder.add_keys(&self.reader.engine, &mut self.trace_line, table, keys);
        }
    }

    pub fn report(&mut self) -> QueryReport {
        QueryReport::of(&mut self.footprint, self.reader.engine.geometry())
    }

    /// Ends the query so far, and goes on with another on the same snapshot.
    pub fn start_over(&mut self) {
        self.finish();
        self.footprint = Self::footprint(&self.reader, self.footprint.time);
        // A long scan would fill the warm set, whose memory the cache of a disk has better use for.
        if self.reader.engine.borrows_from_cache() {
            self.footprint.take_sample();
        }
    }

    fn finish(&mut self) {
        let Reader { engine, intake, .. } = &*self.reader;
        if let Some(recurring) = self.recurring.take()
            && intake.is_adapting()
            && let Some(bundle) = recurring.end(engine, &mut self.footprint)
        {
            intake.offer_bundle(engine, bundle);
        }
        self.reader.finish(&mut self.footprint);
        if let Some(recorder) = &self.reader.recorder {
            recorder.write(std::mem::take(&mut self.trace_line));
        }
    }
}

impl Drop for Reading {
    fn drop(&mut self) {
        self.reader.engine.release(&self.snapshot);
        self.finish();
    }
}
