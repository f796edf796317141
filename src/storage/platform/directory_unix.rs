//! An open folder on Unix. Every call goes through its descriptor, so it stays the same folder
//! whatever happens to the path by which it was opened.

use std::fs::File;
use std::io;
use std::path::Path;

use rustix::fs::{self, AtFlags, Dir, Mode, OFlags, Stat};
use rustix::io::retry_on_intr;

use super::OpenFor;
use super::file::or_if_unsupported;

pub(crate) struct Directory(File);

/// What tells an open file from any other that takes its name.
pub(crate) struct FileId(Stat);

impl FileId {
    pub fn of(file: &File) -> io::Result<Self> {
        Ok(Self(fs::fstat(file)?))
    }
}

impl std::os::fd::AsFd for Directory {
    fn as_fd(&self) -> std::os::fd::BorrowedFd<'_> {
        self.0.as_fd()
    }
}

impl Directory {
    pub fn open(path: &Path) -> io::Result<Self> {
        let flags = OFlags::RDONLY | OFlags::DIRECTORY | OFlags::CLOEXEC;
        Ok(Self(retry_on_intr(|| fs::open(path, flags, Mode::empty()))?.into()))
    }

    pub fn file(&self, name: &str, access: OpenFor) -> io::Result<File> {
        let flags = match access {
            #[cfg(target_os = "linux")]
            OpenFor::ReadDirect => OFlags::RDONLY | OFlags::DIRECT,
            #[cfg(not(target_os = "linux"))]
            OpenFor::ReadDirect => OFlags::RDONLY,
            OpenFor::Read | OpenFor::ReadRanges => OFlags::RDONLY,
            OpenFor::Write => OFlags::WRONLY,
            OpenFor::Create => OFlags::WRONLY | OFlags::CREATE | OFlags::EXCL,
            OpenFor::Lock => OFlags::WRONLY | OFlags::CREATE,
        };
        let open = || fs::openat(&self.0, name, flags | OFlags::CLOEXEC, Mode::from(0o666));
        let file = File::from(retry_on_intr(open)?);
        #[cfg(target_vendor = "apple")]
        if access == OpenFor::ReadDirect {
            fs::fcntl_nocache(&file, true)?;
        }
        Ok(file)
    }

    /// Whether `name` still leads to this file.
    pub fn holds(&self, name: &str, file: &FileId) -> io::Result<bool> {
        let is_same = |found: Stat| (found.st_dev, found.st_ino) == (file.0.st_dev, file.0.st_ino);
        Ok(self.stat(name)?.is_some_and(is_same))
    }

    fn stat(&self, name: &str) -> io::Result<Option<Stat>> {
        match fs::statat(&self.0, name, AtFlags::empty()) {
            Err(rustix::io::Errno::NOENT) => Ok(None),
            outcome => Ok(Some(outcome?)),
        }
    }

    /// Fails if `to` exists. The caller keeps others out between the look and the rename.
    pub fn rename(&self, from: &str, to: &str) -> io::Result<()> {
        match self.stat(to)? {
            Some(_) => Err(io::ErrorKind::AlreadyExists.into()),
            None => Ok(fs::renameat(&self.0, from, &self.0, to)?),
        }
    }

    pub fn remove(&self, name: &str) -> io::Result<()> {
        Ok(fs::unlinkat(&self.0, name, AtFlags::empty())?)
    }

    pub fn entries(&self) -> io::Result<Vec<String>> {
        let mut names = Vec::new();
        for entry in Dir::read_from(&self.0)? {
            names.push(entry?.file_name().to_string_lossy().into_owned());
        }
        names.retain(|name| name != "." && name != "..");
        Ok(names)
    }

    /// Makes the entries durable. A file system that cannot sync a folder, as some network and
    /// FUSE ones cannot, offers nothing better to do.
    pub fn sync(&self) -> io::Result<()> {
        let plain = || or_if_unsupported(fs::fsync(&self.0).map_err(Into::into), || Ok(()));
        or_if_unsupported(self.0.sync_all(), plain)
    }

    /// The space that is left to this process.
    pub fn free_bytes(&self) -> Option<u64> {
        let disk = fs::fstatvfs(&self.0).ok().filter(|disk| disk.f_blocks > 0)?;
        Some(disk.f_bavail.saturating_mul(disk.f_frsize))
    }
}

/// Makes the entries of the folder at `path` durable.
pub(crate) fn sync_folder(path: &Path) -> io::Result<()> {
    Directory::open(path)?.sync()
}
