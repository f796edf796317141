//! Moving records onto the pages that a plan gives them.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use super::Copier;
use super::gather::gather;
use crate::error::Result;

/// Packs the records with these hashes onto fresh, adjacent pages, one list to a page.
pub(super) fn move_wave(copier: &mut Copier, pages: &[Vec<u64>]) -> Result<()> {
    let shared = copier.shared.clone();
    shared.health.writable()?;
    shared.admit_optional((pages.len() * shared.geometry.page_bytes) as u64)?;
    let as_of = copier.begin()?;
    let view = Arc::clone(&shared.table.view());
    let (mut open_page, mut records, mut bytes) = (0, 0, 0);
    for record in gather(&shared, &view, pages, as_of)? {
        if std::mem::replace(&mut open_page, record.page) != record.page {
            copier.end_page();
        }
        copier.copy(&record.pinned.change(record.hash), record.seq, record.from, true)?;
        (records, bytes) = (records + 1, bytes + record.from.bytes());
    }
    copier.end_page();
    shared.totals.has_clusters.store(true, Ordering::Relaxed);
    shared.totals.moved_records.fetch_add(records, Ordering::Relaxed);
    shared.totals.moved.fetch_add(bytes, Ordering::Relaxed);
    if copier.has_sealed() { copier.persist(|_| {}) } else { Ok(()) }
}
