//! The one measure of a layout: the reads of the device that a query needs.

/// What things cost on one medium, in reads of it by a query.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Prices {
    /// Pages at most this far apart come in one read. Zero where each page counts.
    pub reach: u64,
    /// How many of the pages that were last fetched cost nothing to read again.
    pub pages_at_hand: usize,
    pub page_written: f64,
    /// Fetching one record in order to move it.
    pub record_gathered: f64,
    /// By what share queries' reads rise for each byte that is taken from the cache.
    pub byte_held: f64,
    /// A refinement waits until at least this share of the log is new.
    pub fresh_share: f32,
    /// One that saves less than this share of the reads does not speed up the next.
    pub worthwhile: f64,
}

impl Prices {
    /// The same prices where a stretch of this many pages counts as one page.
    pub(super) fn in_cells_of(self, pages: usize) -> Self {
        // A long write costs less for each page than a short one does.
        // The neighbours of a wide record are not cached with it.
        let pages_at_hand = if pages > 1 { 0 } else { self.pages_at_hand };
        Self {
            pages_at_hand,
            reach: self.reach / pages as u64,
            page_written: self.page_written * (pages as f64).sqrt(),
            ..self
        }
    }
}

/// The reads that fetch these pages. It sorts them.
pub(super) fn reads(pages: &mut [u64], reach: u64) -> usize {
    pages.sort_unstable();
    pages.chunk_by(|a, b| b - a <= reach).count()
}
