//! A batch on its way to a commit, by whichever route suits its size.

use std::sync::Arc;

use super::Engine;
use crate::error::Result;
use crate::storage::format::record::Key;
use crate::storage::read::{Fetched, Footprint};
use crate::storage::write::{Committed, Draft};

pub(crate) struct Pending {
    // Fields drop in order: the draft gives up its files, and then they are deleted.
    draft: Draft,
    owner: Owner,
}

struct Owner {
    engine: Arc<Engine>,
    /// Whether the batch has files of its own.
    has_streamed: bool,
}

impl Pending {
    pub fn new(engine: Arc<Engine>) -> Self {
        let draft = Draft::new(engine.shared.clone(), engine.catalog.clone());
        Self { draft, owner: Owner { engine, has_streamed: false } }
    }

    pub fn len(&self) -> usize {
        self.draft.len()
    }

    pub fn push(&mut self, key: Key<'_>, value: Option<&[u8]>) -> Result<()> {
        let outcome = self.draft.push(key, value);
        self.owner.has_streamed = !self.draft.staged.is_empty();
        outcome
    }

    /// The batch's own writes over the newest commit.
    pub fn read(
        &mut self,
        table: u32,
        keys: &[&[u8]],
        footprint: &mut Footprint,
    ) -> Result<Fetched> {
        let mut fetched = self.owner.engine.read_latest(table, keys, footprint)?;
        for (index, &bytes) in keys.iter().enumerate() {
            if let Some(value) = self.draft.own(Key { table, bytes })? {
                fetched.set(index, value);
            }
        }
        Ok(fetched)
    }

    pub fn commit(mut self) -> Result<Committed> {
        let (draft, engine) = (&mut self.draft, &*self.owner.engine);
        draft.finish()?;
        if let Some(changes) = draft.changes() {
            return engine.mending(|| engine.log.commit(&changes));
        }
        if !engine.is_resident() && draft.len() as u64 > engine.recent_limit() {
            draft.spill()?;
            if let Some(committed) = engine.mending(|| engine.relocator.commit_as_run(draft))? {
                return Ok(committed);
            }
        }
        draft.reload()?;
        engine.mending(|| engine.log.commit_staged(&mut draft.staged, &draft.entries))
    }
}

impl Drop for Owner {
    fn drop(&mut self) {
        if self.has_streamed && !self.engine.health.is_inherited() {
            self.engine.catalog.collect_garbage();
        }
    }
}
