//! Reclaiming all dead space at once.

use std::sync::atomic::Ordering;

use super::victims::{self, Candidate};
use super::{Copier, Relocator, checkpoint, clean};
use crate::error::{Error, Result};

impl Relocator {
    /// Reclaims all the space that was dead when it began. A damaged segment does not keep it from the others.
    pub fn compact(&self) -> Result<()> {
        // Tombstones can go only after the dead records have. A crash may leave an empty log.
        let passes: [fn(&Candidate) -> bool; 2] = [
            |it| it.dead() > 0 || it.listing.tally.padding > it.listing.tally.total() / 32,
            |it| it.listing.tally.tombstones > 0 || it.listing.tally.puts == 0,
        ];
        // Their sources are about to move.
        self.drop_copies()?;
        let (mut damaged, mut damage) = (Vec::new(), Ok(()));
        for has_waste in passes {
            let next_id = || self.shared.next_id.load(Ordering::Relaxed);
            let first_new_id = self.with(|copier| copier.end_segment().map(|()| next_id()))?;
            let is_victim = |it: &Candidate| it.listing.id < first_new_id && has_waste(it);
            while self.with(|copier| self.compact_some(copier, is_victim, &mut damaged))? {}
            // Their lost pages may have had tombstones, which matter no more once the other segments are clean.
            if !damaged.is_empty() && damage.is_ok() {
                damage = self.with(|copier| clean::evacuate(copier, &damaged));
            }
        }
        self.with(|copier| {
            checkpoint::write(copier)?;
            let runs = self.shared.table.view().compact.runs.entries();
            if runs > self.shared.totals.live().records {
                checkpoint::merge(copier, 0).map(drop)
            } else {
                Ok(())
            }
        })?;
        self.clean_after.store(0, Ordering::Relaxed);
        self.catalog.collect_garbage();
        damage
    }

    /// Returns whether there may be more to do. It leaves the `damaged` segments out, and adds to them.
    fn compact_some(
        &self,
        copier: &mut Copier,
        is_victim: impl Fn(&Candidate) -> bool,
        damaged: &mut Vec<u64>,
    ) -> Result<bool> {
        let all = victims::candidates(copier);
        let mut victims: Vec<&Candidate> =
            all.iter().filter(|it| is_victim(it) && !damaged.contains(&it.listing.id)).collect();
        // On a full disk the segments that need the least room make room for the others.
        if self.shared.admit_optional(0).is_err() {
            victims.sort_by_key(|it| it.live);
            victims.truncate(1);
        }
        let ids = victims::one_step_of(&self.shared, &victims);
        drop(all);
        if ids.is_empty() {
            return Ok(false);
        }
        if let Err(error) = clean::evacuate(copier, &ids) {
            let view = self.shared.table.view();
            let marked = view
                .directory
                .iter()
                .filter(|it| it.damaged.load(Ordering::Relaxed) && ids.contains(&it.id));
            let known = damaged.len();
            damaged.extend(marked.map(|it| it.id));
            if !matches!(error, Error::Damaged { .. })
                || view.compact.runs.is_damaged()
                || damaged.len() == known
            {
                return Err(error);
            }
        }
        if self.shared.is_checkpoint_due(1) && self.shared.admit_optional(0).is_ok() {
            self.checkpoint(copier)?;
        }
        Ok(true)
    }
}
