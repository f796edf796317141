//! Reading a page at a time, in a store in memory.
//!
//! There the page-table probe is the cache miss. So one probe finds a clustered page, its
//! directory answers every other key of the batch that lives on it, and the read goes on to the
//! neighbouring pages for as long as they answer enough.

use std::hint::select_unpredictable;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use super::batch::BatchRead;
use super::fetched::Span;
use crate::storage::buffer::Buffer;
use crate::storage::format::location::Location;
use crate::storage::format::page::Block;
use crate::storage::format::record::{Key, Record};
use crate::storage::platform::{self, LINE_BYTES, prefetch_lines};
use crate::storage::segment::Segment;

/// A smaller batch cannot win back the cost of its scratch table.
const MIN_KEYS: usize = 96;
/// Keys probed together in search of a clustered page.
const PROBES: usize = 6;
/// What looking through one page costs, in page-table probes.
const PAGE_COST: usize = 4;

/// One of the batch's keys, in the chain of those whose fingerprints start alike. The chains end
/// at a link past the last key.
#[derive(Clone, Copy)]
pub(super) struct Link {
    fingerprint: u32,
    next: u32,
}

/// The first key with this fingerprint. Any other is left to the page table.
#[inline(always)]
fn first_with(fingerprint: u32, heads: &[u32], links: &[Link]) -> usize {
    let head = heads[fingerprint as usize & (heads.len() - 1)];
    let link = links[head as usize];
    // One key in eight is second in its chain, which a branch would keep guessing wrong.
    let mut index = select_unpredictable(link.fingerprint == fingerprint, head, link.next) as usize;
    while index + 1 < links.len() && links[index].fingerprint != fingerprint {
        index = links[index].next as usize;
    }
    index
}

