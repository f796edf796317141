//! Measures what moving on a miss saves, without moving anything.
//!
//! Now and then a page that the first tier could write is only imagined: its records stay where they
//! are. When each of them is next missed, the trial compares its share of the real fetch with its share
//! of a fetch of the imagined page. So a layout that is already good is never disturbed to find that out.

use std::collections::VecDeque;

use foldhash::HashMap;

use super::window::{Cell, Visit, Window};
use crate::storage::Address;

/// The most records on trial. They fill a hash table of 4,096 places.
const MOST_RECORDS: usize = 3500;
/// A small budget has a record on trial for each this many of its bytes.
const BUDGET_BYTES_A_RECORD: usize = 3072;
const LEAST_RECORDS: usize = 256;
const BYTES_A_RECORD: usize = 16;
/// The trial takes at most one page in this many that would have been written.
const LEAST_GAP: f32 = 16.0;
/// The gap between its pages grows or shrinks by this factor for each page that leaves it, until about
/// a third of their records come back in time. So it covers any number of warm records.
const GAP_STEP: f32 = 1.05;
const MOST_GAP: f32 = (1 << 16) as f32;
/// A gain is the mean of about this many returns.
const REMEMBERED_RETURNS: f32 = 1024.0;
/// It starts as this many returns that gained nothing.
const DOUBTING_RETURNS: f32 = 48.0;
/// The test for a pattern covers about this many misses of records on trial.
const REMEMBERED_MISSES: f32 = 65_536.0;
/// Records have company if they share fetches this many times as often as by chance, and by this many
/// standard deviations. In a small store, keys that are drawn at random reach about 1.2.
const PATTERN_RATIO: f32 = 1.35;
const PATTERN_DEVIATIONS: f32 = 4.0;
/// If more than this share of a record's company is in other queries, their boundaries mean little.
const SPANNING_SHARE: f32 = 0.25;

#[derive(Clone, Copy)]
struct Member {
    page: u16,
    is_clustered: bool,
    has_returned: bool,
}

/// A miss of a record on trial, or of another.
#[derive(Clone, Copy)]
pub(super) struct Sighting(Option<(u32, Member)>);

impl Sighting {
    /// If this is the record's first return, whether it was on a clustered page.
    pub fn returned(self) -> Option<bool> {
        self.0.filter(|(_, member)| !member.has_returned).map(|(_, member)| member.is_clustered)
    }
}

#[derive(Clone, Copy, Default)]
struct Evidence {
    returns: f32,
    /// Their shares of real fetches, less their shares of imagined ones.
    saved: f32,
    /// The most that one imagined fetch has added to that.
    most_saved_at_once: f32,
}

impl Evidence {
    fn fade(&mut self, share: f32) {
        for sum in [&mut self.returns, &mut self.saved, &mut self.most_saved_at_once] {
            *sum *= 1.0 - share;
        }
    }
}

pub(super) struct Trial {
    /// By the low half of their hashes.
    members: HashMap<u32, Member>,
    /// The members of each page, oldest first. The newest is page `newest_page`.
    pages: VecDeque<Box<[u32]>>,
    newest_page: u16,
    records: usize,
    most_records: usize,
    gap: f32,
    pages_passed: f32,
    /// For records that tuning has not placed, and for those that it has.
    evidence: [Evidence; 2],
    /// The misses that shared a fetch on imagined pages, and on shuffled ones.
    shared: [f32; 2],
    /// Those of them that shared a fetch of an earlier query.
    shared_later: [f32; 2],
}

impl Trial {
    pub fn new(budget_bytes: usize) -> Self {
        let (members, pages, newest_page, records, pages_passed, evidence, shared, shared_later) =
            Default::default();
        let most_records =
            (budget_bytes / BUDGET_BYTES_A_RECORD).clamp(LEAST_RECORDS, MOST_RECORDS);
        Self {
            members,
            pages,
            newest_page,
            records,
            most_records,
            gap: LEAST_GAP,
            pages_passed,
            evidence,
            shared,
            shared_later,
        }
    }

    /// The reads that moving a record of this kind saves each time that it is missed again.
    pub fn gain(&self, is_clustered: bool) -> f32 {
        let Evidence { returns, saved, most_saved_at_once } =
            self.evidence[usize::from(is_clustered)];
        // One page proves nothing, since it may hold the only records that keep company.
        (saved - most_saved_at_once) / (returns + DOUBTING_RETURNS)
    }

    /// Whether records that were missed together are missed together again more often than by chance.
    pub fn shows_a_pattern(&self) -> bool {
        let [imagined, shuffled] = self.shared;
        imagined > PATTERN_RATIO * shuffled
            && (imagined - shuffled).powi(2) > PATTERN_DEVIATIONS.powi(2) * (imagined + shuffled)
    }

