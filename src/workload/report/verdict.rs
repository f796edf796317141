//! Says whether moving records made queries faster, by how much, and at what cost.
//!
//! Only time can earn a yes. Page counts explain an answer, and guard against timing noise: with
//! no fewer reads, a shorter time is chance.

use super::memory::MemoryLimit;
use super::setting::Setting;
use super::units::{bytes, count, number};
use super::{Comparison, StepReport};
use crate::Placement;

/// Two timings, or two counts of reads, that are nearer than this ratio count as equal.
const CLEAR_RATIO: f64 = 1.15;
/// With fewer queries, the mean of the second half is mostly noise.
const MIN_QUERIES: u64 = 200;
/// A live run that is shorter than this may end before tuning has had its turn.
const MIN_LIVE_SECONDS: f64 = 5.0;
/// The data counts as cached if no more than this share of the pages read came from the device.
const CACHED_MISS_SHARE: f64 = 0.02;
/// With fewer records to a page than this, no layout saves a clear share of the pages.
const MIN_RECORDS_A_PAGE: f64 = CLEAR_RATIO;

/// The share of the data that memory holds in the run that the verdict suggests.
const SCARCE_MEMORY_SHARE: f64 = 0.1;

/// `Static`, and the placement that is judged against it.
struct Pair<'a> {
    placement: Placement,
    moved: &'a StepReport,
    fixed: &'a StepReport,
    setting: &'a Setting,
}

/// Paragraphs, one a line. A line that starts with a space is a command.
pub fn verdict(step: &Comparison, shuffled: Option<&Comparison>, setting: &Setting) -> String {
    let mut runs = step.runs.iter().chain(shuffled.iter().flat_map(|step| &step.runs));
    if runs.any(|(_, run)| run.wrong_values > 0) {
        return "Verdict: none, because some values were wrong.".to_owned();
    }
    let Some(pair) = Pair::of(step, setting) else {
        let both = setting.advise(&[("--placement", "static,adaptive")]);
        return format!(
            "Verdict: none, because it takes static and another placement to compare.{both}"
        );
    };
    let shuffled = shuffled.and_then(|step| Pair::of(step, setting));
    let mut lines = vec![format!("Verdict: {}", pair.finding()), pair.cost()];
    lines.extend(shuffled.as_ref().map(|pair| {
        format!("From a shuffled start (--order shuffled): {} {}", pair.finding(), pair.cost())
    }));
    lines.push(setting.assumptions(pair.moved, pair.fixed));
    lines.extend(shuffled.as_ref().and_then(Pair::better_test).or_else(|| pair.better_test()));
    lines.join("\n")
}

impl<'a> Pair<'a> {
    fn of(step: &Comparison<'a>, setting: &'a Setting) -> Option<Self> {
        let run = |wanted: Placement| step.runs.iter().find(|(placement, _)| *placement == wanted);
        let &(_, fixed) = run(Placement::Static)?;
        let moving = step.runs.iter().filter(|(placement, _)| *placement != Placement::Static);
        let mut pairs: Vec<Self> =
            moving.map(|&(placement, moved)| Self { placement, moved, fixed, setting }).collect();
        // The default placement is the one that a user will run, so another must beat it clearly.
        pairs.sort_by_key(|pair| pair.placement != Placement::default());
        pairs.into_iter().reduce(|best, other| {
            let rivals = Self { fixed: best.moved, ..other };
            if rivals.is_faster() && other.is_faster() { other } else { best }
        })
    }

    fn is_cached(&self) -> bool {
        let fixed = &self.fixed.steady;
        !self.setting.on_disk
            || fixed.cache_misses_per_query <= CACHED_MISS_SHARE * fixed.pages_per_query
    }

    /// Device reads, or pages where there are none.
    fn reads_less(&self) -> bool {
        let reads = |run: &StepReport| match self.is_cached() {
            true => run.steady.pages_per_query,
            false => run.steady.cache_misses_per_query,
        };
        reads(self.moved) * CLEAR_RATIO < reads(self.fixed)
    }

    fn is_faster(&self) -> bool {
        let (moved, fixed) = (&self.moved.steady, &self.fixed.steady);
        // One stall of the baseline moves its mean but not its median.
        self.reads_less()
            && moved.mean_us * CLEAR_RATIO < fixed.mean_us
            && (moved.p50_us < fixed.p50_us || !self.is_cached())
    }

    fn has_large_values(&self) -> bool {
        let keys = self.fixed.records_read as f64 / self.fixed.queries.max(1) as f64;
        keys >= 2.0 && keys < MIN_RECORDS_A_PAGE * self.fixed.all.floor_pages_per_query
    }

