//! The two runs that a verdict compares, and what their figures show.

use super::Start;
use crate::Placement;
use crate::workload::report::setting::Setting;
use crate::workload::{Order, StepReport, Summary};

/// Two timings, or two counts of reads, that are nearer than this ratio count as equal.
pub const CLEAR_RATIO: f64 = 1.15;
/// With fewer queries, the mean of the second half is mostly noise.
pub const MIN_QUERIES: u64 = 200;
/// A live run that is shorter than this may end before tuning has had its turn.
const MIN_LIVE_SECONDS: f64 = 5.0;
/// The data counts as cached if no more than this share of the pages read came from the device.
const CACHED_MISS_SHARE: f64 = 0.02;

/// `Static` at its best, and the placement that is judged against it.
#[derive(Clone, Copy)]
pub struct Pair<'a> {
    pub placement: Placement,
    pub moved: &'a StepReport,
    pub fixed: &'a StepReport,
    /// `fixed` ran with pages of the default size, and `moved` with another.
    pub has_default_pages: bool,
    /// A query's requests under `Static`, with whichever size of page made fewer.
    pub fewest_static_requests: f64,
    pub order: Option<Order>,
    pub setting: &'a Setting,
}

fn is_clearly_less(less: f64, more: f64) -> bool {
    less * CLEAR_RATIO < more
}

impl<'a> Pair<'a> {
    pub fn of(start: &Start<'a>, order: Option<Order>, setting: &'a Setting) -> Option<Self> {
        let own = start.step.of(Placement::Static)?;
        let usual = start.default_pages.as_ref().and_then(|step| step.of(Placement::Static));
        let usual = usual.filter(|_| !is_cached(own, setting));
        let faster = usual.filter(|usual| usual.steady.mean_us < own.steady.mean_us);
        let requests = |run: &StepReport| run.steady.all_requests_per_query;
        let pair = |&(placement, moved): &(Placement, &'a StepReport)| Self {
            placement,
            moved,
            fixed: faster.unwrap_or(own),
            has_default_pages: faster.is_some(),
            fewest_static_requests: usual.map_or(f64::INFINITY, requests).min(requests(own)),
            order,
            setting,
        };
        let moving =
            start.step.runs.iter().filter(|(placement, _)| *placement != Placement::Static);
        let mut pairs: Vec<Self> = moving.map(pair).collect();
        // The default placement is the one that a user will run, so another must beat it clearly.
        pairs.sort_by_key(|pair| pair.placement != Placement::default());
        pairs.into_iter().reduce(|best, other| {
            let rivals = Self { fixed: best.moved, has_default_pages: false, ..other };
            if rivals.is_faster() && other.is_faster() { other } else { best }
        })
    }

    pub fn is_cached(&self) -> bool {
        !self.has_default_pages && is_cached(self.fixed, self.setting)
    }

    /// The pages that a query reads from the device, or if there are none, those that it lies on.
    pub fn pages(&self, run: &StepReport) -> f64 {
        if self.is_cached() {
            run.steady.pages_per_query
        } else {
            run.steady.cache_misses_per_query
        }
    }

    /// Records that cannot share a page still take fewer requests if they lie side by side.
    pub fn reads_less(&self) -> bool {
        let has_less = |figure: fn(&Summary) -> f64| {
            is_clearly_less(figure(&self.moved.steady), figure(&self.fixed.steady))
        };
        match self.is_cached() {
            true => has_less(|it| it.pages_per_query),
            false => {
                has_less(|it| it.bytes_read_per_query)
                    || has_less(|it| it.device_requests_per_query)
            }
        }
    }

    pub fn is_faster(&self) -> bool {
        let (moved, fixed) = (&self.moved.steady, &self.fixed.steady);
        // One stall of the baseline moves its mean but not its median.
        self.reads_less()
            && is_clearly_less(moved.mean_us, fixed.mean_us)
            && (moved.p50_us < fixed.p50_us || !self.is_cached())
    }

    pub fn is_slower(&self) -> bool {
        let (moved, fixed) = (self.moved.steady.mean_us, self.fixed.steady.mean_us);
        fixed > 0.0 && is_clearly_less(fixed, moved)
    }

    /// Lone gets count a page each, wherever their records lie.
    fn has_page_counts(&self) -> bool {
        !self.fixed.singly
    }

    pub fn has_large_values(&self) -> bool {
        let keys = self.fixed.records_read as f64 / self.fixed.queries.max(1) as f64;
        let floor = self.fixed.all.floor_pages_per_query;
        self.has_page_counts() && keys >= 2.0 && !is_clearly_less(floor, keys)
    }

    /// Even records that lie side by side often straddle one more page than they fill.
    pub fn is_at_floor(&self) -> bool {
        let Summary { pages_per_query: pages, floor_pages_per_query: floor, .. } =
            self.fixed.steady;
        let keys = self.fixed.records_read as f64 / self.fixed.queries.max(1) as f64;
        let straddled = if keys > 2.0 * (floor + 1.0) { 1.0 } else { 0.0 };
        self.has_page_counts()
            && !self.has_large_values()
            && pages < (CLEAR_RATIO * floor).max(floor + straddled)
    }

    /// Whether this start, with no moves, is far better than a shuffled one, and tuning that one
    /// gets no further.
    pub fn starts_ahead_of(&self, shuffled: &Self) -> bool {
        let own = self.pages(self.fixed);
        is_clearly_less(own, self.pages(shuffled.fixed))
            && !is_clearly_less(self.pages(shuffled.moved), own)
    }

    pub fn is_short(&self) -> bool {
        self.moved.queries < MIN_QUERIES
    }

    /// A live run asks as fast as it can.
    pub fn is_hurried(&self) -> bool {
        let run = self.moved;
        let has_room = run.steady.pages_per_query > 1.5 * run.steady.floor_pages_per_query;
        run.settle_every.is_none()
            && (run.samples_dropped * 10 > run.queries || run.seconds < MIN_LIVE_SECONDS)
            && (has_room || !self.has_page_counts())
    }
}

fn is_cached(run: &StepReport, setting: &Setting) -> bool {
    let Summary { cache_misses_per_query, pages_per_query, .. } = run.steady;
    !setting.on_disk || cache_misses_per_query <= CACHED_MISS_SHARE * pages_per_query
}
