//! Where a job puts what its memory cannot hold.

use std::io;
use std::sync::Arc;

use bytes::Bytes;

use super::Shared;
use crate::sort::{Scratch, ScratchFile, TempSpace};
use crate::storage::backend::{Medium, Name};

impl Shared {
    /// A writer of a folder uses that, since the system's folder for temporary files may be small or in memory.
    pub fn scratch(self: &Arc<Self>) -> Scratch {
        let memory_bytes = self.pager.portions.work_bytes;
        match self.pager.medium {
            Medium::Memory => Scratch::unlimited(),
            Medium::Files if self.health.writable().is_ok() => {
                Scratch { medium: Arc::new(BesideSegments(self.clone())), memory_bytes }
            }
            _ => Scratch::in_folder(None, memory_bytes),
        }
    }
}

struct BesideSegments(Arc<Shared>);

/// It is named like a run that no manifest lists, so after a crash the next writer deletes it.
struct File {
    shared: Arc<Shared>,
    name: Name,
    len: u64,
}

impl TempSpace for BesideSegments {
    fn create(&self) -> io::Result<Box<dyn ScratchFile>> {
        let name = Name::Checkpoint(self.0.new_id());
        self.0.pager.backend.create(name)?;
        Ok(Box::new(File { shared: self.0.clone(), name, len: 0 }))
    }
}

impl ScratchFile for File {
    fn append(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.shared.pager.backend.append(self.name, self.len, Bytes::copy_from_slice(bytes))?;
        self.len += bytes.len() as u64;
        Ok(())
    }

    fn read_at(&self, offset: u64, out: &mut [u8]) -> io::Result<()> {
        let mut scratch = Vec::new();
        let read =
            self.shared.pager.read_range(self.name, offset as usize, out.len(), &mut scratch);
        io::Read::read_exact(&mut read.map_err(io::Error::other)?, out)
    }
}

impl Drop for File {
    fn drop(&mut self) {
        // If this fails, the next writer to open the store finds an orphan.
        let _ = self.shared.pager.backend.delete(self.name);
    }
}
