//! Closing a store.

use super::{Copier, OVERDUE, Relocator, checkpoint};
use crate::error::{Error, Result};
use crate::storage::backend::is_passing;
use crate::storage::shared::Shared;
use std::sync::atomic::Ordering;

impl Relocator {
    /// Makes everything durable and gives up the folder. Reads go on working. With `thorough` it
    /// first finishes the upkeep, however long that takes.
    pub fn close(&self, thorough: bool) -> Result<()> {
        let Shared { settings, health, pager, .. } = &*self.shared;
        self.with(|copier| {
            if settings.read_only || health.is_closed() {
                // Another handle's close may have failed, and this one must not say that all is durable.
                return health.failure().cloned().map_or(Ok(()), Err);
            }
            let log = copier.log.clone();
            let pause = log.pause();
            let outcome = if pager.is_resident() {
                Ok(None)
            } else {
                self.wind_down(copier, thorough)
                    .and_then(|unfinished| log.sync().map(|()| unfinished))
            };
            let outcome = health.latch(outcome);
            if outcome.is_ok()
                && self.shared.admit_optional(0).is_ok()
                && let Err(error) = pager.save_counts()
            {
                tracing::warn!(%error, "the cache's counts could not be saved");
            }
            // What is left, the next writer deletes.
            let _ = self.shared.bundles.delete_all(pager);
            health.close();
            drop(pause);
            self.catalog.collect_garbage();
            pager.backend.unlock();
            outcome?.map_or(Ok(()), Err)
        })
    }

    /// Returns the failure that kept it from finishing the upkeep, unless that is one that passes.
    fn wind_down(&self, copier: &mut Copier, thorough: bool) -> Result<Option<Error>> {
        self.shared.health.writable()?;
        let mut exclusive = copier.log.exclusive();
        let was_open =
            exclusive.open_segments().next().is_some() || copier.open_segment().is_some();
        exclusive.end_log()?;
        drop(exclusive);
        match self.leave_in_order(copier, thorough) {
            Ok(true) => Ok(None),
            Ok(false) if !was_open && !copier.has_sealed() => Ok(None),
            Ok(false) => copier.persist(|_| {}).map(|()| None),
            // Every commit is durable without the upkeep, which a full disk may have no room for.
            Err(error) if self.shared.health.failure().is_none() => {
                tracing::warn!(%error, "closing without finishing the upkeep");
                self.catalog.publish(|_| {})?;
                Ok(matches!(&error, Error::Io { cause, .. } if !is_passing(cause)).then_some(error))
            }
            Err(error) => Err(error),
        }
    }

    /// Returns whether it has written a checkpoint, and so published everything.
    fn leave_in_order(&self, copier: &mut Copier, thorough: bool) -> Result<bool> {
        while thorough && self.step(copier)? {}
        copier.end_segment()?;
        let has_tail = self.shared.totals.unindexed.load(Ordering::Relaxed) > 0
            || self.catalog.read(|manifest| manifest.has_flat_checkpoint());
        if has_tail {
            self.checkpoint(copier)?;
            // Writers that never live to see the Mover's turn must not pile up runs.
            let overdue = if thorough { 1 } else { OVERDUE as usize };
            if let Some(kept) = checkpoint::runs_to_keep(&self.shared, overdue) {
                checkpoint::merge(copier, kept)?;
            }
        }
        Ok(has_tail)
    }
}
