//! Everything that differs between operating systems and processors.
#![allow(unsafe_code)]

mod descriptors;
#[cfg_attr(unix, path = "directory_unix.rs")]
#[cfg_attr(windows, path = "directory_windows.rs")]
mod directory;
mod file;
mod hints;
#[cfg(any(windows, test))]
mod overlapped;
mod peers;
mod process;
mod read_pool;
#[cfg_attr(not(target_os = "linux"), path = "no_ring.rs")]
mod ring;
#[cfg(test)]
#[cfg(unix)]
mod tests;

pub(crate) use descriptors::{descriptor_limit, is_out_of_descriptors};
pub(crate) use directory::{Directory, FileId, sync_folder};
pub(crate) use file::{
    Advice, FileRead, advise, direct_io_unit, lacks_locks, start_writeback, sync_data, write_all_at,
};
pub(crate) use hints::*;
pub(crate) use peers::{CAN_SHARE, Listener, LockFile, Socket, Words, open_to_map};
pub(crate) use process::{PerProcess, Process};
pub(crate) use read_pool::ReadPool;
pub(crate) use ring::Rings;

/// What a file in a [`Directory`] is opened for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum OpenFor {
    /// Reading from start to end.
    Read,
    /// Reading through [`FileRead`] only, from any number of threads at once.
    ReadRanges,
    /// The same, past the system's cache where the platform can.
    ReadDirect,
    Write,
    /// Writing a file that must not exist yet.
    Create,
    /// Locking. The file is created if it is missing.
    Lock,
}
