//! Reading: one key, or a batch in passes that overlap their cache misses and their I/O.

use std::cell::Cell;
use std::sync::Arc;

use foldhash::HashMap;

use super::fetched::{Fetched, Span};
use super::sweep::Link;
use super::{Engine, Footprint};
use crate::error::{Error, Result};
use crate::storage::buffer::{Buffer, Value};
use crate::storage::location::Location;
use crate::storage::page_table::Directory;
use crate::storage::pager::{Held, IoCost};
use crate::storage::record::Record;
use crate::storage::segment::Segment;

/// How many records ahead a batch prefetches.
const AHEAD: usize = 16;
/// How many records' pages a batch asks the pager for at once.
const WAVE: usize = 8192;
/// Past this many bytes of pinned pages, a batch copies its values and lets the pages go.
const MAX_PINNED_BYTES: usize = 32 << 20;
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
    doubtful: Vec<u32>,
}

/// One batch under way.
pub(super) struct Reading<'a> {
    pub engine: &'a Engine,
    pub directory: &'a Directory<Segment>,
    pub keys: &'a [&'a [u8]],
    pub seq: u64,
    pub scratch: &'a mut Scratch,
    pub footprint: &'a mut Footprint,
    pub out: Fetched,
}

/// A key's record, and where it was.
pub(super) struct Version {
    pub location: Location,
    pub segment: Arc<Segment>,
    held: Held,
}

impl Engine {
    /// The usual outcome of `get` in memory, in so few instructions that the processor can overlap
    /// one call's cache misses with the next one's. `None` says nothing about the key.
    #[inline(always)]
    pub fn get_resident(&self, key: &[u8]) -> Option<Value> {
        let hash = self.hash(key);
        self.table.map.prefetch(hash);
        let (seq, directory) = (self.versions.visible(), self.table.directory());
        let location = Some(self.table.map.get(hash)).filter(|location| location.is_record())?;
        let segment = directory.get(location)?;
        let image = segment.image.as_ref()?;
        image.prefetch_lines::<3>(location.offset());
        let (pinned, bytes) = (image.clone(), image.bytes());
        let record = Record::parse(bytes, location.offset())?;
        (record.has_key(bytes, key) && segment.seq_of(&record) <= seq)
            .then(|| Value::new(pinned, record.value()))
    }

    /// The newest committed value of one key. It takes a snapshot only if a write gets in its way.
    #[inline]
    pub fn get(&self, key: &[u8], io: &mut IoCost) -> Result<Option<Value>> {
        match self.get_quickly(self.hash(key), key, self.versions.visible(), io)? {
            Some(found) => Ok(found.map(|(_, held)| held.into_value())),
            None => self.get_carefully(key, io),
        }
    }

    /// One key's value as of `seq`, for which the caller holds a snapshot.
    pub fn read_one(
        &self,
        key: &[u8],
        seq: u64,
        footprint: &mut Footprint,
    ) -> Result<Option<Value>> {
        let (hash, io) = (self.hash(key), &mut footprint.counts.io);
        let found = match self.get_quickly(hash, key, seq, io)? {
            Some(found) => found,
            None => self.version_at(hash, key, seq, io)?.map(|found| (found.location, found.held)),
        };
        let Some((location, held)) = found else { return Ok(None) };
        footprint.add(&self.geometry, hash, location, held.record.len());
        footprint.shed_repeats();
        Ok(Some(held.into_value()))
    }

    /// The answer if the page table alone settles it.
    #[inline(always)]
    fn get_quickly(
        &self,
        hash: u64,
        key: &[u8],
        seq: u64,
        io: &mut IoCost,
    ) -> Result<Option<Option<(Location, Held)>>> {
        self.table.map.prefetch(hash);
        let directory = self.table.directory();
        let location = self.table.map.get(hash);
        let Some(segment) = directory.get(location).filter(|_| location.is_record()) else {
            return Ok(
                (location == Location::NONE && !self.versions.changed_since(seq)).then_some(None)
            );
        };
        if let Some(image) = &segment.image {
            image.prefetch_record(location.offset(), location.span_hint());
        }
        let held = self.pager.record(segment, location, Some(io))?;
        let is_answer =
            held.record.has_key(held.buffer.bytes(), key) && segment.seq_of(&held.record) <= seq;
        Ok(is_answer.then_some(Some((location, held))))
    }

