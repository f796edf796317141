//! Reading a folder's files, many ranges at a time.

use std::fs::File;
use std::io::{self, ErrorKind};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use super::LocalOptions;
use super::commons::Commons;
use crate::storage::backend::{Name, Read, ReadPath};
use crate::storage::platform::{self, Advice, Directory, FileRead, OpenFor, Process, Rings};

/// A batch over more files goes out in parts, so that it holds few descriptors at once.
const FILES_AT_ONCE: usize = 64;

pub(super) struct FileReader {
    directory: Arc<Directory>,
    shared: Arc<Commons>,
    /// The folder's number in `shared`.
    folder: u64,
    /// In any other, `shared` belongs to the parent and must not be touched.
    process: Process,
    direct_io: bool,
    io_uring: bool,
    /// The last batch had to wait for the device, so the next probably will too.
    has_waited: AtomicBool,
}

impl FileReader {
    pub fn new(directory: Arc<Directory>, shared: Arc<Commons>, options: LocalOptions) -> Self {
        Self {
            directory,
            folder: shared.number_a_folder(),
            shared,
            process: Process::current(),
            direct_io: options.direct_io,
            io_uring: options.io_uring,
            has_waited: false.into(),
        }
    }

    /// Makes a call that needs a descriptor, closing files that are kept for reading if it must.
    pub fn with_descriptor<T>(&self, call: impl Fn(&Directory) -> io::Result<T>) -> io::Result<T> {
        self.process.check()?;
        self.shared.with_descriptor(|| call(&self.directory))
    }

    pub fn path(&self) -> ReadPath {
        match self.io_uring && self.process.is_current() && Rings::of_this_process().are_working() {
            true => ReadPath::IoUring,
            false => ReadPath::Threads,
        }
    }

    /// Opens a file for reading. One that serves queries is kept open.
    pub fn file(&self, name: Name) -> io::Result<Arc<File>> {
        self.process.check()?;
        if let Some(file) = self.shared.kept((self.folder, name)) {
            return Ok(file);
        }
        let is_direct = self.direct_io && name.serves_queries();
        let access = if is_direct { OpenFor::ReadDirect } else { OpenFor::ReadRanges };
        let file = Arc::new(self.with_descriptor(|it| it.file(&name.to_string(), access))?);
        if name.serves_queries() {
            platform::advise(&file, Advice::Random);
            self.shared.keep((self.folder, name), file.clone());
        }
        Ok(file)
    }

    /// Keeps a file of any kind open.
    pub fn hold(&self, name: Name) -> io::Result<()> {
        self.file(name).map(|file| self.shared.keep((self.folder, name), file))
    }

    pub fn close(&self, name: Name) {
        if self.process.is_current() {
            self.shared.close((self.folder, name));
        }
    }

    pub fn read_whole(&self, name: Name) -> io::Result<Vec<u8>> {
        let read = || {
            let mut file = self.with_descriptor(|it| it.file(&name.to_string(), OpenFor::Read))?;
            let mut bytes = Vec::new();
            io::Read::read_to_end(&mut file, &mut bytes).map(|_| bytes)
        };
        again_if_stale(read(), read)
    }

    pub fn read(&self, reads: &mut [Read<'_>]) {
        let mut rest = &mut *reads;
        while !rest.is_empty() {
            let len = rest.chunk_by(same_file).take(FILES_AT_ONCE).map(<[_]>::len).sum();
            let part;
            (part, rest) = rest.split_at_mut(len);
            self.read_together(part);
        }
        for read in reads.iter_mut().filter(|read| read.filled.is_err()) {
            let first = std::mem::replace(&mut read.filled, Ok(0));
            read.filled = match first {
                // The batch's other files are closed by now.
                Err(cause) if platform::is_out_of_descriptors(&cause) => self.reopen_and_read(read),
                first => again_if_stale(first, || self.reopen_and_read(read)),
            };
        }
    }

    fn reopen_and_read(&self, read: &mut Read<'_>) -> io::Result<usize> {
        self.close(read.name);
        let file = self.file(read.name)?;
        let mut again = FileRead::new(&file, read.offset, read.into);
        again.finish();
        again.outcome()
    }

    fn read_together(&self, reads: &mut [Read<'_>]) {
        let files: Vec<_> = reads.chunk_by(same_file).map(|it| self.file(it[0].name)).collect();
        let mut batch = Vec::with_capacity(reads.len());
        let mut outcomes = Vec::with_capacity(reads.len());
        for (group, file) in reads.chunk_by_mut(same_file).zip(&files) {
            for read in group {
                match file {
                    Ok(file) => {
                        batch.push(FileRead::new(file, read.offset, read.into));
                        outcomes.push(&mut read.filled);
                    }
                    Err(cause) => read.filled = Err(copy_of(cause)),
                }
            }
        }
        if batch.len() <= 1 || self.io_uring && Rings::of_this_process().read(&mut batch) {
            batch.iter_mut().for_each(FileRead::finish);
        } else {
            let expects_waits = self.direct_io || self.has_waited.load(Ordering::Relaxed);
            let has_waited = self.shared.threads.read(&mut batch, expects_waits);
            self.has_waited.store(has_waited, Ordering::Relaxed);
        }
        batch.into_iter().zip(outcomes).for_each(|(read, outcome)| *outcome = read.outcome());
    }
}

impl Drop for FileReader {
    fn drop(&mut self) {
        match self.process.is_current() {
            true => self.shared.close_folder(self.folder),
            // A thread of the parent may have held one of its locks at the fork.
            false => std::mem::forget(self.shared.clone()),
        }
    }
}

fn same_file(a: &Read<'_>, b: &Read<'_>) -> bool {
    a.name == b.name
}

fn copy_of(error: &io::Error) -> io::Error {
    let reworded = || io::Error::new(error.kind(), error.to_string());
    error.raw_os_error().map_or_else(reworded, io::Error::from_raw_os_error)
}

/// On NFS a handle goes stale when another machine deletes or replaces its file. Opening the name
/// `again` tells which, and a name that leads only to stale handles has gone.
fn again_if_stale<T>(first: io::Result<T>, again: impl FnOnce() -> io::Result<T>) -> io::Result<T> {
    let is_stale = |error: &io::Error| error.kind() == ErrorKind::StaleNetworkFileHandle;
    match first {
        Err(error) if is_stale(&error) => again().map_err(|error| match is_stale(&error) {
            true => io::Error::new(ErrorKind::NotFound, error),
            false => error,
        }),
        outcome => outcome,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_stale_handle_is_reopened_once_and_then_counts_as_a_missing_file() {
        let stale = || Err::<u8, _>(ErrorKind::StaleNetworkFileHandle.into());
        assert_eq!(again_if_stale(stale(), || Ok(7)).unwrap(), 7);
        assert_eq!(again_if_stale(stale(), stale).unwrap_err().kind(), ErrorKind::NotFound);
        assert!(again_if_stale(Err(ErrorKind::PermissionDenied.into()), || Ok(7)).is_err());
    }
}
