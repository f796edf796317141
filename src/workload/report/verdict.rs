//! Says in plain words whether moving records helped.

use super::units::{bytes, count, number};
use super::{Comparison, StepReport};
use crate::Placement;

/// A saving below this share of the pages is not worth a change of store.
const WORTHWHILE: f64 = 0.05;

pub fn verdict(step: &Comparison) -> String {
    if step.runs.iter().any(|(_, run)| run.wrong_values > 0) {
        return "Verdict: none, because some values were wrong.".to_owned();
    }
    let baseline = step.runs.iter().find(|(placement, _)| *placement == Placement::Static);
    // The default placement is the one that a user will run, so another must beat it clearly.
    let score = |(placement, run): &&(Placement, &StepReport)| {
        run.steady.pages_per_query * if *placement == Placement::default() { 0.9 } else { 1.0 }
    };
    let moving = step.runs.iter().filter(|(placement, _)| *placement != Placement::Static);
    let best = moving.min_by(|a, b| score(a).total_cmp(&score(b)));
    let (Some((_, baseline)), Some(&(placement, best))) = (baseline, best) else {
        let Some((placement, run)) = best.or(baseline) else { return String::new() };
        return format!(
            "Verdict: {placement} reads {} pages a query, {}. To see what moving records gains, \
             run static beside adaptive.",
            number(run.steady.pages_per_query),
            nearness(run)
        );
    };

    let (before, after) = (baseline.steady.pages_per_query, best.steady.pages_per_query);
    if baseline.steady.floor_pages_per_query >= before * (1.0 - WORTHWHILE) {
        return format!(
            "Verdict: this workload has nothing to gain. Without any moves a query already reads \
             {} pages, {}.",
            number(before),
            nearness(baseline)
        );
    }
    let (from, to) = (number(before), number(after));
    let finding = if after < before * (1.0 - WORTHWHILE) {
        let saved = ((1.0 - after / before) * 100.0).floor();
        format!(
            "{placement} reads {saved}% fewer pages than static ({to} a query against {from}), which \
             is {}. A query took {} µs against {}.",
            nearness(best),
            number(best.steady.mean_us),
            number(baseline.steady.mean_us)
        )
    } else {
        format!(
            "this run shows nothing to gain: {placement} reads {to} pages a query and static {from}. \
             Moving records helps only if the same ones are read together again."
        )
    };
    format!("Verdict: {finding} {}{}", cost(best), caveat(best))
}

fn nearness(run: &StepReport) -> String {
    let floor = run.steady.floor_pages_per_query;
    match run.steady.pages_per_query / floor {
        ratio if ratio >= 1.05 => format!("{ratio:.1} times the floor of {}", number(floor)),
        _ => format!("at the floor of {}", number(floor)),
    }
}

fn cost(run: &StepReport) -> String {
    if run.records_moved == 0 {
        return "Tuning moved no records.".to_owned();
    }
    format!(
        "Tuning moved {} records ({} for each one read) and wrote {}.",
        count(run.records_moved),
        number(run.records_moved as f64 / run.records_read.max(1) as f64),
        bytes(run.bytes_written as f64)
    )
}

/// A live run asks as fast as it can, so it may end before tuning has had its turn.
fn caveat(run: &StepReport) -> &'static str {
    let hurried = run.samples_dropped * 10 > run.queries || run.seconds < 5.0;
    let has_room = run.steady.pages_per_query > 1.5 * run.steady.floor_pages_per_query;
    if run.settle_every.is_none() && hurried && has_room {
        " The queries came with no pause for tuning. To see what it reaches with time to work, use \
         --settle-every 64 (in a script, settle_every)."
    } else {
        ""
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::workload::Summary;

    fn judge(floor: f64, pages: [f64; 3]) -> String {
        let steps = pages.map(|pages_per_query| StepReport {
            steady: Summary {
                pages_per_query,
                floor_pages_per_query: floor,
                mean_us: 2.0 * pages_per_query,
                ..Summary::default()
            },
            settle_every: Some(8),
            records_read: 10_000,
            records_moved: 2_500,
            bytes_written: 3 << 20,
            ..StepReport::default()
        });
        let placements = [Placement::Static, Placement::TunableLsh, Placement::Adaptive];
        let runs = placements.into_iter().zip(&steps).collect();
        verdict(&Comparison { number: 1, first: &steps[0], runs })
    }

    #[test]
    fn a_gain_is_given_with_its_floor_and_its_cost() {
        assert_eq!(
            judge(4.0, [40.0, 9.5, 10.0]),
            "Verdict: adaptive reads 75% fewer pages than static (10.0 a query against 40.0), which \
             is 2.5 times the floor of 4.00. A query took 20.0 µs against 80.0. Tuning moved 2,500 records \
             (0.25 for each one read) and wrote 3.00 MiB."
        );
        assert!(judge(4.0, [40.0, 5.0, 10.0]).starts_with("Verdict: tunable-lsh reads 87% fewer"));
    }

    #[test]
    fn no_gain_is_told_apart_from_no_room_for_one() {
        assert!(judge(4.0, [40.0, 41.0, 39.5]).contains("this run shows nothing to gain"));
        assert!(judge(4.0, [4.1, 4.0, 4.0]).contains("already reads 4.10 pages, at the floor"));
    }
}
