//! Finding or creating a store's folder.

use std::io::{self, ErrorKind};
use std::path::Path;

use super::LocalOptions;
use super::lock::{LOCK, WriteLock};
use super::shared::Shared;
use crate::error::{Error, Result};
use crate::storage::backend::Name;
use crate::storage::platform::{self, Access, Directory};

/// Besides dot files, what systems leave in a folder that is empty to its owner.
const LITTER: [&str; 5] =
    ["lost+found", "Thumbs.db", "desktop.ini", "System Volume Information", "$RECYCLE.BIN"];

/// The folder, and a writer's lock. Changes nothing in a folder that is neither a store nor empty.
pub(super) fn open(
    path: &Path,
    options: LocalOptions,
    shared: &Shared,
) -> Result<(Directory, Option<WriteLock>)> {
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
        false => match shared.with_descriptor(|| WriteLock::take(&directory)).map_err(io)? {
            None => return Err(Error::Locked(place)),
            lock => lock,
        },
    };
    if options.direct_io && refuses_direct_io(&directory, stored.map_or(LOCK, String::as_str)) {
        return Err(Error::Unsupported(format!(
            "{place} is on a file system that refuses direct I/O; open it without direct_io"
        )));
    }
    Ok((directory, lock))
}

fn is_stored(entry: &str) -> bool {
    Name::parse(entry).is_some_and(|name| !matches!(name, Name::Draft(_)))
}

fn is_foreign(entry: &str) -> bool {
    let is_litter = entry.starts_with('.') || LITTER.contains(&entry);
    !is_litter && entry != LOCK && Name::parse(entry).is_none()
}

fn refuses_direct_io(directory: &Directory, file: &str) -> bool {
    directory.file(file, Access::ReadDirect).is_err_and(|it| it.kind() == ErrorKind::InvalidInput)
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
