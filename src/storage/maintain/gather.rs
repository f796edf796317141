//! Fetching the records of a plan.

use crate::error::Result;
use crate::storage::format::location::Location;
use crate::storage::index::View;
use crate::storage::pager::PinnedRecord;
use crate::storage::platform::prefetch_lines;
use crate::storage::segment::Segment;
use crate::storage::shared::Shared;

/// What gathering holds for each record besides its bytes.
const OVERHEAD_BYTES: usize = 200;
/// A store in memory gains nothing from larger waves, and a plan of any size takes this much.
const MIN_WAVE_BYTES: usize = 512 << 10;

/// Splits a plan into the parts that are gathered at once, each in about `memory_bytes` and under one
/// hold of the lock. The more records a wave has, the more of them share a read.
pub(super) fn waves<'a>(
    shared: &Shared,
    pages: &'a [Vec<u64>],
    memory_bytes: usize,
) -> std::slice::Chunks<'a, Vec<u64>> {
    let records: usize = pages.iter().map(Vec::len).sum();
    let record_bytes = shared.mean_record_bytes() + OVERHEAD_BYTES;
    let bytes_a_page = (records * record_bytes / pages.len().max(1)).max(1);
    let wave_bytes = if shared.is_resident() { 0 } else { memory_bytes };
    pages.chunks((wave_bytes.max(MIN_WAVE_BYTES) / bytes_a_page).max(1))
}

/// About how much room a plan's records will take. For wide records, each of its lists is several pages.
pub(super) fn room_for(shared: &Shared, pages: &[Vec<u64>]) -> usize {
    let record_bytes = shared.mean_record_bytes();
    let pages_for = |list: &Vec<u64>| match shared.geometry.is_wide(record_bytes) {
        true => shared.geometry.page_end(list.len() * record_bytes).max(shared.geometry.page_bytes),
        false => shared.geometry.page_bytes,
    };
    pages.iter().map(pages_for).sum()
}

/// A record of a plan.
pub(super) struct Gathered<'a> {
    pub hash: u64,
    /// The number of the plan's page that it is to go on.
    pub page: usize,
    pub segment: &'a Segment,
    pub from: Location,
    pub pinned: PinnedRecord,
    pub seq: u64,
}

/// The records with these hashes that were written by commit `as_of`, in the plan's order. What
/// cannot be read stays where it is, and its readers get the error.
pub(super) fn gather<'a>(
    shared: &Shared,
    view: &'a View,
    pages: &[Vec<u64>],
    as_of: u64,
) -> Result<Vec<Gathered<'a>>> {
    let hashes = pages.concat();
    let found = view.get_all(&hashes)?;
    let page_numbers =
        pages.iter().enumerate().flat_map(|(number, page)| page.iter().map(move |_| number));
    let (mut planned, mut wanted) = (Vec::new(), Vec::new());
    for ((&hash, location), page) in hashes.iter().zip(found).zip(page_numbers) {
        let sharing = view.recent.sharing_if(location, hash);
        for from in sharing.into_iter().chain([location]).filter(|&from| shared.can_cluster(from)) {
            // A record in a segment that is too new for this view is skipped.
            if let Some(segment) = view.directory.get(from) {
                segment.image.iter().for_each(|it| prefetch_lines(it.bytes(), from.offset(), 2));
                planned.push((hash, page));
                wanted.push((&**segment, from));
            }
        }
    }
    let each = planned.into_iter().zip(&wanted).zip(shared.pager.records(&wanted));
    let gathered = each.filter_map(|(((hash, page), &(segment, from)), pinned)| {
        let pinned = pinned.ok()?;
        let seq = segment.seq_of(&pinned.record);
        // For a key that has been deleted, the table may have offered another's record.
        let is_right = seq <= as_of && shared.hash(pinned.key()) == hash;
        is_right.then_some(Gathered { hash, page, segment, from, pinned, seq })
    });
    Ok(gathered.collect())
}
