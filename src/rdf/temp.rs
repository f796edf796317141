//! The temporary files of one query, which count towards its limits.

use std::io;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use super::Error;
use super::budget::Clock;
use crate::sort::{Scratch, ScratchFile, TempSpace};

/// Its failures are [`Error`]s inside an [`io::Error`].
#[derive(Clone)]
pub struct TempFiles {
    folder: Arc<dyn TempSpace>,
    /// A merge of many runs looks at the clock only through its writes.
    clock: Clock,
    limit: u64,
    /// Only for the error.
    memory_limit: usize,
    used: Arc<AtomicU64>,
}

struct TempFile {
    file: Box<dyn ScratchFile>,
    bytes: u64,
    all: TempFiles,
}

impl TempFiles {
    pub fn new(
        folder: Option<Arc<Path>>,
        limit: u64,
        memory_limit: usize,
        clock: Clock,
    ) -> TempFiles {
        let folder = Scratch::in_folder(folder, 0).medium;
        TempFiles { folder, clock, limit, memory_limit, used: Arc::default() }
    }
}

impl TempSpace for TempFiles {
    fn create(&self) -> io::Result<Box<dyn ScratchFile>> {
        Ok(Box::new(TempFile { file: self.folder.create()?, bytes: 0, all: self.clone() }))
    }
}

impl ScratchFile for TempFile {
    fn append(&mut self, bytes: &[u8]) -> io::Result<()> {
        let (TempFiles { clock, limit, used, .. }, len) = (&self.all, bytes.len() as u64);
        clock.check().map_err(io::Error::other)?;
        self.bytes += len;
        if used.fetch_add(len, Ordering::Relaxed) + len > *limit {
            return Err(io::Error::other(Error::Memory(self.all.memory_limit)));
        }
        self.file.append(bytes)
    }

    fn seal(&mut self) -> io::Result<()> {
        self.file.seal()
    }

    fn read_at(&self, offset: u64, out: &mut [u8]) -> io::Result<()> {
        self.file.read_at(offset, out)
    }
}

impl Drop for TempFile {
    fn drop(&mut self) {
        self.all.used.fetch_sub(self.bytes, Ordering::Relaxed);
    }
}
