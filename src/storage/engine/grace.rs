//! Files whose grace period began under an earlier writer.
//!
//! A writer that lives for less than the period never sees its own garbage come due. So the next
//! one works out from the old manifests, and the back end's clock, what has waited long enough.

use super::Engine;
use super::catalog::Catalog;
use crate::storage::backend::Name;
use crate::storage::manifest::Manifest;

impl Engine {
    /// Takes out of a new writer's garbage the files that were already retired a period ago.
    pub(super) fn overdue_garbage(&self, catalog: &mut Catalog) -> Vec<Name> {
        let Some(then) = self.manifest_a_period_ago() else { return Vec::new() };
        let was_taken_over = then.number + 1 == catalog.manifest.number;
        let is_overdue = |name: Name| match name {
            // Its own writer may have gone on to name the file in a later manifest.
            Name::Segment(id) | Name::Checkpoint(id) => {
                !then.names(name) && (was_taken_over || id >> 32 < u64::from(then.epoch))
            }
            _ => !then.names(name),
        };
        catalog.garbage.extract_if(.., |(name, _)| is_overdue(*name)).map(|it| it.0).collect()
    }

    /// Without it, files only wait longer.
    fn manifest_a_period_ago(&self) -> Option<Manifest> {
        let backend = &self.pager.backend;
        let grace = Some(self.settings.grace).filter(|grace| !grace.is_zero())?;
        let ages = backend.manifest_ages().ok()?;
        let number = ages.iter().filter(|(_, age)| *age >= grace).map(|it| it.0).max()?;
        Manifest::decode(&backend.read_whole(Name::Manifest(number)).ok()?).ok()
    }
}
