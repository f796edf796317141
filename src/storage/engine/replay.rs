//! Bringing the page table up to a manifest. Recovery does it once; a read-only store, again and again.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use foldhash::HashMap;

use super::Engine;
use super::commit::Entry;
use crate::error::{Error, Result};
use crate::storage::backend::Medium;
use crate::storage::location::Location;
use crate::storage::manifest::{Listing, Manifest};
use crate::storage::page::{Block, Fault};
use crate::storage::page_table::Occupancy;
use crate::storage::record;
use crate::storage::scanner::Scanner;
use crate::storage::segment::{Kind, Segment};

/// The newest record seen for each key. A hash that no two keys share stands for its key.
#[derive(Default)]
struct Newest {
    by_hash: HashMap<u64, (u64, Location)>,
    by_key: HashMap<Vec<u8>, (u64, Entry)>,
}

impl Newest {
    fn seq(&self, hash: u64, shared_key: Option<&[u8]>) -> u64 {
        let by_key = shared_key.and_then(|key| self.by_key.get(key)).map_or(0, |newest| newest.0);
        self.by_hash.get(&hash).map_or(0, |newest| newest.0).max(by_key)
    }
}

#[derive(Default)]
pub(super) struct Replay {
    /// How far each segment has been replayed.
    pub read_to: HashMap<u64, usize>,
    /// Writes that a copy still to be published may be older than.
    recent: Newest,
}

/// A record met in a scan. It has its key only if its hash is shared.
struct Seen {
    seq: u64,
    entry: Entry,
    shared_key: Option<Vec<u8>>,
}

struct Round<'a> {
    engine: &'a Engine,
    manifest: &'a Manifest,
    recent: &'a Newest,
    /// The table already reflects every commit up to this one.
    applied: u64,
    newest: Newest,
}

impl Round<'_> {
    fn see(
        &self,
        segment: &Segment,
        offset: usize,
        block: Block<'_>,
        record: &record::Record,
    ) -> Seen {
        let key = &block.0[record.key()];
        let hash = self.engine.hash(key);
        let shared_key = self.manifest.shared_hashes.contains(&hash).then(|| key.to_vec());
        Seen {
            seq: segment.seq_of(record),
            entry: (hash, self.engine.location_of(segment, offset, block, record)),
            shared_key,
        }
    }

    /// Between equal sequence numbers the record offered later wins.
    fn offer(&mut self, kind: Kind, Seen { seq, entry, shared_key }: Seen) {
        let is_news =
            seq > self.applied || kind == Kind::Moved && !entry.1.has(Location::TOMBSTONE);
        if !is_news || seq < self.recent.seq(entry.0, shared_key.as_deref()) {
            return;
        }
        if let Some(key) = shared_key {
            let newest = self.newest.by_key.entry(key).or_insert((seq, entry));
            *newest = if seq >= newest.0 { (seq, entry) } else { *newest };
        } else {
            let newest = self.newest.by_hash.entry(entry.0).or_insert((seq, entry.1));
            *newest = if seq >= newest.0 { (seq, entry.1) } else { *newest };
        }
    }

    fn scan_listed(&mut self, segment: &Segment, listing: &Listing, from: usize) -> Result<()> {
        let mut scanner = Scanner::new(&self.engine.pager, listing.id, from, Some(listing.bytes));
        while let Some((offset, block)) = scanner.next_intact()? {
            // A recovered log's last page may end in part of a batch that never committed.
            for record in block.records().filter(|record| record.seq <= listing.tally.newest_seq) {
                self.offer(listing.kind, self.see(segment, offset, block, &record));
            }
        }
        Ok(())
    }

    /// Reads a log up to its last whole batch, and extends `listing` to there. Returns where the
    /// next scan should start.
    fn scan_open_log(
        &mut self,
        segment: &Segment,
        listing: &mut Listing,
        from: usize,
    ) -> Result<usize> {
        let (pager, listed) = (&self.engine.pager, *listing);
        let mut scanner = Scanner::new(pager, listed.id, from, None);
        let (mut batch, mut resume, mut end) = (Vec::new(), from, from);
        let fault = loop {
            let (offset, block) = match scanner.next()? {
                Some((offset, Ok(block))) => (offset, block),
                Some((_, Err(fault))) => break fault,
                None => break Fault::CutShort,
            };
            end = offset + block.0.len();
            for record in block.records() {
                batch.push(self.see(segment, offset, block, &record));
                if record.flags & record::COMMIT != 0 {
                    for seen in batch.drain(..) {
                        if seen.seq > listed.tally.newest_seq {
                            listing.tally.add(seen.entry.1, seen.seq);
                        }
                        self.offer(Kind::Log, seen);
                    }
                    (listing.bytes, resume) = (listing.bytes.max(end), offset);
                }
            }
            resume = if batch.is_empty() { end } else { resume };
            if offset >= listed.bytes
                && end == listing.bytes
                && block.count() < pager.geometry.page_records
            {
                listing.tally.padding += block.unused() as u64;
            }
        };
        // A bad page is a torn tail unless the manifest or a later page says that it had been synced.
        let mut was_synced = end < listed.bytes || fault == Fault::UnknownFlags;
        while !was_synced && let Some((_, later)) = scanner.next()? {
            was_synced = later.is_ok_and(|later| later.synced() > end);
        }
        // A live writer may have finished the page since it was read.
        if was_synced
            && !matches!(Scanner::new(pager, listed.id, end, None).next()?, Some((_, Ok(_))))
        {
            return Err(pager.fault(segment.name(), end, fault));
        }
        Ok(resume)
    }
}

