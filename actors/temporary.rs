//! The query log of a store in a bucket: local files without names, which go with the process.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, ErrorKind, Read, Seek, SeekFrom, Write};

use crate::locks::Mutex;
use crate::placement::LogFiles;

pub(super) struct TemporaryFiles(Mutex<BTreeMap<u64, File>>);

impl TemporaryFiles {
    /// `None` if this machine has no place for them.
    pub fn new() -> Option<Self> {
        tempfile::tempfile().ok().map(|_| Self(Mutex::default()))
    }

    fn at<T>(
        &self,
        file: u64,
        offset: u64,
        work: impl FnOnce(&mut File) -> io::Result<T>,
    ) -> io::Result<T> {
        let mut files = self.0.lock();
        let file = files.get_mut(&file).ok_or(ErrorKind::NotFound)?;
        file.seek(SeekFrom::Start(offset)).and_then(|_| work(file))
    }
}

impl LogFiles for TemporaryFiles {
    fn append(&self, file: u64, offset: u64, bytes: Vec<u8>) -> io::Result<()> {
        if offset == 0 {
            self.0.lock().insert(file, tempfile::tempfile()?);
        }
        self.at(file, offset, |file| file.write_all(&bytes))
    }

    fn read(&self, file: u64, offset: u64, into: &mut [u8]) -> io::Result<usize> {
        self.at(file, offset, |file| file.read_exact(into).map(|()| into.len()))
    }

    fn remove(&self, file: u64) -> io::Result<()> {
        self.0.lock().remove(&file);
        Ok(())
    }

    fn list(&self) -> io::Result<Vec<u64>> {
        Ok(self.0.lock().keys().copied().collect())
    }
}
