//! Copying what can be read from a damaged store.

use std::sync::Arc;
use std::time::Duration;

use foldhash::{HashMap, HashSet};

use super::CheckReport;
use crate::error::{Error, Result};
use crate::sort::{Scratch, Sorter};
use crate::storage::compression::{self, Dictionary};
use crate::storage::engine::{Engine, Pending};
use crate::storage::format::extensions::{DICTIONARY_TABLE, Features};
use crate::storage::format::listing::{Kind, Listing, Tally};
use crate::storage::format::manifest::Manifest;
use crate::storage::format::page::Block;
use crate::storage::format::record::{COMMIT, Change};
use crate::storage::pager::{Pager, Scanner};
use crate::storage::read::Scan;
use crate::storage::shared::TableRef;

/// The new store's one batch. Its commit builds the indexes afresh, from the keys that were saved.
pub(super) struct Salvaged {
    target: Arc<Engine>,
    pending: Pending,
    /// The ids of the dictionaries that have been saved.
    dictionaries: HashSet<u32>,
    /// The new store's tables, by their numbers in the old.
    tables: HashMap<u32, TableRef>,
    /// A table with a higher number was created after the manifest that is left, which lacks its name.
    last_known_number: u32,
}

impl Salvaged {
    pub fn new(target: &Arc<Engine>, manifest: &Manifest) -> Result<Self> {
        let mut tables = HashMap::from_iter([(0, TableRef::default())]);
        for (name, numbers) in manifest.tables.named.iter().filter(|it| it.0 != DICTIONARY_TABLE) {
            tables.insert(numbers.records, target.open_table(name, numbers.index != 0)?);
        }
        for (number, &ttl) in &manifest.extensions.ttls {
            let ttl = Some(Duration::from_millis(ttl));
            tables.get(number).map_or(Ok(()), |table| target.set_ttl(table, ttl))?;
        }
        target.require(Features::WIDE.only_if(manifest.extensions.features.has(Features::WIDE)))?;
        let (pending, dictionaries) = (Pending::new(target.clone()), HashSet::default());
        Ok(Self {
            target: target.clone(),
            pending,
            dictionaries,
            tables,
            last_known_number: manifest.tables.last_number,
        })
    }

    /// Leaves out the records of indexes and of dropped tables, and those whose dictionary is lost.
    fn push(&mut self, Change { key, value, form, .. }: Change<'_>) -> Result<()> {
        let frame = value.filter(|_| form.is_compressed()).and_then(|stored| form.split(stored));
        let needed = frame.and_then(|(_, frame)| compression::dictionary_of(frame));
        let is_readable = needed.is_none_or(|id| self.dictionaries.contains(&id));
        if key.table > self.last_known_number && !self.tables.contains_key(&key.table) {
            self.tables.insert(
                key.table,
                self.target.open_table(&format!("salvaged-{}", key.table), false)?,
            );
        }
        let Some(table) = self.tables.get(&key.table).filter(|_| is_readable) else {
            return Ok(());
        };
        self.target.allow(form)?;
        self.pending.push_stored(table, key.bytes, value, form)
    }

    pub fn commit(self) -> Result<()> {
        self.pending.commit().map(drop)
    }
}

/// Comes before the records. A dictionary never changes, so any copy of it on an intact page will do.
pub(super) fn copy_dictionaries(
    pager: &Pager,
    manifest: &Manifest,
    batch: &mut Salvaged,
    report: &mut CheckReport,
) -> Result<()> {
    let Some(numbers) = manifest.tables.named.get(DICTIONARY_TABLE) else { return Ok(()) };
    visit_readable(
        pager,
        &manifest.segments.values().copied().collect::<Vec<_>>(),
        report,
        |change, _| {
            let bytes = change.value.filter(|_| change.key.table == numbers.records);
            let new = bytes.and_then(Dictionary::new).filter(|it| batch.dictionaries.insert(it.id));
            new.map_or(Ok(()), |dictionary| batch.target.store_dictionary(&dictionary, None))
        },
    )
}

/// The page table is known, so a record is either copied right or left out.
pub(super) fn copy_current(mut scan: Scan, batch: &mut Salvaged) -> Result<()> {
    while let Some(record) = scan.next_record() {
        match record {
            Ok(record) => batch.push(record.change(0))?,
            Err(Error::Damaged { .. }) => {}
            Err(error) => return Err(error),
        }
    }
    Ok(())
}

