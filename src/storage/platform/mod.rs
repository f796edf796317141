//! Everything that differs between operating systems and processors.
#![allow(unsafe_code)]

mod process;

use std::fs::{File, OpenOptions};
use std::io;
use std::path::Path;
use std::ptr::NonNull;

pub(crate) use process::{PerProcess, Process};

pub(crate) const LINE_BYTES: usize = 64;

/// Starts loading a cache line. Any address will do.
#[inline(always)]
pub(crate) fn prefetch(address: usize) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch never faults and changes no memory.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T0>(std::ptr::without_provenance(address));
    }
    #[cfg(target_arch = "aarch64")]
    // SAFETY: a prefetch never faults and changes no memory.
    unsafe {
        std::arch::asm!("prfm pldl1keep, [{}]", in(reg) address, options(nostack, readonly));
    }
    let _ = address;
}

/// Starts loading cache lines from `offset` on, which may be out of bounds.
#[inline(always)]
pub(crate) fn prefetch_lines(bytes: &[u8], offset: usize, lines: usize) {
    let first = bytes.as_ptr().addr().wrapping_add(offset);
    (0..lines).for_each(|line| prefetch(first.wrapping_add(line * LINE_BYTES)));
}

/// Starts loading a record's first few cache lines. It has no branch, because a wrong guess at
/// one that waits on a cache miss would throw away the misses that overlap it.
#[inline(always)]
pub(crate) fn prefetch_record(bytes: &[u8], offset: usize, len: usize) {
    let (first, last) = (bytes.as_ptr().addr().wrapping_add(offset), len.wrapping_sub(1));
    (0..4).for_each(|line| prefetch(first.wrapping_add((line * LINE_BYTES).min(last))));
}

/// Asks for huge pages under a range, which spares random reads most TLB misses.
pub(crate) fn prefer_huge_pages(start: NonNull<u8>, len: usize) {
    #[cfg(target_os = "linux")]
    {
        let skew = start.addr().get() % 4096;
        let first = start.as_ptr().wrapping_sub(skew);
        // SAFETY: this advice changes no content, and a bad range only returns an error.
        unsafe { libc::madvise(first.cast(), len + skew, libc::MADV_HUGEPAGE) };
    }
    let _ = (start, len);
}

/// Lets the callers' threads have the cores before this one, without ever starving it.
pub(crate) fn lower_thread_priority() {
    #[cfg(target_os = "linux")]
    // SAFETY: the call takes no pointer, and on Linux it affects the calling thread alone.
    unsafe {
        libc::nice(5);
    }
}

/// Hands freed heap memory back to the system, which glibc does not do by itself.
pub(crate) fn trim_heap() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: it touches only memory that is already free.
    unsafe {
        libc::malloc_trim(0);
    }
}

/// Opens a file for reads that bypass the system's cache, where the platform has them.
pub(crate) fn open_direct(path: &Path) -> io::Result<File> {
    let mut options = OpenOptions::new();
    #[cfg(target_os = "linux")]
    std::os::unix::fs::OpenOptionsExt::custom_flags(&mut options, libc::O_DIRECT);
    let file = options.read(true).open(path)?;
    #[cfg(target_os = "macos")]
    // SAFETY: the descriptor is open, and the call takes no pointer.
    unsafe {
        libc::fcntl(std::os::fd::AsRawFd::as_raw_fd(&file), libc::F_NOCACHE, 1);
    }
    Ok(file)
}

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

/// Makes a folder's entries durable. Windows cannot open a folder, and journals its entries.
pub(crate) fn sync_folder(path: &Path) -> io::Result<()> {
    if cfg!(windows) { Ok(()) } else { File::open(path)?.sync_all() }
}

