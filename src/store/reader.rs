//! What surrounds every read: counting it, recording it and sampling it.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use super::recorder::Recorder;
use super::{QueryReport, Rows};
use crate::actors::Intake;
use crate::error::{Error, Result};
use crate::storage::{Engine, Footprint, Key, Striped, Value};

#[derive(Default)]
pub(super) struct ReadCounts {
    /// Single gets that found their key: each is a query, a record and a page.
    pub gets: AtomicU64,
    pub queries: AtomicU64,
    pub records: AtomicU64,
    pub pages: AtomicU64,
    pub floor_pages: AtomicU64,
    pub cache_misses: AtomicU64,
}

/// All that a query needs. It outlives the store if a query does.
pub(super) struct Reader {
    pub engine: Arc<Engine>,
    pub intake: Arc<Intake>,
    pub counts: Striped<ReadCounts>,
    pub recorder: Option<Recorder>,
    /// The store is in memory and records no trace.
    gets_are_plain: bool,
}

pub(super) fn with_slices<K: AsRef<[u8]>, T>(
    keys: impl IntoIterator<Item = K>,
    read: impl FnOnce(&[&[u8]]) -> T,
) -> T {
    let keys: Vec<K> = keys.into_iter().collect();
    read(&keys.iter().map(AsRef::as_ref).collect::<Vec<&[u8]>>())
}

impl Reader {
    pub fn new(engine: Arc<Engine>, intake: Arc<Intake>, recorder: Option<Recorder>) -> Self {
        let gets_are_plain = engine.is_resident() && recorder.is_none();
        Self { engine, intake, counts: Striped::default(), recorder, gets_are_plain }
    }

    #[inline]
    pub fn get(&self, key: Key<'_>) -> Result<Option<Value>> {
        if self.gets_are_plain
            && let Some(value) = self.engine.get_resident(key)
        {
            self.counts.mine().gets.fetch_add(1, Ordering::Relaxed);
            return Ok(Some(value));
        }
        self.get_anywhere(key)
    }

    fn get_anywhere(&self, key: Key<'_>) -> Result<Option<Value>> {
        let mut footprint = Footprint::new(false);
        footprint.interest = self.intake.interest();
        let value = self.following(|| self.engine.get(key, &mut footprint))?;
        let counts = self.counts.mine();
        if value.is_some() { &counts.gets } else { &counts.queries }
            .fetch_add(1, Ordering::Relaxed);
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
        let mut footprint = self.footprint(Some(keys.len()));
        let fetched = self.following(|| self.engine.read_latest(table, keys, &mut footprint))?;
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
        let pages = footprint.counts.io.missed_pages;
        if pages > 0 {
            self.counts.mine().cache_misses.fetch_add(pages, Ordering::Relaxed);

            if self.engine.cache().wants_ageing() {
                self.intake.wake_for_cache();
            }
        }
        if !footprint.misses.list.is_empty() {
            self.intake.offer_misses(&mut footprint.misses);
        }
    }

    /// The end of a query.
    pub fn finish(&self, footprint: &mut Footprint) -> QueryReport {
        let report = QueryReport::of(footprint, self.engine.geometry());
        let counts = self.counts.mine();
        counts.queries.fetch_add(1, Ordering::Relaxed);
        counts.records.fetch_add(report.records, Ordering::Relaxed);
        counts.pages.fetch_add(report.pages, Ordering::Relaxed);
        counts.floor_pages.fetch_add(report.floor_pages, Ordering::Relaxed);
        self.count_misses(footprint);
        self.intake.note_query(report.records, report.cache_misses, || {
            self.engine.live().bytes <= self.engine.cache().budget() as u64
        });
        if let Some(touches) = footprint.take_sample() {
            self.intake.offer(touches);
        }
        report
    }

    pub fn finish_trace(&self) -> Result<()> {
        self.recorder.as_ref().map_or(Ok(()), Recorder::finish)
    }
}
