//! Reading one key.

use std::sync::Arc;

use super::{Engine, Footprint, Touch};
use crate::error::{Error, Result};
use crate::storage::buffer::Value;
use crate::storage::location::Location;
use crate::storage::pager::{Held, IoCost};
use crate::storage::platform::prefetch_record;
use crate::storage::record::Record;
use crate::storage::segment::Segment;

/// A key's record, and where it was.
pub(super) struct Version {
    pub location: Location,
    pub segment: Arc<Segment>,
    pub held: Held,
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
        prefetch_record(image.bytes(), location.offset(), location.span_hint());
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
            prefetch_record(image.bytes(), location.offset(), location.span_hint());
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
    pub(super) fn at_latest<T>(&self, mut read: impl FnMut(u64) -> Result<T>) -> Result<T> {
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
    pub(super) fn version_at(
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

    /// A record with this hash, as it lies here and now.
    pub fn touch_of(&self, hash: u64) -> Option<Touch> {
        let location = match self.table.map.get(hash) {
            Location::NONE => return None,
            Location::SHARED => self.table.locate(hash).first()?.0,
            location => location,
        };
        let page = location.page(self.geometry.shift());
        Some(Touch { hash, page, bytes: location.bytes() as u32 })
    }
}
