//! Keeping a read-only store up with a writer in another process.

use std::sync::Arc;

use super::lag::Lag;
use super::outrun::until_not_outrun;
use super::replay::Replay;
use super::tail::Progress;
use crate::error::{Error, Result};
use crate::locks::Mutex;
use crate::storage::catalog::Catalog;
use crate::storage::format::manifest::{Checkpoint, Manifest};
use crate::storage::shared::{Bulletin, Shared};

/// The cheap check can be fooled by a manifest that could not be deleted, so one poll in this
/// many does without it. That poll also looks for second copies, which no manifest names.
const POLLS_TO_A_LISTING: u64 = 60;

struct State {
    /// The writer's checkpoint when the table was last built.
    checkpoint: Option<Checkpoint>,
    /// `None` if the table has to be built afresh.
    progress: Option<Progress>,
    /// The files of runs that reads have found damaged.
    distrusted: Vec<u64>,
    /// In a shared store, the manifest that it last read for the bulletin.
    for_bulletin: Option<Manifest>,
}

/// Its lock is the right to change a read-only store's table, and the first in the order.
pub(crate) struct Follower {
    shared: Arc<Shared>,
    catalog: Arc<Catalog>,
    state: Mutex<State>,
    pub lag: Lag,
}

impl Follower {
    pub(super) fn new(
        shared: Arc<Shared>,
        catalog: Arc<Catalog>,
        from: Manifest,
        progress: Progress,
    ) -> Self {
        let state = State {
            checkpoint: from.checkpoint,
            progress: Some(progress),
            distrusted: Vec::new(),
            for_bulletin: None,
        };
        let lag = Lag::new(shared.settings.max_lag);
        Self { shared, catalog, state: Mutex::new(state), lag }
    }

    /// Runs `read` while the table stays as it is.
    pub fn holding_still<T>(&self, read: impl FnOnce() -> T) -> T {
        let _state = self.state.lock();
        read()
    }

    /// Catches up with the writer, unless a cheap check says that it has published nothing.
    pub fn poll(&self, polls_so_far: u64) -> Result<()> {
        let number = self.catalog.read(|manifest| manifest.number);
        let trusts = !(polls_so_far + 1).is_multiple_of(POLLS_TO_A_LISTING);
        self.lag.noting(|| {
            if trusts && self.shared.pager.backend.seems_newest(number) {
                self.catalog.collect_garbage();
                return Ok(());
            }
            self.take_in_news()
        })?;
        if !trusts {
            self.shared.follow_copies();
        }
        Ok(())
    }

    /// Catches up with what the writer has written out.
    pub fn refresh(&self) -> Result<()> {
        self.shared.health.usable()?;
        self.lag.noting(|| self.take_in_news()).map(|()| self.shared.follow_copies())
    }

    /// Comes before each read. See [`Lag::admit`].
    #[inline]
    pub fn expect_fresh(&self) -> Result<()> {
        let peers = &self.shared.peers;
        match peers.bulletin() {
            Some(bulletin) if peers.unseen(bulletin).is_some() => self.take_in_bulletin(bulletin),
            Some(_) => Ok(()),
            None => self.lag.admit(|| self.refresh()),
        }
    }

    /// Most commits only lengthen the log, and then no manifest has to be read.
    #[cold]
    fn take_in_bulletin(&self, bulletin: &Bulletin) -> Result<()> {
        let mut state = self.state.lock();
        let Some(edition) = self.shared.peers.unseen(bulletin) else { return Ok(()) };
        let (wanted, known) = (bulletin.position().manifest, self.catalog.read(|it| it.number));
        let at_hand = state.for_bulletin.clone().filter(|it| it.number == known && known >= wanted);
        if at_hand.is_none_or(|manifest| self.catch_up(&mut state, manifest).is_err()) {
            until_not_outrun(|| {
                let manifest = state.for_bulletin.insert(self.newest_manifest()?).clone();
                Ok(self.catch_up(&mut state, manifest)?)
            })?;
        }
        self.shared.peers.note_seen(edition);
        Ok(())
    }

    fn take_in_news(&self) -> Result<()> {
        let mut state = self.state.lock();
        until_not_outrun(|| Ok(self.catch_up(&mut state, self.newest_manifest()?)?))?;
        drop(state);
        self.catalog.collect_garbage();
        Ok(())
    }

    fn newest_manifest(&self) -> Result<Manifest> {
        let backend = &*self.shared.pager.backend;
        let manifest = Manifest::load(backend)?.ok_or_else(|| Error::NotFound(backend.place()))?;
        if manifest.geometry != self.shared.geometry {
            return Err(Error::Failed(format!("{} now holds another store", backend.place())));
        }
        Ok(manifest)
    }

    fn catch_up(&self, state: &mut State, mut manifest: Manifest) -> Result<()> {
        let replay = Replay { shared: &self.shared, catalog: &self.catalog };
        let checkpoint = manifest.checkpoint.clone();
        if !self.catalog.read(|known| manifest.continues(known)) {
            tracing::info!(
                place = self.shared.pager.backend.place(),
                "the store may have been restored"
            );
            (state.progress, state.distrusted) = (None, Vec::new());
            (state.progress, state.checkpoint) =
                (Some(replay.into_another_history(&manifest)?), checkpoint);
            return Ok(());
        }

        let runs = self.shared.table.view().compact.runs.clone();
        let damaged = runs.list().iter().filter(|run| run.file.is_damaged());
        state.distrusted.extend(damaged.map(|run| run.file.listing.id));
        let files = checkpoint.as_ref().map(Checkpoint::files).unwrap_or_default();
        state.distrusted.retain(|id| files.contains(id));
        let is_same_base = checkpoint == state.checkpoint && !runs.is_damaged();
        if !state.distrusted.is_empty()
            || is_same_base && self.catalog.read(|it| it.checkpoint.is_none())
        {
            manifest.drop_checkpoint();
        }

        // Going on from the old base tells which records have changed, so the cache can keep the others.
        let mut is_caught_up = false;
        if let Some(mut progress) = state.progress.take().filter(|_| !runs.is_damaged()) {
            match replay.onward(&manifest, &mut progress) {
                Ok(true) if is_same_base && !self.is_top_layer_full() => {
                    state.progress = Some(progress);
                    return Ok(());
                }
                Ok(outcome) => is_caught_up = outcome,
                Err(_) if runs.is_damaged() => {
                    return self.catch_up(state, Manifest { checkpoint, ..manifest });
                }
                // The old base's runs may be gone.
                Err(_) if !is_same_base => {}
                Err(error) => {
                    // Unless the commit had begun, the table is as it was.
                    let versions = &self.shared.versions;
                    state.progress = Some(progress).filter(|it| !versions.changed_since(it.seq));
                    return Err(error);
                }
            }
        }
        (state.progress, state.checkpoint) =
            (Some(replay.afresh(&manifest, is_caught_up)?), checkpoint);
        Ok(())
    }

    /// A writer with more memory lets more changes pile up between its checkpoints than fit here.
    fn is_top_layer_full(&self) -> bool {
        self.shared.table.view().recent.new_entries() > self.shared.replay_limit() as u64
    }
}
