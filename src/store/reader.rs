//! What surrounds every read: counting it, recording it and sampling it.

use std::sync::Arc;

use smallvec::SmallVec;

use super::counts::{Count, ReadCounts};
use super::recorder::Recorder;
use super::{QueryReport, Rows};
use crate::actors::Intake;
use crate::error::{Error, Result};
use crate::storage::{Engine, Fetched, Footprint, Key, Value};

/// A list of this many keys takes no allocation.
const INLINE_KEYS: usize = 8;

/// All that a query needs. It outlives the store if a query does.
pub(super) struct Reader {
    pub engine: Arc<Engine>,
    pub intake: Arc<Intake>,
    pub counts: ReadCounts,
    pub recorder: Option<Recorder>,
    /// The store is in memory and records no trace.
    gets_are_plain: bool,
}

#[inline]
pub(super) fn with_slices<K: AsRef<[u8]>, T>(
    keys: impl IntoIterator<Item = K>,
    read: impl FnOnce(&[&[u8]]) -> T,
) -> T {
    let mut keys = keys.into_iter();
    let Some(first) = keys.next() else { return read(&[]) };
    let Some(second) = keys.next() else { return read(&[first.as_ref()]) };
    if keys.size_hint().1.is_some_and(|more| more <= INLINE_KEYS - 2) {
        let keys: SmallVec<[K; INLINE_KEYS]> = [first, second].into_iter().chain(keys).collect();
        return read(&keys.iter().map(AsRef::as_ref).collect::<SmallVec<[&[u8]; INLINE_KEYS]>>());
    }
    let keys: Vec<K> = [first, second].into_iter().chain(keys).collect();
    read(&keys.iter().map(AsRef::as_ref).collect::<Vec<&[u8]>>())
}

impl Reader {
    pub fn new(engine: Arc<Engine>, intake: Arc<Intake>, recorder: Option<Recorder>) -> Self {
        let gets_are_plain = engine.is_resident() && recorder.is_none();
        Self { engine, intake, counts: ReadCounts::new(), recorder, gets_are_plain }
    }

    #[inline]
    pub fn get(&self, key: Key<'_>) -> Result<Option<Value>> {
        if self.gets_are_plain
            && let Some(value) = self.engine.get_resident(key)
        {
            self.counts.add([(Count::Gets, 1)]);
            return Ok(Some(value));
        }
        self.get_anywhere(key)
    }

    fn get_anywhere(&self, key: Key<'_>) -> Result<Option<Value>> {
        let mut footprint = Footprint::new(false);
        footprint.interest = self.intake.interest();
        let value = self.following(|| self.engine.get(key, &mut footprint))?;
        self.counts.add([(if value.is_some() { Count::Gets } else { Count::Queries }, 1)]);
        self.count_misses(&mut footprint);
        self.record(key.table, &[key.bytes]);
        Ok(value)
    }

    /// For a query of this many keys, if that is known.
    #[inline]
    pub fn footprint(&self, keys: Option<usize>) -> Footprint {
        let mut footprint = Footprint::new(self.intake.wants_sample(keys));
        footprint.interest = self.intake.interest();
        footprint
    }

    pub fn get_many(&self, table: u32, keys: &[&[u8]]) -> Result<Rows> {
        if let [bytes] = keys
            && self.gets_are_plain
            && let Some(value) = self.engine.get_resident(Key { table, bytes })
            && bytes.len() + value.len() <= self.engine.geometry().page_bytes / 2
        {
            // So short a record lies on one page, and is all that the report has to tell of.
            self.counts.add([(Count::Gets, 1)]);
            let report = QueryReport { records: 1, pages: 1, floor_pages: 1, ..Default::default() };
            return Ok(Rows::new(Fetched::one(Some(value)), report));
        }
        let mut footprint = self.footprint(Some(keys.len()));
        let fetched = match keys {
            // One key needs no snapshot, and none of a batch's lists.
            [bytes] => {
                let key = Key { table, bytes };
                Fetched::one(self.following(|| self.engine.get(key, &mut footprint))?)
            }
            _ => self.following(|| self.engine.read_latest(table, keys, &mut footprint))?,
        };
        self.record(table, keys);
        Ok(Rows::new(fetched, self.finish(&mut footprint)))
    }

    /// A read-only store that finds a segment cleaned away catches up and tries again.
    #[inline]
    fn following<T>(&self, mut read: impl FnMut() -> Result<T>) -> Result<T> {
        let mut tries = 0;
        loop {
            match read() {
                Err(Error::Expired) if self.engine.is_read_only() && tries < 8 => {
                    self.engine.refresh()?
                }
                outcome => return outcome,
            }
            tries += 1;
        }
    }

    #[inline]
    fn record(&self, table: u32, keys: &[&[u8]]) {
        if let Some(recorder) = &self.recorder {
            let mut line = String::new();
            recorder.add_keys(&self.engine, &mut line, table, keys.iter().copied());
            recorder.write(line);
        }
    }

    #[inline]
    fn count_misses(&self, footprint: &mut Footprint) {
        let pages = footprint.counts.io.missed_pages + footprint.counts.io.prefetched_pages;
        if pages > 0 {
            self.counts.add([(Count::CacheMisses, pages)]);
            if self.engine.cache().wants_ageing() {
                self.intake.wake_for_cache();
            }
        }
        if !footprint.misses.list.is_empty() {
            self.intake.offer_misses(&mut footprint.misses);
        }
    }

    /// The end of a query.
    #[inline]
    pub fn finish(&self, footprint: &mut Footprint) -> QueryReport {
        let report = QueryReport::of(footprint, self.engine.geometry());
        self.counts.add([
            (Count::Queries, 1),
            (Count::Records, report.records),
            (Count::Pages, report.pages),
            (Count::FloorPages, report.floor_pages),
        ]);
        self.count_misses(footprint);
        let misses = report.cache_misses + footprint.counts.io.prefetched_pages;
        self.intake.note_query(report.records, misses, &self.engine);
        if let Some(touches) = footprint.take_sample() {
            self.intake.offer(touches);
        }
        report
    }

    pub fn finish_trace(&self) -> Result<()> {
        self.recorder.as_ref().map_or(Ok(()), Recorder::finish)
    }
}
