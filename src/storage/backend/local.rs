//! A real folder: its lock, its open files and batched reads.

use std::collections::HashMap;
use std::fs::{self, File, OpenOptions, TryLockError};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use parking_lot::{Mutex, RwLock};

use super::folder::Disk;
use super::{Name, Read};
use crate::error::{Error, Result};
use crate::storage::platform::{self, Advice, FileRead, PerProcess, Process, Ring};

const LOCK: &str = "LOCK";
/// What systems leave in a folder that is empty to its owner.
const LITTER: [&str; 4] = ["lost+found", ".DS_Store", "Thumbs.db", "desktop.ini"];
const MAX_OPEN_FILES: usize = 200;

static RINGS: PerProcess<Mutex<Vec<Ring>>> = PerProcess::new(Mutex::default);

#[derive(Clone, Copy)]
pub(crate) struct LocalOptions {
    pub read_only: bool,
    pub create: bool,
    pub direct_io: bool,
    pub io_uring: bool,
}

struct Writer {
    file: File,
    /// The system reports a lost write to only one of the syncs that waited for it.
    has_failed: Mutex<bool>,
}

impl Writer {
    fn new(file: File) -> Arc<Self> {
        Arc::new(Self { file, has_failed: Mutex::new(false) })
    }

    fn sync(&self) -> io::Result<()> {
        let mut has_failed = self.has_failed.lock();
        if *has_failed {
            return Err(io::Error::other("an earlier sync of this file failed"));
        }
        self.file.sync_data().inspect_err(|_| *has_failed = true)
    }
}

pub(crate) struct LocalDisk {
    path: PathBuf,
    direct_io: bool,
    lock: Mutex<Option<File>>,
    readers: RwLock<HashMap<Name, Arc<File>, foldhash::fast::RandomState>>,
    /// Files being written. One handle serves a file's writes and syncs, so no error is missed.
    writers: Mutex<HashMap<Name, Arc<Writer>>>,
    process: Process,
    use_rings: AtomicBool,
}

impl LocalDisk {
    /// Changes nothing in a folder that is neither a store nor empty.
    pub fn open(path: &Path, options: LocalOptions) -> Result<Self> {
        let place = path.display().to_string();
        let io = |cause| Error::io(&place, cause);
        let may_create = options.create && !options.read_only;
        let entries = match entries(path) {
            Err(cause) if cause.kind() == ErrorKind::NotFound => Vec::new(),
            Err(_) if path.is_file() => {
                return Err(Error::Unsupported(format!("{place} is a file; a store is a folder")));
            }
            entries => entries.map_err(io)?,
        };
        let is_ours =
            |entry: &String| Name::parse(entry).is_some_and(|name| !matches!(name, Name::Draft(_)));
        if !entries.iter().any(is_ours) {
            let foreign = |entry: &&String| {
                Name::parse(entry).is_none() && *entry != LOCK && !LITTER.contains(&entry.as_str())
            };
            if let Some(entry) = entries.iter().find(foreign) {
                return Err(Error::Unsupported(format!(
                    "{place} is not a store: it holds other files, such as {entry:?}"
                )));
            }
            if !may_create {
                return Err(Error::NotFound(place));
            }
            create_durably(path).map_err(io)?;
        }
        let mut lock = None;
        if !options.read_only {
            let file = OpenOptions::new()
                .create(true)
                .truncate(false)
                .write(true)
                .open(path.join(LOCK))
                .map_err(io)?;
            match file.try_lock() {
                Ok(()) => lock = Some(file),
                Err(TryLockError::WouldBlock) => return Err(Error::Locked(place)),
                Err(TryLockError::Error(cause)) => return Err(io(cause)),
            }
        }
        Ok(Self {
            // The process may change its working folder while the store is open.
            path: std::path::absolute(path).map_err(io)?,
            direct_io: options.direct_io,
            lock: Mutex::new(lock),
            readers: RwLock::default(),
            writers: Mutex::default(),
            process: Process::current(),
            use_rings: options.io_uring.into(),
        })
    }

    fn path_of(&self, name: Name) -> PathBuf {
        self.path.join(name.to_string())
    }

    fn writer(&self, name: Name) -> io::Result<Arc<Writer>> {
        self.process.check()?;
        let known = self.writers.lock().get(&name).cloned();
        known.map_or_else(
            || Ok(Writer::new(OpenOptions::new().write(true).open(self.path_of(name))?)),
            Ok,
        )
    }

    fn reader(&self, name: Name) -> io::Result<Arc<File>> {
        if let Some(file) = self.readers.read().get(&name) {
            return Ok(file.clone());
        }
        let path = self.path_of(name);
        let is_segment = matches!(name, Name::Segment(_));
        let file = match (self.direct_io && is_segment).then(|| platform::open_direct(&path)) {
            Some(Err(cause)) if cause.kind() == ErrorKind::InvalidInput => {
                return Err(io::Error::new(
                    ErrorKind::Unsupported,
                    "this file system refuses direct I/O",
                ));
            }
            Some(file) => Arc::new(file?),
            None => Arc::new(File::open(&path)?),
        };
        if is_segment {
            platform::advise(&file, Advice::Random);
            let mut readers = self.readers.write();
            if readers.len() >= MAX_OPEN_FILES {
                let other = readers.keys().nth(fastrand::usize(..MAX_OPEN_FILES)).copied();
                other.map(|other| readers.remove(&other));
            }
            readers.insert(name, file.clone());
        }
        Ok(file)
    }

