//! The right to write to a folder.

use std::fs::{File, TryLockError};
use std::io::{self, Read, Write};
use std::sync::atomic::{AtomicBool, Ordering};

use crate::error::Error;
use crate::storage::platform::{Directory, FileId, OpenFor, Process};

pub(crate) const LOCK: &str = "LOCK";

/// Elsewhere a writer leaves its process's number in the file.
const SYSTEM_LISTS_LOCKS: bool = cfg!(target_os = "linux");
/// A refusal names at most this many of the processes that share a store.
const MOST_NAMED: usize = 4;

pub(super) struct WriteLock {
    file: File,
    id: FileId,
    process: Process,
    is_released: AtomicBool,
}

impl WriteLock {
    /// `None` if another writer has it. For a store that `is_shared`, it only watches the file.
    pub fn take(directory: &Directory, is_shared: bool) -> io::Result<Option<Self>> {
        let file = directory.file(LOCK, OpenFor::Lock)?;
        let id = FileId::of(&file)?;
        match if is_shared { Ok(()) } else { file.try_lock() } {
            Ok(()) => {
                if !SYSTEM_LISTS_LOCKS {
                    let _ = write!(&file, "{:<10}", std::process::id());
                }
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

/// The error for a writer that finds the lock taken. It names the processes that have it, where they can be seen.
pub(crate) fn refusal(place: &str, directory: &Directory) -> Error {
    let owners = owners(directory).unwrap_or_default();
    let describe =
        |owner: &Owner| match std::fs::read_to_string(format!("/proc/{}/comm", owner.process)) {
            Ok(name) => format!("process {}, {}", owner.process, name.trim_end().escape_debug()),
            Err(_) => format!("process {}", owner.process),
        };
    let mut names: Vec<String> = owners.iter().take(MOST_NAMED).map(describe).collect();
    names
        .extend((owners.len() > MOST_NAMED).then(|| format!("{} more", owners.len() - MOST_NAMED)));
    Error::Locked(match owners.first() {
        None => place.into(),
        Some(Owner { shares: false, .. }) => format!("{place} ({})", names.join("; ")),
        Some(_) => {
            format!("{place} ({}); it is open as shared, so open it so to join", names.join("; "))
        }
    })
}

#[derive(Debug, PartialEq)]
struct Owner {
    process: u32,
    shares: bool,
}

fn owners(directory: &Directory) -> io::Result<Vec<Owner>> {
    let file = directory.file(LOCK, OpenFor::Read)?;
    #[cfg(unix)]
    if SYSTEM_LISTS_LOCKS {
        use std::os::unix::fs::MetadataExt;
        let metadata = file.metadata()?;
        let device = metadata.dev() as rustix::fs::Dev;
        let device = format!("{:02x}:{:02x}", rustix::fs::major(device), rustix::fs::minor(device));
        return Ok(listed_owners(
            &std::fs::read_to_string("/proc/locks")?,
            &device,
            metadata.ino(),
        ));
    }
    let process = io::read_to_string(file.take(10))?.trim().parse().ok();
    Ok(process.map(|process| Owner { process, shares: false }).into_iter().collect())
}

/// Some file systems give a file another device than the list does. The inode alone then decides.
#[cfg(unix)]
fn listed_owners(list: &str, device: &str, inode: u64) -> Vec<Owner> {
    let parse = |line: &str| {
        let [_, "FLOCK", _, kind, process, file, ..] =
            line.split_whitespace().collect::<Vec<_>>()[..]
        else {
            return None;
        };
        let (on, _) = file.rsplit_once(':').filter(|it| it.1.parse() == Ok(inode))?;
        let process = process.parse().ok().filter(|&process| process > 0)?;
        Some((on == device, Owner { process, shares: kind == "READ" }))
    };
    let found: Vec<(bool, Owner)> = list.lines().filter_map(parse).collect();
    let has_device = found.iter().any(|it| it.0);
    found.into_iter().filter(|it| it.0 == has_device).map(|it| it.1).collect()
}