    /// Whether much of that company is in other queries, as it all is for lone gets.
    pub fn pattern_spans_queries(&self) -> bool {
        let beyond_chance = |[imagined, shuffled]: [f32; 2]| imagined - shuffled;
        beyond_chance(self.shared_later) > SPANNING_SHARE * beyond_chance(self.shared)
    }

    /// Clustered pages have been laid out anew, so what was found of the old ones no longer holds.
    pub fn forget_clustered(&mut self) {
        self.evidence[1] = Evidence::default();
        self.members.values_mut().for_each(|member| member.has_returned = true);
    }

    /// Asked for each page that could be written. Until something moves, taking one costs nothing.
    pub fn wants_page(&mut self, is_moving: bool) -> bool {
        self.pages_passed += 1.0;
        self.pages_passed >= self.gap || (!is_moving && self.records < self.most_records)
    }

    pub fn enrol(&mut self, page: impl Iterator<Item = Address>) {
        (self.pages_passed, self.newest_page) = (0.0, self.newest_page.wrapping_add(1));
        let page: Vec<Address> = page.collect();
        while self.records >= self.most_records {
            self.dismiss_oldest();
        }
        for address in &page {
            let member = Member {
                page: self.newest_page,
                is_clustered: address.is_clustered(),
                has_returned: false,
            };
            self.members.insert(address.hash as u32, member);
        }
        self.records += page.len();
        self.pages.push_back(page.iter().map(|address| address.hash as u32).collect());
    }

    fn dismiss_oldest(&mut self) {
        let number = self.newest_page.wrapping_sub(self.pages.len() as u16);
        let page = self.pages.pop_front().unwrap_or_default();
        let mut absent = 0;
        for tag in &page {
            // A record that has joined a later page has come back.
            if self.members.get(tag).is_some_and(|member| member.page == number) {
                absent += usize::from(
                    self.members.remove(tag).is_some_and(|member| !member.has_returned),
                );
            }
        }
        self.records -= page.len();
        let step = if 3 * absent > 2 * page.len() { GAP_STEP } else { GAP_STEP.recip() };
        self.gap = (self.gap * step).clamp(LEAST_GAP, MOST_GAP);
        // Where nothing comes back any more, old evidence must not last for ever.
        let share = absent as f32 / self.most_records as f32;
        self.evidence.iter_mut().for_each(|evidence| evidence.fade(share.min(1.0)));
    }

    #[inline]
    pub fn note_miss(&mut self, hash: u64) -> Sighting {
        let member = self.members.get_mut(&(hash as u32));
        Sighting(member.map(|member| {
            (hash as u32, std::mem::replace(member, Member { has_returned: true, ..*member }))
        }))
    }

    /// Makes the fetches that a miss would have taken had the record been moved.
    #[inline]
    pub fn follow(&mut self, sighting: Sighting, window: &mut Window) {
        let Some((tag, member)) = sighting.0 else { return };
        if let Some(is_clustered) = sighting.returned() {
            let evidence = &mut self.evidence[usize::from(is_clustered)];
            evidence.fade(REMEMBERED_RETURNS.recip());
            evidence.returns += 1.0;
        }
        let shuffled = Cell::shuffled((tag as usize % self.pages.len().max(1)) as u16);
        let has_shared = [
            window.imagine(Cell::imagined(member.page), sighting.returned()),
            window.imagine(shuffled, None),
        ];
        for (at, is_earlier) in has_shared.into_iter().enumerate() {
            self.shared[at] +=
                f32::from(is_earlier.is_some()) - self.shared[at] / REMEMBERED_MISSES;
            self.shared_later[at] +=
                f32::from(is_earlier == Some(true)) - self.shared_later[at] / REMEMBERED_MISSES;
        }
    }

    /// Charges the returns that a visit has served their shares of it. A real fetch that has served any
    /// other record would have been made without them, so moving them saves none of it.
    #[inline]
    pub fn note_cost(&mut self, visit: &Visit) {
        let returns = u32::from(visit.returns[0]) + u32::from(visit.returns[1]);
        if returns == 0 || (visit.cell.is_real() && returns < visit.served) {
            return;
        }
        let share = if visit.cell.is_real() { 1.0 } else { -1.0 } / visit.served as f32;
        for (evidence, returns) in self.evidence.iter_mut().zip(visit.returns.map(f32::from)) {
            evidence.saved += share * returns;
            if !visit.cell.is_real() {
                evidence.most_saved_at_once = evidence.most_saved_at_once.max(returns - 1.0);
            }
        }
    }

    pub fn memory_bytes(&self) -> usize {
        self.records * BYTES_A_RECORD
    }
}
