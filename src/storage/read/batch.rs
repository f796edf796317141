//! Reading a batch, in passes that overlap their cache misses.

use std::cell::Cell;
use std::sync::Arc;

use super::cover::Cover;
use super::fetched::{Copies, Fetched, Span};
use super::page_probe::Link;
use super::paged::ByPage;
use super::{Footprint, Resolver};
use crate::error::{Error, Result};
use crate::storage::buffer::Buffer;
use crate::storage::format::location::Location;
use crate::storage::format::record::{Key, Record};
use crate::storage::index::View;
use crate::storage::pager::Moment;
use crate::storage::platform::prefetch_record;

use crate::storage::shared::Shared;

/// How many records ahead a batch prefetches.
pub(super) const AHEAD: usize = 16;
/// Scratch memory for more keys than this is not kept for the next batch.
const MAX_KEPT_SCRATCH: usize = 1 << 15;

#[derive(Default)]
pub(super) struct Scratch {
    pub hashes: Vec<u64>,
    /// The keys to look up next.
    pub wanted: Vec<u32>,
    pub found: Vec<Location>,
    /// The batch's keys chained by fingerprint, for a page-at-a-time read.
    pub heads: Vec<u32>,
    pub links: Vec<Link>,
    /// For each record on the page in hand, the key that it may answer and its offset.
    pub matches: Vec<(u32, u32)>,
    /// The pin of each segment slot's image, plus one.
    image_pins: Vec<u32>,
    /// Keys that the quick passes could not settle.
    pub doubtful: Vec<u32>,
    pub cover: Cover,
    pub by_page: ByPage,
    /// The key of each miss that the footprint has been told of.
    pub missed: Vec<u32>,
}

/// One batch under way.
pub(super) struct BatchRead<'a> {
    pub shared: &'a Shared,
    pub view: &'a View,
    pub table: u32,
    pub keys: &'a [&'a [u8]],
    pub seq: u64,
    pub scratch: &'a mut Scratch,
    pub footprint: &'a mut Footprint,
    pub out: Fetched,
    pub copies: Copies,
    pub moment: Moment,
    /// The page table has been asked for all of the keys already.
    is_located: bool,
}

impl Resolver<'_> {
    /// The values of one table's `keys` as of `seq`, for which the caller holds a snapshot.
    pub fn get_many(
        self,
        table: u32,
        keys: &[&[u8]],
        seq: u64,
        footprint: &mut Footprint,
    ) -> Result<Fetched> {
        match keys {
            [bytes] => self.get(Key { table, bytes }, seq, footprint).map(Fetched::one),
            _ => self.get_first(table, keys, None, seq, footprint),
        }
    }

    /// Like `get_many`, for only as many of the first keys as have records of `most_bytes` in all, and
    /// at least one. A store in memory lends its records, so there it reads all.
    pub fn get_first(
        self,
        table: u32,
        keys: &[&[u8]],
        most_bytes: Option<usize>,
        seq: u64,
        footprint: &mut Footprint,
    ) -> Result<Fetched> {
        thread_local!(static SCRATCH: Cell<Option<Box<Scratch>>> = const { Cell::new(None) });
        if u32::try_from(keys.len() + 1).is_err() {
            return Err(Error::Invalid(format!("{} keys are too many for one call", keys.len())));
        }
        let mut scratch = SCRATCH.try_with(Cell::take).ok().flatten().unwrap_or_default();
        footprint.reserve(keys.len());
        self.fix_time(footprint);

        let view = self.0.table.view();
        let fetched = BatchRead {
            shared: self.0,
            view: &view,
            table,
            keys,
            seq,
            scratch: &mut scratch,
            footprint,
            out: Fetched::absent(keys.len()),
            copies: Copies::new(keys.len()),
            moment: self.0.pager.cache.moment(),
            is_located: false,
        }
        .run(most_bytes);
        if keys.len() <= MAX_KEPT_SCRATCH {
            let _ = SCRATCH.try_with(|kept| kept.set(Some(scratch)));
        }
        fetched
    }
}

