//! Sorting more records than fit in memory. A record is a few numbers, and repeats are dropped.

mod runs;
mod tape;

pub use runs::{Merge, Runs};
pub use tape::{Scratch, Tape, TapeReader};

use crate::rdf::Result;

/// Larger buffers sort more slowly than their runs merge.
const MAX_BUFFER_BYTES: usize = 64 << 20;

/// Takes records in any order.
pub struct Sorter<const N: usize> {
    buffer: Vec<[u64; N]>,
    capacity: usize,
    runs: Runs<N>,
}

impl<const N: usize> Sorter<N> {
    pub fn new(scratch: &Scratch) -> Self {
        let capacity = scratch.memory_bytes.min(MAX_BUFFER_BYTES) / size_of::<[u64; N]>();
        Sorter { buffer: Vec::new(), capacity, runs: Runs::new(scratch) }
    }

    #[inline]
    pub fn push(&mut self, record: [u64; N]) -> Result<()> {
        self.buffer.push(record);
        if self.buffer.len() >= self.capacity { self.write_run() } else { Ok(()) }
    }

    fn write_run(&mut self) -> Result<()> {
        self.buffer.sort_unstable();
        self.buffer.drain(..).try_for_each(|record| self.runs.push(record))?;
        self.runs.end_run();
        Ok(())
    }

    pub fn finish(mut self) -> Result<Merge<N>> {
        self.write_run()?;
        self.runs.merge()
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn records_come_back_in_order_and_once_whatever_the_memory() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut word = || [0, random.u64(..4), random.u64(..), u64::MAX][random.usize(..4)];
        let records: Vec<[u64; 3]> = (0..20_000).map(|_| [word(), word(), word()]).collect();
        let expected = Vec::from_iter(BTreeSet::from_iter(records.iter().copied()));
        // The smallest makes so many runs that they are merged in three passes.
        for memory_bytes in [0, 2000, usize::MAX] {
            let mut sorter = Sorter::new(&Scratch { folder: None, memory_bytes });
            records.iter().for_each(|&record| sorter.push(record).unwrap());
            let mut merge = sorter.finish().unwrap();
            let sorted: Vec<_> = std::iter::from_fn(|| merge.next_if(|_| true).unwrap()).collect();
            assert!(sorted == expected, "in {memory_bytes} bytes");
        }
    }
}
