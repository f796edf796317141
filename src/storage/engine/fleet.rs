//! What a store needs for following a writer in another process, and for teaching it.

use super::Engine;
use crate::error::Result;
use crate::storage::backend::Mailbox;

/// The cheap check can be fooled by a manifest that could not be deleted, so one poll in this
/// many does without it.
const POLLS_TO_A_LISTING: u64 = 60;

impl Engine {
    /// Catches up with the writer, unless a cheap check says that it has published nothing.
    pub fn follow(&self, polls_so_far: u64) -> Result<()> {
        let manifest = self.catalog.lock().manifest.number;
        let trusts = !(polls_so_far + 1).is_multiple_of(POLLS_TO_A_LISTING);
        if trusts && self.pager.backend.seems_newest(manifest) {
            self.collect_garbage();
            return Ok(());
        }
        self.refresh()
    }

    pub fn mailbox(&self) -> Option<&dyn Mailbox> {
        self.pager.backend.mailbox()
    }
}
