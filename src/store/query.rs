//! A query of several reads.

use std::fmt;
use std::sync::Arc;

use super::reader::{Reader, with_slices};
use super::{QueryReport, Rows};
use crate::error::Result;
use crate::storage::{Fetched, Footprint, Snapshot, Value};

/// Reads that belong together, from [`Store::query`](crate::Store::query).
///
/// They all see the store as it was when the query began. Dropping the query tells the store
/// that its records were read together.
///
/// ```
/// let store = colocate::Store::in_memory();
/// store.put("order/7", "item/3")?;
/// store.put("item/3", "a kettle")?;
///
/// let mut query = store.query();
/// store.delete("item/3")?;
/// let item = query.get("order/7")?.expect("the order is there");
/// assert_eq!(query.get(item)?.as_deref(), Some(&b"a kettle"[..]));
/// assert_eq!(query.report().pages, 1);
/// # Ok::<(), colocate::Error>(())
/// ```
pub struct Query {
    reader: Arc<Reader>,
    snapshot: Snapshot,
    footprint: Footprint,
    trace_line: String,
}

impl Query {
    pub(super) fn new(reader: Arc<Reader>) -> Self {
        let snapshot = reader.engine.versions.snapshot();
        let mut footprint = Footprint::new(reader.intake.wants_sample());
        footprint.counts.io.reads_ahead = true;
        Self { reader, snapshot, footprint, trace_line: String::new() }
    }

    /// Reads one key.
    pub fn get(&mut self, key: impl AsRef<[u8]>) -> Result<Option<Value>> {
        let key = key.as_ref();
        self.record(&[key]);
        self.reader.engine.read_one(key.into(), self.snapshot.seq, &mut self.footprint)
    }

    /// Reads many keys in one batch. The rows report on this call alone.
    pub fn get_many<K: AsRef<[u8]>>(&mut self, keys: impl IntoIterator<Item = K>) -> Result<Rows> {
        let earlier = self.footprint.set_aside();
        let fetched = with_slices(keys, |keys| self.read(keys));
        let report = self.report();
        self.footprint.restore(earlier);
        Ok(Rows::new(fetched?, report))
    }

    fn read(&mut self, keys: &[&[u8]]) -> Result<Fetched> {
        self.record(keys);
        self.reader.engine.read(0, keys, self.snapshot.seq, &mut self.footprint)
    }

    fn record(&mut self, keys: &[&[u8]]) {
        if let Some(recorder) = &self.reader.recorder {
            recorder.add_keys(&self.reader.engine, &mut self.trace_line, keys);
        }
    }

    /// What the query has cost so far.
    pub fn report(&mut self) -> QueryReport {
        QueryReport::of(&mut self.footprint, &self.reader.engine.geometry)
    }
}

impl Drop for Query {
    fn drop(&mut self) {
        self.reader.engine.versions.release(&self.snapshot);
        self.reader.finish(&mut self.footprint);
        if let Some(recorder) = &self.reader.recorder {
            recorder.write(std::mem::take(&mut self.trace_line));
        }
    }
}

impl fmt::Debug for Query {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Query")
            .field("records_read", &self.footprint.counts.records)
            .finish_non_exhaustive()
    }
}
