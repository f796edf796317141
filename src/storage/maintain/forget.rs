//! Taking damaged records of dropped tables out of the page table. Their keys cannot be read, so no commit
//! can delete them.

use std::ops::Range;
use std::sync::Arc;

use super::{Copier, checkpoint};
use crate::error::Result;
use crate::storage::format::location::{Entry, Location};
use crate::storage::format::tables::{Size, Sizes};
use crate::storage::index::Live;

/// The id of a segment, and bytes of it that cannot be read.
pub(crate) type Hole = (u64, Range<usize>);

/// `dropped` are the tables whose readable records have all been deleted. If the holes have exactly as many
/// records as those still count, they are the same records. Otherwise nobody can tell which is whose, and all
/// stay. Returns whether they have gone.
pub(super) fn forget(copier: &mut Copier, holes: &[Hole], dropped: &[u32]) -> Result<bool> {
    let (shared, log) = (copier.shared.clone(), copier.log.clone());
    let _pause = log.pause();
    checkpoint::write(copier)?;
    let (sizes, mut growth) = (shared.totals.table_sizes(), Sizes::default());
    for (&table, Size { records, bytes }) in dropped.iter().map(|table| (table, sizes.of(*table))) {
        growth.add(table, Size { records: -records, bytes: -bytes });
    }
    let expected = -growth.0.values().map(|size| size.records).sum::<i64>() as usize;
    let view = Arc::clone(&shared.table.view());
    let is_lost = |&(_, at): &Entry| {
        let is_in =
            |id: u64| holes.iter().any(|hole| hole.0 == id && hole.1.contains(&at.offset()));
        view.directory.get(at).is_some_and(|segment| is_in(segment.id))
    };
    let mut lost: Vec<Entry> = view.recent.shared_entries().into_iter().filter(is_lost).collect();
    for slice in view.compact.runs.slices() {
        lost.extend(view.compact.runs.records(&[slice])?.into_iter().flatten().filter(is_lost));
        if lost.len() > expected {
            break;
        }
    }
    if lost.len() != expected || lost.is_empty() {
        return Ok(false);
    }
    let mut gained = Live::default();
    for (hash, from) in lost {
        shared.table.switch(hash, from, Location::NONE);
        shared.pager.cache.discard(hash);
        gained.replace(from, Location::NONE);
    }
    shared.totals.set_live_after(shared.totals.live().plus(gained), &growth);
    // No manifest may have the new sizes with the old checkpoint.
    shared.health.latch(checkpoint::write(copier)).map(|_| true)
}
