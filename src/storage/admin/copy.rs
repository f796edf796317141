//! Copying a store's files to another back end, verified on the way.

use std::sync::Arc;
use std::time::Duration;

use crate::error::Result;
use crate::storage::backend::{Backend, Medium, Name};
use crate::storage::engine::Engine;
use crate::storage::format::listing::Listing;
use crate::storage::format::manifest::Manifest;
use crate::storage::index::{RunFile, View};
use crate::storage::pager::{Allowance, Pager, Scanner};
use crate::storage::shared::{Memory, Settings};

/// A manifest that has every commit so far, and a view that keeps its files from being deleted.
pub(super) fn cut(engine: &Engine) -> Result<(Manifest, Arc<View>)> {
    let take = || {
        let mut manifest = engine.catalog.read(Manifest::clone);
        manifest.segments.values_mut().for_each(|listing| listing.open = false);
        Ok((manifest, Arc::clone(&engine.shared.table.view())))
    };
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

/// Copies from an open store.
pub(super) struct FileCopier<'a> {
    from: &'a Engine,
    to: Pager,
}

impl<'a> FileCopier<'a> {
    pub fn new(from: &'a Engine, to: Arc<dyn Backend>) -> Self {
        Self { from, to: Pager::without_cache(to, from.shared.geometry, false) }
    }

    fn piece_bytes(&self) -> usize {
        self.from.shared.pager.portions.transfer_bytes()
    }

    /// The copy gets the name `id`.
    pub fn segment(&self, listing: &Listing, id: u64) -> Result<()> {
        let name = Name::Segment(id);
        self.to.call(name, |backend, name| backend.create(name))?;
        let mut scanner = Scanner::new(&self.from.shared.pager, listing.id, 0, Some(listing.bytes));
        let mut piece = Vec::new();
        while let Some((offset, block)) = scanner.next_intact()? {
            let (start, end) = (piece.len(), offset + block.0.len());
            piece.extend_from_slice(block.0);
            if id != listing.id {
                self.to.geometry.readdress(&mut piece[start..], id, offset);
            }
            if piece.len() >= self.piece_bytes() || end >= listing.bytes {
                self.to.append(
                    name,
                    (end - piece.len()) as u64,
                    std::mem::take(&mut piece).into(),
                )?;
            }
        }
        self.to.call(name, |backend, name| backend.seal(name, listing.bytes as u64))
    }

    pub fn run(&self, run: &RunFile) -> Result<()> {
        let (from, name, mut scratch) = (&self.from.shared.pager, run.name(), Vec::new());
        let len = run.stored_bytes(from)?;
        self.to.call(name, |backend, name| backend.create(name))?;
        for offset in (0..len).step_by(self.piece_bytes()) {
            let wanted = self.piece_bytes().min(len - offset);
            let piece = from.read_range(name, offset, wanted, &mut scratch)?;
            if piece.len() < wanted {
                return Err(run.damaged_at(from, offset));
            }
            self.to.append(name, offset as u64, piece.to_vec().into())?;
        }
        self.to.call(name, |backend, name| backend.seal(name, len as u64))
    }

    pub fn publish(&self, manifest: &Manifest) -> Result<()> {
        self.to.call(Name::Manifest(manifest.number), |backend, name| {
            backend.publish(name, manifest.encode().into())
        })
    }

    /// Opens the copy, which proves it whole, and closes it, which leaves nothing to replay.
    pub fn finish(self) -> Result<()> {
        let settings = &self.from.shared.settings;
        let _loan = self.from.lend(3 * settings.memory.portions.work_bytes);
        let memory = Memory { cache: Allowance::Fixed(0), ..settings.memory };
        // A folder's readers hold their files open, and so need no grace.
        let grace = if self.to.medium == Medium::Objects { settings.grace } else { Duration::ZERO };
        Engine::open(
            self.to.backend.clone(),
            &Settings { read_only: false, memory, grace, ..settings.clone() },
        )?
        .close(false)
    }
}
