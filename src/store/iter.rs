//! Going through all of a table.

use std::fmt;
use std::sync::Arc;

use super::Range;
use super::reader::Reader;
use crate::error::{Error, Result};
use crate::storage::{Bounds, TableRef, TableScan, Value};

enum Source {
    Stored(Box<TableScan>),
    Ordered(Box<Range>),
    /// The error to give, once.
    Failed(Option<Error>),
}

/// The records of a table at one moment, from [`Store::iter`](crate::Store::iter). A damaged record
/// is one `Err`, and the iteration goes on after it.
pub struct Iter(Source);

impl Iter {
    pub(super) fn new(reader: &Arc<Reader>, table: &TableRef, with_values: bool) -> Self {
        if table.index().is_some() {
            return Self(Source::Ordered(
                Range::new(reader, table, Bounds::ALL, with_values).into(),
            ));
        }
        let scan = reader.engine.scan_table(table.number());
        Self(
            table
                .exists()
                .and(scan)
                .map(Box::new)
                .map_or_else(|error| Source::Failed(Some(error)), Source::Stored),
        )
    }
}

impl Iterator for Iter {
    type Item = Result<(Value, Value)>;

    fn next(&mut self) -> Option<Self::Item> {
        match &mut self.0 {
            Source::Stored(scan) => {
                Some(scan.next()?.map(|pinned| (pinned.key_value(), pinned.into_value())))
            }
            Source::Ordered(range) => range.next(),
            Source::Failed(error) => error.take().map(Err),
        }
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        match &self.0 {
            Source::Stored(scan) => scan.size_hint(),
            Source::Ordered(range) => range.size_hint(),
            Source::Failed(_) => (0, Some(1)),
        }
    }
}

impl fmt::Debug for Iter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Iter").field("left", &self.size_hint().0).finish()
    }
}

/// The keys of a table at one moment, from [`Store::keys`](crate::Store::keys).
#[derive(Debug)]
pub struct Keys(pub(super) Iter);

impl Iterator for Keys {
    type Item = Result<Value>;

    fn next(&mut self) -> Option<Self::Item> {
        Some(self.0.next()?.map(|(key, _)| Value::copied(&key)))
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.0.size_hint()
    }
}
