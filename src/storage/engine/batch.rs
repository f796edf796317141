//! A batch before it commits: in memory while it is small, then in segments of its own.

use std::sync::Arc;

use foldhash::HashMap;

use super::commit::Entry;
use super::{Engine, Fetched, Footprint};
use crate::error::{Error, Result};
use crate::storage::appender::Appender;
use crate::storage::buffer::Value;
use crate::storage::location::Location;
use crate::storage::manifest::Listing;
use crate::storage::page::Packer;
use crate::storage::record::{Change, Record};
use crate::storage::segment::{Kind, Segment};

/// How much of one batch stays in the system's cache. The rest would only push other data out, and
/// writing is faster into memory that has just been used.
const MAX_SYSTEM_CACHE_BYTES: usize = 64 << 20;

pub(crate) struct Pending {
    engine: Arc<Engine>,
    /// The changes in order. Until the batch streams, a location is an offset in `encoded`.
    entries: Vec<Entry>,
    encoded: Vec<u8>,
    packer: Packer,
    appender: Option<Appender>,
    segments: Vec<Arc<Segment>>,
    listings: Vec<Listing>,
    /// The last entry with each hash, and for each entry the one before it. Built on the first read.
    latest: HashMap<u64, usize>,
    earlier: Vec<Option<usize>>,
    /// A change that could not be written leaves a hole, so the batch must never commit.
    broken: Option<Error>,
}

impl Pending {
    pub fn new(engine: Arc<Engine>) -> Self {
        let (entries, encoded, packer, appender, segments, listings, latest, earlier, broken) =
            Default::default();
        Self {
            engine,
            entries,
            encoded,
            packer,
            appender,
            segments,
            listings,
            latest,
            earlier,
            broken,
        }
    }

    pub fn len(&self) -> usize {
        self.entries.len()
    }

    fn streams(&self) -> bool {
        !self.segments.is_empty()
    }

    fn intact(&self) -> Result<()> {
        self.broken.clone().map_or(Ok(()), Err)
    }

    pub fn push(&mut self, key: &[u8], value: Option<&[u8]>) -> Result<()> {
        let change = Change { hash: self.engine.hash(key), key, value };
        change.validate()?;
        self.intact()?;
        self.engine.writable()?;
        self.packer.add(&self.engine.geometry, change.encoded_len());
        if self.packer.end <= self.engine.settings.batch_bytes {
            let at = self.encoded.len();
            self.encoded.resize(at + change.encoded_len(), 0);
            change.encode(0, 0, &mut self.encoded[at..]);
            self.entries.push((change.hash, Location(at as u64)));
            return Ok(());
        }
        self.spill()
            .and_then(|()| self.stream(&change))
            .inspect_err(|error| self.broken = Some(error.clone()))
    }

    fn spill(&mut self) -> Result<()> {
        if !self.streams() {
            let (encoded, entries) =
                (std::mem::take(&mut self.encoded), std::mem::take(&mut self.entries));
            buffered(&encoded, &entries).try_for_each(|change| self.stream(&change))?;
        }
        Ok(())
    }

    fn stream(&mut self, change: &Change<'_>) -> Result<()> {
        let len = change.encoded_len();
        if let Some(full) = self.appender.take_if(|appender| !appender.has_room([len])) {
            let name = full.segment.name();
            self.listings.push(full.finish()?);
            if self.packer.end > MAX_SYSTEM_CACHE_BYTES {
                self.engine.pager.backend.evict(name);
            }
        }
        let appender = match &mut self.appender {
            Some(appender) => appender,
            vacant => {
                let (needed, so_far) =
                    (self.engine.geometry.block_bytes(len), self.packer.end as u64);
                let appender = self.engine.start_segment(
                    Kind::Staged,
                    needed,
                    so_far,
                    self.engine.versions.visible(),
                )?;
                self.segments.push(appender.segment.clone());
                vacant.insert(appender)
            }
        };
        // The manifest will hold the sequence number.
        self.entries.push((change.hash, appender.push(change, 0, 0)?));
        Ok(())
    }

    /// The batch's own writes over the newest commit.
    pub fn read(&mut self, keys: &[&[u8]], footprint: &mut Footprint) -> Result<Fetched> {
        self.intact()?;
        for (at, entry) in self.entries.iter().enumerate().skip(self.earlier.len()) {
            self.earlier.push(self.latest.insert(entry.0, at));
        }
        let mut fetched = self.engine.read_latest(keys, footprint)?;
        for (index, key) in keys.iter().enumerate() {
            if let Some(value) = self.own(key)? {
                fetched.set(index, value);
            }
        }
        Ok(fetched)
    }

    /// What the batch last did to a key, if anything.
    fn own(&self, key: &[u8]) -> Result<Option<Option<Value>>> {
        let latest = self.latest.get(&self.engine.hash(key)).copied();
        for at in std::iter::successors(latest, |&at| self.earlier[at]) {
            let entry = &self.entries[at..=at];
            if self.streams() {
                if let Some(held) =
                    self.engine.read_entries(entry)?.pop().filter(|held| held.key() == key)
                {
                    return Ok(Some((!held.record.is_tombstone()).then(|| held.into_value())));
                }
            } else if let Some(change) =
                buffered(&self.encoded, entry).find(|change| change.key == key)
            {
                return Ok(Some(change.value.map(Value::copied)));
            }
        }
        Ok(None)
    }

    pub fn commit(mut self) -> Result<()> {
        self.intact()?;
        if !self.streams() {
            return self
                .engine
                .commit_small(&buffered(&self.encoded, &self.entries).collect::<Vec<_>>());
        }
        self.engine.writable()?;
        self.listings.extend(self.appender.take().map(Appender::finish).transpose()?);
        (self.latest, self.earlier) = Default::default();
        self.engine.commit_staged(&self.entries, &self.listings, &mut self.segments)
    }
}

fn buffered<'a>(encoded: &'a [u8], entries: &'a [Entry]) -> impl Iterator<Item = Change<'a>> {
    entries.iter().filter_map(|&(hash, at)| {
        Some(Record::parse(encoded, at.0 as usize)?.change(encoded, hash))
    })
}

impl Drop for Pending {
    fn drop(&mut self) {
        if self.streams() {
            self.appender = None;
            self.segments.drain(..).for_each(|segment| self.engine.table.retire(segment));
            self.engine.collect_garbage();
        }
    }
}
