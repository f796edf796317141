//! Finding or creating a store's folder.

use std::io::{self, ErrorKind};
use std::path::Path;

use super::LocalOptions;
use super::commons::Commons;
use super::lock::{LOCK, WriteLock, refusal};
use crate::error::{Error, Result};
use crate::storage::backend::Name;
use crate::storage::platform::{self, Directory, OpenFor};

/// For direct I/O where the system does not tell. Disks with larger sectors are rare.
const ASSUMED_SECTOR_BYTES: usize = 4096;
/// Besides dot files, what systems leave in a folder that is empty to its owner.
const LITTER: [&str; 5] =
    ["lost+found", "Thumbs.db", "desktop.ini", "System Volume Information", "$RECYCLE.BIN"];

/// The folder, a writer's lock, and the unit of its reads. Changes nothing in a folder that is neither a store nor empty.
pub(super) fn open(
    path: &Path,
    options: LocalOptions,
    shared: &Commons,
) -> Result<(Directory, Option<WriteLock>, usize)> {
    let place = path.display().to_string();
    let io = |cause| Error::io(&place, cause);
    let may_create = options.create && !options.read_only;
    let open = || shared.with_descriptor(|| Directory::open(path));
    let directory = match open() {
        Err(cause) if cause.kind() == ErrorKind::NotFound && may_create => {
            shared.with_descriptor(|| create_durably(path)).and_then(|()| open()).map_err(io)?
        }
        Err(cause) if cause.kind() == ErrorKind::NotFound => return Err(Error::NotFound(place)),
        Err(_) if path.is_file() => {
            return Err(Error::Unsupported(format!("{place} is a file; a store is a folder")));
        }
        outcome => outcome.map_err(io)?,
    };
    let entries = shared.with_descriptor(|| directory.entries()).map_err(io)?;
    let stored = entries.iter().find(|entry| is_stored(entry));
    if stored.is_none() {
        if let Some(entry) = entries.iter().find(|entry| is_foreign(entry)) {
            return Err(Error::Unsupported(format!(
                "{place} is not a store: it holds other files, such as {entry:?}"
            )));
        }
        if !may_create {
            return Err(Error::NotFound(place));
        }
        // Whoever made the folder may not have synced its entry.
        shared.with_descriptor(|| sync_parents(path, 1)).map_err(io)?;
    }
    let lock = match options.read_only {
        true => None,
        false => match shared.with_descriptor(|| WriteLock::take(&directory, options.is_shared)) {
            Ok(None) => return Err(refusal(&place, &directory)),
            Err(cause) if platform::lacks_locks(&cause) => {
                return Err(Error::Unsupported(format!(
                    "{place} is on a file system without file locks, so two writers could not be \
                     kept apart ({cause}); mount it with flock, or open the store read-only"
                )));
            }
            outcome => outcome.map_err(io)?,
        },
    };
    let mut sector_bytes = 1;
    if options.direct_io {
        sector_bytes = ASSUMED_SECTOR_BYTES;
        let obstacle = match directory
            .file(stored.map_or(LOCK, String::as_str), OpenFor::ReadDirect)
        {
            Ok(file) => {
                let unit = platform::direct_io_unit(&file);
                sector_bytes = unit.unwrap_or(sector_bytes);
                sector_obstacle(unit, options.page_bytes)
            }
            Err(cause) => (cause.kind() == ErrorKind::InvalidInput)
                .then(|| "a file system that refuses direct I/O; open it without direct_io".into()),
        };
        if let Some(obstacle) = obstacle {
            return Err(Error::Unsupported(format!("{place} is on {obstacle}")));
        }
    }
    Ok((directory, lock, sector_bytes))
}

/// Reads are of whole pages, and a direct read must be of whole sectors.
fn sector_obstacle(sector_bytes: Option<usize>, page_bytes: usize) -> Option<String> {
    sector_bytes.filter(|&sector| sector > page_bytes).map(|sector| {
        format!(
            "a disk whose direct I/O needs sectors of {sector} bytes, and a page has {page_bytes}; \
             open it without direct_io, or create and open it with page_bytes of {sector}"
        )
    })
}

fn is_stored(entry: &str) -> bool {
    Name::parse(entry).is_some_and(|name| !matches!(name, Name::Draft(_)))
}

fn is_foreign(entry: &str) -> bool {
    let is_litter = entry.starts_with('.') || LITTER.contains(&entry);
    !is_litter && entry != LOCK && Name::parse(entry).is_none()
}

/// Creates a folder and its missing parents, and makes the entry of each durable.
fn create_durably(path: &Path) -> io::Result<()> {
    let path = std::path::absolute(path)?;
    let missing = path.ancestors().take_while(|folder| !folder.exists()).count();
    std::fs::create_dir_all(&path)?;
    sync_parents(&path, missing)
}

fn sync_parents(path: &Path, count: usize) -> io::Result<()> {
    for parent in std::path::absolute(path)?.ancestors().skip(1).take(count) {
        match platform::sync_folder(parent) {
            // A parent that we may not read holds a folder that somebody else made.
            Err(cause) if cause.kind() == ErrorKind::PermissionDenied => {}
            outcome => outcome?,
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn direct_io_needs_pages_of_whole_sectors() {
        for (sector, page) in [(None, 4096), (Some(512), 4096), (Some(16_384), 16_384)] {
            assert_eq!(sector_obstacle(sector, page), None);
        }
        assert!(sector_obstacle(Some(16_384), 4096).unwrap().contains("sectors of 16384 bytes"));
    }
}
