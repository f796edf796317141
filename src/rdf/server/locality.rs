//! How many pages the server's queries have read, over time.

use std::collections::VecDeque;
use std::time::{SystemTime, UNIX_EPOCH};

use serde::Serialize;

use crate::QueryReport;
use crate::locks::Mutex;

const MOST_PERIODS: usize = 600;

/// Totals for one second in which queries ended.
#[derive(Clone, Copy, Default, Serialize)]
pub(super) struct Period {
    unix_seconds: u64,
    queries: u64,
    pages: u64,
    floor_pages: u64,
}

/// The latest periods, oldest first.
#[derive(Default)]
pub(super) struct Locality(Mutex<VecDeque<Period>>);

impl Locality {
    pub fn record(&self, reads: &QueryReport) {
        let now = SystemTime::now().duration_since(UNIX_EPOCH).map_or(0, |since| since.as_secs());
        let mut periods = self.0.lock();
        if periods.back().is_none_or(|last| last.unix_seconds < now) {
            if periods.len() == MOST_PERIODS {
                periods.pop_front();
            }
            periods.push_back(Period { unix_seconds: now, ..Period::default() });
        }
        if let Some(period) = periods.back_mut() {
            period.queries += 1;
            period.pages += reads.pages;
            period.floor_pages += reads.floor_pages;
        }
    }

    pub fn periods(&self) -> Vec<Period> {
        self.0.lock().iter().copied().collect()
    }
}
