//! Choosing second copies for a batch's misses, where that takes fewer pages.

use std::sync::Arc;

use super::Cover;
use super::paged::Lacking;
use crate::storage::format::location::Location;
use crate::storage::shared::{CopyFile, Shared};

/// Covers the records with few reads, and points those that come from copies at their pages.
pub(super) fn choose_copies<'f>(
    shared: &Shared,
    cover: &mut Cover,
    files: &'f [Arc<CopyFile>],
    lacking: &mut [Lacking<'f>],
) {
    if files.is_empty() || lacking.len() < 2 {
        return;
    }
    let geometry = &shared.geometry;
    let page_of = |location: Location| location.page(geometry.shift());
    let mut copies = Vec::with_capacity(lacking.len());
    for &Lacking { segment, source: (location, _), .. } in lacking.iter() {
        let mut intact = files.iter().filter(|file| !file.is_damaged());
        let copy =
            intact.find_map(|file| Some((file.place_of(geometry, segment, location)?, &**file)));
        // Pages of copies sort last, so that a tie goes to the record itself.
        cover.add([location].into_iter().chain(copy.map(|it| it.0)).map(page_of));
        copies.push(copy);
    }
    let is_loose = |copy: &(Location, &CopyFile)| copy.0.has(Location::LARGE);
    let wide_reach = (shared.pager.request_bytes() >> geometry.shift()) as u64;
    let reach = if copies.iter().flatten().any(is_loose) { wide_reach } else { 0 };
    cover.solve(shared.pager.reach().max(reach), |record, page| {
        if let Some((copy, file)) = copies[record].filter(|copy| page_of(copy.0) == page) {
            lacking[record].source = (copy, Some(file));
        }
    });
}
