//! The whole scheme behind one type.

use foldhash::HashMap;

use super::{Counters, Grouping, Shape, ZValue};

/// Tunable-LSH over arbitrary record ids.
///
/// It keeps a row of counters for every record that it has seen, until [`forget`](Self::forget)
/// frees it.
#[derive(Clone, Debug)]
pub struct TunableLsh {
    shape: Shape,
    grouping: Grouping,
    counters: Counters,
    rows: HashMap<u64, usize>,
    free_rows: Vec<usize>,
}

impl TunableLsh {
    /// The scheme as the paper describes it. The same seed and queries give the same hashes.
    pub fn new(shape: Shape, seed: u64) -> Self {
        let (grouping, counters) = (Grouping::new(shape, seed), Counters::new(shape));
        Self { shape, grouping, counters, rows: HashMap::default(), free_rows: Vec::new() }
    }

    /// Learns from one query. Order and repeats make no difference.
    pub fn tune(&mut self, records: &[u64]) {
        let group = self.grouping.assign(records.iter().copied());
        let mut rows: Vec<usize> = records.iter().map(|&record| self.row_for(record)).collect();
        rows.sort_unstable();
        rows.dedup();
        self.counters.count(group, rows);
    }

    /// A sort key: pack records into pages in this order.
    pub fn z_value(&self, record: u64) -> ZValue {
        self.counters.z_value(self.row(record))
    }

    /// The paper's hash: a page from 0 to `pages - 1`.
    ///
    /// Its curve covers counts up to *k*/*b*, and higher counts are taken as *k*/*b*. Most records
    /// land on a few pages, so for filling pages prefer [`z_value`](Self::z_value), which also
    /// keeps every count whole.
    pub fn hash(&self, record: u64, pages: u64) -> u64 {
        let bound = self.shape.period() as u16;
        let entries = self.counters.entries(self.row(record));
        ZValue::interleave(entries.into_iter().map(|count| count.min(bound)), bound).scale(pages)
    }

    /// Drops what is known of a record.
    pub fn forget(&mut self, record: u64) {
        if let Some(row) = self.rows.remove(&record) {
            self.counters.clear(row);
            self.free_rows.push(row);
        }
    }

    fn row(&self, record: u64) -> usize {
        self.rows.get(&record).copied().unwrap_or(usize::MAX)
    }

    fn row_for(&mut self, record: u64) -> usize {
        let next = self.rows.len();
        *self.rows.entry(record).or_insert_with(|| self.free_rows.pop().unwrap_or(next))
    }
}
