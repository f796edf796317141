//! Plays a workload on one fresh store after another.

mod lookup;
mod model;
mod plan;
mod queries;
#[cfg(feature = "rdf")]
mod rdf;
mod recorder;
mod sample;
mod session;
mod tables;

use std::path::{Path, PathBuf};

use super::report::{MemoryLimit, Setting};
use super::scratch::ScratchStore;
use super::{Observer, Order, Report, Result, Run, Step, Workload};
use crate::Placement;
use plan::Plan;
use session::Session;

/// The sizes of memory on the curve, as shares of the data.
const MEMORY_SHARES: [f64; 4] = [0.05, 0.15, 0.5, 2.0];

/// Runs workloads.
pub struct Runner<'a> {
    dir: Option<PathBuf>,
    matrices: bool,
    shuffled_start: bool,
    curve_dir: Option<PathBuf>,
    command: Vec<String>,
    observer: &'a dyn Observer,
}

impl Default for Runner<'_> {
    fn default() -> Self {
        Self {
            dir: None,
            matrices: false,
            shuffled_start: false,
            curve_dir: None,
            command: Vec::new(),
            observer: &(),
        }
    }
}

impl<'a> Runner<'a> {
    /// A silent runner whose stores are in memory.
    pub fn new() -> Self {
        Self::default()
    }

    /// Puts each store on disk, in a new folder inside `dir` that is removed afterwards.
    /// `dir` may be an `s3://` URL.
    pub fn dir(self, dir: impl Into<PathBuf>) -> Self {
        Self { dir: Some(dir.into()), ..self }
    }

    /// Samples the layout before and after each step, for the pictures in [`Report::to_html`].
    pub fn access_matrices(self, matrices: bool) -> Self {
        Self { matrices, ..self }
    }

    /// Also runs the workload with each load shuffled, for [`Report::shuffled_runs`].
    pub fn shuffled_start(self, shuffled_start: bool) -> Self {
        Self { shuffled_start, ..self }
    }

    /// Also runs the workload on disk with a few sizes of memory, for a chart of device reads in
    /// [`Report::to_html`]. Those stores go in new folders inside the local folder `dir`.
    pub fn memory_curve(self, dir: impl Into<PathBuf>) -> Self {
        Self { curve_dir: Some(dir.into()), ..self }
    }

    /// The words of the `colocate` command behind this run, so that the verdict can give the next.
    #[doc(hidden)]
    pub fn command_line(self, words: impl IntoIterator<Item = String>) -> Self {
        Self { command: words.into_iter().collect(), ..self }
    }

    /// Reports progress and warnings to `observer`.
    pub fn observer(self, observer: &'a dyn Observer) -> Self {
        Self { observer, ..self }
    }

    /// Checks the whole workload and reads its traces, then runs it for each placement.
    pub fn run(&self, workload: &Workload) -> Result<Report> {
        let dir = self.dir.clone().or_else(|| workload.needs_disk().then(std::env::temp_dir));
        let plan = Plan::new(workload, dir.as_deref(), self.observer)?;
        let runs = self.play(&plan, dir.as_deref())?;
        let mut variant = workload.clone();
        // The other runs leave out the paper's placement, if the default is there to stand for it.
        if variant.placements.contains(&Placement::default()) {
            variant.placements.retain(|&p| p == Placement::Static || p == Placement::default());
        }
        let mut shuffled_runs = Vec::new();
        if self.shuffled_start {
            for step in &mut variant.steps {
                if let Step::Load(load) = step {
                    load.order = Order::Shuffled;
                }
            }
            shuffled_runs = self.play(&plan.varied(&variant), dir.as_deref())?;
        }
        let mut report =
            Report::new(workload, self.setting(workload, dir.as_deref()), runs, shuffled_runs);
        let steps = report.runs.iter().flat_map(|run| &run.steps);
        if let (Some(dir), Some(fullest)) =
            (&self.curve_dir, steps.max_by_key(|step| step.live_bytes))
        {
            let mut limits =
                Vec::from(MEMORY_SHARES.map(|share| MemoryLimit::share_of(fullest, share)));
            limits.dedup();
            match self.curve(&plan, variant, limits, dir) {
                Ok(curve) => report.memory_curve = curve,
                Err(error) => {
                    self.observer.warn(&format!("the page has no chart of memory: {error}"))
                }
            }
        }
        Ok(report)
    }

    fn play(&self, plan: &Plan, dir: Option<&Path>) -> Result<Vec<Run>> {
        let run = |&placement: &Placement| {
            let folder = dir.map(ScratchStore::inside).transpose()?;
            let session = Session::open(self, plan, placement, folder.as_ref().map(|f| f.path()))?;
            Ok(Run { placement, steps: session.run()? })
        };
        plan.workload.placements.iter().map(run).collect()
    }

    /// Only counts are drawn, so these stores read through the system's cache.
    fn curve(
        &self,
        plan: &Plan,
        mut variant: Workload,
        limits: Vec<MemoryLimit>,
        dir: &Path,
    ) -> Result<Vec<(MemoryLimit, Vec<Run>)>> {
        let runner = Runner::new().observer(self.observer);
        variant.store.direct_io = false;
        let mut curve = Vec::new();
        for limit in limits {
            limit.apply(&mut variant.store);
            if variant.store.options().validate().is_ok() {
                curve.push((limit, runner.play(&plan.varied(&variant), Some(dir))?));
            }
        }
        Ok(curve)
    }

    fn setting(&self, workload: &Workload, dir: Option<&Path>) -> Setting {
        let load = workload.steps.iter().find_map(|step| match step {
            Step::Load(load) => {
                Some((load.order, load.format.size_column.is_none().then_some(load.value_bytes)))
            }
            _ => None,
        });
        let passes = workload.steps.iter().find_map(|step| match step {
            Step::Replay(replay) => Some(replay.passes),
            _ => None,
        });
        Setting {
            on_disk: dir.is_some(),
            reads_the_device: dir.is_some_and(|dir| workload.store.direct_io || !dir.is_dir()),
            memory_budget: workload.store.memory_budget,
            load,
            passes: passes.unwrap_or(1),
            command: self.command.clone(),
        }
    }
}
