//! Reading: one key here, batches in `batch`, everything in `scan`.
//!
//! Every path first tries the record that the page table names, and takes it if it
//! [`answers`](Segment::answers) the read. Whatever that does not settle goes to `version_at`.

mod batch;
mod copies;
mod cover;
mod fetched;
mod footprint;
mod misses;
mod page_probe;
mod paged;
mod prefetch;
mod scan;
mod served;
mod stored_order;
mod table_scan;
mod unpack;

pub(crate) use cover::Cover;
pub(crate) use fetched::Fetched;
pub(crate) use footprint::{Footprint, MAX_SAMPLE, Touch};
pub(crate) use misses::{Address, Carried, Interest, Miss, Misses};
pub(crate) use scan::Scan;
use served::Served;
pub(crate) use table_scan::TableScan;

use super::buffer::Value;
use super::format::location::Location;
use super::format::record::{Key, Record};
use super::index::View;
use super::pager::{Found, IoCost};
use super::platform::prefetch_record;
use super::segment::Segment;
use super::shared::Shared;
use crate::error::{Error, Result};

/// How often a read of the newest commit starts again when a flood of writes expires its snapshot.
const MAX_TRIES: usize = 8;

/// It has no state of its own, and takes none of the engine's locks.
#[derive(Clone, Copy)]
pub(crate) struct Resolver<'a>(pub &'a Shared);

