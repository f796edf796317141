//! Runs a workload again at other sizes of memory.

use std::path::Path;

use super::Runner;
use super::plan::Plan;
use crate::workload::report::{CurvePoint, MemoryLimit};
use crate::workload::{Observer, Result, Run, Step, Workload};

/// The sizes of memory on the curve, as shares of the data.
const MEMORY_SHARES: [f64; 5] = [0.05, 0.15, 0.4, 0.8, 2.0];
/// Two sizes that are nearer than this ratio would show nothing but noise.
const DISTINCT_RATIO: f64 = 1.25;
/// How many times a run waits for tuning, where the user's own run gives no pace to copy.
const SETTLES: u64 = 200;

/// `runs` are those that the verdict is about. If they were in a folder, the others are made in just
/// the same way, so that tuning gets as far in them, and the user's own size is not run again.
pub fn measure(
    observer: &dyn Observer,
    plan: &Plan,
    runs: &[Run],
    was_in_a_folder: bool,
    dir: &Path,
) -> Result<Vec<CurvePoint>> {
    let steps = runs.iter().flat_map(|run| &run.steps);
    let Some(fullest) = steps.max_by_key(|step| step.live_bytes) else { return Ok(Vec::new()) };
    let mut workload = plan.workload.clone();
    let given = MemoryLimit::given(&workload.store).filter(|_| was_in_a_folder);
    let mut curve = Vec::from_iter(given.map(|limit| {
        let runs = runs.iter().filter(|run| workload.placements.contains(&run.placement));
        CurvePoint { limit, is_given: true, runs: runs.cloned().collect() }
    }));
    if !was_in_a_folder {
        // Only counts are drawn, so these stores may read through the system's cache.
        workload.store.direct_io = false;
        wait_for_tuning(&mut workload, &runs[0]);
    }
    for share in MEMORY_SHARES {
        let limit = match given {
            Some(given) => given.resized(fullest, share),
            None => MemoryLimit::share_of(fullest, share),
        };
        let is_near = |point: &CurvePoint| {
            let (one, other) = (point.limit.bytes as f64, limit.bytes as f64);
            one.max(other) <= DISTINCT_RATIO * one.min(other)
        };
        limit.apply(&mut workload.store);
        let can_open =
            |&placement| workload.store.options().placement(placement).validate().is_ok();
        if curve.iter().any(is_near) || !workload.placements.iter().all(can_open) {
            continue;
        }
        let runs = match Runner::new().observer(observer).play(&plan.varied(&workload), Some(dir)) {
            // A budget that is too small for the page table is refused when the store is reopened.
            Err(crate::workload::Error::Store(crate::Error::Invalid(_))) => continue,
            outcome => outcome?,
        };
        let mut steps = runs.iter().flat_map(|run| &run.steps);
        if !limit.is_budget || steps.all(|step| step.memory_bytes <= limit.bytes) {
            curve.push(CurvePoint { limit, is_given: false, runs });
        }
    }
    curve.sort_by_key(|point| point.limit.bytes);
    Ok(curve)
}

/// Without real reads to wait for, a live run would end before tuning does.
fn wait_for_tuning(workload: &mut Workload, earlier: &Run) {
    for (step, report) in workload.steps.iter_mut().zip(&earlier.steps) {
        let settle_every = match step {
            Step::Replay(replay) => &mut replay.settle_every,
            Step::Generate(generate) => &mut generate.settle_every,
            _ => continue,
        };
        settle_every.get_or_insert(report.queries.div_ceil(SETTLES).max(1));
    }
}
