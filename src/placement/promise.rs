//! Whether moving records would make queries faster that already find them all in memory.
//!
//! Learning from a record takes several times as long as reading it from memory, and somewhat fewer pages save no
//! time at all there. Only a query that is left with a small part of its pages gains, as a cluster that comes back
//! does. While few queries are of that kind, a live store moves nothing, logs nothing, and soon hardly samples.

/// A query gains if it is left with at most one page in this many. Looking through a page takes about as long
/// as finding that many records one by one.
const LEAST_SHRINKING: u32 = 4;
/// The share of the sampled records that must be in such queries. Their gain then covers the cost of all samples.
const LEAST_SHARE: f64 = 0.25;
/// That share is a mean over about this many records.
const REMEMBERED_RECORDS: f64 = 32_768.0;
/// How many records are sampled in search of a promise. That is enough to see large queries come back among
/// several hundred clusters.
const PATIENCE_RECORDS: usize = 1 << 18;

/// The pages of one sampled query.
#[derive(Clone, Copy)]
pub(super) struct PageCounts {
    /// Had nothing been moved.
    pub unmoved: u32,
    pub present: u32,
    /// Had every earlier query been packed.
    pub packed: u32,
}

#[derive(Default)]
pub(super) struct Promise {
    /// The share of the sampled records that are in queries which could gain.
    share: f64,
    /// The share that are in queries which already do.
    kept_share: f64,
    /// How many records those shares cover.
    records: f64,
    /// Sampled since it last held, or since the workload changed.
    records_in_vain: usize,
}

impl Promise {
    pub fn observe(&mut self, records: u32, pages: PageCounts) {
        self.records = (self.records + f64::from(records)).min(REMEMBERED_RECORDS);
        let weight = (f64::from(records) / self.records.max(1.0)).min(1.0);
        let gains = |left: u32| f64::from(left <= pages.unmoved / LEAST_SHRINKING);
        self.share += weight * (gains(pages.packed) - self.share);
        self.kept_share += weight * (gains(pages.present) - self.kept_share);
        self.records_in_vain =
            if self.holds() { 0 } else { self.records_in_vain.saturating_add(records as usize) };
    }

    pub fn holds(&self) -> bool {
        self.share >= LEAST_SHARE
    }

    /// Whether most of the queries already gain, so that little is left to win.
    pub fn is_kept(&self) -> bool {
        self.kept_share > 1.0 - LEAST_SHARE
    }

    /// Whether it has not held for so long that sampling should all but stop.
    pub fn is_given_up(&self) -> bool {
        self.records_in_vain > PATIENCE_RECORDS
    }

    /// The workload has changed.
    pub fn look_again(&mut self) {
        self.records_in_vain = 0;
    }
}
