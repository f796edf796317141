//! Reading records from second copies, where that takes fewer pages.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use super::batch::BatchRead;
use super::fetched::Span;
use crate::storage::format::location::Location;
use crate::storage::format::page::Block;
use crate::storage::format::record::Record;
use crate::storage::segment::{Chunk, Segment};
use crate::storage::shared::CopyFile;

/// A record that is in no cache.
#[derive(Clone, Copy)]
pub(super) struct Miss<'a> {
    /// Of its key in the batch.
    pub index: u32,
    pub segment: &'a Segment,
    /// The number of its block in the wave, and whether this read counts for the cache.
    pub block: u32,
    pub counts: bool,
}

/// The misses that are better read from copies.
#[derive(Default)]
pub(super) struct Detour<'a, 'f> {
    /// Each with its page of copies, in the order of those pages.
    misses: Vec<(Location, &'f CopyFile, Miss<'a>)>,
}

impl<'f> Detour<'_, 'f> {
    pub fn pages(&self) -> impl Iterator<Item = (&'f Segment, Location)> {
        self.misses.chunk_by(|a, b| a.0 == b.0).map(|page| (&*page[0].1.pages, page[0].0))
    }
}

impl<'a> BatchRead<'a> {
    /// Covers the misses with few reads, and takes out those that come from copies.
    pub(super) fn choose_copies<'f>(
        &mut self,
        files: &'f [Arc<CopyFile>],
        misses: &mut Vec<Miss<'a>>,
    ) -> Detour<'a, 'f> {
        if files.is_empty() || misses.len() < 2 {
            return Detour::default();
        }
        let (geometry, scratch) = (&self.shared.geometry, &mut *self.scratch);
        let page_of = |location: Location| location.page(geometry.shift());
        let mut copies = Vec::with_capacity(misses.len());
        for miss in misses.iter() {
            let location = scratch.found[miss.index as usize];
            let mut intact = files.iter().filter(|file| !file.is_damaged.load(Ordering::Relaxed));
            let copy = intact
                .find_map(|file| Some((file.page_of(geometry, miss.segment, location)?, &**file)));
            // Pages of copies sort last, so that a tie goes to the record itself.
            scratch.cover.add([location].into_iter().chain(copy.map(|it| it.0)).map(page_of));
            copies.push(copy);
        }
        scratch.cover.solve(self.shared.pager.reach(), |record, page| {
            copies[record] = copies[record].filter(|copy| page_of(copy.0) == page);
        });
        let (mut detour, mut copies) = (Detour::default(), copies.into_iter());
        misses.retain(|&miss| {
            let copy = copies.next().flatten();
            detour.misses.extend(copy.map(|(page, file)| (page, file, miss)));
            copy.is_none()
        });
        detour.misses.sort_unstable_by_key(|miss| miss.0);
        detour
    }

    /// `chunks` are those of the detour's pages. Returns the misses whose copies cannot be read.
    pub(super) fn answer_from_copies(
        &mut self,
        detour: &Detour<'a, '_>,
        chunks: Vec<Option<Chunk>>,
    ) -> Vec<Miss<'a>> {
        let (geometry, mut unanswered) = (&self.shared.geometry, Vec::new());
        let offset_mask = geometry.page_bytes as u32 - 1;
        for (page, chunk) in detour.misses.chunk_by(|a, b| a.0 == b.0).zip(chunks) {
            let Some(Chunk { buffer, .. }) = chunk else {
                page[0].1.is_damaged.store(true, Ordering::Relaxed);
                unanswered.extend(page.iter().map(|it| it.2));
                continue;
            };
            self.footprint.add_page(page[0].0.page(geometry.shift()));
            let (pin, bytes) = (self.out.pin(buffer.clone()), buffer.bytes());
            for &(_, _, miss @ Miss { index, segment, counts, .. }) in page {
                let location = self.scratch.found[index as usize];
                let fingerprint = geometry.entry(CopyFile::tag(segment.id, location.offset()), 0);
                let mut entries =
                    Block(bytes).entries().iter().map(|entry| u32::from_le_bytes(*entry));
                let entry = entries.find(|entry| entry & !offset_mask == fingerprint);
                match entry.and_then(|entry| Record::parse(bytes, (entry & offset_mask) as usize)) {
                    Some(record) if self.accepts(index as usize, segment, bytes, &record, true) => {
                        self.out.spans[index as usize] = Span::new(pin, record.value());
                        if counts {
                            let (place, hash) =
                                (segment.place_of(location), self.scratch.hashes[index as usize]);
                            self.shared.pager.cache.offer(
                                place,
                                hash,
                                &bytes[record.start..record.end],
                            );
                        }
                    }
                    Some(_) => {}
                    None => unanswered.push(miss),
                }
            }
        }
        unanswered
    }
}
