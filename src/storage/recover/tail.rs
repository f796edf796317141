//! Reading the tail: the records that a manifest has and a page table lacks.

use std::sync::Arc;

use foldhash::HashMap;

use super::newest::{Newest, Overflow};
use crate::error::Result;
use crate::storage::format::listing::{Kind, Listing};
use crate::storage::format::location::{Entry, Location};
use crate::storage::format::manifest::Manifest;
use crate::storage::format::page::{Block, Fault};
use crate::storage::format::record::{self, OwnedKey, Record};
use crate::storage::format::tables::{Size, Sizes};
use crate::storage::pager::{Loan, Scanner};
use crate::storage::segment::Segment;
use crate::storage::shared::Shared;

/// What a replay holds for each record: its entry in a map that doubles, and in the lists that apply it.
const REPLAY_BYTES_A_RECORD: usize = 128;

/// How much of a store a page table has.
#[derive(Default)]
pub(super) struct Progress {
    /// The page table has every commit up to this one.
    pub seq: u64,
    /// How far each segment has been read.
    pub read_to: HashMap<u64, usize>,
    /// The open logs as far as they were found to go.
    pub open_logs: Vec<Listing>,
    /// The latest writes. The writer may yet publish a copy of a record that one of them has replaced, and
    /// that copy must lose.
    pub recent: Newest,
    /// There was no memory for those of them up to this commit. It is 0 if `recent` has them all.
    pub forgotten_through: u64,
    /// The named tables' sizes as of `seq`, unless the manifest has them as of that commit or later.
    pub sizes: Sizes,
}

impl Progress {
    /// Takes in the writes up to commit `seq`, of which `newest` has all if `is_whole`. Those up to commit
    /// `copies_from` no longer matter, and it keeps at most `limit`.
    pub fn remember(
        &mut self,
        newest: Newest,
        is_whole: bool,
        (copies_from, seq): (u64, u64),
        limit: usize,
    ) {
        self.recent.keep_after(copies_from, newest);
        if !is_whole || self.recent.len() > limit {
            (self.recent, self.forgotten_through) = (Newest::default(), seq);
        }
        if self.forgotten_through <= copies_from {
            self.forgotten_through = 0;
        }
    }
}

pub(super) struct Tail {
    pub newest: Newest,
    /// If there is one, it has all the records whose hashes are not shared.
    pub overflow: Option<Overflow>,
    pub is_all_in_memory: bool,
    loan: Loan,
    /// The hashes of the writes that the store's own table lacks, unless they are many.
    pub changed: Option<Vec<u64>>,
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
        let mut tail = Self::scan(shared, manifest, segments, from, true)?;
        if let Some(overflow) = &mut tail.overflow {
            overflow.take_from(&mut tail.newest)?;
        }
        Ok(tail)
    }

    /// Like `read`, or `None` if memory cannot hold the tail, or all that is needed to judge its copies.
    pub fn read_if_small(
        shared: &Shared,
        manifest: &Manifest,
        segments: &HashMap<u64, Arc<Segment>>,
        from: &Progress,
    ) -> Result<Option<Self>> {
        let has_new_copies = |it: &Listing| {
            it.kind == Kind::Moved && it.bytes > from.read_to.get(&it.id).map_or(0, |at| *at)
        };
        if from.forgotten_through > 0 && manifest.segments.values().any(has_new_copies) {
            return Ok(None);
        }
        Ok(Some(Self::scan(shared, manifest, segments, from, false)?)
            .filter(|tail| tail.is_all_in_memory))
    }

    /// Unless it `may_overflow`, it ends early when memory is full.
    fn scan(
        shared: &Shared,
        manifest: &Manifest,
        segments: &HashMap<u64, Arc<Segment>>,
        from: &Progress,
        may_overflow: bool,
    ) -> Result<Self> {
        let (newest, read_to) = Default::default();
        let sizes =
            if manifest.tables.sized_at >= from.seq { &manifest.tables.sizes } else { &from.sizes };
        let tail = Self {
            newest,
            overflow: None,
            is_all_in_memory: true,
            loan: shared.pager.lend(0),
            changed: may_overflow.then(Vec::new),
            manifest: manifest.clone(),
            read_to,
            bytes: 0,
            sizes: sizes.clone(),
        };
        let mut reading =
            TailScan { shared, recent: &from.recent, applied: from.seq, may_overflow, tail };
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
    table: u32,
    /// It adds a key to a named table, or takes one from it.
    is_counted: bool,
}

