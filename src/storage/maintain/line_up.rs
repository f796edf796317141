//! Moving records to lie one after another, in an order that was not learnt.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use super::Copier;
use super::gather::gather;
use crate::error::Result;
use crate::storage::format::location::Location;

/// Records are let be if going through them meets fewer than this many pages for each that they fill.
const TOLERATED_SPREAD: f64 = 1.25;

/// Moves those of the records with these hashes that tuning has not placed. Their new pages do not count as
/// clustered.
pub(super) fn line_up(copier: &mut Copier, hashes: &[u64]) -> Result<()> {
    let shared = copier.shared.clone();
    let (as_of, view) = (copier.begin()?, Arc::clone(&shared.table.view()));
    let is_unplaced =
        |at: &Location| at.is_record() && !at.has(Location::CLUSTERED) && shared.can_cluster(*at);
    let found = hashes.iter().zip(view.get_all(hashes)?).filter(|(_, at)| is_unplaced(at));
    let (hashes, locations): (Vec<u64>, Vec<Location>) = found.unzip();
    let (bytes, shift) =
        (locations.iter().map(|at| at.bytes()).sum::<u64>(), shared.geometry.shift());
    let pages_met = locations.chunk_by(|a, b| a.page(shift) == b.page(shift)).count();
    // The pages at the ends of an index's leaves, and of their records, are shared with others.
    let is_in_order = pages_met as f64 <= TOLERATED_SPREAD * (bytes >> shift) as f64 + 4.0;
    if is_in_order || shared.admit_optional(bytes).is_err() {
        return Ok(());
    }
    for record in gather(&shared, &view, &[hashes], as_of)? {
        copier.copy(&record.pinned.change(record.hash), record.seq, record.from, false)?;
    }
    copier.switch();
    shared.totals.cleaned.fetch_add(bytes, Ordering::Relaxed);
    if copier.has_sealed() { copier.persist(|_| {}) } else { Ok(()) }
}
