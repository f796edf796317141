//! The one seam for I/O: named, append-only files in memory, in a folder or in a bucket.

mod capabilities;
mod folder;
mod local;
mod memory;
mod meter;
mod passing;
#[cfg(feature = "s3")]
pub(crate) mod s3;

use std::{fmt, io};

use bytes::Bytes;
#[cfg(feature = "s3")]
use capabilities::FileIndex;
pub(crate) use capabilities::{Capabilities, LocalFiles, Mailbox};
#[cfg(test)]
pub(crate) use folder::Disk;
pub(crate) use folder::Folder;
pub(crate) use local::{LOCK, LocalDisk, LocalOptions, refusal};
pub(crate) use memory::InMemory;
use meter::Meter;
#[cfg(feature = "workload")]
pub(crate) use meter::Requested;
pub(crate) use passing::is_passing;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) enum Name {
    Segment(u64),
    Checkpoint(u64),
    Manifest(u64),
    /// A manifest that a folder has not yet published.
    Draft(u64),
    /// Tuning's files, which a store can do without: pages of second copies, their index, and the
    /// query log.
    Copies(u64),
    CopyIndex(u64),
    QueryLog(u64),
    /// What the last writer's cache had counted. A store can do without that too.
    Counts(u64),
}

impl Name {
    /// Set in the number of a query log that is of no use once its process has ended.
    pub const TEMPORARY_LOG: u64 = 1 << 63;

    pub fn parse(text: &str) -> Option<Self> {
        let id = u64::from_str_radix(text.get(..16)?, 16).ok()?;
        let kinds = [
            Self::Segment,
            Self::Checkpoint,
            Self::Manifest,
            Self::Draft,
            Self::Copies,
            Self::CopyIndex,
            Self::QueryLog,
            Self::Counts,
        ];
        kinds.into_iter().map(|kind| kind(id)).find(|name| name.to_string() == text)
    }

    /// Whether queries read parts of the file. Such a file is kept open, and read with direct I/O if that
    /// is on.
    fn serves_queries(self) -> bool {
        matches!(self, Self::Segment(_) | Self::Copies(_) | Self::Checkpoint(_))
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Segment(id) => write!(f, "{id:016x}.segment"),
            Self::Checkpoint(id) => write!(f, "{id:016x}.checkpoint"),
            Self::Manifest(id) => write!(f, "{id:016x}.manifest"),
            Self::Draft(id) => write!(f, "{id:016x}.draft"),
            Self::Copies(id) => write!(f, "{id:016x}.copies"),
            Self::CopyIndex(id) => write!(f, "{id:016x}.copy-index"),
            Self::QueryLog(id) => write!(f, "{id:016x}.queries"),
            Self::Counts(id) => write!(f, "{id:016x}.counts"),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Medium {
    /// Nothing outlives the process, and records are read where they were written.
    Memory,
    /// A file can be made durable and then grow.
    Files,
    /// A file becomes durable only whole, when it is sealed.
    Objects,
}

/// How a batch of reads reaches the medium.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum ReadPath {
    Memory,
    IoUring,
    Threads,
    #[cfg(feature = "s3")]
    S3,
}

impl ReadPath {
    pub fn name(self) -> &'static str {
        match self {
            Self::Memory => "memory",
            Self::IoUring => "io_uring",
            Self::Threads => "threads",
            #[cfg(feature = "s3")]
            Self::S3 => "s3",
        }
    }
}

/// One range to read.
pub(crate) struct Read<'a> {
    pub name: Name,
    pub offset: u64,
    pub into: &'a mut [u8],
    /// How much arrived. It is less than was asked for only at the end of the file.
    pub filled: io::Result<usize>,
}

impl<'a> Read<'a> {
    pub fn new(name: Name, offset: u64, into: &'a mut [u8]) -> Self {
        Self { name, offset, into, filled: Ok(0) }
    }

    /// Fills the range from a file that is held as consecutive pieces.
    pub fn fill_from(&mut self, pieces: &[Bytes]) {
        let (mut skip, mut filled) = (self.offset as usize, 0);
        for piece in pieces {
            let part = piece.get(skip..).unwrap_or_default();
            let len = part.len().min(self.into.len() - filled);
            self.into[filled..filled + len].copy_from_slice(&part[..len]);
            (skip, filled) = (skip.saturating_sub(piece.len()), filled + len);
        }
        self.filled = Ok(filled);
    }
}

/// What every medium does. What only some can do is in their [`Capabilities`].
pub(crate) trait Backend: Send + Sync {
    fn capabilities(&self) -> Capabilities<'_>;

    /// The path or URL of a file, or with `None` of the store, for messages.
    fn locate(&self, name: Option<Name>) -> String;

    fn create(&self, name: Name) -> io::Result<()>;

    /// `offset` is the file's length so far. The bytes can be read at once.
    fn append(&self, name: Name, offset: u64, bytes: Bytes) -> io::Result<()>;

    /// Makes what has been appended durable. Only [`Medium::Files`] is asked to.
    fn sync(&self, name: Name) -> io::Result<()>;

    /// Ends the file at `len` and makes it durable. If this fails in a bucket, it may be called
    /// again, but nothing more may be appended.
    fn seal(&self, name: Name, len: u64) -> io::Result<()>;

    fn read(&self, reads: &mut [Read<'_>]);

    fn read_whole(&self, name: Name) -> io::Result<Vec<u8>>;

    /// Creates a whole file atomically and durably, after every file created before it. Fails
    /// with `AlreadyExists` if the name is taken or another writer has taken over.
    ///
    /// In a bucket the file may exist after an error that passes. The next call must then publish
    /// the same name and bytes.
    fn publish(&self, name: Name, bytes: Bytes) -> io::Result<()>;

    /// Tries them all, even if one fails. A file that is already gone is no error.
    fn delete_all(&self, names: &[Name]) -> io::Result<()>;

    fn list(&self) -> io::Result<Vec<Name>>;

    /// Gives up the right to write.
    fn unlock(&self);
}

impl dyn Backend + '_ {
    pub fn place(&self) -> String {
        self.locate(None)
    }

    pub fn describe(&self, name: Name) -> String {
        self.locate(Some(name))
    }

    pub fn delete(&self, name: Name) -> io::Result<()> {
        self.delete_all(&[name])
    }
}
