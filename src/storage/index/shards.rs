//! The page table's compact layer: shards that are built from the runs when they are first needed. If
//! they would not all fit in memory, a hash whose shard is absent is looked up in the runs.

use std::ops::RangeInclusive;
use std::sync::{Arc, OnceLock};
use std::thread::{self, ThreadId};
use std::time::{Duration, Instant};

use super::page_table::Compact;
use super::runs::Runs;
use super::shard::{Shard, Update};
use crate::error::{Error, Result};
use crate::storage::format::location::Location;
use crate::storage::pager::{IoCost, Loan};

/// About what a shard takes for each record.
const ENTRY_BYTES: u64 = 7;
/// The most shards that a batch loads with one round of reads.
const LOAD_TOGETHER: usize = 8;
/// How many lookups ahead a batch prefetches each of a lookup's two cache misses.
const AHEAD: usize = 8;

/// A shard, and the memory that it has borrowed from the cache.
struct LoadedShard {
    shard: Shard,
    /// The thread in whose heap it lies.
    maker: ThreadId,
    _loan: Loan,
}

impl LoadedShard {
    fn new(shard: Shard, runs: &Runs) -> Arc<Self> {
        Arc::new(Self {
            _loan: runs.pager.lend(shard.memory_bytes()),
            maker: thread::current().id(),
            shard,
        })
    }
}

type ShardCell = OnceLock<Arc<LoadedShard>>;

/// Cloning shares the shards, those that are loaded later too.
#[derive(Clone)]
pub(crate) struct Shards {
    pub runs: Runs,
    /// A hash's top bits choose its shard.
    bits: u32,
    cells: Arc<[ShardCell]>,
    /// About how many the runs have.
    records: u64,
}

impl Compact for Shards {
    type Error = Error;

    #[inline]
    fn candidate(&self, hash: u64) -> Result<Location> {
        match self.loaded_candidate(hash) {
            Some(location) => Ok(location),
            None => Ok(self.fetch_candidates(&[hash], &mut { IoCost::NONE })?[0]),
        }
    }
}

impl Shards {
    pub fn new(runs: Runs, records: u64) -> Self {
        let (records, portions) = (records.min(runs.entries()), runs.pager.portions);
        let count = records.div_ceil(portions.shard_records).next_power_of_two();
        let cells: Arc<[ShardCell]> = (0..count).map(|_| ShardCell::new()).collect();
        if runs.list().is_empty() {
            cells[0].get_or_init(|| {
                LoadedShard::new(Shard::new(0, portions.fingerprint_bits, &[]), &runs)
            });
        }
        Self { runs, bits: count.ilog2(), cells, records }
    }

    /// What the shards of this many records take.
    pub fn bytes_for(records: u64) -> usize {
        (records * ENTRY_BYTES) as usize
    }

    /// Whether its memory has room for every shard.
    pub fn fits(&self) -> bool {
        Self::bytes_for(self.records) <= self.runs.pager.portions.table_bytes
    }

    /// Whether its shards are still of about the right size for this many records.
    pub fn suits(&self, records: u64) -> bool {
        let most = self.runs.pager.portions.shard_records << self.bits;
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
        let portions = self.runs.pager.portions;
        // The runs may have far more entries than there are records, since they have superseded ones too.
        let entries_a_shard = (self.runs.entries() >> self.bits).max(1) as usize;
        let together = (portions.entries() / entries_a_shard).min(LOAD_TOGETHER);
        for numbers in numbers.chunks(together.max(1)) {
            let ranges: Vec<_> = numbers.iter().map(|&number| self.hashes_of(number)).collect();
            let records = match together {
                0 => vec![self.runs.records_in_slices(&ranges[0])?],
                _ => self.runs.records(&ranges)?,
            };
            for (&number, entries) in numbers.iter().zip(records) {
                self.cells[number].get_or_init(|| {
                    LoadedShard::new(
                        Shard::new(self.bits, portions.fingerprint_bits, &entries),
                        &self.runs,
                    )
                });
            }
        }
        Ok(())
    }

