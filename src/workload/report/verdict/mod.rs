//! Says whether moving records made queries faster, by how much, and at what cost.
//!
//! Only time can earn a yes. Counts of reads explain an answer, and guard against timing noise: with
//! no fewer reads, a shorter time is chance. Every reason comes from what the runs measured, and none
//! from how tuning works.

mod pair;
#[cfg(test)]
mod tests;

use self::pair::Pair;
use super::Comparison;
use super::memory::MemoryLimit;
use super::setting::Setting;
use super::units::{bytes, count, number};
use crate::workload::Order;

/// The default of a disk in the cloud: EBS gp3, or Azure Premium SSD v2.
const CLOUD_READS_A_SECOND: u64 = 3000;
/// The share of the data that memory holds in the run that the verdict suggests.
const SCARCE_MEMORY_SHARE: f64 = 0.1;

/// One step on each placement, from one starting layout.
pub struct Start<'a> {
    pub step: Comparison<'a>,
    /// `Static` with pages of the default size, if the run had another.
    pub default_pages: Option<Comparison<'a>>,
}

/// Paragraphs, one a line. A line that starts with a space is a command.
pub fn verdict(start: &Start, shuffled: Option<&Start>, setting: &Setting) -> String {
    let starts = [start].into_iter().chain(shuffled);
    let steps = starts.flat_map(|start| [&start.step].into_iter().chain(&start.default_pages));
    if steps.flat_map(|step| &step.runs).any(|(_, run)| run.wrong_values > 0) {
        return "Verdict: none, because some values were wrong.".to_owned();
    }
    let Some(pair) = Pair::of(start, setting.load.map(|load| load.0), setting) else {
        let both = setting.advise(&[("--placement", "static,adaptive")]);
        return format!(
            "Verdict: none, because it takes static and another placement to compare.{both}"
        );
    };
    let shuffled = shuffled.and_then(|start| Pair::of(start, Some(Order::Shuffled), setting));
    let mut lines = vec![format!("Verdict: {}", pair.finding(shuffled.as_ref()))];
    lines.extend(pair.on_a_capped_disk());
    lines.push(pair.cost());
    lines.extend(shuffled.as_ref().map(|pair| {
        let parts = [Some(pair.finding(None)), pair.on_a_capped_disk(), Some(pair.cost())];
        let parts: Vec<String> = parts.into_iter().flatten().collect();
        format!("From a shuffled start (--order shuffled): {}", parts.join(" "))
    }));
    lines.push(setting.assumptions(pair.moved, pair.fixed));
    lines.extend(shuffled.as_ref().and_then(Pair::better_test).or_else(|| pair.better_test()));
    lines.join("\n")
}

impl Pair<'_> {
    fn finding(&self, shuffled: Option<&Pair>) -> String {
        let (moved, fixed) = (&self.moved.steady, &self.fixed.steady);
        let answer = match (self.is_faster(), self.is_short()) {
            (true, true) => "the run is too short to tell.".to_owned(),
            (true, false) => format!("yes, {:.1} times as fast.", fixed.mean_us / moved.mean_us),
            (false, _) => format!("no. {}", self.reason(shuffled)),
        };
        let slower = match self.is_slower() {
            true => format!(" ({:.0}% longer)", (moved.mean_us / fixed.mean_us - 1.0) * 100.0),
            false => String::new(),
        };
        let time = format!(
            "A query took {} µs with {}{slower} and {} µs with static, so a caller gets {} queries a \
             second against {}.",
            number(moved.mean_us),
            self.placement,
            number(fixed.mean_us),
            number(moved.queries_a_second()),
            number(fixed.queries_a_second())
        );
        let reads = if self.is_cached() {
            "The data fits in memory, so there were no device reads to save.".to_owned()
        } else if self.has_default_pages {
            format!(
                "Static is judged at its best, which is with pages of the default size. A query read \
                 {} from the device against its {}.",
                bytes(moved.bytes_read_per_query),
                bytes(fixed.bytes_read_per_query)
            )
        } else {
            format!(
                "It made {} device reads against {}.",
                number(moved.cache_misses_per_query),
                number(fixed.cache_misses_per_query)
            )
        };
        format!("{answer} {time} {reads}")
    }

    /// A cap counts requests, whatever their size and whoever makes them.
    fn on_a_capped_disk(&self) -> Option<String> {
        let (moved, fixed) =
            (self.moved.steady.all_requests_per_query, self.fewest_static_requests);
        let rate = |requests: f64| number(CLOUD_READS_A_SECOND as f64 / requests);
        (!self.is_cached() && moved > 0.0 && fixed > 0.0).then(|| {
            format!(
                "A disk capped at {} reads a second, as a cloud's is by default, would allow {} queries \
                 a second with {} and {} with static, which is {:.2} times as many. That is from {} \
                 requests a query, tuning's included, against {}.",
                count(CLOUD_READS_A_SECOND),
                rate(moved),
                self.placement,
                rate(fixed),
                fixed / moved,
                number(moved),
                number(fixed)
            )
        })
    }

    /// Why it is not faster.
    fn reason(&self, shuffled: Option<&Pair>) -> String {
        let (fixed, floor) =
            (self.fixed.steady.pages_per_query, self.fixed.steady.floor_pages_per_query);
        let (pages, floor) = (number(fixed), number(floor));
        if self.has_default_pages && !self.reads_less() {
            "With pages of this size it saves nothing.".to_owned()
        } else if self.reads_less() && !self.is_short() {
            let moved = number(self.moved.steady.pages_per_query);
            match self.is_cached() {
                true => format!(
                    "A query's records came to lie on {moved} pages instead of {pages}, but with no \
                     clear gain in time."
                ),
                false => {
                    "It read less from the device, but with no clear gain in time here.".to_owned()
                }
            }
        } else if self.has_large_values() {
            "The values are too large to share a page, and moving them saved nothing.".to_owned()
        } else if self.is_at_floor() {
            format!(
                "The start is already near the best: with no moves a query lies on {pages} pages, and \
                 the fewest possible is {floor}."
            )
        } else if let Some(shuffled) = shuffled.filter(|shuffled| self.starts_ahead_of(shuffled)) {
            let unit = if self.is_cached() { "lies on" } else { "reads" };
            format!(
                "The start is already near the best: with no moves a query {unit} {} pages. From a \
                 shuffled start that is {}, and {} after tuning.",
                number(self.pages(self.fixed)),
                number(self.pages(shuffled.fixed)),
                number(self.pages(shuffled.moved))
            )
        } else if self.is_short() {
            "The run shows no gain, and is too short to tell whether one would come.".to_owned()
        } else if self.is_hurried() {
            "Either the queries have no pattern, or the run was too short for tuning to use it."
                .to_owned()
        } else if self.setting.is_replay() && matches!(self.order, Some(Order::FirstSeen)) {
            "Tuning could not improve on this start, which already puts each query's new keys together."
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
        if self.is_at_floor() {
            return None;
        }
        let (setting, mut doubts, mut flags) = (self.setting, Vec::new(), Vec::new());
        if self.is_short() {
            doubts.push(
                "had too few queries (a longer trace is better than repeats, which flatter it)",
            );
            let passes = pair::MIN_QUERIES.div_ceil(self.moved.queries.max(1)) * setting.passes;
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
            self.setting.memory_budget.is_none() && moved as f64 > pair::CLEAR_RATIO * fixed as f64;
        MemoryLimit::budget(self.fixed, moved).filter(|_| is_unfair && self.is_faster())
    }
}