struct TailScan<'a> {
    shared: &'a Shared,
    recent: &'a Newest,
    /// The table already reflects every commit up to this one.
    applied: u64,
    may_overflow: bool,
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
            table: key.table,
            is_counted: record.flags & record::COUNTED != 0,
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

    fn offer(
        &mut self,
        kind: Kind,
        Seen { seq, mut entry, shared_key, table, is_counted }: Seen,
    ) -> Result<()> {
        let tables = &self.tail.manifest.tables;
        // The table has been empty since. If that was by forgetting damaged records, no tombstone says so.
        if table != 0 && seq <= tables.sized_at && !tables.sizes.0.contains_key(&table) {
            entry.1 = Location(entry.1.0 | Location::TOMBSTONE);
        }
        if is_counted && seq > self.applied.max(tables.sized_at) {
            self.count(table, entry.1);
        }
        let is_news =
            seq > self.applied || kind == Kind::Moved && !entry.1.has(Location::TOMBSTONE);
        if !is_news || seq < self.recent.seq(entry.0, shared_key.as_ref()) || self.has_given_up() {
            return Ok(());
        }
        let (tail, limit) = (&mut self.tail, self.shared.replay_limit());
        if seq > self.shared.versions.applied() {
            tail.changed.iter_mut().for_each(|changed| changed.push(entry.0));
            tail.changed.take_if(|changed| changed.len() > limit);
        }
        tail.newest.offer(seq, entry, shared_key);
        if tail.is_all_in_memory && tail.newest.len().is_power_of_two() {
            tail.loan.set((2 * tail.newest.len()).min(limit) * REPLAY_BYTES_A_RECORD);
        }
        tail.is_all_in_memory &= tail.newest.len() <= limit;
        if tail.newest.len() > limit && self.may_overflow {
            let new = || Overflow::new(self.shared.pager.portions.work_bytes);
            tail.overflow.get_or_insert_with(new).take_from(&mut tail.newest)?;
        }
        Ok(())
    }

    fn has_given_up(&self) -> bool {
        !self.may_overflow && !self.tail.is_all_in_memory
    }

    fn scan_listed(&mut self, segment: &Segment, listing: &Listing, from: usize) -> Result<()> {
        let mut scanner = Scanner::new(&self.shared.pager, listing.id, from, Some(listing.bytes));
        while !self.has_given_up()
            && let Some((offset, block)) = scanner.next_intact()?
        {
            // A recovered log's last page may end in part of a batch that never committed.
            for record in block.records().filter(|record| record.seq <= listing.tally.newest_seq) {
                self.offer(listing.kind, self.see(segment, offset, block, &record))?;
            }
        }
        Ok(())
    }

    /// Whether the blocks of a log from `offset` on are intact up to the end of batch `seq`.
    fn finds_commit(&self, id: u64, offset: usize, seq: u64) -> Result<bool> {
        let mut scanner = Scanner::new(&self.shared.pager, id, offset, None);
        while let Some((_, Ok(block))) = scanner.next()? {
            if block.records().any(|record| record.seq == seq && record.flags & record::COMMIT != 0)
            {
                return Ok(true);
            }
        }
        Ok(false)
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
        // Whether the batch under way has a commit, if it was too large to wait in memory for that.
        let mut will_commit = None;
        let horizon = self.shared.peers.horizon();
        let fault = loop {
            if self.has_given_up() {
                return Ok(from);
            }
            let newest = listing.tally.newest_seq.max(self.tail.manifest.seq);
            if newest >= horizon && resume == end && end >= listed.bytes {
                return Ok(resume);
            }
            let (offset, block) = match scanner.next()? {
                Some((offset, Ok(block))) => (offset, block),
                Some((_, Err(fault))) => break fault,
                None => break Fault::CutShort,
            };
            end = offset + block.0.len();
            for record in block.records() {
                batch.push(self.see(segment, offset, block, &record));
                let is_last = record.flags & record::COMMIT != 0;
                if !is_last && will_commit.is_none() && batch.len() > pager.portions.entries() / 4 {
                    will_commit = Some(self.finds_commit(listed.id, offset, record.seq)?);
                }
                match will_commit.or(is_last.then_some(true)) {
                    Some(true) => {
                        for seen in batch.drain(..) {
                            if seen.seq > listed.tally.newest_seq {
                                listing.tally.add(seen.entry.1, seen.seq);
                            }
                            self.offer(Kind::Log, seen)?;
                        }
                    }
                    // A live writer has finished it meanwhile. The next scan will take it.
                    Some(false) if is_last => return Ok(resume),
                    Some(false) => batch.truncate(1),
                    None => {}
                }
                if is_last {
                    (listing.bytes, resume, will_commit) = (listing.bytes.max(end), offset, None);
                }
            }
            resume = if batch.is_empty() && will_commit.is_none() { end } else { resume };
            if offset >= listed.bytes && end == listing.bytes {
                listing.tally.padding += block.padding(&pager.geometry);
            }
        };
        if will_commit == Some(true) {
            return Err(pager.fault(segment.name(), end, fault));
        }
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