pub(crate) fn write_all_at(file: &File, mut bytes: &[u8], mut offset: u64) -> io::Result<()> {
    while !bytes.is_empty() {
        #[cfg(unix)]
        let outcome = std::os::unix::fs::FileExt::write_at(file, bytes, offset);
        #[cfg(windows)]
        let outcome = std::os::windows::fs::FileExt::seek_write(file, bytes, offset);
        match outcome {
            Ok(0) => return Err(io::ErrorKind::WriteZero.into()),
            Ok(written) => (bytes, offset) = (&bytes[written..], offset + written as u64),
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }
    Ok(())
}

/// One range of a file, of which the first `filled` bytes have arrived.
pub(crate) struct FileRead<'a> {
    pub file: &'a File,
    pub offset: u64,
    pub into: &'a mut [u8],
    pub filled: usize,
}

impl FileRead<'_> {
    /// Reads what is still missing, up to the end of the file.
    pub fn finish(&mut self) -> io::Result<usize> {
        while self.filled < self.into.len() {
            let (into, offset) = (&mut self.into[self.filled..], self.offset + self.filled as u64);
            #[cfg(unix)]
            let outcome = std::os::unix::fs::FileExt::read_at(self.file, into, offset);
            #[cfg(windows)]
            let outcome = std::os::windows::fs::FileExt::seek_read(self.file, into, offset);
            match outcome {
                Ok(0) => break,
                Ok(read) => self.filled += read,
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                // A direct read cannot resume at the unaligned end of a file that was cut short.
                Err(_) if offset >= self.file.metadata()?.len() => break,
                Err(error) => return Err(error),
            }
        }
        Ok(self.filled)
    }
}

pub(crate) use ring::Ring;

#[cfg(not(target_os = "linux"))]
mod ring {
    pub(crate) enum Ring {}

    impl Ring {
        pub fn new() -> Option<Self> {
            None
        }

        pub fn read(self, _: &mut [super::FileRead<'_>]) -> Option<Self> {
            match self {}
        }
    }
}

#[cfg(target_os = "linux")]
mod ring {
    use std::os::fd::AsRawFd;

    use io_uring::{IoUring, opcode, types};

    use super::FileRead;

    const DEPTH: usize = 256;
    /// Reads go out in groups, so that the device works while the next group is prepared.
    const GROUP: usize = 64;

    /// An io_uring for batches of reads.
    pub(crate) struct Ring(IoUring);

    impl Ring {
        /// `None` where the kernel lacks io_uring or forbids it.
        pub fn new() -> Option<Self> {
            IoUring::new(DEPTH as u32).ok().map(Self)
        }

        /// Fills what it can and leaves the rest, errors too, to [`FileRead::finish`]. Returns
        /// the ring unless it has stopped working.
        pub fn read(mut self, reads: &mut [FileRead<'_>]) -> Option<Self> {
            let (mut queued, mut done, mut working) = (0, 0, true);
            while done < reads.len() {
                let end = reads.len().min(done + DEPTH).min(queued + GROUP);
                while working && queued < end {
                    let read = &mut reads[queued];
                    let (fd, len) = (types::Fd(read.file.as_raw_fd()), read.into.len() as u32);
                    let entry = opcode::Read::new(fd, read.into.as_mut_ptr(), len);
                    let entry = entry.offset(read.offset).build().user_data(queued as u64);
                    // SAFETY: the file and the buffer outlive this call, which returns only when
                    // each read that the kernel took has completed.
                    if unsafe { self.0.submission().push(&entry) }.is_err() {
                        break;
                    }
                    queued += 1;
                }
                let must_wait = queued == reads.len() || queued - done == DEPTH;
                if !working {
                    // Entries that the kernel never took go away with the ring.
                    if queued - done == self.0.submission().len() {
                        return None;
                    }
                    std::thread::yield_now();
                } else if let Err(error) = self.0.submit_and_wait(usize::from(must_wait)) {
                    working = error.kind() == std::io::ErrorKind::Interrupted;
                }
                for completion in self.0.completion() {
                    reads[completion.user_data() as usize].filled =
                        completion.result().max(0) as usize;
                    done += 1;
                }
            }
            working.then_some(self)
        }
    }
}
