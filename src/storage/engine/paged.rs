//! Reading a batch from pages that are in the cache or have to be fetched.

use super::fetched::Span;
use super::read::{AHEAD, Reading};
use crate::error::{Error, Result};
use crate::storage::buffer::Buffer;
use crate::storage::location::Location;
use crate::storage::platform::prefetch_record;
use crate::storage::record::Record;
use crate::storage::segment::{Chunk, Segment};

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
struct View<'a> {
    segment: &'a Segment,
    bytes: &'a [u8],
    base: usize,
    is_counted: bool,
}

impl<'a> Reading<'a> {
    pub fn read_pages(&mut self, located: &mut [u32]) -> Result<()> {
        if located.len() > WAVE {
            located.sort_unstable_by_key(|&index| self.scratch.found[index as usize]);
        }
        let mut pinned_bytes = 0;
        for wave in located.chunks(WAVE) {
            let blocks = self.blocks_of(wave)?;
            let io = Some(&mut self.footprint.counts.io);
            let chunks = self.engine.pager.blocks(&blocks.firsts, io);
            let chunks = chunks.into_iter().collect::<Result<Vec<_>>>()?;
            let first_pin = self.out.pins.len();
            self.answer(wave, &blocks, &chunks)?;
            self.out.pins.extend(chunks.into_iter().map(|chunk| chunk.buffer));
            if pinned_bytes > MAX_PINNED_BYTES {
                self.copy_values(wave, first_pin);
            }
            pinned_bytes += blocks.firsts.len() << self.engine.geometry.shift();
        }
        Ok(())
    }

    fn blocks_of(&self, located: &[u32]) -> Result<Blocks<'a>> {
        const VACANT: u32 = u32::MAX;
        let shift = self.engine.geometry.shift();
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
                firsts.push((&**self.directory.get(location).ok_or(Error::Expired)?, location));
            }
            of_record.push(numbers[at]);
        }
        Ok(Blocks { firsts, of_record })
    }

    /// Finds each record in the chunk of its block. The caller pins the chunks next, in order.
    fn answer(&mut self, located: &[u32], blocks: &Blocks<'_>, chunks: &[Chunk]) -> Result<()> {
        let mut views: Vec<View<'_>> = (blocks.firsts.iter().zip(chunks))
            .map(|(&(segment, _), Chunk { buffer, base })| View {
                segment,
                bytes: buffer.bytes(),
                base: *base,
                is_counted: false,
            })
            .collect();
        let first_pin = self.out.pins.len() as u32;
        let mut ahead = located.iter().zip(&blocks.of_record).skip(AHEAD);
        for (&index, &number) in located.iter().zip(&blocks.of_record) {
            if let Some((&index, &number)) = ahead.next() {
                let (location, view) =
                    (self.scratch.found[index as usize], &views[number as usize]);
                prefetch_record(view.bytes, location.offset() - view.base, location.span_hint());
            }
            let (index, view) = (index as usize, &mut views[number as usize]);
            let location = self.scratch.found[index];
            let Some(record) = Record::parse(view.bytes, location.offset() - view.base) else {
                return Err(self.engine.pager.malformed(view.segment, location));
            };
            if self.accepts(index, view.segment, view.bytes, &record) {
                self.out.spans[index] = Span::new(first_pin + number, record.value());
                if !std::mem::replace(&mut view.is_counted, true) {
                    self.footprint.add_block(&self.engine.geometry, location, record.len());
                }
            }
        }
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
