//! The fast tier: scattered records that are read together for the second time are packed at once.
//!
//! A cohort is the part of a query that one earlier query also read. Packing that earlier query is
//! a plan which has not seen the present one, so what it would have saved here is a fair test of
//! the move. While such tests keep passing, a new query is packed without one.

use std::cmp::Reverse;

use foldhash::HashSet;

use super::credit::FirstSightCredit;
use super::recent::RecentQueries;
use super::records::WarmRows;
use crate::placement::admission::WarmRecord;
use crate::placement::config::PageShape;
use crate::placement::plan::Packer;
use crate::placement::{GroupedQuery, Layout, Plan};

/// The pages that a cohort must save on each read. Smaller gains are left to refinement.
pub(super) const MIN_SAVING: u32 = 6;
/// Wasted page reads in a row after which a record's place is taken to be of no use to it.
pub(super) const PROTECTION: u8 = 4;
/// A query is far from its floor above this many times that.
const FAR: u32 = 4;
/// A plan is closed once it has this many records, which bounds a slice of work.
const PLAN_RECORDS: usize = 1 << 15;

fn pays(scattered_pages: u32, packed_pages: u32) -> bool {
    scattered_pages >= packed_pages + MIN_SAVING.max(packed_pages / 2)
}

struct Cohort {
    group: Option<usize>,
    /// Slots, and the time before which their records must have been born.
    slots: Vec<u32>,
    time: u32,
    repeated: Vec<(u64, u32)>,
}

impl Cohort {
    fn len(&self) -> usize {
        self.slots.len() + self.repeated.len()
    }

    /// The hashes and sizes of its records, with the warm ones in Z-order.
    fn into_members(mut self, records: &mut WarmRows) -> Vec<(u64, u32)> {
        self.slots.retain(|&slot| records[slot].born <= self.time);
        self.slots
            .sort_by_cached_key(|&slot| Reverse((records.z_value(slot), records[slot].last_read)));
        let warm = self.slots.iter().map(|&slot| {
            let record = &mut records[slot];
            (record.queued, record.protection) = (false, PROTECTION);
            (record.hash, record.size)
        });
        warm.chain(self.repeated).collect()
    }
}

/// What the fast tier made of one query.
pub(in crate::placement) struct Found {
    /// The pages that it would have saved had every earlier query been packed.
    pub saving: u32,
    /// The records that now wait to be moved.
    pub queued: usize,
    /// The total size of the records that were free to move and were left where they are.
    pub loose_size: u64,
}

pub(in crate::placement) struct Cohorts {
    geometry: PageShape,
    waiting: Vec<Cohort>,
    /// Bounded by the number of warm records, however long tuning is paused.
    waiting_records: usize,
    credit: FirstSightCredit,
}

impl Cohorts {
    pub fn new(geometry: PageShape) -> Self {
        Self {
            geometry,
            waiting: Vec::new(),
            waiting_records: 0,
            credit: FirstSightCredit::default(),
        }
    }

    /// Queues the query's cohorts that pay, unless they have more records than `allowance` gives. That is
    /// told [`Found::saving`].
    pub fn observe(
        &mut self,
        grouped: &GroupedQuery,
        now: u32,
        records: &mut WarmRows,
        recent: &RecentQueries,
        allowance: impl FnOnce(u32) -> f64,
    ) -> Found {
        let (mut loose, mut vindicated) = (Vec::new(), 0);
        // A few companions in a query that is served well on the whole are what refinement
        // arranges for records that several clusters share. That must not be undone.
        let badly_served = grouped.query.badly_served;
        let far_from_floor = grouped.query.pages > grouped.query.floor.saturating_mul(FAR);
        for touch in &grouped.query.touches {
            let record = &mut records[touch.slot];
            // A record whose page has never been of use has no arrangement to keep.
            let is_exposed = badly_served || (far_from_floor && record.protection == 0);
            let wasted = touch.alone || (touch.stray && is_exposed);
            if !record.queued && std::mem::take(&mut record.on_trust) {
                vindicated += usize::from(!wasted);
            }
            // The place that a record was given for queries of long ago is no reason to leave it there.
            if badly_served && touch.alone && recent.get(record.last_read).is_none() {
                (record.last_read, record.protection) = (0, 0);
            }
            record.protection =
                if wasted { record.protection.saturating_sub(1) } else { PROTECTION };
            if record.protection == 0 && !record.queued {
                loose.push((record.last_read, touch));
            }
            record.last_read = now;
        }
        let (mut slots, saving) = self.paying(&mut loose, records, recent);
        self.credit.came_back(vindicated + slots.len());
        if slots.is_empty() {
            slots = self.trusted(&loose, records);
        }
        let cohort = Cohort {
            group: grouped.group,
            slots,
            time: now,
            repeated: grouped.query.repeated.clone(),
        };
        let (mut queued, allowance) = (0, allowance(saving));
        if cohort.len() > 0
            && cohort.len() as f64 <= allowance
            && self.waiting_records < 2 * records.rows.len()
        {
            queued = cohort.len();
            self.waiting_records += queued;
            cohort.slots.iter().for_each(|&slot| records[slot].queued = true);
            self.waiting.push(cohort);
        }
        let left = loose.iter().filter(|(_, touch)| !records[touch.slot].queued);
        Found { saving, queued, loose_size: left.map(|(_, touch)| u64::from(touch.size)).sum() }
    }

