//! Copying a live store, layout and all, to another back end.

use std::sync::Arc;

use super::expect_vacant;
use crate::error::{Error, Result};
use crate::storage::backend::{Backend, Name};
use crate::storage::engine::Engine;
use crate::storage::format::listing::Listing;
use crate::storage::format::manifest::{Checkpoint, Manifest};
use crate::storage::index::{RunFile, View};
use crate::storage::pager::Allowance;
use crate::storage::pager::{Pager, Scanner};
use crate::storage::shared::{Memory, Settings};

/// How much goes to the copy at once.
const PIECE_BYTES: usize = 1 << 20;

/// Copies every commit so far, verifying each page on the way. The copy becomes a store only with
/// its manifest, which is written last.
pub(crate) fn backup(engine: &Engine, to: Arc<dyn Backend>) -> Result<()> {
    engine.shared.health.usable()?;
    expect_vacant(&*to)?;
    let (mut manifest, pinned) = cut(engine)?;
    manifest.number = 1;
    manifest.segments.values_mut().for_each(|listing| listing.open = false);
    let mut runs: Vec<&RunFile> = pinned.compact.runs.list().iter().map(|run| &*run.file).collect();
    let verified = runs.iter().try_for_each(|run| run.verify(&engine.shared.pager));
    let has_runs = matches!(manifest.checkpoint, Some(Checkpoint::Runs { .. }));
    if !has_runs || matches!(verified, Err(Error::Damaged { .. })) {
        manifest.drop_checkpoint();
        runs.clear();
    } else {
        verified?;
    }
    let copy = Copy {
        from: &engine.shared.pager,
        to: Pager::without_cache(to.clone(), engine.shared.geometry, false),
    };
    copy.store(&manifest, &runs).inspect_err(|_| discard(&*to, &manifest))?;
    drop(pinned);
    // Opening it proves it whole, and closing it leaves nothing to replay.
    let memory = Memory { cache: Allowance::Fixed(0), ..engine.shared.settings.memory };
    Engine::open(to, &Settings { read_only: false, memory, ..engine.shared.settings.clone() })?
        .close(true)
}

/// A manifest that has every commit so far, and a view that keeps its files from being deleted.
fn cut(engine: &Engine) -> Result<(Manifest, Arc<View>)> {
    let take =
        || Ok((engine.catalog.read(Manifest::clone), Arc::clone(&engine.shared.table.view())));
    if engine.is_read_only() {
        return engine.holding_still(take);
    }
    engine.relocator.with(|copier| {
        engine.shared.health.writable()?;
        if engine.is_resident() {
            copier.end_segment()?;
        }
        copier.persist(|_| {})?;
        let mut exclusive = engine.log.exclusive();
        exclusive.end_log()?;
        take()
    })
}

/// Removes a copy that did not become a store, so that the backup can be run again.
fn discard(copy: &dyn Backend, manifest: &Manifest) {
    let names = copy.list().ok().filter(|names| Manifest::newest(names).is_none());
    for name in names.into_iter().flatten() {
        if manifest.names(name) || name == Name::Draft(manifest.number) {
            // The caller reports the first failure, which matters more.
            let _ = copy.delete(name);
        }
    }
}

struct Copy<'a> {
    from: &'a Pager,
    to: Pager,
}

impl Copy<'_> {
    fn store(&self, manifest: &Manifest, runs: &[&RunFile]) -> Result<()> {
        manifest.segments.values().try_for_each(|listing| self.segment(listing))?;
        runs.iter().try_for_each(|run| self.run(run))?;
        let name = Name::Manifest(manifest.number);
        self.to.call(name, |backend, name| backend.publish(name, manifest.encode().into()))
    }

    fn segment(&self, listing: &Listing) -> Result<()> {
        let name = Name::Segment(listing.id);
        self.to.call(name, |backend, name| backend.create(name))?;
        let mut scanner = Scanner::new(self.from, listing.id, 0, Some(listing.bytes));
        let mut piece = Vec::new();
        while let Some((offset, block)) = scanner.next_intact()? {
            piece.extend_from_slice(block.0);
            let end = offset + block.0.len();
            if piece.len() >= PIECE_BYTES || end >= listing.bytes {
                self.to.append(
                    name,
                    (end - piece.len()) as u64,
                    std::mem::take(&mut piece).into(),
                )?;
            }
        }
        self.to.call(name, |backend, name| backend.seal(name, listing.bytes as u64))
    }

    fn run(&self, run: &RunFile) -> Result<()> {
        let (name, len, mut scratch) = (run.name(), run.listing.footer_bytes().end, Vec::new());
        self.to.call(name, |backend, name| backend.create(name))?;
        for offset in (0..len).step_by(PIECE_BYTES) {
            let wanted = PIECE_BYTES.min(len - offset);
            let piece = self.from.read_range(name, offset, wanted, &mut scratch)?;
            if piece.len() < wanted {
                return Err(run.damaged_at(self.from, offset));
            }
            self.to.append(name, offset as u64, piece.to_vec().into())?;
        }
        self.to.call(name, |backend, name| backend.seal(name, len as u64))
    }
}
