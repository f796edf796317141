//! The report as text: a short table for each step, with the placements side by side.

use std::fmt;

use super::units::{bytes, count, number};
use super::{Comparison, Report, StepReport};

impl Comparison<'_> {
    pub(super) fn title(&self) -> String {
        let mode =
            self.first.settle_every.map_or("live".to_owned(), |n| format!("settling every {n}"));
        let queries = count(self.first.queries);
        let singly = if self.first.singly { " of lone gets" } else { "" };
        format!("Step {}: {}, {queries} queries{singly}, {mode}", self.number, self.first.kind)
    }

    /// A header row, then a row for each figure. Figures that are zero everywhere are left out.
    pub(super) fn rows(&self, on_disk: bool) -> Vec<Vec<String>> {
        let names = self.runs.iter().map(|(placement, _)| placement.to_string());
        let mut rows = vec![[String::new()].into_iter().chain(names).collect()];
        let mut row = |label: &str, shown: bool, cell: fn(&StepReport) -> String| {
            let cells = self.runs.iter().map(|(_, step)| cell(step));
            rows.extend(shown.then(|| [label.to_owned()].into_iter().chain(cells).collect()));
        };
        let any = |figure: fn(&StepReport) -> u64| self.runs.iter().any(|(_, s)| figure(s) > 0);
        row("pages a query", true, |step| number(step.steady.pages_per_query));
        row("floor", true, |step| number(step.steady.floor_pages_per_query));
        row("device reads a query", on_disk, |step| number(step.steady.cache_misses_per_query));
        row("requests a query", on_disk, |step| number(step.steady.device_requests_per_query));
        row("read a query", on_disk, |step| bytes(step.steady.bytes_read_per_query));
        row("queries a second", true, |step| number(step.steady.queries_a_second()));
        row("mean µs", true, |step| number(step.steady.mean_us));
        row("p99 µs", true, |step| number(step.steady.p99_us));
        row("GETs in all", any(|step| step.get_requests), |step| count(step.get_requests));
        row("records moved", true, |step| count(step.records_moved));
        row("samples dropped", any(|step| step.samples_dropped), |step| {
            count(step.samples_dropped)
        });
        row("wrong values", any(|step| step.wrong_values), |step| count(step.wrong_values));
        rows
    }
}

impl Report {
    /// Where the stores were, and whether their answers were right.
    pub(super) fn outcome(&self) -> String {
        let place = if self.on_disk { "on disk" } else { "in memory" };
        let read: u64 = self.all_steps().map(|step| step.records_read).sum();
        let wrong = match self.wrong_values() {
            0 => "none".to_owned(),
            wrong => count(wrong),
        };
        format!("{place}, {} values checked, {wrong} wrong", count(read))
    }
}

pub(super) const SHUFFLED_TITLE: &str = "The same from a shuffled start";

pub(super) const LEGEND: &str = "Figures a query are for the second half of a step. \
    The floor is the fewest pages that could hold a query's records.";

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let name = self.workload.replace(char::is_control, "\u{fffd}");
        writeln!(f, "{name}: {}", self.outcome())?;
        for step in self.measured() {
            let shuffled =
                step.among(&self.shuffled_runs).map(|step| (SHUFFLED_TITLE.to_owned(), step));
            for (title, step) in [(step.title(), step)].into_iter().chain(shuffled) {
                writeln!(f, "\n{title}")?;
                for row in step.rows(self.on_disk) {
                    write!(f, "  {:<20}", row[0])?;
                    row[1..].iter().try_for_each(|cell| write!(f, " {cell:>12}"))?;
                    writeln!(f)?;
                }
            }
        }
        let legend = self.measured().next().map(|_| LEGEND);
        let verdict = self.verdict.iter().flat_map(|verdict| verdict.lines());
        legend.into_iter().chain(verdict).try_for_each(|line| match line.starts_with(' ') {
            true => writeln!(f, "{line}"),
            false => wrap(f, line),
        })
    }
}

fn wrap(f: &mut fmt::Formatter, paragraph: &str) -> fmt::Result {
    const WIDTH: usize = 80;
    let mut column = WIDTH;
    for word in paragraph.split(' ') {
        let (gap, start) =
            if column + word.chars().count() >= WIDTH { ('\n', 0) } else { (' ', column + 1) };
        write!(f, "{gap}{word}")?;
        column = start + word.chars().count();
    }
    writeln!(f)
}
