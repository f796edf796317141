//! Counting reads without an atomic addition, which would keep the processor from overlapping one
//! call's cache misses with the next one's.
//!
//! A thread has a lane of counters to itself for as long as it lives, so it adds with a plain load
//! and store. Threads that find all lanes taken share one more, and add atomically.

use std::cell::Cell;
use std::sync::atomic::{AtomicU32, AtomicU64, Ordering};

const OWN_LANES: usize = u32::BITS as usize;
const SHARED_LANE: usize = OWN_LANES;
const NO_LANE: usize = usize::MAX;

/// A bit for each lane that a thread has, in every store of the process.
static TAKEN: AtomicU32 = AtomicU32::new(0);

thread_local! {
    static LANE: Cell<usize> = const { Cell::new(NO_LANE) };
    static LEASE: Lease = const { Lease };
}

/// Gives its thread's lane back when the thread ends.
struct Lease;

impl Drop for Lease {
    fn drop(&mut self) {
        let lane = LANE.replace(SHARED_LANE);
        if lane < OWN_LANES {
            TAKEN.fetch_and(!(1 << lane), Ordering::Release);
        }
    }
}

#[cold]
fn take_lane() -> usize {
    let take_lowest = |taken: u32| Some(taken | taken.checked_add(1)?);
    let lease =
        |_: &Lease| TAKEN.fetch_update(Ordering::Acquire, Ordering::Relaxed, take_lowest).ok();
    let before = LEASE.try_with(lease).ok().flatten();
    LANE.set(before.map_or(SHARED_LANE, |taken| taken.trailing_ones() as usize));
    LANE.get()
}

#[derive(Clone, Copy)]
pub(super) enum Count {
    /// Single gets that found their key: each is a query, a record and a page.
    Gets,
    Queries,
    Records,
    Pages,
    FloorPages,
    CacheMisses,
}

#[derive(Default)]
#[repr(align(128))]
struct Lane([AtomicU64; Count::CacheMisses as usize + 1]);

pub(super) struct ReadCounts([Lane; OWN_LANES + 1]);

impl ReadCounts {
    pub fn new() -> Self {
        Self(std::array::from_fn(|_| Lane::default()))
    }

    #[inline(always)]
    pub fn add<const N: usize>(&self, amounts: [(Count, u64); N]) {
        let lane = Some(LANE.get()).filter(|&lane| lane <= SHARED_LANE).unwrap_or_else(take_lane);
        for (count, amount) in amounts {
            let counter = &self.0[lane].0[count as usize];
            if lane == SHARED_LANE {
                counter.fetch_add(amount, Ordering::Relaxed);
            } else {
                counter.store(counter.load(Ordering::Relaxed) + amount, Ordering::Relaxed);
            }
        }
    }

    pub fn sum(&self, count: Count) -> u64 {
        self.0.iter().map(|lane| lane.0[count as usize].load(Ordering::Relaxed)).sum()
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Barrier;

    use super::*;

    #[test]
    fn no_count_is_lost_among_more_threads_than_lanes_or_when_a_lane_changes_hands() {
        let (counts, threads) = (ReadCounts::new(), 2 * OWN_LANES);
        for _ in 0..2 {
            let all_have_lanes = Barrier::new(threads);
            std::thread::scope(|scope| {
                for _ in 0..threads {
                    scope.spawn(|| {
                        counts.add([(Count::Queries, 1)]);
                        all_have_lanes.wait();
                        (0..20_000).for_each(|_| counts.add([(Count::Pages, 3)]));
                    });
                }
            });
        }
        let expected = [1, 60_000].map(|each| 2 * threads as u64 * each);
        assert_eq!([Count::Queries, Count::Pages].map(|it| counts.sum(it)), expected);
    }
}
