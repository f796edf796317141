//! Copying what can be read from a damaged store.

use std::sync::Arc;

use foldhash::HashMap;

use super::CheckReport;
use crate::error::{Error, Result};
use crate::storage::engine::{Engine, Pending};
use crate::storage::format::listing::{Kind, Listing};
use crate::storage::format::manifest::Manifest;
use crate::storage::format::page::Block;
use crate::storage::format::record::{COMMIT, Change, Key, OwnedKey};
use crate::storage::pager::{Pager, Scanner};
use crate::storage::read::Scan;
use crate::storage::shared::TableRef;

/// A record's commit, segment and offset.
type Version = (u64, u64, usize);

/// The new store's one batch. Its commit builds the indexes afresh, from the keys that were saved.
pub(super) struct Salvaged {
    pending: Pending,
    /// The new store's tables, by their numbers in the old.
    tables: HashMap<u32, TableRef>,
}

impl Salvaged {
    pub fn new(target: &Arc<Engine>, manifest: &Manifest) -> Result<Self> {
        let mut tables = HashMap::from_iter([(0, TableRef::default())]);
        for (name, numbers) in &manifest.tables.named {
            tables.insert(numbers.records, target.open_table(name, numbers.index != 0)?);
        }
        Ok(Self { pending: Pending::new(target.clone()), tables })
    }

    /// Leaves out the records of indexes and of dropped tables.
    fn push(&mut self, key: Key<'_>, value: Option<&[u8]>) -> Result<()> {
        self.tables
            .get(&key.table)
            .map_or(Ok(()), |table| self.pending.push(table, key.bytes, value))
    }

    pub fn commit(self) -> Result<()> {
        self.pending.commit().map(drop)
    }
}

/// The page table is known, so a record is either copied right or left out.
pub(super) fn copy_current(mut scan: Scan, batch: &mut Salvaged) -> Result<()> {
    while let Some(record) = scan.next_record() {
        match record {
            Ok(record) => batch.push(record.key(), record.change(0).value)?,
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
        if is_current { batch.push(change.key, change.value) } else { Ok(()) }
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
