//! Moving records onto the pages that a plan gives them.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use super::Copier;
use crate::error::Result;
use crate::storage::format::location::Location;
use crate::storage::platform::prefetch_lines;

/// About how many records a move has in memory at once.
const WAVE_RECORDS: usize = 2048;

/// Splits a plan into the parts that are moved under one hold of the lock.
pub(super) fn waves(mut pages: &[Vec<u64>]) -> impl Iterator<Item = &[Vec<u64>]> {
    std::iter::from_fn(move || {
        let mut records = 0;
        let full = pages.iter().position(|page| {
            records += page.len();
            records >= WAVE_RECORDS
        });
        let wave;
        (wave, pages) = pages.split_at(full.map_or(pages.len(), |last| last + 1));
        Some(wave).filter(|wave| !wave.is_empty())
    })
}

/// Packs the records with these hashes onto fresh, adjacent pages, one list to a page.
pub(super) fn move_wave(copier: &mut Copier, pages: &[Vec<u64>]) -> Result<()> {
    let shared = copier.shared.clone();
    shared.health.writable()?;
    shared.admit_optional((pages.len() * shared.geometry.page_bytes) as u64)?;
    let (as_of, hashes) = (copier.begin()?, pages.concat());
    // A record in a segment that is too new for this view is skipped.
    let view = Arc::clone(&shared.table.view());
    let mut found = vec![Location::NONE; hashes.len()];
    view.get_many(&hashes, &mut (0..hashes.len() as u32).collect(), &mut found)?;
    let page_numbers =
        pages.iter().enumerate().flat_map(|(number, page)| page.iter().map(move |_| number));
    let (mut moves, mut wanted) = (Vec::new(), Vec::new());
    for ((&hash, location), page) in hashes.iter().zip(found).zip(page_numbers) {
        let sharing = view.recent.sharing_if(location, hash);
        // A large record has its pages to itself wherever it is.
        for from in sharing.into_iter().chain([location]).filter(|from| !from.has(Location::LARGE))
        {
            if let Some(segment) = view.directory.get(from) {
                segment.image.iter().for_each(|it| prefetch_lines(it.bytes(), from.offset(), 2));
                moves.push((hash, page));
                wanted.push((&**segment, from));
            }
        }
    }
    let (mut open_page, mut records, mut bytes) = (0, 0, 0);
    let read = shared.pager.records(&wanted);
    for ((&(hash, page), &(segment, from)), pinned) in moves.iter().zip(&wanted).zip(read) {
        // What cannot be read stays where it is, and its readers get the error.
        let Ok(pinned) = pinned else { continue };
        let seq = segment.seq_of(&pinned.record);
        // For a key that has been deleted, the table may have offered another's record.
        if seq > as_of || shared.hash(pinned.key()) != hash {
            continue;
        }
        if std::mem::replace(&mut open_page, page) != page {
            copier.end_page();
        }
        copier.copy(&pinned.change(hash), seq, from, true)?;
        (records, bytes) = (records + 1, bytes + from.bytes());
    }
    copier.end_page();
    shared.totals.has_clusters.store(true, Ordering::Relaxed);
    shared.totals.moved_records.fetch_add(records, Ordering::Relaxed);
    shared.totals.moved.fetch_add(bytes, Ordering::Relaxed);
    if copier.has_sealed() { copier.persist(|_| {}) } else { Ok(()) }
}
