//! Groups single accesses into queries, by an id, by time, or by both.
//!
//! Any access may belong to any earlier query, so grouping in memory would grow with the log. The
//! accesses are sorted on disk instead: by id and time to find where each query starts, then by
//! that start.

use std::io;
use std::time::Duration;

use xxhash_rust::xxh3::xxh3_128;

use super::builder::Builder;
use crate::input::Nanos;
use crate::sort::{Scratch, Sorter};
use crate::workload::Observer;

/// The memory of each of the two sorts. It is little, since a replay measures the whole process.
const SORT_BYTES: usize = 2 << 20;

pub struct Grouper {
    /// A query ends this many nanoseconds after its first access.
    window: Option<u64>,
    by_id: Sorter<[u64; 5]>,
    accesses: u64,
}

impl Grouper {
    pub fn new(window: Option<Duration>) -> Self {
        let window = window.map(|window| u64::try_from(window.as_nanos()).unwrap_or(u64::MAX));
        Self { window, by_id: Sorter::new(&Scratch::in_folder(None, SORT_BYTES)), accesses: 0 }
    }

    /// Accesses with different ids never share a query. Without a window, `time` is ignored.
    pub fn push(&mut self, id: &[u8], time: Nanos, key: u32) -> io::Result<()> {
        let id = xxh3_128(id);
        let time = self.window.map_or(0, |_| (time + (1 << 63)).clamp(0, u64::MAX.into()) as u64);
        self.accesses += 1;
        self.by_id.push(&[(id >> 64) as u64, id as u64, time, self.accesses, key.into()])
    }

    /// Adds the queries to `builder`, in the order of their first accesses.
    pub fn finish(self, builder: &mut Builder, observer: &dyn Observer) -> io::Result<()> {
        observer.start("grouping rows into queries", None);
        let mut by_start = Sorter::new(&Scratch::in_folder(None, SORT_BYTES));
        let (mut current, mut start_time, mut start) = (None, 0, 0);
        let mut place = 0;
        let mut by_id = self.by_id.finish()?;
        while let Some([high, low, time, access, key]) = by_id.next_distinct()? {
            let is_new = current.replace([high, low]) != Some([high, low]);
            if is_new || self.window.is_some_and(|window| time - start_time >= window) {
                (start_time, start, place) = (time, access, 0);
            }
            place += 1;
            by_start.push(&[start_time, start, place, key])?;
        }
        drop(by_id);
        let mut by_start = by_start.finish()?;
        while let Some([_, _, place, key]) = by_start.next_distinct()? {
            if place == 1 {
                builder.end_query()?;
            }
            builder.add(key as u32);
        }
        Ok(())
    }
}
