//! What all the open folders of a process share, so that many stores need few descriptors and
//! threads. It goes away with the last of them.

use std::collections::HashMap;
use std::fs::File;
use std::io;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Weak};

use crate::locks::{Mutex, RwLock};
use crate::storage::backend::Name;
use crate::storage::platform::{self, PerProcess, ReadPool};

/// Files kept open for reading take at most one in this many of the process's descriptors.
const DESCRIPTOR_SHARE: usize = 4;
/// Enough for 256 GiB of the largest segments.
const MAX_KEPT_FILES: usize = 4096;

static CURRENT: PerProcess<Mutex<Weak<Commons>>> = PerProcess::new(Mutex::default);

/// An open folder's number, and a file in it.
pub(super) type FileKey = (u64, Name);

pub(super) struct Commons {
    pub threads: ReadPool,
    kept: RwLock<HashMap<FileKey, Arc<File>, foldhash::fast::RandomState>>,
    max_kept: usize,
    folders: AtomicU64,
}

impl Commons {
    pub fn current() -> Arc<Self> {
        let mut current = CURRENT.get().lock();
        current.upgrade().unwrap_or_else(|| {
            let share = platform::descriptor_limit().unwrap_or(usize::MAX) / DESCRIPTOR_SHARE;
            let shared = Arc::new(Self {
                threads: ReadPool::default(),
                kept: RwLock::default(),
                max_kept: share.clamp(1, MAX_KEPT_FILES),
                folders: 0.into(),
            });
            *current = Arc::downgrade(&shared);
            shared
        })
    }

    pub fn number_a_folder(&self) -> u64 {
        self.folders.fetch_add(1, Ordering::Relaxed)
    }

    /// Makes a call that needs a descriptor. If there is none, it closes what it can and tries again.
    pub fn with_descriptor<T>(&self, call: impl Fn() -> io::Result<T>) -> io::Result<T> {
        match call() {
            Err(error) if platform::is_out_of_descriptors(&error) => {
                self.kept.write().clear();
                call()
            }
            outcome => outcome,
        }
    }

    pub fn kept(&self, key: FileKey) -> Option<Arc<File>> {
        self.kept.read().get(&key).cloned()
    }

    /// Keeps a file open for later reads, in place of a random other if there are enough.
    pub fn keep(&self, key: FileKey, file: Arc<File>) {
        let mut kept = self.kept.write();
        if kept.len() >= self.max_kept
            && let Some(&other) = kept.keys().nth(fastrand::usize(..kept.len()))
        {
            kept.remove(&other);
        }
        kept.insert(key, file);
    }

    pub fn close(&self, key: FileKey) {
        // Closing a deleted file frees its blocks, which is too slow to do under the lock.
        let file = self.kept.write().remove(&key);
        drop(file);
    }

    pub fn close_folder(&self, folder: u64) {
        let files: Vec<_> = self.kept.write().extract_if(|key, _| key.0 == folder).collect();
        drop(files);
    }
}