impl<'a> BatchRead<'a> {
    #[inline(always)]
    pub fn key(&self, index: usize) -> Key<'a> {
        Key { table: self.table, bytes: self.keys[index] }
    }

    fn run(mut self, most_bytes: Option<usize>) -> Result<Fetched> {
        let (shared, table, scratch) = (self.shared, self.table, &mut *self.scratch);
        scratch.hashes.clear();
        scratch.hashes.extend(self.keys.iter().map(|bytes| shared.hash(Key { table, bytes })));
        scratch.found.resize(self.keys.len(), Location::NONE);
        scratch.doubtful.clear();
        scratch.missed.clear();
        scratch.wanted.clear();
        let resident = shared.pager.is_resident();
        if resident {
            scratch.image_pins.clear();
            scratch.image_pins.resize(self.view.directory.slots(), 0);
        } else if let Some(most_bytes) = most_bytes {
            self.keep_first(most_bytes as u64)?;
        } else if shared.pager.cache.ahead.is_active() {
            shared.pager.cache.ahead.withdraw(&scratch.hashes);
        }
        let all = 0..self.keys.len() as u32;
        if resident && self.probe_pages() {
            self.scratch
                .wanted
                .extend(all.filter(|&index| self.out.spans[index as usize].is_absent()));
        } else {
            self.scratch.wanted.extend(all);
        }
        let mut wanted = std::mem::take(&mut self.scratch.wanted);
        if resident {
            self.locate(&mut wanted)?;
            self.read_images(&wanted);
        } else {
            self.read_pages(&mut wanted)?;
        }
        self.scratch.wanted = wanted;
        for index in self.scratch.doubtful.iter().map(|&index| index as usize) {
            let hash = self.scratch.hashes[index];
            let value =
                Resolver(shared).get_carefully(hash, self.key(index), self.seq, self.footprint)?;
            // A long scan has too many keys at once to pin a page for each.
            let is_copied = self.footprint.counts.io.is_passing;
            self.out.set(index, value.map(|it| if is_copied { it.detached() } else { it }));
        }
        Resolver(shared).unpack_all(&mut self.out, &mut self.footprint.time)?;
        Ok(self.out)
    }

    /// Looks all keys up, and leaves out those whose records come after the first `most_bytes`.
    fn keep_first(&mut self, most_bytes: u64) -> Result<()> {
        let mut all = std::mem::take(&mut self.scratch.wanted);
        all.extend(0..self.keys.len() as u32);
        self.probe(&mut all)?;
        all.clear();
        (self.scratch.wanted, self.is_located) = (all, true);
        let mut bytes = 0;
        let first_too_many = self.scratch.found.iter().position(|location| {
            bytes += location.bytes();
            bytes > most_bytes
        });
        if let Some(kept) = first_too_many.map(|at| at.max(1)) {
            (self.keys, self.out, self.copies) =
                (&self.keys[..kept], Fetched::absent(kept), Copies::new(kept));
        }
        Ok(())
    }

    #[inline]
    fn probe(&mut self, wanted: &mut Vec<u32>) -> Result<()> {
        let Scratch { hashes, found, .. } = &mut *self.scratch;
        self.shared.note_lookups(self.view.get_many(
            hashes,
            wanted,
            found,
            &mut self.footprint.counts.io,
        )?)
    }

    /// Looks keys up in the page table, and keeps those that it has one record for.
    pub fn locate(&mut self, wanted: &mut Vec<u32>) -> Result<()> {
        if !self.is_located && !wanted.is_empty() {
            self.probe(wanted)?;
        }
        let Scratch { found, doubtful, .. } = &mut *self.scratch;
        let changed = self.shared.versions.changed_since(self.seq);
        wanted.retain(|&index| {
            let location = found[index as usize];
            let located = self.view.directory.get(location).is_some();
            if !located && (changed || location != Location::NONE) {
                doubtful.push(index);
            }
            located
        });
        Ok(())
    }

    #[inline(always)]
    pub fn pin_image(&mut self, slot: usize, image: &Arc<Buffer>) -> u32 {
        let pin = &mut self.scratch.image_pins[slot];
        if *pin == 0 {
            *pin = self.out.pin(image.clone()) + 1;
        }
        *pin - 1
    }

    fn read_images(&mut self, wanted: &[u32]) {
        let directory = &self.view.directory;
        let image_of = |location: Location| {
            directory.get(location).and_then(|it| Some((&**it, it.image.as_ref()?)))
        };
        let prefetch = |location: Location| {
            if let Some((_, image)) = image_of(location) {
                prefetch_record(image.bytes(), location.offset(), location.span_hint());
            }
        };
        wanted.iter().take(AHEAD).for_each(|&index| prefetch(self.scratch.found[index as usize]));
        for (at, index) in wanted.iter().map(|&index| index as usize).enumerate() {
            if let Some(&ahead) = wanted.get(at + AHEAD) {
                prefetch(self.scratch.found[ahead as usize]);
            }
            let location = self.scratch.found[index];
            let parsed = image_of(location).and_then(|(segment, image)| {
                let bytes = image.bytes();
                Some((segment, image, bytes, Record::parse(bytes, location.offset())?))
            });
            match parsed {
                Some((segment, image, bytes, record))
                    if segment.answers(&record, bytes, self.key(index), self.seq) =>
                {
                    let geometry = &self.shared.geometry;
                    self.footprint.add_hit(
                        geometry,
                        self.scratch.hashes[index],
                        location.page(geometry.shift()),
                        record.len(),
                    );
                    self.out.spans[index] =
                        Span::of(self.pin_image(location.slot(), image), &record);
                }
                _ => self.scratch.doubtful.push(index as u32),
            }
        }
    }
}
