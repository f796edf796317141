//! Where readers leave their samples: a few dot files in the store's folder.
//!
//! Nothing here is synced or locked. Two readers that take one slot at the same moment may lose a
//! batch or spoil it, which the writer finds by its checksum.

use std::io::{self, ErrorKind, Read, Write};

use bytes::Bytes;

use super::LocalDisk;
use crate::storage::backend::Mailbox;
use crate::storage::platform::{Directory, OpenFor};

/// While no writer empties them, readers fill this many files and then write no more.
const SLOTS: usize = 32;

fn slot_name(slot: usize) -> String {
    format!(".{slot:02}.samples")
}

impl LocalDisk {
    /// The slots that hold a batch, or those that do not, in random order.
    fn slots(&self, are_full: bool) -> io::Result<Vec<String>> {
        let entries = self.reader.with_descriptor(Directory::entries)?;
        let mut slots: Vec<String> = (0..SLOTS).map(slot_name).collect();
        slots.retain(|slot| entries.contains(slot) == are_full);
        fastrand::shuffle(&mut slots);
        Ok(slots)
    }

    /// The batch gets the slot's name only when it is whole.
    fn fill(&self, slot: &str, batch: &[u8]) -> io::Result<()> {
        let draft = format!("{slot}.draft");
        // A reader that died may have left it.
        let _ = self.directory.remove(&draft);
        let file = self.reader.with_descriptor(|it| it.file(&draft, OpenFor::Create));
        // The file is closed before the rename, as Windows needs.
        let written = file?.write_all(batch);
        written.and_then(|()| self.directory.rename(&draft, slot)).inspect_err(|_| {
            let _ = self.directory.remove(&draft);
        })
    }

    fn read_slot(&self, slot: &str) -> io::Result<Bytes> {
        let file = self.reader.with_descriptor(|it| it.file(slot, OpenFor::Read))?;
        let mut batch = Vec::new();
        file.take(<dyn Mailbox>::MAX_BATCH_BYTES as u64).read_to_end(&mut batch)?;
        Ok(batch.into())
    }
}

impl Mailbox for LocalDisk {
    fn post(&self, batch: Bytes) -> io::Result<()> {
        let Some(slot) = self.slots(false)?.pop() else { return Ok(()) };
        self.fill(&slot, &batch).or_else(|error| match error.kind() {
            // Another reader has taken the slot.
            ErrorKind::AlreadyExists | ErrorKind::NotFound => Ok(()),
            ErrorKind::ReadOnlyFilesystem => Err(ErrorKind::PermissionDenied.into()),
            _ => Err(error),
        })
    }

    fn collect(&self, most: usize) -> io::Result<Vec<Bytes>> {
        self.expect_lock()?;
        let slots = self.slots(true)?;
        let batches = slots.iter().take(most).filter_map(|it| self.read_slot(it).ok()).collect();
        slots.iter().try_for_each(|slot| self.directory.remove(slot))?;
        Ok(batches)
    }
}
