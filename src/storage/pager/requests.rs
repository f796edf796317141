//! Which ranges of which segments to ask the back end for, to get some records.

use std::ops::Range;

use super::{BlockId, Pager};
use crate::storage::format::location::Location;
use crate::storage::segment::Segment;

/// The most that one step of a query reads ahead. It costs less than one more trip to a disk.
const AHEAD_BYTES: usize = 64 << 10;
/// A small cache reads ahead no more than one part in this many of itself.
const AHEAD_SHARE: usize = 32;

/// A record that has to be fetched, and its place in the caller's list.
pub(super) type Missing = (Location, usize);

/// Bytes of one segment that go out as one read.
pub(super) struct Request<'a> {
    pub segment: &'a Segment,
    pub bytes: Range<usize>,
    /// The part of the missing records that it is for.
    pub records: Range<usize>,
    /// Its clustered pages are all kept, wanted or not.
    pub is_widened: bool,
}

impl Pager {
    /// `missing` is sorted. Ranges at most `gap` apart are joined, up to `most_bytes` in all. Wide records
    /// that tuning has put side by side are joined across any gap that costs less than another request.
    pub(super) fn requests<'a>(
        &self,
        wanted: &[(&'a Segment, Location)],
        missing: &[Missing],
        (gap, most_bytes): (usize, usize),
    ) -> Vec<Request<'a>> {
        let mut requests: Vec<Request<'a>> = Vec::with_capacity(missing.len());
        let (sector, wide_gap) = (self.backend.sector_bytes(), gap.max(self.request_bytes()));
        for (at, &(location, index)) in missing.iter().enumerate() {
            let segment = wanted[index].0;
            let mut start = self.geometry.block_start(location);
            let mut end = self.geometry.block_end(location).min(segment.stored()).max(start);
            if !(start | end).is_multiple_of(self.geometry.page_bytes) {
                (start, end) = (start / sector * sector, end.next_multiple_of(sector));
            }
            let is_placed = location.has(Location::CLUSTERED)
                && (location.has(Location::LARGE)
                    || self.geometry.is_wide(location.bytes() as usize));
            let gap = if is_placed { wide_gap } else { gap };
            match requests.last_mut() {
                Some(last)
                    if last.segment.id == segment.id
                        && start <= last.bytes.end + gap
                        && (end <= last.bytes.end || end - last.bytes.start <= most_bytes) =>
                {
                    (last.bytes.end, last.records.end) = (last.bytes.end.max(end), at + 1);
                }
                _ => requests.push(Request {
                    segment,
                    bytes: start..end,
                    records: at..at + 1,
                    is_widened: false,
                }),
            }
        }
        requests
    }

    /// Takes in the uncached neighbours of clustered pages, and joins the requests that then meet.
    pub(super) fn widen(&self, requests: &mut Vec<Request<'_>>, missing: &[Missing]) {
        let is_clustered = |request: &Request<'_>| {
            let records = &missing[request.records.clone()];
            records[0].0.has(Location::CLUSTERED)
                && records.iter().all(|it| !it.0.has(Location::LARGE))
        };
        let sides = 2 * requests.iter().filter(|request| is_clustered(request)).count();
        let page = self.geometry.page_bytes;
        let reach = AHEAD_BYTES.min(self.cache.budget() / AHEAD_SHARE) / page / sides.max(1);
        for request in requests.iter_mut().filter(|request| reach > 0 && is_clustered(request)) {
            let (segment, Range { start, end }) = (request.segment, request.bytes.clone());
            let is_missing = |&at: &usize| {
                at < segment.stored() && !self.cache.has_block(BlockId(segment.id, at as u32))
            };
            let before = (1..=reach).map_while(|pages| start.checked_sub(pages * page));
            let after = (0..reach).map(|pages| end + pages * page);
            request.bytes.start -= page * before.take_while(is_missing).count();
            request.bytes.end += page * after.take_while(is_missing).count();
            request.is_widened = true;
        }
        requests.dedup_by(|next, last| {
            let meets = last.segment.id == next.segment.id
                && next.bytes.start <= last.bytes.end
                && (last.is_widened || next.is_widened);
            if meets {
                last.bytes =
                    last.bytes.start.min(next.bytes.start)..last.bytes.end.max(next.bytes.end);
                (last.records.end, last.is_widened) = (next.records.end, true);
            }
            meets
        });
    }
}

/// Splits requests into waves of about `wave_bytes`, each of which goes out at once.
pub(super) fn waves<'r, 'a>(
    mut rest: &'r [Request<'a>],
    wave_bytes: usize,
) -> impl Iterator<Item = &'r [Request<'a>]> {
    std::iter::from_fn(move || {
        let mut bytes = 0;
        let fitting = rest.iter().take_while(|request| {
            bytes += request.bytes.len();
            bytes <= wave_bytes
        });
        rest.split_off(..fitting.count().max(1))
    })
}