impl Resolver<'_> {
    /// The usual outcome of `get` in memory, in so few instructions that the processor can overlap
    /// one call's cache misses with the next one's. `None` says nothing about the key.
    #[inline(always)]
    pub fn get_resident(self, key: Key<'_>) -> Option<Value> {
        let hash = self.0.hash(key);
        let (seq, view) = (self.0.versions.readable(), self.0.table.view());
        let map = view.recent.map();
        map.prefetch(hash);
        let location = map.get(hash);
        let segment = view.directory.get(location)?;
        let image = segment.image.as_ref()?;
        prefetch_record(image.bytes(), location.offset(), location.span_hint());
        let (pinned, bytes) = (image.clone(), image.bytes());
        let record = Record::parse(bytes, location.offset())?;
        (segment.answers(&record, bytes, key, seq) && record.is_plain())
            .then(|| Value::new(pinned, record.value()))
    }

    /// The newest committed value of one key. It takes a snapshot only if a write gets in its way.
    #[inline]
    pub fn get_latest(self, key: Key<'_>, footprint: &mut Footprint) -> Result<Option<Value>> {
        let hash = self.0.hash(key);
        self.fix_time(footprint);
        let stored = match self.try_current(hash, key, self.0.versions.readable(), footprint)? {
            Some(value) => value,
            None => self.at_latest(|seq| self.get_carefully(hash, key, seq, footprint))?,
        };
        self.unpack(stored, &mut footprint.time)
    }

    /// One key's value as of `seq`, for which the caller holds a snapshot.
    pub fn get(self, key: Key<'_>, seq: u64, footprint: &mut Footprint) -> Result<Option<Value>> {
        self.fix_time(footprint);
        let stored = self.get_stored(key, seq, footprint)?;
        self.unpack(stored, &mut footprint.time)
    }

    /// Like `get`, for the value as it is stored, expired or not.
    pub fn get_stored(
        self,
        key: Key<'_>,
        seq: u64,
        footprint: &mut Footprint,
    ) -> Result<Option<Value>> {
        let hash = self.0.hash(key);
        let value = match self.try_current(hash, key, seq, footprint)? {
            Some(value) => value,
            None => self.get_carefully(hash, key, seq, footprint)?,
        };
        footprint.shed_repeats();
        Ok(value)
    }

    #[cold]
    fn get_carefully(
        self,
        hash: u64,
        key: Key<'_>,
        seq: u64,
        footprint: &mut Footprint,
    ) -> Result<Option<Value>> {
        let found = self.version_at(hash, key, seq, &mut footprint.counts.io)?;
        let geometry = &self.0.geometry;
        Ok(found.map(|Found { location, pinned, .. }| {
            footprint.add_hit(geometry, hash, location.page(geometry.shift()), pinned.record.len());
            pinned.into_value()
        }))
    }

    /// The answer if the key's current record settles it, or its lack of one does.
    #[inline(always)]
    fn try_current(
        self,
        hash: u64,
        key: Key<'_>,
        seq: u64,
        footprint: &mut Footprint,
    ) -> Result<Option<Option<Value>>> {
        let Shared { table, pager, versions, geometry, .. } = self.0;
        let moment = pager.cache.moment();
        if pager.cache.has_records()
            && let Some((pinned, hit)) = pager.cached_record(hash)
            && pinned.record.has_key(pinned.buffer.bytes(), key)
            && pinned.record.seq <= seq
        {
            pager.cache.note_hit(hash, hit, true, moment);
            footprint.add_hit(geometry, hash, hit.page, pinned.record.len());
            return Ok(Some(Some(pinned.into_value())));
        }

        let view = table.view();
        view.prefetch(hash);
        let location = match view.peek(hash) {
            Some(location) => location,
            None => self.look_up(&view, hash, &mut footprint.counts.io)?,
        };
        let is_unchanged = || !versions.changed_since(seq);
        let Some(segment) = view.directory.get(location) else {
            return Ok((location == Location::NONE && is_unchanged()).then_some(None));
        };
        let chunk = pager.block(segment, location, Some((moment, &mut footprint.counts.io)))?;
        let record = Record::parse(chunk.buffer.bytes(), location.offset() - chunk.base);
        let record = record.ok_or_else(|| pager.malformed(segment, location))?;
        if !segment.answers(&record, chunk.buffer.bytes(), key, seq) {
            // The table had only another key's record to offer.
            return Ok(is_unchanged().then_some(None));
        }
        let page = location.page(geometry.shift());
        let served =
            Served { hash, location, segment, chunk: &chunk, page, record: &record, sharing: None };
        self.note_served(&view, served, moment, footprint);
        footprint.add_hit(geometry, hash, page, record.len());
        Ok(Some(Some(Value::new(chunk.buffer, record.value()).in_form(record.form()))))
    }

    /// For a hash whose shard of the page table is not in memory.
    #[cold]
    fn look_up(self, view: &View, hash: u64, io: &mut IoCost) -> Result<Location> {
        let mut found = [Location::NONE];
        self.0.note_lookups(view.fetch_many(&[hash], &[0], &mut found, io)?)?;
        Ok(found[0])
    }

    /// Runs `read` on a snapshot of its own, again if a flood of writes expires that.
    #[inline]
    pub fn at_latest<T>(self, mut read: impl FnMut(u64) -> Result<T>) -> Result<T> {
        let (versions, mut tries) = (&self.0.versions, 0);
        loop {
            let snapshot = versions.snapshot();
            let outcome = read(snapshot.seq);
            versions.release(&snapshot);
            if !versions.is_same_history(&snapshot) {
                std::thread::yield_now();
                continue;
            }
            tries += 1;
            if outcome.is_ok() || !versions.has_expired(snapshot.seq) || tries == MAX_TRIES {
                return outcome;
            }
        }
    }

    /// The record that the page table has for a key, committed or not.
    pub fn current(
        self,
        hash: u64,
        key: Key<'_>,
        io: Option<&mut IoCost>,
    ) -> Result<Option<Found>> {
        self.0.pager.find_key(key, self.0.table.locate(hash)?, io)
    }

    /// Looks in the page table first: a version is kept aside before it leaves there.
    fn version_at(
        self,
        hash: u64,
        key: Key<'_>,
        seq: u64,
        io: &mut IoCost,
    ) -> Result<Option<Found>> {
        let Shared { versions, pager, .. } = self.0;
        let answers = |found: &Found| {
            let (segment, pinned): (&Segment, _) = (&found.segment, &found.pinned);
            segment.answers(&pinned.record, pinned.buffer.bytes(), key, seq)
        };
        let found = self.current(hash, key, Some(io))?.filter(answers);
        if found.is_some() || !versions.changed_since(seq) {
            return Ok(found);
        }
        let (mut cursor, mut last_commit) = ((hash, seq, Location(u64::MAX)), u64::MAX);
        while let Some((id, segment)) =
            versions.after(cursor).filter(|next| next.0.1 <= last_commit)
        {
            match pager.find_key(key, vec![(id.2, segment)], Some(io))? {
                Some(found) if answers(&found) => return Ok(Some(found)),
                // Only the first commit that replaced the key can have replaced what `seq` saw.
                Some(_) => last_commit = id.1,
                None => {}
            }
            cursor = id;
        }
        let past = versions.table_after(seq).map(|table| table.locate(hash)).transpose()?;
        match pager.find_key(key, past.unwrap_or_default(), Some(io))?.filter(answers) {
            None if versions.has_expired(seq) => Err(Error::Expired),
            found => Ok(found),
        }
    }

    /// Where the record with each hash is now. For a hash that no key has, it is now and then another's.
    pub fn addresses(self, hashes: &[u64]) -> Result<Vec<Option<Address>>> {
        let view = self.0.table.view();
        let found = view.get_all(hashes)?;
        let address = |(&hash, location): (&u64, Location)| {
            let location =
                view.recent.sharing_if(location, hash).first().copied().unwrap_or(location);
            Some(Address { hash, segment: view.directory.get(location)?.id, location })
        };
        Ok(hashes.iter().zip(found).map(address).collect())
    }
}
