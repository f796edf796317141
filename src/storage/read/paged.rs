//! Reading a batch from a store that is not in memory: first the records that the cache has by
//! themselves, then those on cached pages, and then those that have to be fetched.

use std::sync::Arc;

use super::Resolver;
use super::batch::{AHEAD, BatchRead};
use super::copies::choose_copies;
use super::fetched::Span;
use super::served::Served;
use crate::error::Result;
use crate::storage::format::location::Location;
use crate::storage::format::record::Record;
use crate::storage::pager::Hit;
use crate::storage::platform::prefetch_record;
use crate::storage::segment::{Chunk, Origin, Segment};
use crate::storage::shared::CopyFile;

const NONE: u32 = u32::MAX;

/// A page that some of the batch's records are on. A loose record counts as a page of its own.
#[derive(Clone, Copy)]
struct Page {
    number: u64,
    /// How many of them.
    records: u32,
    /// The first and last key in the chain of those that have to be read from it.
    first: u32,
    last: u32,
}

/// The batch's records by page. It keeps its memory from one batch to the next.
#[derive(Default)]
pub(super) struct ByPage {
    pages: Vec<Page>,
    /// Places in `pages`, by open addressing.
    places: Vec<u32>,
    /// By key: the next one in its page's chain.
    next: Vec<u32>,
    /// The keys that the cache answered by themselves, each with its page's place.
    hits: Vec<(u32, Hit, u32)>,
}

impl ByPage {
    fn reset(&mut self, keys: usize) {
        self.pages.clear();
        self.hits.clear();
        self.places.clear();
        self.places.resize((2 * keys).next_power_of_two(), NONE);
        self.next.resize(keys, NONE);
    }

    /// Counts a record on a page, and returns the page's place.
    #[inline]
    fn count(&mut self, number: u64) -> u32 {
        let mask = self.places.len() - 1;
        let mut at = (number.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32) as usize & mask;
        while self.pages.get(self.places[at] as usize).is_some_and(|page| page.number != number) {
            at = (at + 1) & mask;
        }
        if self.places[at] == NONE {
            self.places[at] = self.pages.len() as u32;
            self.pages.push(Page { number, records: 0, first: NONE, last: NONE });
        }
        self.pages[self.places[at] as usize].records += 1;
        self.places[at]
    }

    /// Like `count`, for a record that has to be read from its page.
    #[inline]
    fn chain(&mut self, number: u64, key: u32) {
        let place = self.count(number);
        let page = &mut self.pages[place as usize];
        *self.next.get_mut(page.last as usize).unwrap_or(&mut page.first) = key;
        (page.last, self.next[key as usize]) = (key, NONE);
    }
}

/// A record that is in no cache.
#[derive(Clone, Copy)]
pub(super) struct Lacking<'a> {
    /// Of its key in the batch.
    pub index: u32,
    pub segment: &'a Segment,
    /// Where to read it: at its own location, or on a page of this file of second copies.
    pub source: (Location, Option<&'a CopyFile>),
    /// How many of the batch's records are on its own page.
    pub sharing: u32,
}

impl<'a> Lacking<'a> {
    /// The file to read it from, and its place there.
    fn block(self) -> (&'a Segment, Location) {
        let (location, copies) = self.source;
        (copies.map_or(self.segment, |file| &*file.pages), location)
    }
}

impl<'a> BatchRead<'a> {
    /// `wanted` has every key.
    pub fn read_pages(&mut self, wanted: &mut Vec<u32>) -> Result<()> {
        let mut by_page = std::mem::take(&mut self.scratch.by_page);
        by_page.reset(self.keys.len());
        let outcome = self.read_by_page(wanted, &mut by_page);
        self.scratch.by_page = by_page;
        outcome
    }

    fn read_by_page(&mut self, wanted: &mut Vec<u32>, by_page: &mut ByPage) -> Result<()> {
        let (pager, shift) = (&self.shared.pager, self.shared.geometry.shift());
        if pager.cache.has_records() {
            self.read_cached_records(wanted, by_page);
        }
        self.locate(wanted)?;
        wanted.iter().for_each(|&index| {
            by_page.chain(self.scratch.found[index as usize].block(shift), index)
        });
        for &(index, hit, place) in &by_page.hits {
            let counts = self.moment.counts(hit.page, by_page.pages[place as usize].records);
            pager.cache.note_hit(self.scratch.hashes[index as usize], hit, counts, self.moment);
        }

        let first_miss = self.footprint.misses.list.len();
        let lacking = self.read_cached_pages(by_page)?;
        if !lacking.is_empty() {
            self.fetch(lacking)?;
        }
        self.order_misses(first_miss);
        Ok(())
    }

