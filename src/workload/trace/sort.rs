//! Sorts more rows than memory should hold.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::io::{self, BufRead};

use super::spool::{Spool, Spooled};

/// Rows sorted in memory at a time: 1 MiB of the widest.
const RUN_ROWS: usize = if cfg!(test) { 4 } else { 1 << 15 };
/// Runs merged at a time, which bounds the open files and their buffers.
const FAN_IN: usize = if cfg!(test) { 3 } else { 24 };

#[derive(Default)]
pub struct Sorter<const N: usize> {
    rows: Vec<[u64; N]>,
    /// Sorted runs; each level's are `FAN_IN` times as long as those of the level below.
    levels: Vec<Vec<Spooled>>,
}

impl<const N: usize> Sorter<N> {
    pub fn push(&mut self, row: [u64; N]) -> io::Result<()> {
        self.rows.push(row);
        if self.rows.len() == RUN_ROWS { self.spill() } else { Ok(()) }
    }

    /// Calls `each` with every row in ascending order.
    pub fn drain(mut self, each: impl FnMut([u64; N]) -> io::Result<()>) -> io::Result<()> {
        self.spill()?;
        self.rows = Vec::new();
        merge(self.levels.into_iter().flatten(), each)
    }

    fn spill(&mut self) -> io::Result<()> {
        self.rows.sort_unstable();
        let mut run = Spool::new()?;
        self.rows.drain(..).try_for_each(|row| write(&mut run, row))?;
        for level in &mut self.levels {
            level.push(run.finish()?);
            if level.len() < FAN_IN {
                return Ok(());
            }
            run = Spool::new()?;
            merge::<N>(level.drain(..), |row| write(&mut run, row))?;
        }
        self.levels.push(vec![run.finish()?]);
        Ok(())
    }
}

fn write<const N: usize>(run: &mut Spool, row: [u64; N]) -> io::Result<()> {
    run.write(row.map(u64::to_le_bytes).as_flattened())
}

fn read<const N: usize>(run: &mut impl BufRead) -> io::Result<Option<[u64; N]>> {
    if run.fill_buf()?.is_empty() {
        return Ok(None);
    }
    let mut words = [[0; 8]; N];
    run.read_exact(words.as_flattened_mut())?;
    Ok(Some(words.map(u64::from_le_bytes)))
}

fn merge<const N: usize>(
    runs: impl Iterator<Item = Spooled>,
    mut each: impl FnMut([u64; N]) -> io::Result<()>,
) -> io::Result<()> {
    let mut readers: Vec<_> = runs.map(|run| run.reader()).collect();
    let mut heads = BinaryHeap::new();
    for (run, reader) in readers.iter_mut().enumerate() {
        heads.extend(read(reader)?.map(|row| Reverse((row, run))));
    }
    while let Some(Reverse((row, run))) = heads.pop() {
        each(row)?;
        heads.extend(read(&mut readers[run])?.map(|row| Reverse((row, run))));
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sorts_through_several_levels() {
        let mut rng = fastrand::Rng::with_seed(1);
        for len in [0, 1, 4, 12, 501] {
            let mut rows: Vec<_> = (0..len).map(|_| [rng.u64(..9), rng.u64(..)]).collect();
            let mut sorter = Sorter::default();
            rows.iter().try_for_each(|&row| sorter.push(row)).unwrap();
            let mut sorted = Vec::new();
            let collect = |row| {
                sorted.push(row);
                Ok(())
            };
            sorter.drain(collect).unwrap();
            rows.sort_unstable();
            assert_eq!(sorted, rows);
        }
    }
}
