//! Where readers leave their samples: 256 objects at most, however long the writer is away.

use std::io;
use std::sync::atomic::Ordering;

use bytes::Bytes;
use object_store::ObjectStoreExt;

use super::Bucket;
use crate::storage::backend::Mailbox;

impl Mailbox for Bucket {
    fn post(&self, batch: Bytes) -> io::Result<()> {
        let slot = self.layout.sample(self.next_slot.fetch_add(1, Ordering::Relaxed));
        self.link.run(|session| async move {
            session.briefly(|| session.store.put(&slot, batch.clone().into())).await.map(drop)
        })
    }

    fn collect(&self, most: usize) -> io::Result<Vec<Bytes>> {
        let mut slots = self.paths_under(self.layout.samples())?;
        slots.retain(|path| self.layout.is_sample(path));
        // A writer that has been replaced leaves them to its successor.
        if slots.is_empty() || !self.holds_lease()? {
            return Ok(Vec::new());
        }
        fastrand::shuffle(&mut slots);
        let batches =
            self.link.each(slots.iter().take(most).cloned(), |session, slot| async move {
                session.get(&slot, Some(0..<dyn Mailbox>::MAX_BATCH_BYTES as u64)).await
            })?;
        self.delete_objects(slots)?;
        Ok(batches.into_iter().flatten().collect())
    }
}