    /// Answers the keys whose records the cache has by themselves, and takes them out of `wanted`.
    fn read_cached_records(&mut self, wanted: &mut Vec<u32>, by_page: &mut ByPage) {
        let cache = &self.shared.pager.cache;
        self.scratch.hashes.iter().take(AHEAD).for_each(|&hash| cache.prefetch_record(hash));
        wanted.retain(|&index| {
            let (at, hash) = (index as usize, self.scratch.hashes[index as usize]);
            self.scratch.hashes.get(at + AHEAD).inspect(|&&ahead| cache.prefetch_record(ahead));
            let (key, mut start) = (self.key(at), 0);
            let (copies, out) = (&mut self.copies, &mut self.out);
            let room_for = |len| {
                let room = { copies }.room_for(len, out);
                start = room.len();
                room
            };
            let Some(hit) = cache.copy_record(hash, room_for) else { return true };
            let (pin, bytes) = self.copies.open();
            let record = Record::parse(bytes, start)
                .filter(|it| it.has_key(bytes, key) && it.seq <= self.seq);
            let Some(record) = record else { return true };
            self.out.spans[at] = Span::of(pin, &record);
            self.footprint.add_hit(&self.shared.geometry, hash, hit.page, record.len());
            let place = by_page.count(hit.page);
            by_page.hits.push((index, hit, place));
            false
        });
    }