    /// The candidate for each of `hashes`, which rise, and whose shards were absent. `cost` hears of the
    /// reads that looked single hashes up.
    #[cold]
    pub fn fetch_candidates(&self, hashes: &[u64], cost: &mut IoCost) -> Result<Vec<Location>> {
        if self.fits() {
            let mut numbers: Vec<usize> = hashes.iter().map(|&hash| self.number_of(hash)).collect();
            numbers.dedup();
            self.load(&numbers)?;
            return Ok(hashes.iter().filter_map(|&hash| self.loaded_candidate(hash)).collect());
        }
        self.runs.make_filters()?;
        let found = self.runs.find_at_a_cost(hashes, cost)?;
        Ok(found.into_iter().map(|found| found.unwrap_or_default().unless_tombstone()).collect())
    }

    fn absent(&self) -> impl Iterator<Item = usize> {
        (0..self.cells.len()).filter(|&number| self.cells[number].get().is_none())
    }

    /// About what one shard takes.
    fn shard_bytes(&self) -> usize {
        Self::bytes_for(self.records) / self.cells.len() + 1
    }

    /// What those of the shards with these numbers take that other threads have made.
    pub fn bytes_in_other_heaps(&self, numbers: &[usize]) -> usize {
        let this_thread = thread::current().id();
        let loaded = numbers.iter().filter_map(|&number| self.cells[number].get());
        loaded.filter(|it| it.maker != this_thread).map(|it| it.shard.memory_bytes()).sum()
    }

    /// What the absent shards would take.
    pub(super) fn absent_bytes(&self) -> usize {
        self.absent().count() * self.shard_bytes()
    }

    /// Loads up to `count` more shards, as far as its memory has room.
    pub(super) fn load_more(&self, count: usize) -> Result<()> {
        let room = self.runs.pager.portions.table_bytes.saturating_sub(self.memory_bytes());
        // One may be larger than the mean, and must not have to go again at once.
        self.load(&self.absent().take(count.min(room / self.shard_bytes() / 2)).collect::<Vec<_>>())
    }

    /// The same layer with as many of its shards as leave it within `bytes`.
    pub(super) fn within(&self, bytes: usize) -> Self {
        let (mut excess, mut cells) =
            (self.memory_bytes().saturating_sub(bytes), self.cells.to_vec());
        for cell in cells.iter_mut().rev() {
            if excess > 0
                && let Some(loaded) = cell.take()
            {
                excess = excess.saturating_sub(loaded.shard.memory_bytes());
            }
        }
        Self { cells: cells.into(), ..self.clone() }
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
    pub fn detach(&self, runs: Runs, records: u64) -> (Vec<usize>, Self) {
        let cells: Arc<[ShardCell]> = self.cells.iter().cloned().collect();
        let loaded = (0..cells.len()).filter(|&number| cells[number].get().is_some()).collect();
        (loaded, Self { runs, bits: self.bits, cells, records })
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
                cells[number] = next
                    .map_or_else(ShardCell::new, |next| LoadedShard::new(next, &self.runs).into());
            }
        }
        Self { cells: cells.into(), ..self.clone() }
    }

    /// Lets go of this layer, and waits until the reads that have it have ended, though no longer than
    /// `patience`. Returns whether they have.
    pub fn wait_until_unread(self, patience: Duration) -> bool {
        const NAP: Duration = Duration::from_micros(200);
        let started = Instant::now();
        while Arc::strong_count(&self.cells) > 1 {
            if started.elapsed() >= patience {
                return false;
            }
            std::thread::sleep(NAP);
        }
        true
    }

    pub fn memory_bytes(&self) -> usize {
        let shards =
            self.cells.iter().filter_map(ShardCell::get).map(|loaded| loaded.shard.memory_bytes());
        let runs = self.runs.list().iter().map(|run| run.file.memory_bytes());
        size_of_val(&*self.cells) + shards.chain(runs).sum::<usize>()
    }
}