    fn is_at_floor(&self) -> bool {
        self.fixed.steady.pages_per_query < CLEAR_RATIO * self.fixed.steady.floor_pages_per_query
    }

    fn is_short(&self) -> bool {
        self.moved.queries < MIN_QUERIES
    }

    /// A live run asks as fast as it can.
    fn is_hurried(&self) -> bool {
        let run = self.moved;
        run.settle_every.is_none()
            && (run.samples_dropped * 10 > run.queries || run.seconds < MIN_LIVE_SECONDS)
            && run.steady.pages_per_query > 1.5 * run.steady.floor_pages_per_query
    }

    fn finding(&self) -> String {
        let (moved, fixed) = (&self.moved.steady, &self.fixed.steady);
        let answer = match (self.is_faster(), self.is_short()) {
            (true, true) => "the run is too short to tell.".to_owned(),
            (true, false) => format!("yes, {:.1} times as fast.", fixed.mean_us / moved.mean_us),
            (false, _) => format!("no. {}", self.reason()),
        };
        let slower = match moved.mean_us / fixed.mean_us {
            ratio if ratio > CLEAR_RATIO && ratio.is_finite() => {
                format!(" ({:.0}% longer)", (ratio - 1.0) * 100.0)
            }
            _ => String::new(),
        };
        let reads = match self.is_cached() {
            true => "The data fits in memory, so there were no device reads to save.".to_owned(),
            false => format!(
                "It made {} device reads against {}.",
                number(moved.cache_misses_per_query),
                number(fixed.cache_misses_per_query)
            ),
        };
        format!(
            "{answer} A query took {} µs with {}{slower} and {} µs with static. {reads}",
            number(moved.mean_us),
            self.placement,
            number(fixed.mean_us)
        )
    }

    /// Why it is not faster.
    fn reason(&self) -> String {
        let (moved, fixed) = (self.moved.steady.pages_per_query, self.fixed.steady.pages_per_query);
        let (moved, fixed) = (number(moved), number(fixed));
        if self.has_large_values() {
            "The values are too large to share a page, so there is nothing to gain.".to_owned()
        } else if self.is_at_floor() {
            let floor = number(self.fixed.steady.floor_pages_per_query);
            format!(
                "There is nothing to gain: with no moves a query lies on {fixed} pages, and the \
                 fewest possible is {floor}."
            )
        } else if self.is_short() {
            "The run shows no gain, and is too short to tell whether one would come.".to_owned()
        } else if self.reads_less() {
            format!(
                "A query's records came to lie on {moved} pages instead of {fixed}, but with no clear \
                 gain in time."
            )
        } else if self.is_hurried() {
            "Either the queries have no pattern, or the run was too short for tuning to use it."
                .to_owned()
        } else {
            "Tuning found no pattern that pays: moves help only if the same records are read \
             together again."
                .to_owned()
        }
    }

    fn cost(&self) -> String {
        let (moved, fixed) = (self.moved, self.fixed);
        let work = format!(
            "Cost: tuning was busy for {} s, moved {} records and wrote {}.",
            number(moved.tune_seconds),
            count(moved.records_moved),
            bytes(moved.bytes_written.saturating_sub(fixed.bytes_written) as f64)
        );
        if !self.is_faster() || self.is_short() {
            return work;
        }
        let saved_seconds = (fixed.steady.mean_us - moved.steady.mean_us) / 1e6;
        let queries = count((moved.tune_seconds / saved_seconds).ceil() as u64);
        format!("{work} That is the time saved on {queries} queries.")
    }

    /// What this run could not show, and the command that would.
    fn better_test(&self) -> Option<String> {
        if self.has_large_values() || self.is_at_floor() {
            return None;
        }
        let (setting, mut doubts, mut flags) = (self.setting, Vec::new(), Vec::new());
        if self.is_short() {
            doubts.push(
                "had too few queries (a longer trace is better than repeats, which flatter it)",
            );
            let passes = MIN_QUERIES.div_ceil(self.moved.queries.max(1)) * setting.passes;
            flags.extend(setting.is_replay().then(|| ("--passes", passes.to_string())));
        }
        if self.is_hurried() && !self.is_faster() {
            doubts.push("gave tuning no pause to work in");
            flags.extend(setting.is_replay().then(|| ("--settle-every", "64".to_owned())));
        }
        flags.extend((!setting.on_disk).then(|| ("--dir", ".".to_owned())));
        if self.is_cached() {
            doubts.push("was in memory, so it says nothing of data that is larger than memory");
            let limit = MemoryLimit::share_of(self.fixed, SCARCE_MEMORY_SHARE);
            flags.push((limit.flag(), limit.text()));
        } else if let Some(limit) = self.fairer_memory() {
            doubts.push("gave static less memory, since tuning's came on top of the cache");
            flags.push((limit.flag(), limit.text()));
        }
        if !setting.reads_the_device {
            let served = "had its reads served by the system's cache, faster than a device would";
            doubts.extend((!self.is_cached()).then_some(served));
            flags.push(("--direct-io", String::new()));
        }
        let flags: Vec<_> = flags.iter().map(|(flag, value)| (*flag, value.as_str())).collect();
        (!doubts.is_empty())
            .then(|| format!("This run {}.{}", doubts.join(". It "), setting.advise(&flags)))
    }