impl BatchRead<'_> {
    /// Answers what it can. Returns whether it answered anything.
    pub fn probe_pages(&mut self) -> bool {
        if self.keys.len() < MIN_KEYS || !self.shared.totals.has_clusters.load(Ordering::Relaxed) {
            return false;
        }
        let (mut next, mut answered, mut indexed) = (0, 0, false);
        let mut probes = std::mem::take(&mut self.scratch.wanted);
        // One unlucky round is forgiven; a batch that keeps missing goes to the page table.
        let mut credit = 2 * PROBES;
        while credit > 0 && next < self.keys.len() && self.keys.len() - answered > PROBES {
            probes.clear();
            let open = (next..self.keys.len()).filter(|&index| self.out.spans[index].is_absent());
            probes.extend(open.take(PROBES).map(|index| index as u32));
            next = probes.last().map_or(self.keys.len(), |&last| last as usize + 1);
            self.view.recent.map().get_many(
                &self.scratch.hashes,
                &mut probes,
                &mut self.scratch.found,
            );
            let (mut won, mut spent) = (0, PROBES);
            for index in probes.iter().map(|&index| index as usize) {
                let location = self.scratch.found[index];
                if location.has(Location::CLUSTERED)
                    && location.is_record()
                    && self.out.spans[index].is_absent()
                {
                    if !std::mem::replace(&mut indexed, true) {
                        self.index_keys();
                    }
                    let (hits, pages) = self.probe_run(location);
                    (won, spent) = (won + hits, spent + pages * PAGE_COST);
                }
            }
            answered += won;
            credit = (credit + won).saturating_sub(spent).min(2 * PROBES);
        }
        probes.clear();
        self.scratch.wanted = probes;
        answered > 0
    }

    fn index_keys(&mut self) {
        let (scratch, shift) = (&mut *self.scratch, self.shared.geometry.shift());
        let size = (scratch.hashes.len() * 3).next_power_of_two().min(1 << (32 - shift));
        scratch.heads.clear();
        let end = scratch.hashes.len() as u32;
        scratch.heads.resize(size, end);
        let heads = &mut scratch.heads[..size];
        scratch.links.clear();
        scratch.links.extend(scratch.hashes.iter().zip(0..end).map(|(&hash, index)| {
            let fingerprint = hash as u32 >> shift;
            let next = std::mem::replace(&mut heads[fingerprint as usize & (size - 1)], index);
            Link { fingerprint, next }
        }));
        scratch.links.push(Link { fingerprint: u32::MAX, next: end });
    }

    /// Looks through the page of `location` and its neighbours. Returns the keys answered and pages tried.
    fn probe_run(&mut self, location: Location) -> (usize, usize) {
        let (directory, page_bytes) = (&self.view.directory, self.shared.geometry.page_bytes);
        let Some((segment, image)) =
            directory.get(location).and_then(|it| Some((it, it.image.as_ref()?)))
        else {
            return (0, 0);
        };
        let first = self.shared.geometry.page_start(location.offset());
        let (mut hits, mut pages) = (self.probe_page(segment, image, first, 0), 1);
        if hits < PAGE_COST {
            return (hits, pages);
        }
        for step in [page_bytes, page_bytes.wrapping_neg()] {
            let mut start = first.wrapping_add(step);
            prefetch_lines(image.bytes(), start, page_bytes / LINE_BYTES);
            prefetch_lines(image.bytes(), start.wrapping_add(step), page_bytes / LINE_BYTES);
            loop {
                let more = self.probe_page(segment, image, start, step.wrapping_mul(2));
                (hits, pages, start) = (hits + more, pages + 1, start.wrapping_add(step));
                if more < PAGE_COST {
                    break;
                }
            }
        }
        (hits, pages)
    }

    /// Answers the batch's keys that live on one page, while it prefetches the page `ahead` bytes on.
    fn probe_page(
        &mut self,
        segment: &Segment,
        image: &Arc<Buffer>,
        start: usize,
        ahead: usize,
    ) -> usize {
        let geometry = self.shared.geometry;
        let (shift, offset_mask) = (geometry.shift(), geometry.page_bytes as u32 - 1);
        let Some(page) =
            image.bytes().get(start..).and_then(|rest| rest.get(..geometry.page_bytes))
        else {
            return 0;
        };
        let entries = Block(page).entries();
        if entries.is_empty() || !Block(page).is_clustered_page() {
            return 0;
        }
        let pin = self.pin_image(segment.occupancy.slot, image);
        let number = Location::new(segment.occupancy.slot, start, 0, 0).page(shift);
        let scratch = &mut *self.scratch;
        let (heads, links) = (&scratch.heads[..], &scratch.links[..]);
        // Two short loops let the processor work on several records at once.
        scratch.matches.clear();
        scratch.matches.extend(entries.iter().map(|entry| {
            let entry = u32::from_le_bytes(*entry);
            (first_with(entry >> shift, heads, links) as u32, entry & offset_mask)
        }));
        platform::prefetch(segment.occupancy.bit_address(start.wrapping_add(ahead)));
        let (table, keys, spans, seq) = (self.table, self.keys, &mut self.out.spans[..], self.seq);
        let (mut counts, sampled) = (self.footprint.counts, self.footprint.is_sampled());
        for &(index, offset) in &scratch.matches {
            let (index, offset) = (index as usize, offset as usize);
            prefetch_lines(page, ahead.wrapping_add(offset), 3);
            if let (Some(key), Some(span)) = (keys.get(index), spans.get_mut(index))
                && segment.occupancy.is_live(start + offset)
                && let Some(record) = Record::parse(page, offset)
                && segment.answers(&record, page, Key { table, bytes: key }, seq)
                && span.is_absent()
            {
                let value = record.value();
                *span =
                    Span::new(pin, start + value.start..start + value.end).in_form(record.form());
                counts.add(record.len());
                if sampled {
                    self.footprint.touch(scratch.hashes[index], number, record.len());
                }
            }
        }
        prefetch_lines(page, ahead.wrapping_add(page.len()).wrapping_sub(3 * LINE_BYTES), 3);
        let hits = counts.records - std::mem::replace(&mut self.footprint.counts, counts).records;
        if hits > 0 {
            self.footprint.add_page(number);
        }
        hits as usize
    }
}
