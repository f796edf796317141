//! What the listed segments look like as a whole, for cleaning to go by.

use std::ops::Range;

use crate::storage::backend::Medium;
use crate::storage::format::listing::Listing;
use crate::storage::format::manifest::Manifest;
use crate::storage::format::run::ENTRY_BYTES;
use crate::storage::shared::{MIN_SEGMENT_BYTES, Shared};

/// More small segments than this are merged.
const MAX_SMALL_SEGMENTS: usize = 16;

/// The sizes of which there are too many segments. In a bucket, where every sync ends one, the
/// merged segments are merged once more; apart, so that each sync does not rewrite them.
pub(crate) fn crowded_sizes<'a>(
    shared: &Shared,
    listings: impl Iterator<Item = &'a Listing> + Clone,
) -> Option<Range<usize>> {
    let full = shared.segment_bytes(0);
    let tiny = full.min(MIN_SEGMENT_BYTES) / 4;
    let small = if shared.pager.medium == Medium::Objects { full / 4 } else { 0 };
    let is_crowded = |sizes: &Range<usize>| {
        let count = listings.clone().filter(|it| !it.open && sizes.contains(&it.bytes)).count();
        count > MAX_SMALL_SEGMENTS
    };
    [0..tiny, tiny..small].into_iter().find(is_crowded)
}

/// How much room records take on their pages and in the checkpoint, in percent of their size. It
/// is near 100 for most, 130 for the smallest, and 200 for those that just miss fitting a page.
pub(super) fn footprint_percent(shared: &Shared, manifest: &Manifest) -> u64 {
    let (mut pages, mut records) = (0, 0);
    for listing in manifest.segments.values() {
        pages += (listing.bytes as u64).saturating_sub(listing.tally.padding);
        records += listing.tally.puts + listing.tally.tombstones;
    }
    // Less than a segment says little, and a limit on a page's records leaves room on purpose.
    if shared.geometry.limits_records() || pages < shared.segment_bytes(0) as u64 / 2 {
        return 100;
    }
    let live = shared.totals.live();
    let table = if shared.pager.is_resident() { 0 } else { live.records * ENTRY_BYTES as u64 };
    (pages * 100 / records.max(1)).max(100) + table.saturating_mul(100) / live.bytes.max(1)
}
