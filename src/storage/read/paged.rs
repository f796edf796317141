//! Reading a batch from pages that are in the cache or have to be fetched.

use std::sync::Arc;

use super::batch::{AHEAD, BatchRead};
use super::copies::Miss;
use super::fetched::Span;
use crate::error::Result;
use crate::storage::buffer::Buffer;
use crate::storage::format::location::Location;
use crate::storage::format::record::Record;
use crate::storage::pager::PinnedRecord;
use crate::storage::platform::prefetch_record;
use crate::storage::segment::{Chunk, Segment};
use crate::storage::shared::CopyFile;

/// How many records' pages a batch asks the pager for at once.
const WAVE: usize = 8192;
/// Past this many bytes of pinned pages, a batch copies its values and lets the pages go.
const MAX_PINNED_BYTES: usize = 32 << 20;

/// The distinct blocks of some records.
struct Blocks<'a> {
    /// A record of each block.
    firsts: Vec<(&'a Segment, Location)>,
    /// Each record's place in `firsts`.
    of_record: Vec<u32>,
}

/// A block in memory, with all that finding a record on it takes.
struct OpenBlock<'a> {
    segment: &'a Segment,
    bytes: &'a [u8],
    base: usize,
    pin: u32,
    is_counted: bool,
}

/// The records whose blocks have no chunk, each with the number of its block.
fn uncached(located: &[u32], blocks: &Blocks<'_>, chunks: &[Option<Chunk>]) -> Vec<(u32, u32)> {
    let records = located.iter().copied().zip(blocks.of_record.iter().copied());
    records.filter(|&(_, number)| chunks[number as usize].is_none()).collect()
}

impl<'a> BatchRead<'a> {
    pub fn read_pages(&mut self, located: &mut [u32]) -> Result<()> {
        if located.len() > WAVE {
            located.sort_unstable_by_key(|&index| self.scratch.found[index as usize]);
        }
        let mut pinned_bytes = 0;
        for wave in located.chunks(WAVE) {
            let blocks = self.blocks_of(wave)?;
            let pager = &self.shared.pager;
            let at_hand =
                |&(segment, location): &(&Segment, _)| pager.block_at_hand(segment, location, true);
            let chunks: Vec<Option<Chunk>> = blocks.firsts.iter().map(at_hand).collect();
            let (first_pin, is_whole) = (self.out.pins.len(), chunks.iter().all(Option::is_some));
            let uncached = if is_whole { Vec::new() } else { uncached(wave, &blocks, &chunks) };
            self.answer(wave, &blocks, chunks, None)?;
            if !is_whole {
                self.read_uncached(&uncached, &blocks)?;
            }
            if pinned_bytes > MAX_PINNED_BYTES {
                self.copy_values(wave, first_pin);
            }
            pinned_bytes += blocks.firsts.len() << self.shared.geometry.shift();
        }
        Ok(())
    }