/// With no page table to go by, takes each key's newest readable record.
pub(super) fn copy_newest(
    pager: &Pager,
    manifest: &Manifest,
    batch: &mut Salvaged,
    report: &mut CheckReport,
) -> Result<()> {
    let warning =
        "a key whose last write was on a lost page has been salvaged as it was before that write";
    report.damage.push(warning.into());
    let mut listings: Vec<Listing> = manifest.segments.values().copied().collect();
    add_later_segments(pager, manifest, &mut listings, report)?;
    listings.sort_by_key(|listing| listing.kind == Kind::Moved);

    // A row is 128 bits of a key's hash, a commit, and the record's place in the order of the visit.
    let scratch = Scratch::in_folder(None, pager.portions.work_bytes);
    let failure = |cause| Error::io("the keys that salvaging has to sort", cause);
    let (mut versions, mut place) = (Sorter::<[u64; 4]>::new(&scratch), 0);
    visit_readable(pager, &listings, report, |change, seq| {
        let hash = xxhash_rust::xxh3::xxh3_128_with_seed(
            change.key.bytes,
            pager.geometry.hash(change.key),
        );
        place += 1;
        versions.push(&[(hash >> 64) as u64, hash as u64, seq, place]).map_err(failure)
    })?;
    let (mut versions, mut newest) =
        (versions.finish().map_err(failure)?, Sorter::<[u64; 1]>::new(&scratch));
    while let Some(row) = versions.next_distinct().map_err(failure)? {
        if versions.peek().is_none_or(|next| next[..2] != row[..2]) {
            newest.push(&[row[3]]).map_err(failure)?;
        }
    }
    let (mut newest, mut place) = (newest.finish().map_err(failure)?, 0);
    visit_readable(pager, &listings, report, |change, _| {
        place += 1;
        let is_newest =
            newest.next_distinct_if(|next| *next == [place]).map_err(failure)?.is_some();
        if is_newest && change.value.is_some() { batch.push(change) } else { Ok(()) }
    })
}

/// Lists the segments that are newer than the manifest, going by what they hold.
fn add_later_segments(
    pager: &Pager,
    manifest: &Manifest,
    listings: &mut Vec<Listing>,
    report: &mut CheckReport,
) -> Result<()> {
    let names = pager.backend.list().map_err(|cause| Error::io(pager.backend.place(), cause))?;
    let (mut later, mut last_seq) = (manifest.later_segments(&names), manifest.seq);
    later.sort_unstable();
    for listing in listings.iter().filter(|listing| listing.kind == Kind::Log) {
        last_seq = last_seq.max(last_commit(pager, listing, report)?);
    }
    for &id in &later {
        let (mut scanner, mut newest, mut committed) = (Scanner::new(pager, id, 0, None), 0, 0);
        while let Some((_, block)) = report.note(scanner.next())?.flatten() {
            for record in block.into_iter().flat_map(Block::records) {
                newest = newest.max(record.seq);
                committed = if record.flags & COMMIT != 0 { record.seq } else { committed };
            }
        }
        // The records of a large batch have no number. It is taken to follow all that was begun before it.
        let (kind, newest_seq) = match (committed, newest) {
            (0, 0) => (Kind::Staged, last_seq),
            (0, _) => (Kind::Moved, newest),
            _ => (Kind::Log, committed),
        };
        last_seq = last_seq.max(newest_seq);
        let tally = Tally { newest_seq, ..Tally::default() };
        listings.push(Listing {
            id,
            kind,
            open: false,
            bytes: scanner.offset,
            born_seq: 0,
            tally,
            indexed: None,
        });
    }
    if !later.is_empty() {
        let warning = "segments newer than the manifest have been salvaged too: a large batch that never committed \
            may be among them, and a table that the manifest lacks is named salvaged-NUMBER";
        report.damage.push(warning.into());
    }
    Ok(())
}

/// Visits every committed record on an intact page, with its commit.
fn visit_readable(
    pager: &Pager,
    listings: &[Listing],
    report: &mut CheckReport,
    mut visit: impl FnMut(Change<'_>, u64) -> Result<()>,
) -> Result<()> {
    for listing in listings {
        let last = last_commit(pager, listing, report)?;
        // A later writer may have gone on with a segment of copies.
        let end = (!listing.open).then_some(listing.bytes);
        let mut scanner = Scanner::new(pager, listing.id, 0, end);
        while let Some((_, block)) = report.note(scanner.next())?.flatten() {
            let Ok(block) = block else { continue };
            for record in block.records().filter(|record| record.seq <= last) {
                let seq = if listing.kind == Kind::Staged { last } else { record.seq };
                visit(record.change(block.0, 0), seq)?;
            }
        }
    }
    Ok(())
}

/// An open log may end in part of a batch that never committed.
fn last_commit(pager: &Pager, listing: &Listing, report: &mut CheckReport) -> Result<u64> {
    let mut last = if listing.open && listing.kind == Kind::Moved {
        u64::MAX
    } else {
        listing.tally.newest_seq
    };
    let mut scanner = Scanner::new(pager, listing.id, listing.bytes, None);
    while listing.is_open_log()
        && let Some((_, block)) = report.note(scanner.next())?.flatten()
    {
        let records = block.into_iter().flat_map(Block::records);
        last = records.filter(|it| it.flags & COMMIT != 0).fold(last, |last, it| last.max(it.seq));
    }
    Ok(last)
}
