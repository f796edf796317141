//! Copying what can be read from a damaged store.

use std::sync::Arc;
use std::time::Duration;

use foldhash::{HashMap, HashSet};

use super::CheckReport;
use crate::error::{Error, Result};
use crate::storage::compression::{self, Dictionary};
use crate::storage::engine::{Engine, Pending};
use crate::storage::format::extensions::{DICTIONARY_TABLE, Features};
use crate::storage::format::listing::{Kind, Listing};
use crate::storage::format::manifest::Manifest;
use crate::storage::format::page::Block;
use crate::storage::format::record::{COMMIT, Change, OwnedKey};
use crate::storage::pager::{Pager, Scanner};
use crate::storage::read::Scan;
use crate::storage::shared::TableRef;

/// A record's commit, segment and offset.
type Version = (u64, u64, usize);

/// The new store's one batch. Its commit builds the indexes afresh, from the keys that were saved.
pub(super) struct Salvaged {
    target: Arc<Engine>,
    pending: Pending,
    /// The ids of the dictionaries that have been saved.
    dictionaries: HashSet<u32>,
    /// The new store's tables, by their numbers in the old.
    tables: HashMap<u32, TableRef>,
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
        Ok(Self { target: target.clone(), pending, dictionaries, tables })
    }

    /// Leaves out the records of indexes and of dropped tables, and those whose dictionary is lost.
    fn push(&mut self, Change { key, value, form, .. }: Change<'_>) -> Result<()> {
        let frame = value.filter(|_| form.is_compressed()).and_then(|stored| form.split(stored));
        let needed = frame.and_then(|(_, frame)| compression::dictionary_of(frame));
        let is_readable = needed.is_none_or(|id| self.dictionaries.contains(&id));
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
    visit_readable(pager, manifest, report, |change, _| {
        let bytes = change.value.filter(|_| change.key.table == numbers.records);
        let new = bytes.and_then(Dictionary::new).filter(|it| batch.dictionaries.insert(it.id));
        new.map_or(Ok(()), |dictionary| batch.target.store_dictionary(&dictionary, None))
    })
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
    let mut newest: HashMap<OwnedKey, Version> = HashMap::default();
    visit_readable(pager, manifest, report, |change, version| {
        let best = newest.entry(change.key.owned()).or_insert(version);
        *best = if best.0 <= version.0 { version } else { *best };
        Ok(())
    })?;
    visit_readable(pager, manifest, report, |change, version| {
        let is_current =
            change.value.is_some() && newest.get(&change.key.owned()) == Some(&version);
        if is_current { batch.push(change) } else { Ok(()) }
    })
}

/// Visits every committed record on an intact page, copies after their originals.
fn visit_readable(
    pager: &Pager,
    manifest: &Manifest,
    report: &mut CheckReport,
    mut visit: impl FnMut(Change<'_>, Version) -> Result<()>,
) -> Result<()> {
    let mut listings: Vec<&Listing> = manifest.segments.values().collect();
    listings.sort_by_key(|listing| listing.kind == Kind::Moved);
    for listing in listings {
        let last = last_commit(pager, listing, report)?;
        let end = (!listing.is_open_log()).then_some(listing.bytes);
        let mut scanner = Scanner::new(pager, listing.id, 0, end);
        while let Some((offset, block)) = report.note(scanner.next())?.flatten() {
            let Ok(block) = block else { continue };
            for record in block.records().filter(|record| record.seq <= last) {
                let seq = if listing.kind == Kind::Staged { last } else { record.seq };
                visit(record.change(block.0, 0), (seq, listing.id, offset + record.start))?;
            }
        }
    }
    Ok(())
}

/// An open log may end in part of a batch that never committed.
fn last_commit(pager: &Pager, listing: &Listing, report: &mut CheckReport) -> Result<u64> {
    let mut last = listing.tally.newest_seq;
    let mut scanner = Scanner::new(pager, listing.id, listing.bytes, None);
    while listing.is_open_log()
        && let Some((_, block)) = report.note(scanner.next())?.flatten()
    {
        let records = block.into_iter().flat_map(Block::records);
        last = records.filter(|it| it.flags & COMMIT != 0).fold(last, |last, it| last.max(it.seq));
    }
    Ok(last)
}
