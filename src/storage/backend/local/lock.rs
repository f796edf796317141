//! The right to write to a folder.

use std::fs::{File, TryLockError};
use std::io;
use std::sync::atomic::{AtomicBool, Ordering};

use crate::storage::platform::{Access, Directory, FileId, Process};

pub(super) const LOCK: &str = "LOCK";

pub(super) struct WriteLock {
    file: File,
    id: FileId,
    process: Process,
    is_released: AtomicBool,
}

impl WriteLock {
    /// `None` if another writer has it.
    pub fn take(directory: &Directory) -> io::Result<Option<Self>> {
        let file = directory.file(LOCK, Access::Lock)?;
        let id = FileId::of(&file)?;
        match file.try_lock() {
            Ok(()) => {
                Ok(Some(Self { file, id, process: Process::current(), is_released: false.into() }))
            }
            Err(TryLockError::WouldBlock) => Ok(None),
            Err(TryLockError::Error(cause)) => Err(cause),
        }
    }

    /// Fails unless the lock still keeps other writers out. A lock on a deleted file does not.
    pub fn verify(&self, directory: &Directory) -> io::Result<()> {
        self.process.check()?;
        if self.is_released.load(Ordering::SeqCst) {
            return Err(io::Error::other("the store is closed"));
        }
        match directory.holds(LOCK, &self.id)? {
            true => Ok(()),
            false => Err(io::Error::other("the store's folder or its LOCK file has been deleted")),
        }
    }

    /// A forked child shares the lock with its parent. So the parent must unlock, since closing the
    /// file would not do, and the child must not.
    pub fn release(&self) {
        if self.process.is_current() && !self.is_released.swap(true, Ordering::SeqCst) {
            let _ = self.file.unlock();
        }
    }
}

impl Drop for WriteLock {
    fn drop(&mut self) {
        self.release();
    }
}
