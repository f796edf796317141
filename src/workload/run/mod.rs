//! Plays a workload on one fresh store after another.

mod curve;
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

use super::report::Setting;
use super::scratch::ScratchStore;
use super::{Observer, Order, Report, Result, Run, Step, Workload};
use crate::Placement;
use plan::Plan;
use session::Session;

/// The size of a page in a store that is given none.
const DEFAULT_PAGE_BYTES: usize = 4096;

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
        let mut default_pages =
            [self.with_default_pages(&plan, workload, dir.as_deref())?, Vec::new()];
        let mut shuffled_runs = Vec::new();
        if self.shuffled_start {
            for step in &mut variant.steps {
                if let Step::Load(load) = step {
                    load.order = Order::Shuffled;
                }
            }
            shuffled_runs = self.play(&plan.varied(&variant), dir.as_deref())?;
            default_pages[1] = self.with_default_pages(&plan, &variant, dir.as_deref())?;
        }
        let setting = self.setting(workload, dir.as_deref());
        let mut report = Report::new(workload, setting, runs, shuffled_runs, default_pages);
        if let Some(curve_dir) = &self.curve_dir {
            let runs = if self.shuffled_start { &report.shuffled_runs } else { &report.runs };
            let was_in_a_folder = dir.is_some_and(|dir| dir.is_dir());
            match curve::measure(
                self.observer,
                &plan.varied(&variant),
                runs,
                was_in_a_folder,
                curve_dir,
            ) {
                Ok(curve) => report.memory_curve = curve,
                Err(error) => {
                    self.observer.warn(&format!("the page has no chart of memory: {error}"))
                }
            }
        }
        Ok(report)
    }

    /// `Static` once more, if pages of another size may have put it at a disadvantage.
    fn with_default_pages(
        &self,
        plan: &Plan,
        workload: &Workload,
        dir: Option<&Path>,
    ) -> Result<Vec<Run>> {
        let (placements, store) = (&workload.placements, &workload.store);
        let is_compared = placements.contains(&Placement::Static) && placements.len() > 1;
        let has_other_pages = store.page_bytes.is_some_and(|bytes| bytes != DEFAULT_PAGE_BYTES);
        if !(is_compared && has_other_pages && dir.is_some()) {
            return Ok(Vec::new());
        }
        let mut rival = workload.clone();
        (rival.placements, rival.store.page_bytes) = (vec![Placement::Static], None);
        if rival.store.options().placement(Placement::Static).validate().is_err() {
            return Ok(Vec::new());
        }
        self.play(&plan.varied(&rival), dir)
    }

    fn play(&self, plan: &Plan, dir: Option<&Path>) -> Result<Vec<Run>> {
        let run = |&placement: &Placement| {
            let folder = dir.map(ScratchStore::inside).transpose()?;
            let session = Session::open(self, plan, placement, folder.as_ref().map(|f| f.path()))?;
            Ok(Run { placement, steps: session.run()? })
        };
        plan.workload.placements.iter().map(run).collect()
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