    #[cold]
    fn get_carefully(&self, key: &[u8], io: &mut IoCost) -> Result<Option<Value>> {
        let found = self.at_latest(|seq| self.version_at(self.hash(key), key, seq, io))?;
        Ok(found.map(|found| found.held.into_value()))
    }

    /// Runs `read` on a snapshot of its own, again if a flood of writes expires that.
    #[inline]
    fn at_latest<T>(&self, mut read: impl FnMut(u64) -> Result<T>) -> Result<T> {
        let mut tries = 0;
        loop {
            let snapshot = self.versions.snapshot();
            let outcome = read(snapshot.seq);
            self.versions.release(&snapshot);
            tries += 1;
            if !matches!(outcome, Err(Error::Expired)) || tries == 8 || self.settings.read_only {
                return outcome;
            }
        }
    }

    pub fn read_latest(&self, keys: &[&[u8]], footprint: &mut Footprint) -> Result<Fetched> {
        self.at_latest(|seq| self.read(keys, seq, footprint))
    }

    /// The values of `keys` as of `seq`, for which the caller holds a snapshot.
    pub fn read(&self, keys: &[&[u8]], seq: u64, footprint: &mut Footprint) -> Result<Fetched> {
        thread_local!(static SCRATCH: Cell<Option<Box<Scratch>>> = const { Cell::new(None) });
        if u32::try_from(keys.len() + 1).is_err() {
            return Err(Error::Invalid(format!("{} keys are too many for one call", keys.len())));
        }
        let mut scratch = SCRATCH.try_with(Cell::take).ok().flatten().unwrap_or_default();
        footprint.reserve(keys.len());
        let out = Fetched { spans: vec![Span::ABSENT; keys.len()], pins: Vec::new() };
        let directory = self.table.directory();
        let fetched = Reading {
            engine: self,
            directory: &directory,
            keys,
            seq,
            scratch: &mut scratch,
            footprint,
            out,
        }
        .run();
        if keys.len() <= MAX_KEPT_SCRATCH {
            let _ = SCRATCH.try_with(|kept| kept.set(Some(scratch)));
        }
        fetched
    }

    /// The record that the page table has for a key, committed or not.
    pub(super) fn current(
        &self,
        hash: u64,
        key: &[u8],
        mut io: Option<&mut IoCost>,
    ) -> Result<Option<Version>> {
        let mut unreadable = Ok(None);
        for (location, segment) in self.table.locate(hash) {
            match self.pager.record(&segment, location, io.as_deref_mut()) {
                Ok(held) if held.key() == key => {
                    return Ok(Some(Version { location, segment, held }));
                }
                Ok(_) => {}
                Err(error) => unreadable = Err(error),
            }
        }
        unreadable
    }

    /// Looks in the page table first: a version is kept aside before it leaves there.
    fn version_at(
        &self,
        hash: u64,
        key: &[u8],
        seq: u64,
        io: &mut IoCost,
    ) -> Result<Option<Version>> {
        let current = self.current(hash, key, Some(io))?;
        let mut found = current.filter(|found| found.segment.seq_of(&found.held.record) <= seq);
        if found.is_some() || !self.versions.changed_since(seq) {
            return Ok(found);
        }
        let (mut cursor, mut last_commit) = ((hash, seq, Location(u64::MAX)), u64::MAX);
        while let Some((id @ (_, _, location), segment)) =
            self.versions.after(cursor).filter(|next| next.0.1 <= last_commit)
        {
            let held = self.pager.record(&segment, location, Some(io))?;
            if held.key() == key {
                if segment.seq_of(&held.record) <= seq {
                    found = Some(Version { location, segment, held });
                    break;
                }
                // Only the first commit that replaced the key can have replaced what `seq` saw.
                last_commit = id.1;
            }
            cursor = id;
        }
        if found.is_none() && self.versions.has_expired(seq) {
            Err(Error::Expired)
        } else {
            Ok(found)
        }
    }

