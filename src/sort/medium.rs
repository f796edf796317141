//! Where data goes once it has outgrown its memory.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::locks::Mutex;

/// Makes the files that tapes overflow into.
pub trait TempSpace: Send + Sync {
    fn create(&self) -> io::Result<Box<dyn ScratchFile>>;
}

/// A file that is appended to, sealed, and then only read. Dropping it frees its space.
pub trait ScratchFile: Send + Sync {
    fn append(&mut self, bytes: &[u8]) -> io::Result<()>;

    /// Called once, after the last append and before the first read.
    fn seal(&mut self) -> io::Result<()> {
        Ok(())
    }

    /// Fills `out` with bytes that were appended.
    fn read_at(&self, offset: u64, out: &mut [u8]) -> io::Result<()>;
}

/// What one sorter, one set of runs or one tape may use.
#[derive(Clone)]
pub struct Scratch {
    pub medium: Arc<dyn TempSpace>,
    /// A merge takes 64 KiB, and a row its own length, however small this is.
    pub memory_bytes: usize,
}

impl Scratch {
    /// Overflows into temporary files in `folder`, or with `None` in the system's folder for them.
    pub fn in_folder(folder: Option<Arc<Path>>, memory_bytes: usize) -> Scratch {
        Scratch { medium: Arc::new(TempFolder(folder)), memory_bytes }
    }

    /// Never overflows: it is for data that the caller has already found room for.
    pub fn unlimited() -> Scratch {
        Scratch::in_folder(None, usize::MAX)
    }

    /// The same medium, with other memory.
    pub fn with_memory(&self, memory_bytes: usize) -> Scratch {
        Scratch { medium: Arc::clone(&self.medium), memory_bytes }
    }
}

struct TempFolder(Option<Arc<Path>>);

/// It has no name, so nothing is left of it however the process ends.
struct TempFile {
    /// The lock keeps a seek together with its read.
    file: Mutex<File>,
    folder: PathBuf,
}

fn failure_in(folder: &Path, error: &io::Error) -> io::Error {
    io::Error::new(error.kind(), format!("a temporary file in {}: {error}", folder.display()))
}

impl TempSpace for TempFolder {
    fn create(&self) -> io::Result<Box<dyn ScratchFile>> {
        let folder = self.0.as_deref().map_or_else(std::env::temp_dir, Path::to_owned);
        let file = tempfile::tempfile_in(&folder).map_err(|error| failure_in(&folder, &error))?;
        Ok(Box::new(TempFile { file: Mutex::new(file), folder }))
    }
}

impl ScratchFile for TempFile {
    fn append(&mut self, bytes: &[u8]) -> io::Result<()> {
        let file = self.file.get_mut();
        file.write_all(bytes).map_err(|error| failure_in(&self.folder, &error))
    }

    fn read_at(&self, offset: u64, out: &mut [u8]) -> io::Result<()> {
        let mut file = self.file.lock();
        let read = file.seek(SeekFrom::Start(offset)).and_then(|_| file.read_exact(out));
        read.map_err(|error| failure_in(&self.folder, &error))
    }
}