    fn read_together(&self, reads: &mut [Read<'_>]) {
        let same_file = |a: &Read<'_>, b: &Read<'_>| a.name == b.name;
        let files: Vec<io::Result<Arc<File>>> =
            reads.chunk_by(same_file).map(|group| self.reader(group[0].name)).collect();
        let (mut batch, mut outcomes) = (Vec::new(), Vec::new());
        for (group, file) in reads.chunk_by_mut(same_file).zip(&files) {
            for read in group {
                match file {
                    Ok(file) => {
                        batch.push(FileRead {
                            file,
                            offset: read.offset,
                            into: read.into,
                            filled: 0,
                        });
                        outcomes.push(&mut read.filled);
                    }
                    Err(cause) => {
                        read.filled = Err(io::Error::new(cause.kind(), cause.to_string()))
                    }
                }
            }
        }
        if batch.len() > 1 && self.use_rings.load(Ordering::Relaxed) {
            let idle = RINGS.get().lock().pop();
            match idle.or_else(Ring::new).and_then(|ring| ring.read(&mut batch)) {
                Some(ring) => RINGS.get().lock().push(ring),
                None => {
                    tracing::info!("io_uring is not available; reading one range at a time");
                    self.use_rings.store(false, Ordering::Relaxed);
                }
            }
        }
        batch.iter_mut().zip(outcomes).for_each(|(read, outcome)| *outcome = read.finish());
    }
}

fn entries(path: &Path) -> io::Result<Vec<String>> {
    fs::read_dir(path)?.map(|entry| Ok(entry?.file_name().to_string_lossy().into_owned())).collect()
}

/// Creates a folder and its missing parents, and makes the entry of each durable.
fn create_durably(path: &Path) -> io::Result<()> {
    let path = std::path::absolute(path)?;
    let missing = path.ancestors().take_while(|folder| !folder.exists()).count();
    fs::create_dir_all(&path)?;
    for parent in path.ancestors().skip(1).take(missing.max(1)) {
        match platform::sync_folder(parent) {
            // A parent that we may not read holds a folder that somebody else made.
            Err(cause) if cause.kind() == ErrorKind::PermissionDenied => {}
            outcome => outcome?,
        }
    }
    Ok(())
}

impl Disk for LocalDisk {
    fn place(&self) -> String {
        self.path.display().to_string()
    }

    fn create(&self, name: Name) -> io::Result<()> {
        self.process.check()?;
        let file = File::create_new(self.path_of(name))?;
        self.writers.lock().insert(name, Writer::new(file));
        Ok(())
    }

    fn write(&self, name: Name, offset: u64, bytes: &[u8]) -> io::Result<()> {
        let file = &self.writer(name)?.file;
        platform::write_all_at(file, bytes, offset)?;
        if bytes.len() >= 512 << 10 {
            platform::start_writeback(file, offset, bytes.len());
        }
        Ok(())
    }

    fn truncate(&self, name: Name, len: u64) -> io::Result<()> {
        let file = &self.writer(name)?.file;
        if file.metadata()?.len() > len { file.set_len(len) } else { Ok(()) }
    }

    fn sync(&self, name: Name) -> io::Result<()> {
        self.writer(name)?.sync()
    }

    fn sync_folder(&self) -> io::Result<()> {
        platform::sync_folder(&self.path)
    }

    fn rename(&self, from: Name, to: Name) -> io::Result<()> {
        // The lock keeps every other writer out between the look and the rename.
        if self.path_of(to).try_exists()? {
            return Err(ErrorKind::AlreadyExists.into());
        }
        self.finish(from);
        fs::rename(self.path_of(from), self.path_of(to))
    }

    fn remove(&self, name: Name) -> io::Result<()> {
        self.process.check()?;
        self.forget(name);
        fs::remove_file(self.path_of(name))
    }

    fn list(&self) -> io::Result<Vec<Name>> {
        Ok(entries(&self.path)?.iter().filter_map(|entry| Name::parse(entry)).collect())
    }

    fn read(&self, mut reads: &mut [Read<'_>]) {
        // In parts, so that a batch over many files stays within the limit on open ones.
        while !reads.is_empty() {
            let len = reads.chunk_by(|a, b| a.name == b.name).take(64).map(<[_]>::len).sum();
            let part;
            (part, reads) = reads.split_at_mut(len);
            self.read_together(part);
        }
    }

    fn read_whole(&self, name: Name) -> io::Result<Vec<u8>> {
        fs::read(self.path_of(name))
    }

    fn finish(&self, name: Name) {
        if let Some(writer) = self.writers.lock().remove(&name).filter(|_| self.direct_io) {
            platform::advise(&writer.file, Advice::Forget);
        }
    }

    fn hold(&self, name: Name) {
        // A file that cannot be opened is reported when it is read.
        let _ = self.reader(name);
    }

    fn forget(&self, name: Name) {
        self.readers.write().remove(&name);
        self.writers.lock().remove(&name);
    }

    fn evict(&self, name: Name) {
        if let Ok(file) = self.reader(name) {
            platform::advise(&file, Advice::Forget);
        }
    }

    fn clear_cache(&self) {
        self.list().unwrap_or_default().into_iter().for_each(|name| self.evict(name));
    }

    fn unlock(&self) {
        // Explicit, because a child process between fork and exec shares the open file.
        if self.process.is_current()
            && let Some(file) = self.lock.lock().take()
        {
            let _ = file.unlock();
        }
    }
}

impl Drop for LocalDisk {
    fn drop(&mut self) {
        self.unlock();
    }
}
