//! An open folder on Windows. Calls go by its resolved path, and a handle that does not share
//! deletion keeps the folder and its parents from being moved or removed meanwhile.

use std::fs::{self, File, OpenOptions};
use std::io::{self, ErrorKind};
use std::os::windows::ffi::OsStrExt;
use std::os::windows::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::ptr::null_mut;

use windows_sys::Win32::Storage::FileSystem::{
    FILE_FLAG_BACKUP_SEMANTICS, FILE_FLAG_OVERLAPPED, FILE_SHARE_READ, FILE_SHARE_WRITE,
    GetDiskFreeSpaceExW, MOVEFILE_WRITE_THROUGH, MoveFileExW,
};

use super::OpenFor;

const SHARE_ALL_BUT_DELETION: u32 = FILE_SHARE_READ | FILE_SHARE_WRITE;

pub(crate) struct Directory {
    path: PathBuf,
    _pin: File,
}

/// A file that is open for locking cannot lose its name, so there is nothing to compare.
pub(crate) struct FileId;

impl FileId {
    pub fn of(_: &File) -> io::Result<Self> {
        Ok(Self)
    }
}

impl Directory {
    pub fn open(path: &Path) -> io::Result<Self> {
        let path = fs::canonicalize(path)?;
        let pin = OpenOptions::new()
            .read(true)
            .share_mode(SHARE_ALL_BUT_DELETION)
            .custom_flags(FILE_FLAG_BACKUP_SEMANTICS)
            .open(&path)?;
        match pin.metadata()?.is_dir() {
            true => Ok(Self { path, _pin: pin }),
            false => Err(ErrorKind::NotADirectory.into()),
        }
    }

    pub fn file(&self, name: &str, access: OpenFor) -> io::Result<File> {
        let mut options = OpenOptions::new();
        match access {
            OpenFor::Read => options.read(true),
            OpenFor::ReadRanges | OpenFor::ReadDirect => {
                options.read(true).custom_flags(FILE_FLAG_OVERLAPPED)
            }
            OpenFor::Write => options.write(true),
            OpenFor::Create => options.write(true).create_new(true),
            OpenFor::Lock => options.write(true).create(true).share_mode(SHARE_ALL_BUT_DELETION),
        };
        options.open(self.path.join(name))
    }

    /// Whether `name` still leads to this file.
    pub fn holds(&self, _name: &str, _file: &FileId) -> io::Result<bool> {
        Ok(true)
    }

    /// Fails if `to` exists, and returns once the new name is on the disk.
    pub fn rename(&self, from: &str, to: &str) -> io::Result<()> {
        let (from, to) = (wide(&self.path.join(from)), wide(&self.path.join(to)));
        // SAFETY: both strings end in a zero, and outlive the call.
        match unsafe { MoveFileExW(from.as_ptr(), to.as_ptr(), MOVEFILE_WRITE_THROUGH) } {
            0 => Err(io::Error::last_os_error()),
            _ => Ok(()),
        }
    }

    pub fn remove(&self, name: &str) -> io::Result<()> {
        fs::remove_file(self.path.join(name))
    }

    pub fn entries(&self) -> io::Result<Vec<String>> {
        let name = |entry: fs::DirEntry| entry.file_name().to_string_lossy().into_owned();
        fs::read_dir(&self.path)?.map(|entry| entry.map(name)).collect()
    }

    pub fn sync(&self) -> io::Result<()> {
        sync_folder(&self.path)
    }

    /// The space that is left to this process.
    pub fn free_bytes(&self) -> Option<u64> {
        // A share's path must end in a separator.
        let (path, mut free) = (wide(&self.path.join("")), 0);
        // SAFETY: the string ends in a zero, and the two figures that are not wanted may be null.
        let worked =
            unsafe { GetDiskFreeSpaceExW(path.as_ptr(), &mut free, null_mut(), null_mut()) };
        (worked != 0).then_some(free)
    }
}

/// NTFS journals a folder's entries in order, so a rename that is written through makes all
/// earlier ones durable too.
pub(crate) fn sync_folder(_: &Path) -> io::Result<()> {
    Ok(())
}

fn wide(path: &Path) -> Vec<u16> {
    path.as_os_str().encode_wide().chain([0]).collect()
}