impl Engine {
    /// The manifest's segments, each given a slot if it has none yet.
    pub(super) fn adopt(&self, manifest: &Manifest) -> Result<HashMap<u64, Arc<Segment>>> {
        let mut segments: HashMap<u64, Arc<Segment>> =
            self.table.directory().iter().map(|it| (it.id, it.clone())).collect();
        for listing in manifest.segments.values() {
            let segment = match segments.get(&listing.id) {
                Some(segment) => segment.clone(),
                None => self.install(|slot| {
                    Segment::new(listing.id, listing.kind, Occupancy::new(slot, 0), None)
                })?,
            };
            if listing.kind == Kind::Staged {
                segment.set_batch_seq(listing.tally.newest_seq);
            }
            if self.settings.read_only && self.pager.medium == Medium::Files {
                self.pager.backend.hold(segment.name());
            }
            segment.set_stored(segment.stored().max(listing.bytes));
            segments.insert(listing.id, segment);
        }
        Ok(segments)
    }

    /// Replays what `manifest` has and the page table lacks, as one commit. Returns the manifest
    /// with its open log extended to what was found. If it fails to read, it changes nothing.
    pub(super) fn catch_up(
        &self,
        replay: &mut Replay,
        manifest: &Manifest,
        has_readers: bool,
    ) -> Result<Manifest> {
        let segments = self.adopt(manifest)?;
        let (applied, mut extended) = (self.versions.visible(), manifest.clone());
        let mut round = Round {
            engine: self,
            manifest,
            recent: &replay.recent,
            applied,
            newest: Newest::default(),
        };
        let mut read_to = HashMap::default();
        let (copies, originals): (Vec<_>, Vec<_>) =
            extended.segments.values_mut().partition(|it| it.kind == Kind::Moved);
        for listing in originals.into_iter().chain(copies) {
            let (segment, from) =
                (&segments[&listing.id], replay.read_to.get(&listing.id).copied().unwrap_or(0));
            let mut to = listing.bytes;
            if listing.is_open_log() {
                // The scan resumes where the last one ended, so the listing must too.
                let known = self.catalog.lock().manifest.segments.get(&listing.id).copied();
                if let Some(known) = known.filter(|known| known.bytes > listing.bytes) {
                    (listing.bytes, listing.tally) = (known.bytes, known.tally);
                }
                to = round.scan_open_log(segment, listing, from)?;
                segment.set_stored(segment.stored().max(listing.bytes));
                extended.seq = extended.seq.max(listing.tally.newest_seq);
            } else {
                round.scan_listed(segment, listing, from)?;
            }
            self.totals
                .unindexed
                .fetch_add(listing.bytes.saturating_sub(from) as u64, Ordering::Relaxed);
            read_to.insert(listing.id, to);
        }
        let Newest { by_hash, by_key } = round.newest;
        let mut entries: Vec<Entry> =
            by_hash.iter().map(|(&hash, newest)| (hash, newest.1)).collect();
        let gone: Vec<Arc<Segment>> =
            segments.into_values().filter(|it| !manifest.segments.contains_key(&it.id)).collect();
        let (log, seq) = (self.log.lock(), extended.seq.max(applied));
        self.versions.begin(seq);
        for (key, &(written, entry)) in &by_key {
            if written > applied || !self.add_if_only_in(&gone, key, entry) {
                entries.push(entry);
            }
        }
        self.drop_entries_in(&gone, seq, |hash| by_hash.contains_key(&hash));
        self.apply(&entries, seq, &manifest.shared_hashes, has_readers)?;
        gone.into_iter().for_each(|segment| self.table.retire(segment));
        drop(log);
        replay.read_to = read_to;
        if self.settings.read_only {
            let (recent, from) = (&mut replay.recent, manifest.copies_from);
            recent.by_hash.retain(|_, newest| newest.0 > from);
            recent.by_key.retain(|_, newest| newest.0 > from);
            recent.by_hash.extend(by_hash.into_iter().filter(|(_, newest)| newest.0 > from));
            recent.by_key.extend(by_key.into_iter().filter(|(_, newest)| newest.0 > from));
        }
        Ok(extended)
    }

