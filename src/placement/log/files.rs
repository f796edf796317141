//! Where the query log's bytes are kept.

use std::collections::BTreeMap;
use std::io;
use std::sync::{Mutex, MutexGuard, PoisonError};

/// Numbered, append-only files. They need not be durable: the log checks all that it reads.
pub trait LogFiles: Send + Sync {
    /// `offset` is the file's length so far. At zero, the file is created.
    fn append(&self, file: u64, offset: u64, bytes: Vec<u8>) -> io::Result<()>;

    /// Returns how much arrived, which is less than was asked for only at the end of the file.
    fn read(&self, file: u64, offset: u64, into: &mut [u8]) -> io::Result<usize>;

    fn remove(&self, file: u64) -> io::Result<()>;

    fn list(&self) -> io::Result<Vec<u64>>;

    /// Whether the bytes count against the memory budget.
    fn is_in_memory(&self) -> bool {
        false
    }
}

/// Each append by its file and offset, so that a growing file is never copied.
type Pieces = BTreeMap<(u64, u64), Box<[u8]>>;

#[derive(Default)]
pub struct MemoryFiles(Mutex<Pieces>);

impl MemoryFiles {
    fn pieces(&self) -> MutexGuard<'_, Pieces> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl LogFiles for MemoryFiles {
    fn append(&self, file: u64, offset: u64, bytes: Vec<u8>) -> io::Result<()> {
        self.pieces().insert((file, offset), bytes.into());
        Ok(())
    }

    fn read(&self, file: u64, offset: u64, into: &mut [u8]) -> io::Result<usize> {
        let (pieces, mut filled) = (self.pieces(), 0);
        while filled < into.len() {
            let at = offset + filled as u64;
            let piece = pieces.range((file, 0)..=(file, at)).next_back();
            let rest = piece.and_then(|(start, piece)| piece.get((at - start.1) as usize..));
            let Some(rest) = rest.filter(|rest| !rest.is_empty()) else { break };
            let len = rest.len().min(into.len() - filled);
            into[filled..filled + len].copy_from_slice(&rest[..len]);
            filled += len;
        }
        Ok(filled)
    }

    fn remove(&self, file: u64) -> io::Result<()> {
        self.pieces().retain(|key, _| key.0 != file);
        Ok(())
    }

    fn list(&self) -> io::Result<Vec<u64>> {
        Ok(self.pieces().keys().filter(|key| key.1 == 0).map(|key| key.0).collect())
    }

    fn is_in_memory(&self) -> bool {
        true
    }
}