    fn blocks_of(&self, located: &[u32]) -> Result<Blocks<'a>> {
        const VACANT: u32 = u32::MAX;
        let shift = self.shared.geometry.shift();
        // Open addressing, at most half full.
        let mask = (2 * located.len()).next_power_of_two() - 1;
        let mut numbers = vec![VACANT; mask + 1];
        let mut firsts: Vec<(&Segment, Location)> = Vec::with_capacity(located.len().min(256));
        let mut of_record = Vec::with_capacity(located.len());
        for &index in located {
            let location = self.scratch.found[index as usize];
            let page = location.page(shift);
            let mut at = (page.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32) as usize & mask;
            while firsts.get(numbers[at] as usize).is_some_and(|it| it.1.page(shift) != page) {
                at = (at + 1) & mask;
            }
            if numbers[at] == VACANT {
                numbers[at] = firsts.len() as u32;
                firsts.push((self.view.directory.segment_of(location)?, location));
            }
            of_record.push(numbers[at]);
        }
        Ok(Blocks { firsts, of_record })
    }

    /// Answers records whose blocks are not cached: by themselves from the cache, or else by
    /// fetching their blocks. Each comes with the number of its block.
    fn read_uncached(&mut self, uncached: &[(u32, u32)], blocks: &Blocks<'a>) -> Result<()> {
        let (pager, geometry) = (&self.shared.pager, &self.shared.geometry);
        let mut sharing = vec![0; blocks.firsts.len()];
        uncached.iter().for_each(|&(_, number)| sharing[number as usize] += 1);
        let counts: Vec<bool> = (blocks.firsts.iter().zip(&sharing))
            .map(|(first, &sharing)| pager.cache.counts(first.1.page(geometry.shift()), sharing))
            .collect();
        pager.cache.note_reads(sharing.iter().filter(|&&sharing| sharing > 0).count() as u64);
        let mut misses = Vec::new();
        for &(index, block) in uncached {
            let (segment, location) =
                (blocks.firsts[block as usize].0, self.scratch.found[index as usize]);
            let counts = counts[block as usize];
            let Some(PinnedRecord { buffer, record }) =
                pager.cached_record(segment, location, counts)
            else {
                misses.push(Miss { index, segment, block, counts });
                continue;
            };
            if self.accepts(index as usize, segment, buffer.bytes(), &record, false) {
                self.footprint.add_block(geometry, location, record.len());
                self.out.spans[index as usize] = Span::new(self.out.pin(buffer), record.value());
            }
        }
        if !misses.is_empty() {
            misses = self.read_misses(misses, blocks, &self.shared.copy_files())?;
        }
        if !misses.is_empty() {
            self.read_misses(misses, blocks, &[])?;
        }
        Ok(())
    }

    /// Fetches records, from their own pages or from `files`. Returns those that the files failed.
    fn read_misses(
        &mut self,
        mut misses: Vec<Miss<'a>>,
        blocks: &Blocks<'a>,
        files: &[Arc<CopyFile>],
    ) -> Result<Vec<Miss<'a>>> {
        let detour = self.choose_copies(files, &mut misses);
        let mut missing = Blocks { firsts: Vec::new(), of_record: Vec::new() };
        let (mut offered, mut new_numbers) = (Vec::new(), vec![None; blocks.firsts.len()]);
        for miss in &misses {
            missing.of_record.push(*new_numbers[miss.block as usize].get_or_insert_with(|| {
                missing.firsts.push(blocks.firsts[miss.block as usize]);
                offered.push(miss.counts);
                missing.firsts.len() as u32 - 1
            }));
        }
        let wanted: Vec<_> = missing.firsts.iter().copied().chain(detour.pages()).collect();
        let mut chunks = self.shared.pager.blocks(&wanted, Some(&mut self.footprint.counts.io));
        let unanswered = self.answer_from_copies(
            &detour,
            chunks.drain(missing.firsts.len()..).map(Result::ok).collect(),
        );
        let chunks = chunks.into_iter().map(|chunk| chunk.map(Some)).collect::<Result<_>>()?;
        let missed: Vec<u32> = misses.iter().map(|miss| miss.index).collect();
        self.answer(&missed, &missing, chunks, Some(&offered))?;
        Ok(unanswered)
    }

    /// Finds each record in the chunk of its block, if that is there, and pins the chunks. If they
    /// have just been fetched, `offered` says of each whether its records count for the cache.
    #[inline(always)]
    fn answer(
        &mut self,
        located: &[u32],
        blocks: &Blocks<'_>,
        chunks: Vec<Option<Chunk>>,
        offered: Option<&[bool]>,
    ) -> Result<()> {
        let mut pins = self.out.pins.len() as u32..;
        let mut opened: Vec<Option<OpenBlock<'_>>> = (blocks.firsts.iter().zip(&chunks))
            .map(|(&(segment, _), chunk)| {
                let Chunk { buffer, base } = chunk.as_ref()?;
                let (bytes, pin) = (buffer.bytes(), pins.next()?);
                Some(OpenBlock { segment, bytes, base: *base, pin, is_counted: false })
            })
            .collect();
        let mut ahead = located.iter().zip(&blocks.of_record).skip(AHEAD);
        for (&index, &number) in located.iter().zip(&blocks.of_record) {
            if let Some((&index, &number)) = ahead.next()
                && let Some(block) = &opened[number as usize]
            {
                let location = self.scratch.found[index as usize];
                prefetch_record(block.bytes, location.offset() - block.base, location.span_hint());
            }
            let (index, Some(block)) = (index as usize, &mut opened[number as usize]) else {
                continue;
            };
            let location = self.scratch.found[index];
            let Some(record) = Record::parse(block.bytes, location.offset() - block.base) else {
                return Err(self.shared.pager.malformed(block.segment, location));
            };
            if !self.accepts(index, block.segment, block.bytes, &record, offered.is_some()) {
                continue;
            }
            self.out.spans[index] = Span::new(block.pin, record.value());
            if !std::mem::replace(&mut block.is_counted, true) {
                self.footprint.add_block(&self.shared.geometry, location, record.len());
            }
            if offered.is_some_and(|offered| offered[number as usize]) {
                let (place, bytes) =
                    (block.segment.place_of(location), &block.bytes[record.start..record.end]);
                self.shared.pager.cache.offer(place, self.scratch.hashes[index], bytes);
            }
        }
        self.out.pins.extend(chunks.into_iter().flatten().map(|chunk| chunk.buffer));
        Ok(())
    }

    /// Copies the values of a wave, and lets go of the pins from `first_pin` on.
    fn copy_values(&mut self, wave: &[u32], first_pin: usize) {
        let values: Vec<_> = wave.iter().map(|&index| self.out.value(index as usize)).collect();
        self.out.pins.truncate(first_pin);
        // A large record is all that its block holds, so a copy would save nothing.
        let is_large = |index: u32| self.scratch.found[index as usize].has(Location::LARGE);
        let (large, small): (Vec<_>, Vec<_>) = (wave.iter().zip(values))
            .filter_map(|(&index, value)| Some((index, value?)))
            .partition(|&(index, _)| is_large(index));
        large.into_iter().for_each(|(index, value)| self.out.set(index as usize, Some(value)));
        let mut all = Vec::with_capacity(small.iter().map(|(_, value)| value.len()).sum());
        for (index, value) in small {
            self.out.spans[index as usize] =
                Span::new(self.out.pins.len() as u32, all.len()..all.len() + value.len());
            all.extend_from_slice(&value);
        }
        self.out.pin(Buffer::frozen(all));
    }
}
