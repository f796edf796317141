//! The one measure of a layout: the reads of the device that a query needs.

/// What things cost on one medium, in reads of it by a query.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Prices {
    /// Pages at most this far apart come in one read. Zero where each page counts.
    pub reach: u64,
    pub page_written: f64,
    /// Fetching one record in order to move it.
    pub record_gathered: f64,
    /// A refinement waits until at least this share of the log is new.
    pub fresh_share: f32,
    /// One that saves less than this share of the reads does not speed up the next.
    pub worthwhile: f64,
}

/// The reads that fetch these pages. It sorts them.
pub(super) fn reads(pages: &mut [u64], reach: u64) -> usize {
    pages.sort_unstable();
    pages.chunk_by(|a, b| b - a <= reach).count()
}

/// Counts the reads that queries have needed beyond what the layout once served them with.
///
/// Once they come to what a refinement costs, it is time for one, however little of the log is new.
#[derive(Clone, Copy, Default)]
pub(super) struct Decline {
    /// Moving averages.
    pages: f64,
    records: f64,
    queries: u32,
    fewest_pages_a_record: f64,
    extra_reads: f64,
}

impl Decline {
    const WINDOW: u32 = 256;
    /// Smaller changes may be chance.
    const TOLERANCE: f64 = 1.25;

    pub fn observe(&mut self, pages: u32, records: usize) {
        self.queries = (self.queries + 1).min(Self::WINDOW + 1);
        self.pages += (f64::from(pages) - self.pages) / f64::from(self.queries);
        self.records += (records as f64 - self.records) / f64::from(self.queries);
        let best = if self.queries > Self::WINDOW { self.fewest_pages_a_record } else { f64::MAX };
        self.fewest_pages_a_record = best.min(self.pages / self.records);
        let expected = Self::TOLERANCE * self.fewest_pages_a_record * records as f64;
        self.extra_reads = (self.extra_reads + f64::from(pages) - expected).max(0.0);
    }

    pub fn extra_reads(&self) -> f64 {
        self.extra_reads
    }
}
