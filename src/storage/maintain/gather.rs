//! Fetching the records of a plan.

use std::sync::Arc;

use crate::error::Result;
use crate::storage::buffer::Buffer;
use crate::storage::format::location::Location;
use crate::storage::format::record::Record;
use crate::storage::index::View;
use crate::storage::pager::PinnedRecord;
use crate::storage::platform::prefetch_lines;
use crate::storage::segment::Segment;
use crate::storage::shared::Shared;

/// About how many bytes of a plan's pages are gathered at once. Records that share a page both
/// before and after then mostly cost one read together.
const WAVE_BYTES: usize = 512 << 10;
/// Each record may be on a page of its own, and this many bytes of those are in memory at once.
const PINNED_BYTES: usize = 512 << 10;

/// Splits a plan into the parts that are gathered at once, each under one hold of the lock.
pub(super) fn waves<'a>(
    shared: &Shared,
    pages: &'a [Vec<u64>],
) -> std::slice::Chunks<'a, Vec<u64>> {
    // A bucket is read in long ranges, and priced by the request.
    pages.chunks((WAVE_BYTES * shared.pager.backend.read_ahead()) >> shared.geometry.shift())
}

/// A record of a plan.
pub(super) struct Gathered<'a> {
    pub hash: u64,
    /// Its page in the plan.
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
    let mut found = vec![Location::NONE; hashes.len()];
    view.get_many(&hashes, &mut (0..hashes.len() as u32).collect(), &mut found)?;
    let page_numbers =
        pages.iter().enumerate().flat_map(|(number, page)| page.iter().map(move |_| number));
    let (mut planned, mut wanted) = (Vec::new(), Vec::new());
    for ((&hash, location), page) in hashes.iter().zip(found).zip(page_numbers) {
        let sharing = view.recent.sharing_if(location, hash);
        // A large record has its pages to itself wherever it is.
        for from in sharing.into_iter().chain([location]).filter(|from| !from.has(Location::LARGE))
        {
            // A record in a segment that is too new for this view is skipped.
            if let Some(segment) = view.directory.get(from) {
                segment.image.iter().for_each(|it| prefetch_lines(it.bytes(), from.offset(), 2));
                planned.push((hash, page));
                wanted.push((&**segment, from));
            }
        }
    }
    let each = planned.into_iter().zip(&wanted).zip(fetch(shared, &wanted));
    let gathered = each.filter_map(|(((hash, page), &(segment, from)), pinned)| {
        let pinned = pinned?;
        let seq = segment.seq_of(&pinned.record);
        // For a key that has been deleted, the table may have offered another's record.
        let is_right = seq <= as_of && shared.hash(pinned.key()) == hash;
        is_right.then_some(Gathered { hash, page, segment, from, pinned, seq })
    });
    Ok(gathered.collect())
}

/// Reads in stored order, and keeps the records without their pages.
fn fetch(shared: &Shared, wanted: &[(&Segment, Location)]) -> Vec<Option<PinnedRecord>> {
    let (pager, shift) = (&shared.pager, shared.geometry.shift());
    if pager.is_resident() {
        return pager.records(wanted).into_iter().map(Result::ok).collect();
    }
    let mut order: Vec<usize> = (0..wanted.len()).collect();
    order.sort_unstable_by_key(|&at| wanted[at].1);
    let pages: Vec<&[usize]> =
        order.chunk_by(|&a, &b| wanted[a].1.page(shift) == wanted[b].1.page(shift)).collect();
    let mut records: Vec<Option<PinnedRecord>> = wanted.iter().map(|_| None).collect();
    for batch in
        pages.chunks((PINNED_BYTES * pager.backend.read_ahead()) >> shift).map(<[_]>::concat)
    {
        let read = pager.records(&batch.iter().map(|&at| wanted[at]).collect::<Vec<_>>());
        let (mut bytes, mut starts) = (Vec::new(), Vec::new());
        for (at, pinned) in batch.into_iter().zip(read) {
            if let Ok(PinnedRecord { buffer, record }) = pinned {
                starts.push((at, bytes.len()));
                bytes.extend_from_slice(&buffer.bytes()[record.start..record.end]);
            }
        }
        let buffer: Arc<Buffer> = Buffer::frozen(bytes);
        for (at, start) in starts {
            let record = Record::parse(buffer.bytes(), start);
            records[at] = record.map(|record| PinnedRecord { buffer: buffer.clone(), record });
        }
    }
    records
}
