//! When to clean, and which segments.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use super::Copier;
use crate::storage::catalog::{Catalog, crowded_sizes};
use crate::storage::format::listing::Listing;
use crate::storage::segment::Segment;
use crate::storage::shared::Shared;

/// How much dead space is let be, in percent of the live data.
#[derive(Clone, Copy)]
pub(super) struct Tolerance {
    /// For records that fill their pages.
    usual: u64,
    /// However much room the records waste on their pages, and when the disk is nearly full. Each
    /// dead byte then costs about ten copied ones.
    least: u64,
}

impl Tolerance {
    pub const MOVER: Self = Self { usual: 50, least: 8 };
    /// Writers clean only when the Mover is dead or outrun. What this leaves of twice the live data
    /// is for page directories, the checkpoint and the copies of the step under way.
    pub const WRITER: Self = Self { usual: 65, least: 12 };
    /// With this footprint or less, the usual tolerance keeps a store within twice its live data.
    const FOOTPRINT_ALLOWED_FOR: u64 = 125;

    /// The dead space to allow now. Records that leave much of their pages empty use up part of the bound on
    /// disk, so less is allowed. Dead records waste as much of their own pages, which lowers it again.
    #[inline]
    fn percent(self, shared: &Shared, catalog: &Catalog) -> u64 {
        match catalog.footprint_percent.load(Ordering::Relaxed) {
            _ if shared.space.is_short() => self.least,
            ..=Self::FOOTPRINT_ALLOWED_FOR => self.usual,
            footprint => {
                let left = (self.usual + Self::FOOTPRINT_ALLOWED_FOR).saturating_sub(footprint);
                (left * 100 / footprint).max(self.least)
            }
        }
    }

    /// Whether there is more dead space than that, with a segment's slack at most.
    #[inline]
    pub fn is_exceeded(self, shared: &Shared, catalog: &Catalog) -> bool {
        let live = shared.totals.live().bytes;
        let allowed = (live + shared.segment_bytes(0) as u64) * self.percent(shared, catalog) / 100;
        // A full disk cannot wait for a share of a large store, which may be more than its whole reserve.
        let most =
            if shared.space.is_short() { shared.segment_bytes(0) as u64 / 2 } else { u64::MAX };
        shared.totals.written() > live + allowed.min(most)
    }

    /// A segment with less than this share to reclaim is not worth copying for its own sake. It is
    /// well under the mean share when the tolerance is exceeded.
    fn min_yield(self, shared: &Shared, catalog: &Catalog) -> f64 {
        let percent = self.percent(shared, catalog).min(Self::MOVER.usual) as f64;
        0.6 * percent / (100.0 + percent)
    }
}

pub(super) struct Candidate {
    pub segment: Arc<Segment>,
    pub listing: Listing,
    pub live: u64,
}

impl Candidate {
    pub fn dead(&self) -> u64 {
        self.listing.tally.puts.saturating_sub(self.live)
    }

    /// The bytes that cleaning would reclaim.
    fn waste_at(&self, horizon: u64) -> u64 {
        let tally = self.listing.tally;
        self.dead() + tally.padding + if tally.newest_seq <= horizon { tally.tombstones } else { 0 }
    }

    /// The same as a share of the segment.
    fn yield_at(&self, horizon: u64) -> f64 {
        self.waste_at(horizon) as f64 / self.listing.tally.total().max(1) as f64
    }
}

/// Every segment that has a commit or a copy, oldest first.
pub(super) fn candidates(copier: &Copier) -> Vec<Candidate> {
    let exclusive = copier.log.exclusive();
    let listings = copier.with_copies(exclusive.listings());
    let candidate = |segment: &Arc<Segment>| {
        let (listing, live) = (*listings.get(&segment.id)?, segment.occupancy.live().bytes);
        Some(Candidate { segment: segment.clone(), listing, live })
    };
    let mut all: Vec<Candidate> =
        copier.shared.table.view().directory.iter().filter_map(candidate).collect();
    all.sort_by_key(|candidate| candidate.listing.id);
    all
}

/// A tombstone up to this commit hides nothing in these segments: an older copy of its key would
/// be a dead record, in a segment born before it.
pub(super) fn horizon<'a>(segments: impl Iterator<Item = &'a Candidate>) -> u64 {
    segments.filter(|it| it.dead() > 0).map(|it| it.listing.born_seq).min().unwrap_or(u64::MAX)
}

fn undamaged(all: &[Candidate]) -> Vec<&Candidate> {
    all.iter().filter(|it| !it.segment.damaged.load(Ordering::Relaxed)).collect()
}

/// The segments to clean next for their dead space.
pub(super) fn sparsest(copier: &Copier, tolerance: Tolerance) -> Vec<u64> {
    /// Segments within this share of the best yield are cleaned in the same step.
    const NEARLY_AS_GOOD: f64 = 0.8;
    let all = candidates(copier);
    let (horizon, mut victims) = (horizon(all.iter()), undamaged(&all));
    let least = tolerance.min_yield(&copier.shared, &copier.catalog);
    let best = victims.iter().map(|it| it.yield_at(horizon)).fold(0.0, f64::max);
    // A busy log always offers a good yield, so that alone would leave tombstones to pile up.
    let waste_at = |horizon| victims.iter().map(|it| it.waste_at(horizon)).sum::<u64>();
    if (best >= least || copier.shared.space.is_short())
        && 2 * waste_at(horizon) >= waste_at(u64::MAX)
    {
        victims.retain(|it| it.yield_at(horizon) >= (best * NEARLY_AS_GOOD).max(least));
        victims.sort_by(|a, b| b.yield_at(horizon).total_cmp(&a.yield_at(horizon)));
    } else {
        // Most dead space is tombstones, which the oldest dead records are holding back.
        victims.retain(|it| it.dead() > 0);
        victims.sort_by_key(|it| it.listing.born_seq);
    }
    one_step_of(&copier.shared, &victims)
}

/// The segments to merge next because there are many small ones.
pub(super) fn smallest(copier: &Copier) -> Vec<u64> {
    let all = candidates(copier);
    let mut victims = undamaged(&all);
    let sizes =
        crowded_sizes(&copier.shared, victims.iter().map(|it| &it.listing)).unwrap_or_default();
    victims.retain(|it| !it.listing.open && sizes.contains(&it.listing.bytes));
    one_step_of(&copier.shared, &victims)
}

/// The first of `victims`, as many as have about one segment's worth to copy.
pub(super) fn one_step_of(shared: &Shared, victims: &[&Candidate]) -> Vec<u64> {
    let (mut ids, mut live) = (Vec::new(), 0);
    for victim in victims {
        live += victim.live + victim.listing.tally.tombstones;
        if !ids.is_empty() && live > shared.segment_bytes(0) as u64 {
            break;
        }
        ids.push(victim.listing.id);
    }
    ids
}