    /// One budget for both, if a gain may be due to more memory.
    fn fairer_memory(&self) -> Option<MemoryLimit> {
        let (moved, fixed) = (self.moved.memory_bytes, self.fixed.memory_bytes);
        let is_unfair =
            self.setting.memory_budget.is_none() && moved as f64 > CLEAR_RATIO * fixed as f64;
        MemoryLimit::budget(self.fixed, moved).filter(|_| is_unfair && self.is_faster())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::workload::Summary;

    /// 1,000 queries of 40 records that could lie on 4 pages.
    fn run(pages: f64, misses: f64, mean_us: f64) -> StepReport {
        let summary = Summary {
            pages_per_query: pages,
            floor_pages_per_query: 4.0,
            cache_misses_per_query: misses,
            mean_us,
            p50_us: mean_us,
            ..Summary::default()
        };
        StepReport {
            all: summary,
            steady: summary,
            settle_every: Some(8),
            queries: 1000,
            records_read: 40_000,
            tune_seconds: 0.5,
            ..StepReport::default()
        }
    }

    fn judge(runs: &[StepReport], on_disk: bool) -> String {
        let placements = [Placement::Static, Placement::Adaptive, Placement::TunableLsh];
        let step = Comparison {
            number: 1,
            first: &runs[0],
            runs: placements.into_iter().zip(runs).collect(),
        };
        verdict(&step, None, &Setting { on_disk, reads_the_device: on_disk, ..Setting::default() })
    }

    #[test]
    fn a_gain_is_given_in_time_and_device_reads_with_its_cost() {
        let text = judge(&[run(40.0, 30.0, 800.0), run(10.0, 5.0, 300.0)], true);
        let start = "Verdict: yes, 2.7 times as fast. A query took 300 µs with adaptive and 800 µs \
            with static. It made 5.00 device reads against 30.0.\nCost: tuning was busy for 0.50 s";
        assert!(text.starts_with(start) && text.contains("saved on 1,000 queries"), "{text}");
        assert!(!text.contains("This run"), "{text}");
    }

    #[test]
    fn a_gain_in_more_memory_comes_with_a_fairer_run() {
        let sized = |memory_bytes, run| StepReport { memory_bytes, live_bytes: 1 << 30, ..run };
        let runs = [sized(8 << 20, run(40.0, 30.0, 800.0)), sized(20 << 20, run(10.0, 5.0, 300.0))];
        assert!(judge(&runs, true).ends_with("add:\n  --memory-budget 20MiB"));
    }

    #[test]
    fn fewer_pages_in_more_time_is_a_no() {
        let text = judge(&[run(40.0, 0.0, 10.0), run(26.0, 0.0, 16.8)], false);
        assert!(text.starts_with("Verdict: no.") && text.contains("68% longer"), "{text}");
        assert!(text.contains("--dir .") && text.contains("--direct-io"), "{text}");
    }

    #[test]
    fn less_time_for_the_same_reads_is_noise() {
        let text = judge(&[run(40.0, 30.0, 800.0), run(39.0, 29.0, 300.0)], true);
        assert!(text.starts_with("Verdict: no. Tuning found no pattern"), "{text}");
    }

    #[test]
    fn a_few_queries_prove_no_gain() {
        let runs = [run(40.0, 30.0, 800.0), run(10.0, 5.0, 300.0)];
        let text =
            judge(&runs.map(|run| StepReport { queries: 20, records_read: 800, ..run }), true);
        assert!(text.starts_with("Verdict: the run is too short to tell"), "{text}");
    }

    #[test]
    fn another_placement_is_named_only_if_it_clearly_beats_the_default() {
        let with = |other| judge(&[run(40.0, 30.0, 800.0), run(10.0, 5.0, 300.0), other], true);
        assert!(with(run(9.5, 4.8, 280.0)).contains("with adaptive"));
        assert!(with(run(5.0, 2.0, 100.0)).contains("with tunable-lsh"));
    }
}