    /// Answers the keys whose pages are in memory, and returns the others.
    fn read_cached_pages(&mut self, by_page: &ByPage) -> Result<Vec<Lacking<'a>>> {
        let (pager, mut lacking) = (&self.shared.pager, Vec::new());
        let chain = |page: &Page| {
            let next = |&key: &u32| Some(by_page.next[key as usize]).filter(|&next| next != NONE);
            std::iter::successors(Some(page.first), next)
        };
        // A few pages are looked up ahead of their turn, so that their records are on their way.
        let mut at_hand = smallvec::SmallVec::<[(&Page, &Segment, Chunk); AHEAD]>::new();
        let mut pages = by_page.pages.iter().filter(|page| page.first != NONE).peekable();
        while pages.peek().is_some() {
            for page in pages.by_ref().take(AHEAD) {
                let location = self.scratch.found[page.first as usize];
                let segment = self.view.directory.segment_of(location)?;
                let Some(chunk) = pager.block_at_hand(segment, location, Some(self.moment)) else {
                    let source = |index: u32| (self.scratch.found[index as usize], None);
                    lacking.extend(chain(page).map(|index| Lacking {
                        index,
                        segment,
                        source: source(index),
                        sharing: page.records,
                    }));
                    continue;
                };
                at_hand.push((page, segment, chunk));
            }
            for (page, segment, chunk) in at_hand.drain(..) {
                for location in chain(page).skip(1).map(|index| self.scratch.found[index as usize])
                {
                    prefetch_record(
                        chunk.buffer.bytes(),
                        location.offset() - chunk.base,
                        location.span_hint(),
                    );
                }
                let mut pin = None;
                for index in chain(page) {
                    let source = (self.scratch.found[index as usize], None);
                    self.answer(
                        Lacking { index, segment, source, sharing: page.records },
                        &chunk,
                        &mut pin,
                    )?;
                }
            }
        }
        Ok(lacking)
    }

    /// Fetches records a wave at a time, from their own pages or from second copies.
    fn fetch(&mut self, lacking: Vec<Lacking<'a>>) -> Result<()> {
        let files: Arc<Vec<Arc<CopyFile>>> = Arc::clone(&self.shared.copy_files());
        let mut lacking: Vec<Lacking<'_>> = lacking;
        choose_copies(self.shared, &mut self.scratch.cover, &files, &mut lacking);
        lacking.sort_unstable_by_key(|it| it.source.0);
        let (pager, shift) = (&self.shared.pager, self.shared.geometry.shift());
        while !lacking.is_empty() {
            let mut failed_copies = Vec::new();
            let mut pages = lacking
                .chunk_by(|a, b| a.source.0.block(shift) == b.source.0.block(shift))
                .peekable();
            while pages.peek().is_some() {
                let (mut wave, mut room, now) =
                    (Vec::new(), pager.wave_bytes(), pager.cache.moment());
                while let Some(page) = pages.next_if(|_| room > 0) {
                    // It may be a page of copies, or another caller may have fetched it during the last waves.
                    let (segment, location) = page[0].block();
                    if let Some(chunk) = pager.block_at_hand(segment, location, Some(now)) {
                        self.answer_page(page, Some(&chunk), &mut failed_copies)?;
                    } else {
                        room = room.saturating_sub((location.bytes() as usize).max(1 << shift));
                        wave.push(page);
                    }
                }
                if !wave.is_empty() {
                    self.fetch_wave(&wave, &mut failed_copies)?;
                }
            }
            lacking = failed_copies;
            lacking.sort_unstable_by_key(|it| it.source.0);
        }
        Ok(())
    }

    /// Each item of `wave` is the records of one page. Those whose copies cannot be read go to `failed`,
    /// to be read from their own pages.
    fn fetch_wave<'f>(
        &mut self,
        wave: &[&[Lacking<'f>]],
        failed: &mut Vec<Lacking<'f>>,
    ) -> Result<()> {
        let sources: Vec<(&Segment, Location)> = wave.iter().map(|page| page[0].block()).collect();
        let chunks = self.shared.pager.fetch(&sources, Some(&mut self.footprint.counts.io));
        for (page, chunk) in wave.iter().zip(chunks) {
            let chunk = match page[0].source.1 {
                Some(file) => chunk.inspect_err(|_| file.note_damage()).ok(),
                None => Some(chunk?),
            };
            self.answer_page(page, chunk.as_ref(), failed)?;
        }
        Ok(())
    }

    fn answer_page<'f>(
        &mut self,
        page: &[Lacking<'f>],
        chunk: Option<&Chunk>,
        failed: &mut Vec<Lacking<'f>>,
    ) -> Result<()> {
        let mut pin = None;
        for &lacking in page {
            let sharing =
                if lacking.source.1.is_some() { page.len() as u32 } else { lacking.sharing };
            let answer = |chunk| self.answer(Lacking { sharing, ..lacking }, chunk, &mut pin);
            if !chunk.map_or(Ok(false), answer)? {
                failed.push(Lacking {
                    source: (self.scratch.found[lacking.index as usize], None),
                    ..lacking
                });
            }
        }
        Ok(())
    }

    /// Answers one key from the block of its source. `pin` is that block's, once it has one. Returns
    /// false if a page of second copies does not have the record.
    #[inline(always)]
    fn answer(
        &mut self,
        wanted: Lacking<'_>,
        chunk: &Chunk,
        pin: &mut Option<u32>,
    ) -> Result<bool> {
        let Lacking { index, segment, source: (source, file), sharing } = wanted;
        let (index, shared, bytes) = (index as usize, self.shared, chunk.buffer.bytes());
        let (hash, location) = (self.scratch.hashes[index], self.scratch.found[index]);
        let record = match file {
            None => Record::parse(bytes, location.offset() - chunk.base)
                .ok_or_else(|| shared.pager.malformed(segment, location))?,
            Some(file) => match file.copy_in(&shared.geometry, bytes, segment, location) {
                Some(copy) => copy,
                None => return Ok(false),
            },
        };
        if !segment.answers(&record, bytes, self.key(index), self.seq) {
            self.scratch.doubtful.push(index as u32);
            return Ok(true);
        }

        // A full cache is about to use the block's memory again, so the rows should not hold on to it.
        let is_copied = chunk.origin != Origin::Written
            && (shared.pager.cache.has_filled() || self.footprint.counts.io.is_passing)
            && !source.has(Location::LARGE);
        self.out.spans[index] = match is_copied {
            true => self.copies.add(&bytes[record.value()], &mut self.out).in_form(record.form()),
            false => {
                Span::of(*pin.get_or_insert_with(|| self.out.pin(chunk.buffer.clone())), &record)
            }
        };
        let page = source.page(shared.geometry.shift());
        let served = Served {
            hash,
            location,
            segment,
            chunk,
            page,
            record: &record,
            sharing: Some(sharing),
        };
        if Resolver(shared).note_served(self.view, served, self.moment, self.footprint) {
            self.scratch.missed.push(index as u32);
        }
        self.footprint.add_hit(&shared.geometry, hash, page, record.len());
        Ok(true)
    }

    /// Puts the misses from `first` on in the order of their keys, which may say what belongs together.
    fn order_misses(&mut self, first: usize) {
        let (misses, keys) = (&mut self.footprint.misses.list[first..], &mut self.scratch.missed);
        if !keys.is_sorted() {
            let mut ordered: Vec<_> = keys.iter().zip(misses.iter().cloned()).collect();
            ordered.sort_unstable_by_key(|it| it.0);
            misses.iter_mut().zip(ordered).for_each(|(miss, ordered)| *miss = ordered.1);
        }
        keys.clear();
    }
}
