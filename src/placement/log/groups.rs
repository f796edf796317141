//! Finds the small groups of which a very large query is the union.
//!
//! A training batch of thousands of records says next to nothing about any two of them. But two
//! batches have few records in common, and those come in whole groups. So a large query is cut up
//! by the earlier queries that its records were last in.

use super::codec::Query;

/// A query is one group if this share of it came together before: it is a cluster that came back.
const CLUSTER_SHARE: usize = 4;

#[derive(Default)]
pub struct GroupFinder {
    /// By record: the last large query that read it. They count from 1, and wrap.
    last_query: Vec<u16>,
    now: u16,
}

impl GroupFinder {
    /// Takes a query that has no groups yet, of a log with this many records.
    pub fn split(&mut self, query: &mut Query, records: usize) {
        if self.last_query.len() < records {
            self.last_query.reserve_exact(records + records / 16 - self.last_query.len());
            self.last_query.resize(self.last_query.capacity(), 0);
        }
        self.now = self.now.checked_add(1).unwrap_or(1);
        let mut met =
            |record: u32| std::mem::replace(&mut self.last_query[record as usize], self.now);
        let mut members: Vec<(u16, u32)> = query.records.iter().map(|&it| (met(it), it)).collect();
        members.sort_unstable();
        let groups = || members.chunk_by(|a, b| a.0 == b.0);
        if groups().all(|group| group[0].0 == 0 || group.len() * CLUSTER_SHARE < members.len()) {
            query.clear();
            for group in groups() {
                query.records.extend(group.iter().map(|member| member.1));
                query.end_group();
            }
        }
        query.end_group();
    }

    pub fn memory_bytes(&self) -> usize {
        size_of_val(&self.last_query[..])
    }
}
