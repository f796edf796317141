//! Moving records: onto the pages that a plan gives them, or one after another as queries missed them.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use super::Copier;
use super::gather::{gather, room_for};
use crate::error::Result;
use crate::storage::format::record::Record;
use crate::storage::index::Live;
use crate::storage::read::Carried;

/// Packs the records with these hashes onto fresh, adjacent pages, one list to a page.
pub(super) fn move_wave(copier: &mut Copier, pages: &[Vec<u64>]) -> Result<()> {
    let shared = copier.shared.clone();
    shared.health.writable()?;
    shared.admit_optional(room_for(&shared, pages) as u64)?;
    let as_of = copier.begin()?;
    let view = Arc::clone(&shared.table.view());
    let (mut open_page, mut moved) = (None, Live::default());
    for record in gather(&shared, &view, pages, as_of)? {
        if open_page.replace(record.page) != Some(record.page) {
            copier.end_group();
        }
        copier.copy(&record.pinned.change(record.hash), record.seq, record.from, true)?;
        moved = moved.plus(Live { records: 1, bytes: record.from.bytes() });
    }
    copier.end_group();
    finish(copier, moved)
}

/// Appends the records that are still where they were, and leaves the last page open for more.
pub(super) fn append(copier: &mut Copier, records: &[Carried]) -> Result<()> {
    let shared = copier.shared.clone();
    shared.health.writable()?;
    shared.admit_optional(records.iter().map(|it| it.address.bytes() as u64).sum())?;
    let as_of = copier.begin()?;
    let view = Arc::clone(&shared.table.view());

    let hashes: Vec<u64> = records.iter().map(|it| it.address.hash).collect();
    let found = view.get_all(&hashes)?;
    let mut seen = foldhash::HashSet::default();
    let unmoved = records.iter().zip(found).filter_map(|(carried, now)| {
        let segment = view.directory.get(now).filter(|it| it.id == carried.address.segment)?;
        (now == carried.address.location && shared.can_cluster(now) && seen.insert(now.0))
            .then_some((carried, &**segment))
    });
    let unmoved: Vec<_> = unmoved.collect();
    let empty_handed = unmoved.iter().filter(|(carried, _)| carried.record.is_empty());
    let empty_handed: Vec<_> =
        empty_handed.map(|&(carried, segment)| (segment, carried.address.location)).collect();
    let mut read_again = shared.pager.records(&empty_handed).into_iter();

    let mut moved = Live::default();
    for (Carried { address, record: carried }, segment) in unmoved {
        // What cannot be read stays where it is, and its readers get the error.
        let pinned = carried.is_empty().then(|| read_again.next()?.ok()).flatten();
        let parsed = match &pinned {
            Some(pinned) => Some((pinned.record, pinned.buffer.bytes())),
            None => Record::parse(carried, 0).map(|record| (record, &**carried)),
        };
        if let Some((record, bytes)) = parsed
            && segment.seq_of(&record) <= as_of
            && shared.hash(record.key(bytes)) == address.hash
        {
            copier.copy(
                &record.change(bytes, address.hash),
                segment.seq_of(&record),
                address.location,
                true,
            )?;
            moved = moved.plus(Live { records: 1, bytes: address.location.bytes() });
        }
    }
    copier.switch();
    finish(copier, moved)
}

fn finish(copier: &mut Copier, moved: Live) -> Result<()> {
    let totals = &copier.shared.totals;
    totals.has_clusters.store(true, Ordering::Relaxed);
    totals.moved_records.fetch_add(moved.records, Ordering::Relaxed);
    totals.moved.fetch_add(moved.bytes, Ordering::Relaxed);
    if copier.has_sealed() { copier.persist(|_| {}) } else { Ok(()) }
}
