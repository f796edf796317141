//! Reading, writing and syncing an open file.

use std::fs::File;
use std::io::{self, ErrorKind};

pub(crate) enum Advice {
    /// Read no more than is asked for.
    Random,
    /// Drop the file's clean pages from the system's cache.
    Forget,
}

pub(crate) fn advise(file: &File, advice: Advice) {
    #[cfg(target_os = "linux")]
    {
        let advice = match advice {
            Advice::Random => libc::POSIX_FADV_RANDOM,
            Advice::Forget => libc::POSIX_FADV_DONTNEED,
        };
        // SAFETY: the descriptor is open, and the call takes no pointer.
        unsafe { libc::posix_fadvise(std::os::fd::AsRawFd::as_raw_fd(file), 0, 0, advice) };
    }
    #[cfg(not(target_os = "linux"))]
    let _ = (file, advice);
}

/// The multiple that the offset and length of a direct read of `file` must be, if the system says.
pub(crate) fn direct_io_unit(file: &File) -> Option<usize> {
    #[cfg(target_os = "linux")]
    {
        use rustix::fs::{AtFlags, StatxFlags, statx};

        let status = statx(file, "", AtFlags::EMPTY_PATH, StatxFlags::DIOALIGN).ok()?;
        if status.stx_mask & StatxFlags::DIOALIGN.bits() != 0 {
            return Some(status.stx_dio_offset_align as usize);
        }
        // Before Linux 6.1 only the disk says. A partition's folder lies inside the disk's.
        let device = format!("/sys/dev/block/{}:{}", status.stx_dev_major, status.stx_dev_minor);
        let read = |up| std::fs::read_to_string(format!("{device}/{up}/queue/logical_block_size"));
        read(".").or_else(|_| read("..")).ok()?.trim().parse().ok()
    }
    #[cfg(not(target_os = "linux"))]
    {
        let _ = file;
        None
    }
}

/// Whether a lock was refused because the file system has none.
pub(crate) fn lacks_locks(error: &io::Error) -> bool {
    #[cfg(unix)]
    if error.raw_os_error().is_some_and(|code| [libc::ENOLCK, libc::ENOTSUP].contains(&code)) {
        return true;
    }
    error.kind() == ErrorKind::Unsupported
}

/// Starts writing a range out without waiting, so that a later sync has little left to do.
pub(crate) fn start_writeback(file: &File, offset: u64, len: usize) {
    #[cfg(target_os = "linux")]
    // SAFETY: the descriptor is open, and the call takes no pointer.
    unsafe {
        let fd = std::os::fd::AsRawFd::as_raw_fd(file);
        libc::sync_file_range(fd, offset as _, len as _, libc::SYNC_FILE_RANGE_WRITE);
    }
    let _ = (file, offset, len);
}

pub(crate) fn write_all_at(file: &File, mut bytes: &[u8], mut offset: u64) -> io::Result<()> {
    while !bytes.is_empty() {
        #[cfg(unix)]
        let outcome = std::os::unix::fs::FileExt::write_at(file, bytes, offset);
        #[cfg(windows)]
        let outcome = std::os::windows::fs::FileExt::seek_write(file, bytes, offset);
        match outcome {
            Ok(0) => return Err(ErrorKind::WriteZero.into()),
            Ok(written) => (bytes, offset) = (&bytes[written..], offset + written as u64),
            Err(error) if error.kind() == ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }
    Ok(())
}

/// Makes a file's bytes durable.
pub(crate) fn sync_data(file: &File) -> io::Result<()> {
    let outcome = file.sync_data();
    // That was F_FULLFSYNC, which SMB and some other file systems lack.
    #[cfg(target_vendor = "apple")]
    let outcome = or_if_unsupported(outcome, || Ok(rustix::fs::fsync(file)?));
    outcome
}

/// Turns to `fallback` if the file system lacks a call. A call that it has, and that failed, is
/// never tried another way: a second sync would report success for writes that are lost.
#[cfg(unix)]
pub(super) fn or_if_unsupported(
    outcome: io::Result<()>,
    fallback: impl FnOnce() -> io::Result<()>,
) -> io::Result<()> {
    const UNSUPPORTED: [i32; 5] =
        [libc::EINVAL, libc::ENOTSUP, libc::EOPNOTSUPP, libc::ENOTTY, libc::ENOSYS];
    match outcome.as_ref().err().and_then(io::Error::raw_os_error) {
        Some(code) if UNSUPPORTED.contains(&code) => fallback(),
        _ => outcome,
    }
}

/// One range of a file, of which the first `filled` bytes have arrived.
pub(crate) struct FileRead<'a> {
    pub(super) file: &'a File,
    pub(super) offset: u64,
    pub(super) into: &'a mut [u8],
    pub(super) filled: usize,
    failure: Option<io::Error>,
}

impl<'a> FileRead<'a> {
    pub fn new(file: &'a File, offset: u64, into: &'a mut [u8]) -> Self {
        Self { file, offset, into, filled: 0, failure: None }
    }

    pub(super) fn is_full(&self) -> bool {
        self.filled == self.into.len()
    }

    /// Reads what is still missing, up to the end of the file.
    pub fn finish(&mut self) {
        while !self.is_full() {
            let (into, offset) = (&mut self.into[self.filled..], self.offset + self.filled as u64);
            #[cfg(unix)]
            let outcome = std::os::unix::fs::FileExt::read_at(self.file, into, offset);
            #[cfg(windows)]
            let outcome = super::overlapped::read_at(self.file, into, offset);
            match outcome {
                Ok(0) => break,
                Ok(read) => self.filled += read,
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                // A direct read cannot resume in the middle of a sector. It stops there only at the end of the
                // file, so it has all that was written before it began, even if the file has grown since.
                Err(error) if error.kind() == ErrorKind::InvalidInput && self.filled > 0 => break,
                Err(error) => return self.failure = Some(error),
            }
        }
    }

    /// How many bytes arrived.
    pub fn outcome(self) -> io::Result<usize> {
        self.failure.map_or(Ok(self.filled), Err)
    }
}
