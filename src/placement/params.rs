//! The thresholds that decide what is learnt, when, and with how much memory.
//!
//! A constant that only one algorithm needs stands beside that algorithm.

use super::Prices;

// What is learnt.

/// Only misses are learnt from while at least one record read in this many is a miss. A miss costs
/// about as much as this many reads from memory.
pub const RECORDS_A_MISS: f64 = 64.0;
/// The queries over which that share is averaged.
pub const MISS_WINDOW: f64 = 32.0;
/// Where nothing misses, a smaller batch gains no time from sharing pages.
pub const LARGE_BATCH: usize = 64;
/// A query of more pages than this may be a union of small groups, and is searched for them.
pub const GROUP_PAGES: u64 = 8;

// Memory.

/// What a refinement holds for each record of the log: its part, its size and its gain.
pub const REFINING_BYTES_A_RECORD: usize = 10;
/// With this much, a refinement runs beside the log's dictionary and loads its parts in few passes.
/// The fast tier has only what that leaves.
pub const AMPLE_BYTES_A_RECORD: usize = 24;
/// A log that has to stay in memory takes at most one part in this many of the budget.
pub const MEMORY_LOG_SHARE: usize = 6;
/// So does the index of second copies.
pub const COPY_INDEX_SHARE: usize = 6;
pub const INDEX_BITS_A_COPY: usize = 35;

// The query log.

/// The log's bound. More reads of a record tell little more of its company.
pub const PINS_A_RECORD: usize = 32;
/// A log of few records may still hold this many reads, which are refined in a second or two.
pub const MIN_LOG_PINS: usize = 1 << 22;
/// A full log is rewritten with this share of itself, so each read is written about twice.
pub const KEPT_SHARE: f64 = 0.5;
/// With this many reads of each record, a pattern would have shown.
pub const CONCLUSIVE_PINS_A_RECORD: usize = 6;
/// The log covers only a part of the records if more than one read in this many found no room.
pub const PARTIAL_SHARE: usize = 4;
/// After an error, this many lessons pass before the log is opened again.
pub const LESSONS_TO_REST: usize = 1 << 12;

// When to refine, and what to write.

/// With fewer queries than this there is nothing to hold out.
pub const MIN_QUERIES: usize = 16;
/// The write budget: records that may be moved for each one read.
pub const MOVES_PER_READ: f64 = 0.9;
/// Writing a page costs about as much as a query's visit to one.
pub const PRICES_IN_MEMORY: Prices = Prices {
    reach: 0,
    page_written: 1.0,
    record_gathered: 0.0,
    fresh_share: 0.0,
    worthwhile: 0.005,
};
/// A page that is written brings as much again in checkpoints, cleaning and lost second copies, and
/// wears the device. A move's reads are batched, several of its records share one, and no query
/// waits for them.
///
/// Each refinement may rewrite every warm record, and the wait keeps the work of all the earlier ones
/// within a third of the last. One takes about as much processor time as the reads in its log did,
/// so it has to save a good share of them.
pub const PRICES_ON_DISK: Prices = Prices {
    reach: 0,
    page_written: 4.0,
    record_gathered: 0.1,
    fresh_share: 0.75,
    worthwhile: 0.15,
};
/// A bucket is priced in requests. One writes a thousand pages, and one reads many records. It takes
/// a hundred times as long as a read of a disk, so refining often and for small gains pays.
pub const PRICES_IN_A_BUCKET: Prices = Prices {
    reach: 0,
    page_written: 0.02,
    record_gathered: 0.01,
    fresh_share: 0.3,
    worthwhile: 0.02,
};
