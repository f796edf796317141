//! Scans of ordered tables.

use std::borrow::BorrowMut;
use std::fmt;
use std::sync::Arc;

use super::QueryReport;
use super::reader::Reader;
use super::reading::Reading;
use crate::error::{Error, Result};
use crate::storage::{Bounds, Cursor, End, TableRef, Value};

/// A long range counts as a query for each stretch of this many records, so that its memory is
/// bounded and what moves together is near in order.
const RECORDS_A_QUERY: u64 = 2048;

/// A scan through a reading of its own, or through one that it borrows.
pub(super) struct RangeScan<R> {
    reading: R,
    /// A scan that could not begin has the error to give, once.
    cursor: Result<Cursor, Option<Error>>,
}

impl<R: BorrowMut<Reading>> RangeScan<R> {
    pub fn new(reading: R, table: Result<&TableRef>, bounds: Bounds, with_values: bool) -> Self {
        let cursor = table.and_then(|table| reading.borrow().scan(table, bounds, with_values));
        Self { reading, cursor: cursor.map_err(Some) }
    }

    #[inline]
    fn step(&mut self, end: End) -> Option<Result<(Value, Value)>> {
        let cursor = match &mut self.cursor {
            Ok(cursor) => cursor,
            Err(error) => return error.take().map(Err),
        };
        loop {
            if let Err(error) = self.reading.borrow_mut().prepare(cursor, end) {
                return Some(Err(error));
            }
            let (key, value) = cursor.pop(end)?;
            if let Some(unexpired) = value.transpose() {
                return Some(unexpired.map(|value| (key, value)));
            }
        }
    }
}

impl<R: BorrowMut<Reading>> Iterator for RangeScan<R> {
    type Item = Result<(Value, Value)>;

    fn next(&mut self) -> Option<Self::Item> {
        self.step(End::Front)
    }
}

impl<R: BorrowMut<Reading>> DoubleEndedIterator for RangeScan<R> {
    fn next_back(&mut self) -> Option<Self::Item> {
        self.step(End::Back)
    }
}

/// Records of an ordered table at one moment, from [`Table::range`](crate::Table::range) or
/// [`Table::prefix`](crate::Table::prefix).
///
/// It reads a wave of records at a time, from either end, and the store learns from it as from a
/// [`Query`](crate::Query). Like a query, it fails with [`Error::Expired`] if it stays open while
/// more is overwritten than [`Options::snapshot_bytes`](crate::Options::snapshot_bytes) keeps. A
/// damaged record is one `Err`, and the scan goes on after it. Any other `Err` is its last item.
#[must_use = "a range reads nothing until it is iterated"]
pub struct Range(RangeScan<Reading>);

impl Range {
    pub(super) fn new(
        reader: &Arc<Reader>,
        table: &TableRef,
        bounds: Bounds,
        with_values: bool,
    ) -> Self {
        // An index that is there before the snapshot is taken is whole in it.
        let was_ordered = table.index().is_some();
        let mut reading = Reading::new(reader.clone());
        if !was_ordered && table.index().is_some() {
            reading = Reading::new(reader.clone());
        }
        Self(RangeScan::new(reading, Ok(table), bounds, with_values))
    }

    /// What the range has cost so far, with its part of the index. A long range reports on its last
    /// few thousand records.
    pub fn report(&mut self) -> QueryReport {
        self.0.reading.report()
    }

    #[inline]
    fn step(&mut self, end: End) -> Option<Result<(Value, Value)>> {
        let RangeScan { reading, cursor } = &mut self.0;
        if reading.footprint.counts.records >= RECORDS_A_QUERY
            && cursor.as_ref().is_ok_and(|it| it.needs_fill(end))
        {
            reading.start_over();
        }
        self.0.step(end)
    }
}

impl Iterator for Range {
    type Item = Result<(Value, Value)>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        self.step(End::Front)
    }
}

impl DoubleEndedIterator for Range {
    #[inline]
    fn next_back(&mut self) -> Option<Self::Item> {
        self.step(End::Back)
    }
}

impl fmt::Debug for Range {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Range").finish_non_exhaustive()
    }
}
