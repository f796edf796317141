//! Reading the tail: the records that a manifest has and a page table lacks.

use std::sync::Arc;

use foldhash::HashMap;

use crate::error::Result;
use crate::storage::format::listing::{Kind, Listing};
use crate::storage::format::location::{Entry, Location};
use crate::storage::format::manifest::Manifest;
use crate::storage::format::page::{Block, Fault};
use crate::storage::format::record::{self, OwnedKey, Record};
use crate::storage::format::tables::{Size, Sizes};
use crate::storage::pager::Scanner;
use crate::storage::segment::Segment;
use crate::storage::shared::Shared;

/// The newest record seen for each key, with its commit. A hash that no two keys share stands for
/// its key.
#[derive(Default)]
pub(super) struct Newest {
    by_hash: HashMap<u64, (u64, Location)>,
    by_key: HashMap<OwnedKey, (u64, Entry)>,
}

impl Newest {
    fn seq(&self, hash: u64, shared_key: Option<&OwnedKey>) -> u64 {
        let by_key = shared_key.and_then(|key| self.by_key.get(key)).map_or(0, |newest| newest.0);
        self.by_hash.get(&hash).map_or(0, |newest| newest.0).max(by_key)
    }

    /// The records, by hash.
    pub fn entries(&self) -> Vec<Entry> {
        let unshared = self.by_hash.iter().map(|(&hash, newest)| (hash, newest.1));
        let mut entries: Vec<Entry> = unshared.chain(self.by_key.values().map(|it| it.1)).collect();
        entries.sort_unstable();
        entries
    }

    /// Adds `later`, and keeps only what was written after commit `seq`.
    pub fn keep_after(&mut self, seq: u64, later: Self) {
        self.by_hash.retain(|_, newest| newest.0 > seq);
        self.by_key.retain(|_, newest| newest.0 > seq);
        self.by_hash.extend(later.by_hash.into_iter().filter(|(_, newest)| newest.0 > seq));
        self.by_key.extend(later.by_key.into_iter().filter(|(_, newest)| newest.0 > seq));
    }
}

/// How much of a store a page table has.
#[derive(Default)]
pub(super) struct Progress {
    /// It has every commit up to this one.
    pub seq: u64,
    /// How far each segment has been read.
    pub read_to: HashMap<u64, usize>,
    /// The open logs as far as they were found to go.
    pub open_logs: Vec<Listing>,
    /// Writes that a copy still to be published may be older than.
    pub recent: Newest,
    /// The named tables' sizes as of `seq`, unless the manifest has them as of that commit or later.
    pub sizes: Sizes,
}

pub(super) struct Tail {
    pub newest: Newest,
    /// The manifest, with its open log extended to what was found.
    pub manifest: Manifest,
    pub read_to: HashMap<u64, usize>,
    pub bytes: u64,
    /// The named tables' sizes after it.
    pub sizes: Sizes,
}

impl Tail {
    /// Reads what comes after `from`. `segments` has each of the manifest's, by id.
    pub fn read(
        shared: &Shared,
        manifest: &Manifest,
        segments: &HashMap<u64, Arc<Segment>>,
        from: &Progress,
    ) -> Result<Self> {
        let (newest, read_to) = Default::default();
        let sizes =
            if manifest.tables.sized_at >= from.seq { &manifest.tables.sizes } else { &from.sizes };
        let tail =
            Self { newest, manifest: manifest.clone(), read_to, bytes: 0, sizes: sizes.clone() };
        let mut reading = TailScan { shared, recent: &from.recent, applied: from.seq, tail };
        let (copies, originals): (Vec<Listing>, Vec<Listing>) =
            manifest.segments.values().partition(|listing| listing.kind == Kind::Moved);
        for mut listing in originals.into_iter().chain(copies) {
            let (segment, start) =
                (&segments[&listing.id], from.read_to.get(&listing.id).map_or(0, |at| *at));
            let mut end = listing.bytes;
            if listing.is_open_log() {
                // The scan resumes where the last one ended, so the listing must too.
                let is_further =
                    |known: &&Listing| known.id == listing.id && known.bytes > listing.bytes;
                if let Some(known) = from.open_logs.iter().find(is_further) {
                    (listing.bytes, listing.tally) = (known.bytes, known.tally);
                }
                end = reading.scan_open_log(segment, &mut listing, start)?;
                segment.set_stored(segment.stored().max(listing.bytes));
                let manifest = &mut reading.tail.manifest;
                manifest.seq = manifest.seq.max(listing.tally.newest_seq);
                manifest.list(listing);
            } else {
                reading.scan_listed(segment, &listing, start)?;
            }
            reading.tail.bytes += listing.bytes.saturating_sub(start) as u64;
            reading.tail.read_to.insert(listing.id, end);
        }
        reading.tail.sizes.0.retain(|_, size| size.records > 0);
        Ok(reading.tail)
    }
}

/// A record met in a scan. It has its key only if its hash is shared.
struct Seen {
    seq: u64,
    entry: Entry,
    shared_key: Option<OwnedKey>,
    /// The named table that it adds a key to, or takes one from.
    counts_in: Option<u32>,
}

struct TailScan<'a> {
    shared: &'a Shared,
    recent: &'a Newest,
    /// The table already reflects every commit up to this one.
    applied: u64,
    tail: Tail,
}

impl TailScan<'_> {
    fn see(&self, segment: &Segment, offset: usize, block: Block<'_>, record: &Record) -> Seen {
        let key = record.key(block.0);
        let hash = self.shared.hash(key);
        Seen {
            seq: segment.seq_of(record),
            entry: (hash, segment.locate(&self.shared.geometry, offset, block, record)),
            shared_key: self.tail.manifest.shared_hashes.contains(&hash).then(|| key.owned()),
            counts_in: (record.flags & record::COUNTED != 0).then_some(key.table),
        }
    }

    /// A deleted record is taken to have been of its table's mean size.
    fn count(&mut self, table: u32, written: Location) {
        let size = self.tail.sizes.of(table);
        let change = match written.has(Location::TOMBSTONE) {
            true => Size { records: -1, bytes: -size.bytes / size.records.max(1) },
            false => Size { records: 1, bytes: written.bytes() as i64 },
        };
        self.tail.sizes.add(table, change);
    }

    /// Between equal sequence numbers the record offered later wins.
    fn offer(&mut self, kind: Kind, Seen { seq, entry, shared_key, counts_in }: Seen) {
        if let Some(table) = counts_in
            && seq > self.applied.max(self.tail.manifest.tables.sized_at)
        {
            self.count(table, entry.1);
        }
        let is_news =
            seq > self.applied || kind == Kind::Moved && !entry.1.has(Location::TOMBSTONE);
        if !is_news || seq < self.recent.seq(entry.0, shared_key.as_ref()) {
            return;
        }
        if let Some(key) = shared_key {
            let newest = self.tail.newest.by_key.entry(key).or_insert((seq, entry));
            *newest = if seq >= newest.0 { (seq, entry) } else { *newest };
        } else {
            let newest = self.tail.newest.by_hash.entry(entry.0).or_insert((seq, entry.1));
            *newest = if seq >= newest.0 { (seq, entry.1) } else { *newest };
        }
    }

    fn scan_listed(&mut self, segment: &Segment, listing: &Listing, from: usize) -> Result<()> {
        let mut scanner = Scanner::new(&self.shared.pager, listing.id, from, Some(listing.bytes));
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
        let (pager, listed) = (&self.shared.pager, *listing);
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
            if offset >= listed.bytes && end == listing.bytes {
                listing.tally.padding += block.padding(&pager.geometry);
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
