//! How much of a large job the engine takes on at once.

/// It follows the memory budget. Tests make it tiny, so that a few records take the paths of millions.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Portions {
    /// The memory that one job borrows from the cache while it runs: a large batch, a scan, a merge of
    /// runs, or a recovery.
    pub work_bytes: usize,
    /// The most memory that the page table's compact layer takes. The rest of it stays in its runs.
    pub table_bytes: usize,
    /// The most records that a shard of that layer is meant for, and twice the fewest.
    pub shard_records: u64,
    /// The fewest and the most bits of a hash that a shard keeps, besides those that give its place.
    pub fingerprint_bits: [u32; 2],
    /// How many records a range reads first if it has an open end. Its reader usually stops early.
    pub first_wave: usize,
    /// The most keys in a range's wave that has to fetch records. A range no longer than this never passes
    /// the cache.
    pub keys_to_cache: usize,
}

impl Portions {
    /// More makes no job faster.
    pub const MOST_WORK_BYTES: usize = 16 << 20;
    /// With less, most of what a job reads of a run would be the frames at the edges of its portion.
    pub const LEAST_WORK_BYTES: usize = 256 << 10;

    /// For a store without a memory budget.
    pub const UNBOUNDED: Self = Self {
        work_bytes: Self::MOST_WORK_BYTES,
        table_bytes: usize::MAX,
        // Loading a shard then reads 256 KiB.
        shard_records: 1 << 14,
        // With eight entries to a bucket, an absent hash then matches another once in 256 at worst.
        fingerprint_bits: [11, 16],
        first_wave: 16,
        keys_to_cache: 2048,
    };

    #[cfg(test)]
    pub const TINY: Self = Self {
        work_bytes: 768,
        table_bytes: usize::MAX,
        shard_records: 16,
        fingerprint_bits: [3, 3],
        first_wave: 2,
        keys_to_cache: 24,
    };

    /// How many entries of the page table a job holds. Each takes 16 bytes, and as many to be sorted.
    #[inline]
    pub fn entries(&self) -> usize {
        self.work_bytes / 32
    }

    /// How many bytes of a file a job reads or writes in one call.
    pub fn transfer_bytes(&self) -> usize {
        (self.work_bytes / 4).clamp(64 << 10, 1 << 20)
    }
}
