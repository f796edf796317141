//! A real folder. A handle touches only the folder that it opened, only in the process that opened
//! it, and changes it only while its lock keeps other writers out.

mod commons;
mod lock;
mod mailbox;
mod open;
mod reader;

use std::collections::HashMap;
use std::fs::File;
use std::io;
use std::path::Path;
use std::sync::Arc;

use self::commons::Commons;
use self::lock::WriteLock;
pub(crate) use self::lock::{LOCK, refusal};
use self::reader::FileReader;
use super::folder::Disk;
use super::{LocalFiles, Mailbox, Name, Read, ReadPath};
use crate::error::{Error, Result};
use crate::locks::Mutex;
use crate::storage::platform::{self, Advice, Directory, OpenFor, Process};

/// A write of this size is sent on to the device at once, so that the next sync is short.
const WRITEBACK_BYTES: usize = 512 << 10;

#[derive(Clone, Copy)]
pub(crate) struct LocalOptions {
    pub read_only: bool,
    pub create: bool,
    /// It writes for a shared store, whose members already keep other writers out.
    pub is_shared: bool,
    pub direct_io: bool,
    /// The caller's setting, since the folder is opened before its manifest is read.
    pub page_bytes: usize,
    pub io_uring: bool,
    pub share_samples: bool,
}

struct Writer {
    file: File,
    /// The system reports a lost write to only one of the syncs that waited for it.
    has_failed: Mutex<bool>,
}

impl Writer {
    fn sync(&self) -> io::Result<()> {
        let mut has_failed = self.has_failed.lock();
        if *has_failed {
            return Err(io::Error::other("an earlier sync of this file failed"));
        }
        platform::sync_data(&self.file).inspect_err(|_| *has_failed = true)
    }
}

pub(crate) struct LocalDisk {
    /// For messages only. It may lead elsewhere by now.
    place: String,
    directory: Arc<Directory>,
    process: Process,
    direct_io: bool,
    sector_bytes: usize,
    share_samples: bool,
    reader: FileReader,
    /// Files being written. One handle serves a file's writes and syncs, so no error is missed.
    writers: Mutex<HashMap<Name, Arc<Writer>>>,
    lock: Option<WriteLock>,
}

impl LocalDisk {
    /// Changes nothing in a folder that is neither a store nor empty.
    pub fn open(path: &Path, options: LocalOptions) -> Result<Self> {
        let place = std::path::absolute(path).map_err(|cause| Error::io(path.display(), cause))?;
        let shared = Commons::current();
        let (directory, lock, sector_bytes) = open::open(path, options, &shared)?;
        let directory = Arc::new(directory);
        Ok(Self {
            place: place.display().to_string(),
            reader: FileReader::new(directory.clone(), shared, options),
            directory,
            process: Process::current(),
            direct_io: options.direct_io,
            sector_bytes,
            share_samples: options.share_samples,
            writers: Mutex::default(),
            lock,
        })
    }

    fn expect_lock(&self) -> io::Result<()> {
        match &self.lock {
            Some(lock) => lock.verify(&self.directory),
            None => Err(io::Error::other("the store is open read-only")),
        }
    }

    fn open_writer(&self, name: Name, access: OpenFor) -> io::Result<Arc<Writer>> {
        let file = self.reader.with_descriptor(|it| it.file(&name.to_string(), access))?;
        Ok(Arc::new(Writer { file, has_failed: Mutex::new(false) }))
    }

    fn writer(&self, name: Name) -> io::Result<Arc<Writer>> {
        self.expect_lock()?;
        let known = self.writers.lock().get(&name).cloned();
        known.map_or_else(|| self.open_writer(name, OpenFor::Write), Ok)
    }

    fn take_writer(&self, name: Name) -> Option<Arc<Writer>> {
        self.process.is_current().then(|| self.writers.lock().remove(&name))?
    }
}

impl Disk for LocalDisk {
    fn place(&self) -> String {
        self.place.clone()
    }

    fn create(&self, name: Name) -> io::Result<()> {
        self.expect_lock()?;
        let writer = self.open_writer(name, OpenFor::Create)?;
        self.writers.lock().insert(name, writer);
        Ok(())
    }

    fn write(&self, name: Name, offset: u64, bytes: &[u8]) -> io::Result<()> {
        let file = &self.writer(name)?.file;
        platform::write_all_at(file, bytes, offset)?;
        if bytes.len() >= WRITEBACK_BYTES {
            platform::start_writeback(file, offset, bytes.len());
        }
        Ok(())
    }

    fn truncate(&self, name: Name, len: u64) -> io::Result<()> {
        let file = &self.writer(name)?.file;
        if file.metadata()?.len() > len { file.set_len(len) } else { Ok(()) }
    }

    /// The lock is verified after the bytes were written, so any later writer finds them.
    fn sync(&self, name: Name) -> io::Result<()> {
        self.writer(name)?.sync()
    }

    fn sync_folder(&self) -> io::Result<()> {
        self.expect_lock()?;
        self.directory.sync()
    }

    fn rename(&self, from: Name, to: Name) -> io::Result<()> {
        self.expect_lock()?;
        self.finish(from);
        self.directory.rename(&from.to_string(), &to.to_string())
    }

    fn remove(&self, name: Name) -> io::Result<()> {
        self.expect_lock()?;
        self.forget(name);
        self.directory.remove(&name.to_string())
    }

    fn list(&self) -> io::Result<Vec<Name>> {
        let entries = self.reader.with_descriptor(Directory::entries)?;
        Ok(entries.iter().filter_map(|entry| Name::parse(entry)).collect())
    }

    fn read(&self, reads: &mut [Read<'_>]) {
        self.reader.read(reads);
    }

    fn read_whole(&self, name: Name) -> io::Result<Vec<u8>> {
        self.reader.read_whole(name)
    }

    fn mailbox(&self) -> Option<&dyn Mailbox> {
        self.share_samples.then_some(self)
    }

    fn finish(&self, name: Name) {
        if let Some(writer) = self.take_writer(name).filter(|_| self.direct_io) {
            platform::advise(&writer.file, Advice::Forget);
        }
    }

    fn unlock(&self) {
        self.lock.iter().for_each(WriteLock::release);
    }
}

impl LocalFiles for LocalDisk {
    fn read_path(&self) -> ReadPath {
        self.reader.path()
    }

    fn sector_bytes(&self) -> usize {
        self.sector_bytes
    }

    fn free_bytes(&self) -> Option<u64> {
        self.directory.free_bytes()
    }

    fn hold(&self, name: Name) {
        // A file that cannot be opened is reported when it is read.
        let _ = self.reader.hold(name);
    }

    fn forget(&self, name: Name) {
        self.reader.close(name);
        self.take_writer(name);
    }

    fn evict(&self, name: Name) {
        if let Ok(file) = self.reader.file(name) {
            platform::advise(&file, Advice::Forget);
        }
    }
}