    /// The number of the page that holds a key.
    pub fn page_of_key(&self, key: &[u8]) -> Result<Option<u64>> {
        Ok(self
            .current(self.hash(key), key, None)?
            .map(|found| found.location.page(self.geometry.shift())))
    }

    /// The number of the page that holds a record with this hash.
    pub fn page_of_hash(&self, hash: u64) -> Option<u64> {
        let location = match self.table.map.get(hash) {
            Location::NONE => return None,
            Location::SHARED => self.table.locate(hash).first()?.0,
            location => location,
        };
        Some(location.page(self.geometry.shift()))
    }
}

impl Reading<'_> {
    fn run(mut self) -> Result<Fetched> {
        let (engine, scratch) = (self.engine, &mut *self.scratch);
        scratch.hashes.clear();
        scratch.hashes.extend(self.keys.iter().map(|key| engine.hash(key)));
        scratch.found.resize(self.keys.len(), Location::NONE);
        scratch.doubtful.clear();
        scratch.wanted.clear();
        let resident = engine.pager.is_resident();
        if resident {
            scratch.image_pins.clear();
            scratch.image_pins.resize(self.directory.slots(), 0);
        }
        let all = 0..self.keys.len() as u32;
        if resident && self.sweep() {
            self.scratch
                .wanted
                .extend(all.filter(|&index| self.out.spans[index as usize].is_absent()));
        } else {
            self.scratch.wanted.extend(all);
        }
        let mut wanted = std::mem::take(&mut self.scratch.wanted);
        engine.table.map.get_many(&self.scratch.hashes, &mut wanted, &mut self.scratch.found);
        let changed = engine.versions.changed_since(self.seq);
        wanted.retain(|&index| {
            let location = self.scratch.found[index as usize];
            let located = location.is_record() && self.directory.get(location).is_some();
            if !located && (changed || location != Location::NONE) {
                self.scratch.doubtful.push(index);
            }
            located
        });
        if resident {
            self.read_images(&wanted);
        } else {
            self.read_pages(&mut wanted)?;
        }
        self.scratch.wanted = wanted;
        for index in self.scratch.doubtful.iter().map(|&index| index as usize) {
            let hash = self.scratch.hashes[index];
            if let Some(found) = engine.version_at(
                hash,
                self.keys[index],
                self.seq,
                &mut self.footprint.counts.io,
            )? {
                self.footprint.add(&engine.geometry, hash, found.location, found.held.record.len());
                self.out.set(index, Some(found.held.into_value()));
            }
        }
        Ok(self.out)
    }

    #[inline(always)]
    pub fn pin_image(&mut self, slot: usize, image: &Arc<Buffer>) -> u32 {
        let pin = &mut self.scratch.image_pins[slot];
        if *pin == 0 {
            *pin = self.out.pin(image.clone()) + 1;
        }
        *pin - 1
    }

    /// Takes `record` as the answer for a key, or leaves the key to the careful path.
    #[inline(always)]
    fn accepts(&mut self, index: usize, segment: &Segment, bytes: &[u8], record: &Record) -> bool {
        let accepted =
            record.has_key(bytes, self.keys[index]) && segment.seq_of(record) <= self.seq;
        if accepted {
            self.footprint.add(
                &self.engine.geometry,
                self.scratch.hashes[index],
                self.scratch.found[index],
                record.len(),
            );
        } else {
            self.scratch.doubtful.push(index as u32);
        }
        accepted
    }

    fn read_images(&mut self, wanted: &[u32]) {
        let directory = self.directory;
        let image_of = |location: Location| {
            directory.get(location).and_then(|it| Some((&**it, it.image.as_ref()?)))
        };
        let prefetch = |location: Location| {
            if let Some((_, image)) = image_of(location) {
                image.prefetch_record(location.offset(), location.span_hint());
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
                    if self.accepts(index, segment, bytes, &record) =>
                {
                    self.out.spans[index] =
                        Span::new(self.pin_image(location.slot(), image), record.value());
                }
                Some(_) => {}
                None => self.scratch.doubtful.push(index as u32),
            }
        }
    }

    fn read_pages(&mut self, wanted: &mut [u32]) -> Result<()> {
        let (pager, directory, shift) =
            (&self.engine.pager, self.directory, self.engine.geometry.shift());
        if wanted.len() > WAVE {
            wanted.sort_unstable_by_key(|&index| self.scratch.found[index as usize]);
        }
        let mut pinned_bytes = 0;
        for wave in wanted.chunks(WAVE) {
            let mut numbers: HashMap<u64, usize> =
                HashMap::with_capacity_and_hasher(wave.len().min(1024), Default::default());
            let mut blocks = Vec::with_capacity(wave.len().min(1024));
            let mut block_of = Vec::with_capacity(wave.len());
            for &index in wave {
                let location = self.scratch.found[index as usize];
                let number = *numbers.entry(location.page(shift)).or_insert(blocks.len());
                if number == blocks.len() {
                    blocks.push((&**directory.get(location).ok_or(Error::Expired)?, location));
                }
                block_of.push(number);
            }
            let chunks = pager
                .blocks(&blocks, Some(&mut self.footprint.counts.io))
                .into_iter()
                .collect::<Result<Vec<_>>>()?;
            let mut copies = (pinned_bytes > MAX_PINNED_BYTES).then(Vec::new);
            let first_pin = self.out.pins.len() as u32;
            for (at, (&index, &number)) in wave.iter().zip(&block_of).enumerate() {
                if let Some(&ahead) = wave.get(at + AHEAD) {
                    let (location, chunk) =
                        (self.scratch.found[ahead as usize], &chunks[block_of[at + AHEAD]]);
                    chunk
                        .buffer
                        .prefetch_record(location.offset() - chunk.base, location.span_hint());
                }
                let (index, segment, chunk) = (index as usize, blocks[number].0, &chunks[number]);
                let (bytes, location) = (chunk.buffer.bytes(), self.scratch.found[index]);
                let record = pager.parse(segment, location, chunk)?;
                if !self.accepts(index, segment, bytes, &record) {
                    continue;
                }
                self.out.spans[index] = match &mut copies {
                    None => Span::new(first_pin + number as u32, record.value()),
                    // A large record is all that its block holds, so a copy would save nothing.
                    Some(_) if location.has(Location::LARGE) => {
                        Span::new(self.out.pin(chunk.buffer.clone()), record.value())
                    }
                    Some(copied) => {
                        copied.push((index, &bytes[record.value()]));
                        continue;
                    }
                };
            }
            match copies {
                Some(copied) => self.pin_copies(&copied),
                None => {
                    pinned_bytes += chunks.len() << shift;
                    self.out.pins.extend(chunks.into_iter().map(|chunk| chunk.buffer));
                }
            }
        }
        Ok(())
    }

    fn pin_copies(&mut self, values: &[(usize, &[u8])]) {
        let mut all = Vec::with_capacity(values.iter().map(|(_, value)| value.len()).sum());
        for &(index, value) in values {
            self.out.spans[index] =
                Span::new(self.out.pins.len() as u32, all.len()..all.len() + value.len());
            all.extend_from_slice(value);
        }
        self.out.pin(Buffer::frozen(all));
    }
}