    /// Adds the copy of a key with a shared hash, unless the key has a record outside `gone`.
    ///
    /// A cleaned segment may be past reading, so its entries cannot be told apart, and are all
    /// dropped. A copy is no commit, so no query would look for the dropped version: the copy
    /// has to be there first.
    fn add_if_only_in(&self, gone: &[Arc<Segment>], key: &[u8], (hash, copy): Entry) -> bool {
        let is_elsewhere = self.table.locate(hash).iter().any(|(location, segment)| {
            !gone.iter().any(|it| it.id == segment.id)
                && self.pager.record(segment, *location, None).ok().is_none_or(|it| it.key() == key)
        });
        if !is_elsewhere {
            self.table.insert(hash, copy);
            self.totals.records.fetch_add(1, Ordering::Relaxed);
            self.totals.live.fetch_add(copy.bytes(), Ordering::Relaxed);
        }
        !is_elsewhere
    }

    /// A record still in a cleaned segment, with no successor, was deleted and its tombstone dropped.
    fn drop_entries_in(
        &self,
        gone: &[Arc<Segment>],
        seq: u64,
        has_successor: impl Fn(u64) -> bool,
    ) {
        let by_slot: HashMap<usize, &Arc<Segment>> = gone
            .iter()
            .filter(|it| it.occupancy.live_bytes() > 0)
            .map(|it| (it.occupancy.slot, it))
            .collect();
        for shard in (0..self.table.map.shards()).take_while(|_| !by_slot.is_empty()) {
            let mut orphans = Vec::new();
            self.table.visit(shard, |hash, location| {
                let segment = by_slot.get(&location.slot()).filter(|_| !has_successor(hash));
                orphans.extend(segment.map(|&segment| (hash, location, segment)));
            });
            for (hash, location, segment) in orphans {
                self.versions.keep((hash, seq, location), segment.clone());
                self.table.switch(hash, location, Location::NONE);
                self.totals.records.fetch_sub(1, Ordering::Relaxed);
                self.totals.live.fetch_sub(location.bytes(), Ordering::Relaxed);
            }
        }
    }

    /// Brings a read-only store up to what its writer has written out.
    pub fn refresh(&self) -> Result<()> {
        if !self.settings.read_only {
            return Ok(());
        }
        let mut replay = self.replay.lock();
        super::open::until_not_outrun(|| {
            let backend = &*self.pager.backend;
            let manifest =
                Manifest::load(backend)?.ok_or_else(|| Error::NotFound(backend.place()))?;
            if manifest.geometry != self.geometry
                || manifest.number < self.catalog.lock().manifest.number
            {
                return Err(Error::Failed(format!("{} now holds another store", backend.place())));
            }
            let _copies = self.copies.lock();
            let extended = self.catch_up(&mut replay, &manifest, true)?;
            self.catalog.lock().manifest = extended;
            Ok(())
        })?;
        self.collect_garbage();
        Ok(())
    }
}
