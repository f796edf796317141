//! Going through all of a table.

use std::fmt;
use std::sync::Arc;

use super::Range;
use super::reader::Reader;
use crate::error::{Error, Result};
use crate::storage::{Bounds, Engine, TableRef, TableScan, Value};

/// A pass over the store, which leaves out the records that had expired when it began.
struct Stored {
    scan: TableScan,
    engine: Arc<Engine>,
    time: Option<u64>,
    /// Without values, it gives each key twice.
    with_values: bool,
}

impl Stored {
    #[inline]
    fn next(&mut self) -> Result<Option<(Value, Value)>> {
        while let Some(pinned) = self.scan.next().transpose()? {
            let (key, stored) = (pinned.key_value(), pinned.into_value());
            let value = match self.with_values {
                true => self.engine.unpack(Some(stored), &mut self.time)?,
                false => (!self.engine.is_expired(&stored, &mut self.time)).then(|| key.clone()),
            };
            if let Some(value) = value {
                return Ok(Some((key, value)));
            }
        }
        Ok(None)
    }
}

enum Source {
    Stored(Box<Stored>),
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
        let (engine, time) = (reader.engine.clone(), reader.engine.time_for_reads());
        let scan = engine.scan_table(table.number()).map(|scan| Stored {
            scan,
            engine,
            time,
            with_values,
        });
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
            Source::Stored(stored) => stored.next().transpose(),
            Source::Ordered(range) => range.next(),
            Source::Failed(error) => error.take().map(Err),
        }
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        match &self.0 {
            Source::Stored(stored) if stored.time.is_some() => (0, stored.scan.size_hint().1),
            Source::Stored(stored) => stored.scan.size_hint(),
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
