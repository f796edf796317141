//! The page table's compact layer: shards that are built from the runs when they are first needed.

use std::ops::RangeInclusive;
use std::sync::{Arc, OnceLock};

use super::page_table::Compact;
use super::runs::Runs;
use super::shard::{Shard, Update};
use crate::error::{Error, Result};
use crate::storage::format::location::Location;
use crate::storage::pager::Loan;

/// The most records that a shard is meant for, and twice the fewest. Loading one reads 256 KiB.
const SHARD_RECORDS: u64 = if cfg!(test) { 16 } else { 1 << 14 };
/// The shards that a batch loads with one round of reads: 2 MiB.
const LOAD_TOGETHER: usize = 8;
/// How many lookups ahead a batch prefetches each of a lookup's two cache misses.
const AHEAD: usize = 8;

/// A shard, and the memory that it has borrowed from the cache.
struct Loaded {
    shard: Shard,
    _loan: Loan,
}

impl Loaded {
    fn new(shard: Shard, runs: &Runs) -> Arc<Self> {
        Arc::new(Self { _loan: runs.pager.lend(shard.memory_bytes()), shard })
    }
}

type Cell = OnceLock<Arc<Loaded>>;

/// Cloning shares the shards, those that are loaded later too.
#[derive(Clone)]
pub(crate) struct Shards {
    pub runs: Runs,
    /// A hash's top bits choose its shard.
    bits: u32,
    cells: Arc<[Cell]>,
}

impl Compact for Shards {
    type Error = Error;

    #[inline]
    fn candidate(&self, hash: u64) -> Result<Location> {
        loop {
            match self.loaded_candidate(hash) {
                Some(location) => return Ok(location),
                None => self.load(&[self.number_of(hash)])?,
            }
        }
    }
}

impl Shards {
    pub fn new(runs: Runs, records: u64) -> Self {
        let count = records.min(runs.entries()).div_ceil(SHARD_RECORDS).next_power_of_two();
        let cells: Arc<[Cell]> = (0..count).map(|_| Cell::new()).collect();
        if runs.list().is_empty() {
            cells[0].get_or_init(|| Loaded::new(Shard::new(0, &[]), &runs));
        }
        Self { runs, bits: count.ilog2(), cells }
    }

    /// Whether its shards are still of about the right size for this many records.
    pub fn suits(&self, records: u64) -> bool {
        let most = SHARD_RECORDS << self.bits;
        records <= most + most / 2 && (self.bits == 0 || records >= most / 8)
    }

    #[inline]
    fn number_of(&self, hash: u64) -> usize {
        hash.unbounded_shr(64 - self.bits) as usize
    }

    fn hashes_of(&self, number: usize) -> RangeInclusive<u64> {
        let first = (number as u64).unbounded_shl(64 - self.bits);
        first..=first | u64::MAX >> self.bits
    }

    #[inline]
    fn shard_of(&self, hash: u64) -> Option<&Shard> {
        self.cells[self.number_of(hash)].get().map(|loaded| &loaded.shard)
    }

    /// `None` if the answer would take a read.
    #[inline]
    pub fn loaded_candidate(&self, hash: u64) -> Option<Location> {
        Some(self.shard_of(hash)?.candidate(hash))
    }

    #[inline]
    pub fn prefetch(&self, hash: u64) {
        self.shard_of(hash).inspect(|shard| shard.prefetch_bucket(hash));
    }

    /// No lock is held, so two threads may load one shard at once. The first to finish wins.
    #[cold]
    fn load(&self, numbers: &[usize]) -> Result<()> {
        for numbers in numbers.chunks(LOAD_TOGETHER) {
            let ranges: Vec<_> = numbers.iter().map(|&number| self.hashes_of(number)).collect();
            for (&number, entries) in numbers.iter().zip(self.runs.records(&ranges)?) {
                self.cells[number]
                    .get_or_init(|| Loaded::new(Shard::new(self.bits, &entries), &self.runs));
            }
        }
        Ok(())
    }

    /// Loads the shards of these hashes.
    pub fn load_for(&self, hashes: impl Iterator<Item = u64>) -> Result<()> {
        let numbers = hashes.map(|hash| self.number_of(hash));
        let mut missing: Vec<usize> =
            numbers.filter(|&it| self.cells[it].get().is_none()).collect();
        missing.sort_unstable();
        missing.dedup();
        self.load(&missing)
    }

    /// Sets `found[i]` for each `i` in `wanted`, and returns false if some shard is not loaded.
    pub fn loaded_candidates(
        &self,
        hashes: &[u64],
        wanted: &[u32],
        found: &mut [Location],
    ) -> bool {
        let shard = |at: usize| {
            let hash = hashes[*wanted.get(at)? as usize];
            Some((self.shard_of(hash)?, hash))
        };
        for at in 0..wanted.len() + 2 * AHEAD {
            shard(at).inspect(|(shard, hash)| shard.prefetch_bucket(*hash));
            shard(at.wrapping_sub(AHEAD)).inspect(|(shard, hash)| shard.prefetch_entries(*hash));
            if let Some(at) = at.checked_sub(2 * AHEAD) {
                let Some((shard, hash)) = shard(at) else { return false };
                found[wanted[at] as usize] = shard.candidate(hash);
            }
        }
        true
    }

    /// The same shards over runs that hold the same records.
    pub fn over(&self, runs: Runs) -> Self {
        Self { runs, ..self.clone() }
    }

    /// The numbers of the shards that are loaded now, and a layer over `runs` that has just those.
    pub fn detach(&self, runs: Runs) -> (Vec<usize>, Self) {
        let cells: Arc<[Cell]> = self.cells.iter().cloned().collect();
        let loaded = (0..cells.len()).filter(|&number| cells[number].get().is_some()).collect();
        (loaded, Self { runs, bits: self.bits, cells })
    }

    /// A layer in which the shards with these numbers have had `updates`, which are in hash order.
    pub fn updated(&self, numbers: &[usize], updates: &[Update]) -> Self {
        let mut cells = self.cells.to_vec();
        for &number in numbers {
            let start = updates.partition_point(|it| self.number_of(it.0) < number);
            let end = updates.partition_point(|it| self.number_of(it.0) <= number);
            if start < end {
                let next =
                    cells[number].get().and_then(|old| old.shard.updated(&updates[start..end]));
                cells[number] =
                    next.map_or_else(Cell::new, |next| Loaded::new(next, &self.runs).into());
            }
        }
        Self { runs: self.runs.clone(), bits: self.bits, cells: cells.into() }
    }

    pub fn memory_bytes(&self) -> usize {
        let shards =
            self.cells.iter().filter_map(Cell::get).map(|loaded| loaded.shard.memory_bytes());
        let footers = self.runs.list().iter().map(|run| run.file.listing.footer_bytes().len());
        size_of_val(&*self.cells) + shards.chain(footers).sum::<usize>()
    }
}
