//! Reading one query's keys, together or one by one, and what that cost.

use std::hint::black_box;
use std::time::{Duration, Instant};

use crate::storage::backend::Requested;
use crate::workload::{Result, sum_value};
use crate::{QueryReport, Rows, Table, Value};

/// What one query cost its caller.
pub struct Cost {
    pub report: QueryReport,
    pub requests: u64,
    pub time: Duration,
}

impl Cost {
    /// Times `query`, and counts its requests to the device.
    pub fn of<T>(query: impl FnOnce() -> Result<(T, QueryReport)>) -> Result<(T, Self)> {
        let started = Instant::now();
        let (outcome, requested) = Requested::during(query);
        let (time, (found, report)) = (started.elapsed(), outcome?);
        let report = QueryReport { bytes_read: report.bytes_read.max(requested.bytes), ..report };
        Ok((found, Self { report, requests: requested.requests, time }))
    }
}

pub enum Found {
    Together(Rows),
    Singly(Vec<Option<Value>>),
}

impl Found {
    pub fn get(&self, at: usize) -> Option<&[u8]> {
        match self {
            Self::Together(rows) => rows.get(at),
            Self::Singly(values) => values[at].as_deref(),
        }
    }
}

/// A query's time covers the lookup, and one pass over every value byte.
pub fn look_up(table: &Table, keys: &[&[u8]], singly: bool) -> Result<(Found, Cost)> {
    Cost::of(|| if singly { one_by_one(table, keys) } else { together(table, keys) })
}

fn together(table: &Table, keys: &[&[u8]]) -> Result<(Found, QueryReport)> {
    let rows = table.get_many(keys)?;
    black_box(rows.iter().flatten().map(sum_value).fold(0, u64::wrapping_add));
    let report = rows.report();
    Ok((Found::Together(rows), report))
}

/// A lone get has no report. It reads one page, and its misses show in the store's counters.
fn one_by_one(table: &Table, keys: &[&[u8]]) -> Result<(Found, QueryReport)> {
    let mut values = Vec::with_capacity(keys.len());
    for key in keys {
        let value = table.get(key)?;
        black_box(value.as_deref().map(sum_value));
        values.push(value);
    }
    let records = values.iter().flatten().count() as u64;
    let report =
        QueryReport { records, pages: records, floor_pages: records, ..QueryReport::default() };
    Ok((Found::Singly(values), report))
}