    /// The slots to move, and the pages saved by all cohorts, however small.
    fn paying(
        &self,
        loose: &mut [(u32, &WarmRecord)],
        records: &WarmRows,
        recent: &RecentQueries,
    ) -> (Vec<u32>, u32) {
        let size_of = |part: &[(u32, &WarmRecord)]| {
            part.iter().map(|(_, touch)| u64::from(touch.size)).sum::<u64>()
        };
        loose.sort_unstable_by_key(|(last_read, touch)| (*last_read, touch.page, touch.slot));
        let mut slots = Vec::new();
        let (mut repeated, mut saving) = (0, 0);
        for cohort in loose.chunk_by(|a, b| a.0 == b.0) {
            let Some(earlier) = recent.get(cohort[0].0) else { continue };
            let (size, earlier_size) = (size_of(cohort), u64::from(earlier.loose_size));
            let scattered = cohort.chunk_by(|a, b| a.1.page == b.1.page).count() as u32;
            let packed = self.geometry.pages(earlier_size.max(size));
            saving += scattered.saturating_sub(packed);
            if !pays(scattered, packed) {
                continue;
            }
            repeated += cohort.len();
            slots.extend(cohort.iter().map(|(_, touch)| touch.slot));
            // Where most of a query came back, the rest of it probably belongs to the same cluster.
            if 2 * size > earlier_size {
                slots.extend(earlier.slots.iter().filter(|&&slot| {
                    let record = &records[slot];
                    record.last_read == earlier.time && record.protection == 0 && !record.queued
                }));
            }
        }
        if 2 * repeated > loose.len() {
            slots.extend(loose.iter().map(|(_, touch)| touch.slot));
            slots.sort_unstable();
            slots.dedup();
        }
        (slots, saving)
    }

    /// The slots to move before any query has come back for them.
    fn trusted(&mut self, loose: &[(u32, &WarmRecord)], records: &mut WarmRows) -> Vec<u32> {
        // They are sorted by their last read, which is 0 for a new record, and then by page.
        let new = &loose[..loose.partition_point(|(last_read, _)| *last_read == 0)];
        let scattered = new.chunk_by(|a, b| a.1.page == b.1.page).count() as u32;
        let size = new.iter().map(|(_, touch)| u64::from(touch.size)).sum();
        if !pays(scattered, self.geometry.pages(size)) || !self.credit.spend(new.len()) {
            return Vec::new();
        }
        new.iter().for_each(|(_, touch)| records[touch.slot].on_trust = true);
        new.iter().map(|(_, touch)| touch.slot).collect()
    }

    /// Packs waiting cohorts, with those of one group side by side.
    pub fn plan(&mut self, records: &mut WarmRows, layout: &dyn Layout) -> Option<Plan> {
        self.waiting.sort_by_key(|cohort| cohort.group);
        let mut packer = Packer::new(self.geometry.capacity);
        let (mut planned, mut taken) = (0, HashSet::default());
        while planned < PLAN_RECORDS
            && let Some(cohort) = self.waiting.pop()
        {
            planned += cohort.len();
            self.waiting_records -= cohort.len();
            // Samples can be older than the last move, so ask the page table whether there is still
            // a gain.
            let mut members = cohort.into_members(records);
            // A cold record has no row in which to mark it as queued, so it may be here twice.
            members.retain(|member| taken.insert(member.0));
            let places =
                layout.places_of(&members.iter().map(|member| member.0).collect::<Vec<_>>());
            let mut pages: Vec<u64> = places.iter().flatten().map(|place| place.page).collect();
            let mut places = places.into_iter();
            members.retain(|_| places.next().flatten().is_some());
            pages.sort_unstable();
            pages.dedup();
            let size = members.iter().map(|member| u64::from(member.1)).sum();
            if pages.len() as u32 > self.geometry.pages(size) * 3 / 2 + 1 {
                packer.align(size);
                members.into_iter().for_each(|(record, size)| packer.push(record, size));
            }
        }
        packer.finish()
    }

    pub fn memory_bytes(&self) -> usize {
        self.waiting_records * size_of::<(u64, u32)>()
    }

    pub fn is_empty(&self) -> bool {
        self.waiting.is_empty()
    }
}
