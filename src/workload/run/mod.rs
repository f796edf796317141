//! Plays a workload on one fresh store after another.

mod model;
mod plan;
mod queries;
#[cfg(feature = "rdf")]
mod rdf;
mod recorder;
mod sample;
mod session;

use std::path::PathBuf;

use super::scratch::ScratchStore;
use super::{Observer, Report, Result, Run, Workload};
use plan::Plan;
use session::Session;

/// Runs workloads.
pub struct Runner<'a> {
    dir: Option<PathBuf>,
    matrices: bool,
    observer: &'a dyn Observer,
}

impl Default for Runner<'_> {
    fn default() -> Self {
        Self { dir: None, matrices: false, observer: &() }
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

    /// Reports progress and warnings to `observer`.
    pub fn observer(self, observer: &'a dyn Observer) -> Self {
        Self { observer, ..self }
    }

    /// Checks the whole workload and reads its traces, then runs it for each placement.
    pub fn run(&self, workload: &Workload) -> Result<Report> {
        let dir = self.dir.clone().or_else(|| workload.needs_disk().then(std::env::temp_dir));
        let plan = Plan::new(workload, dir.as_deref(), self.observer)?;
        let mut runs = Vec::new();
        for &placement in &workload.placements {
            let folder = dir.as_deref().map(ScratchStore::inside).transpose()?;
            let session = Session::open(self, &plan, placement, folder.as_ref().map(|f| f.path()))?;
            runs.push(Run { placement, steps: session.run()? });
        }
        Ok(Report::new(workload.name.clone(), workload.seed, dir.is_some(), runs))
    }
}
