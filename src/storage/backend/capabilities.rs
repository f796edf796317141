//! What only some media can do, and what the engine gets from one that cannot.

use std::io;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use bytes::Bytes;

use super::{Backend, Medium, Meter, Name, ReadPath};

#[derive(Clone, Copy)]
pub(crate) struct Capabilities<'a> {
    pub medium: Medium,
    /// Two ranges this close are cheaper to read as one.
    pub merge_gap: usize,
    /// How many MiB to ask for at once when reading a file from end to end.
    pub read_ahead: usize,
    pub local_files: Option<&'a dyn LocalFiles>,
    pub file_index: Option<&'a dyn FileIndex>,
    pub mailbox: Option<&'a dyn Mailbox>,
    /// The GETs sent so far, on a medium that is priced in requests.
    pub gets: Option<&'a AtomicU64>,
    pub meter: Option<&'a Meter>,
}

impl Capabilities<'_> {
    pub fn plain(medium: Medium) -> Self {
        let (local_files, file_index, mailbox, gets, meter) = Default::default();
        Self { medium, merge_gap: 0, read_ahead: 1, local_files, file_index, mailbox, gets, meter }
    }
}

/// The descriptors, cache and free space of a file system.
pub(crate) trait LocalFiles {
    fn read_path(&self) -> ReadPath;

    /// What the offset and length of a read of a file that serves queries must be multiples of.
    fn sector_bytes(&self) -> usize {
        1
    }

    /// How many more bytes it can take, where that is known.
    fn free_bytes(&self) -> Option<u64>;

    /// Keeps a file readable even if another process deletes it.
    fn hold(&self, name: Name);

    /// Lets go of a file that this process no longer reads.
    fn forget(&self, name: Name);

    /// Has the next reads of a file come from the device, as far as it is not waiting to be written.
    fn evict(&self, name: Name);
}

/// Ways to find manifests and second copies where listing every file is dear.
pub(crate) trait FileIndex {
    /// The number of the newest manifest.
    fn newest(&self) -> io::Result<Option<u64>>;

    /// True if a check cheaper than a listing finds nothing new since this manifest.
    fn seems_newest(&self, manifest: u64) -> bool;

    /// At least how long before the newest manifest each one was published.
    fn ages(&self) -> io::Result<Vec<(u64, Duration)>>;

    /// The files of second copies, which `Backend::list` then leaves out.
    fn copies(&self) -> io::Result<Vec<Name>>;
}

/// Where readers in other processes leave batches of samples for the writer. It may lose some.
pub(crate) trait Mailbox {
    fn post(&self, batch: Bytes) -> io::Result<()>;

    /// Empties the mailbox, and returns up to `most` of its batches.
    fn collect(&self, most: usize) -> io::Result<Vec<Bytes>>;
}

impl dyn Mailbox {
    pub const MAX_BATCH_BYTES: usize = 1 << 20;
}

impl dyn Backend + '_ {
    pub fn medium(&self) -> Medium {
        self.capabilities().medium
    }

    pub fn merge_gap(&self) -> usize {
        self.capabilities().merge_gap
    }

    pub fn read_ahead(&self) -> usize {
        self.capabilities().read_ahead
    }

    pub fn mailbox(&self) -> Option<&dyn Mailbox> {
        self.capabilities().mailbox
    }

    pub fn get_requests(&self) -> u64 {
        self.capabilities().gets.map_or(0, |gets| gets.load(Ordering::Relaxed))
    }

    pub fn read_requests(&self) -> u64 {
        self.capabilities().meter.map_or(0, Meter::requests)
    }

    pub fn read_path(&self) -> ReadPath {
        match self.capabilities() {
            Capabilities { local_files: Some(files), .. } => files.read_path(),
            #[cfg(feature = "s3")]
            Capabilities { medium: Medium::Objects, .. } => ReadPath::S3,
            _ => ReadPath::Memory,
        }
    }

    pub fn sector_bytes(&self) -> usize {
        self.capabilities().local_files.map_or(1, LocalFiles::sector_bytes)
    }

    pub fn free_bytes(&self) -> Option<u64> {
        self.capabilities().local_files?.free_bytes()
    }

    pub fn hold(&self, name: Name) {
        self.capabilities().local_files.inspect(|files| files.hold(name));
    }

    pub fn forget(&self, name: Name) {
        self.capabilities().local_files.inspect(|files| files.forget(name));
    }

    pub fn evict(&self, name: Name) {
        self.capabilities().local_files.inspect(|files| files.evict(name));
    }

    /// Empties whatever cache lies below the store's own.
    pub fn clear_cache(&self) {
        if let Some(files) = self.capabilities().local_files {
            self.list().unwrap_or_default().into_iter().for_each(|name| files.evict(name));
        }
    }

    /// A listing that has the newest manifest, or if there is none, every file.
    pub fn list_manifests(&self) -> io::Result<Vec<Name>> {
        let newest = self.capabilities().file_index.map_or(Ok(None), FileIndex::newest)?;
        newest.map_or_else(|| self.list(), |number| Ok(vec![Name::Manifest(number)]))
    }

    /// The files of second copies and their indexes, sorted.
    pub fn list_copies(&self) -> io::Result<Vec<Name>> {
        let mut names =
            self.capabilities().file_index.map_or_else(|| self.list(), FileIndex::copies)?;
        names.retain(|name| matches!(name, Name::Copies(_) | Name::CopyIndex(_)));
        names.sort_unstable();
        Ok(names)
    }

    pub fn seems_newest(&self, manifest: u64) -> bool {
        self.capabilities().file_index.is_some_and(|index| index.seems_newest(manifest))
    }

    pub fn manifest_ages(&self) -> io::Result<Vec<(u64, Duration)>> {
        self.capabilities().file_index.map_or(Ok(Vec::new()), FileIndex::ages)
    }
}
