//! Files that the manifest no longer names, and when they may go.

use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::storage::backend::{Backend, Name};
use crate::storage::format::manifest::Manifest;
use crate::storage::index::RunFile;

#[derive(Default)]
pub(super) struct Garbage {
    /// Every run that this process has opened or written, until nobody needs it.
    runs: Vec<Arc<RunFile>>,
    /// Unneeded files, and since when.
    files: Vec<(Name, Instant)>,
}

impl Garbage {
    pub fn add(&mut self, name: Name) {
        self.files.push((name, Instant::now()));
    }

    pub fn track(&mut self, run: Arc<RunFile>) {
        self.runs.push(run);
    }

    pub fn tracks(&self, name: Name) -> bool {
        self.runs.iter().any(|run| run.name() == name)
    }

    /// Lets go of the runs that neither `manifest` nor a reader needs, and returns those of which
    /// no other copy is tracked.
    pub fn release_runs(&mut self, manifest: &Manifest) -> Vec<Name> {
        let unread =
            |run: &mut Arc<RunFile>| Arc::strong_count(run) == 1 && !manifest.names(run.name());
        let mut names: Vec<Name> = self.runs.extract_if(.., unread).map(|run| run.name()).collect();
        names.retain(|&name| !self.tracks(name));
        names
    }

    pub fn restart_grace(&mut self) {
        self.files.iter_mut().for_each(|(_, since)| *since = Instant::now());
    }

    pub fn take_due(&mut self, grace: Duration) -> Vec<Name> {
        self.take_if(|_, since| since.elapsed() >= grace)
    }

    fn take_if(&mut self, is_due: impl Fn(Name, Instant) -> bool) -> Vec<Name> {
        self.files.extract_if(.., |(name, since)| is_due(*name, *since)).map(|it| it.0).collect()
    }

    pub fn is_waiting(&self, manifest: &Manifest) -> bool {
        !self.files.is_empty() || self.runs.iter().any(|run| !manifest.names(run.name()))
    }

    /// Takes out the files that were already retired a grace period before manifest `number`.
    ///
    /// A writer that lives for less than the period never sees its own garbage come due. So the
    /// next one works that out from the old manifests and the back end's clock.
    pub fn take_inherited(
        &mut self,
        backend: &dyn Backend,
        grace: Duration,
        number: u64,
    ) -> Vec<Name> {
        let Some(then) = manifest_a_period_ago(backend, grace) else { return Vec::new() };
        let was_taken_over = then.number + 1 == number;
        self.take_if(|name, _| match name {
            // Its own writer may have gone on to name the file in a later manifest.
            Name::Segment(id) | Name::Checkpoint(id) => {
                !then.names(name) && (was_taken_over || id >> 32 < u64::from(then.epoch))
            }
            _ => !then.names(name),
        })
    }
}

/// Without it, files only wait longer.
fn manifest_a_period_ago(backend: &dyn Backend, grace: Duration) -> Option<Manifest> {
    if grace.is_zero() {
        return None;
    }
    let ages = backend.manifest_ages().ok()?;
    let number = ages.iter().filter(|(_, age)| *age >= grace).map(|it| it.0).max()?;
    Manifest::decode(&backend.read_whole(Name::Manifest(number)).ok()?).ok()
}
