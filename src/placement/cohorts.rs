//! The fast tier: scattered records that are read together for the second time are packed at once.
//!
//! A cohort is the part of a query that one earlier query also read. Packing that earlier query is a plan
//! which has not seen the present one, so what it would have saved here is a fair test of the move.

use super::config::Geometry;
use super::log::Log;
use super::plan::Packer;
use super::records::Records;
use super::warm::Touch;
use super::{GroupedQuery, Layout, Plan};

/// The pages that a cohort must save on each read. Smaller gains are left to refinement.
pub(super) const MIN_SAVING: u32 = 6;
/// Stray reads in a row after which a record's page is taken to be of no use to it.
pub(super) const PROTECTION: u8 = 4;
/// A plan is closed once it has this many records, which bounds a slice of work.
const PLAN_RECORDS: usize = 1 << 15;

struct Cohort {
    group: usize,
    /// Slots, and the time before which their records must have been born.
    slots: Vec<u32>,
    time: u32,
}

pub(super) struct Cohorts {
    geometry: Geometry,
    waiting: Vec<Cohort>,
}

impl Cohorts {
    pub fn new(geometry: Geometry) -> Self {
        Self { geometry, waiting: Vec::new() }
    }

    /// Queues the query's cohorts that pay, and takes their records out of `allowance`.
    /// Returns the total size of the loose records that were left where they are.
    pub fn observe(
        &mut self,
        grouped: &GroupedQuery,
        now: u32,
        records: &mut Records,
        log: &Log,
        allowance: &mut f64,
    ) -> u64 {
        let mut loose = Vec::new();
        for touch in &grouped.query.touches {
            let record = &mut records[touch.slot];
            record.protection =
                if touch.stray { record.protection.saturating_sub(1) } else { PROTECTION };
            if record.protection == 0 && !record.queued {
                loose.push((record.last_read, touch));
            }
            record.last_read = now;
        }
        if let Some(group) = grouped.group {
            let slots = self.paying(&mut loose, records, log);
            if !slots.is_empty() && slots.len() as f64 <= *allowance {
                *allowance -= slots.len() as f64;
                slots.iter().for_each(|&slot| records[slot].queued = true);
                self.waiting.push(Cohort { group, slots, time: now });
            }
        }
        loose
            .iter()
            .filter(|(_, touch)| !records[touch.slot].queued)
            .map(|(_, touch)| u64::from(touch.size))
            .sum()
    }

    fn paying(&self, loose: &mut [(u32, &Touch)], records: &Records, log: &Log) -> Vec<u32> {
        let size_of = |part: &[(u32, &Touch)]| {
            part.iter().map(|(_, touch)| u64::from(touch.size)).sum::<u64>()
        };
        loose.sort_unstable_by_key(|(last_read, touch)| (*last_read, touch.page, touch.slot));
        let mut slots = Vec::new();
        let mut repeated = 0;
        for cohort in loose.chunk_by(|a, b| a.0 == b.0) {
            let Some(earlier) = log.get(cohort[0].0) else { continue };
            let (size, earlier_size) = (size_of(cohort), u64::from(earlier.loose_size));
            let scattered = cohort.chunk_by(|a, b| a.1.page == b.1.page).count() as u32;
            let packed = self.geometry.pages(earlier_size.max(size));
            if scattered < packed + MIN_SAVING.max(packed / 2) {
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
        slots
    }

    /// Packs waiting cohorts, with those of one group side by side and each in Z-order.
    pub fn plan(&mut self, records: &mut Records, layout: &dyn Layout) -> Option<Plan> {
        self.waiting.sort_by_key(|cohort| cohort.group);
        let mut packer = Packer::new(self.geometry.capacity);
        let mut planned = 0;
        while planned < PLAN_RECORDS
            && let Some(Cohort { mut slots, time, .. }) = self.waiting.pop()
        {
            planned += slots.len();
            slots.retain(|&slot| records[slot].born <= time);
            for &slot in &slots {
                records[slot].queued = false;
                records[slot].protection = PROTECTION;
            }
            // Samples can be older than the last move, so ask the page table whether there is still a gain.
            let mut pages = Vec::with_capacity(slots.len());
            slots.retain(|&slot| {
                layout.page_of(records[slot].hash).inspect(|&page| pages.push(page)).is_some()
            });
            pages.sort_unstable();
            pages.dedup();
            let size = slots.iter().map(|&slot| u64::from(records[slot].size)).sum();
            let packed = self.geometry.pages(size);
            if pages.len() as u32 <= packed + packed / 4 + 1 {
                continue;
            }
            slots.sort_by_cached_key(|&slot| {
                std::cmp::Reverse((records.z_value(slot), records[slot].last_read))
            });
            packer.align(size);
            slots.iter().for_each(|&slot| packer.push(records[slot].hash, records[slot].size));
        }
        packer.finish()
    }

    pub fn is_empty(&self) -> bool {
        self.waiting.is_empty()
    }
}
