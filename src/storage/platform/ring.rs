//! Batches of reads through io_uring.

use std::io::{self, ErrorKind};
use std::os::fd::AsRawFd;
use std::sync::atomic::{AtomicBool, Ordering};

use io_uring::{IoUring, opcode, types};

use super::{FileRead, is_out_of_descriptors};
use crate::locks::Mutex;

const DEPTH: usize = 256;
/// Reads go out in groups, so that the device works while the next group is prepared.
const GROUP: usize = 64;
/// A ring takes a descriptor, so only this many wait for their next batch.
const MAX_IDLE: usize = 32;
/// How often one batch asks again when the kernel is short of resources.
const MAX_RETRIES: u32 = 16;

/// As many rings as there are batches under way, each made when it is first needed.
#[derive(Default)]
pub(crate) struct Rings {
    idle: Mutex<Vec<IoUring>>,
    has_worked: AtomicBool,
    /// The kernel lacks io_uring or forbids it, as Docker's default profile does.
    is_forbidden: AtomicBool,
}

impl Rings {
    pub fn are_allowed(&self) -> bool {
        if !self.has_worked.load(Ordering::Relaxed) {
            self.read(&mut []);
        }
        !self.is_forbidden.load(Ordering::Relaxed)
    }

    /// Fills what it can and leaves the rest, errors too, to [`FileRead::finish`]. Returns whether
    /// every read had its turn.
    pub fn read(&self, reads: &mut [FileRead<'_>]) -> bool {
        self.read_with(reads, |ring, wanted| ring.submit_and_wait(wanted))
    }

    /// The tests make `submit` fail.
    pub(super) fn read_with(
        &self,
        reads: &mut [FileRead<'_>],
        submit: impl FnMut(&IoUring, usize) -> io::Result<usize>,
    ) -> bool {
        if self.is_forbidden.load(Ordering::Relaxed) {
            return false;
        }
        let idle = self.idle.lock().pop();
        let ring = idle.map_or_else(|| IoUring::new(DEPTH as u32), Ok);
        match ring.and_then(|ring| run(ring, reads, submit)) {
            Ok(ring) => {
                self.has_worked.store(true, Ordering::Relaxed);
                let mut idle = self.idle.lock();
                if idle.len() < MAX_IDLE {
                    idle.push(ring);
                }
                true
            }
            Err(error) => {
                if !passes(&error) && !self.is_forbidden.swap(true, Ordering::Relaxed) {
                    tracing::info!(%error, "io_uring is not available; reading from threads");
                }
                false
            }
        }
    }

    pub fn close_idle(&self) {
        self.idle.lock().clear();
    }
}

fn passes(error: &io::Error) -> bool {
    use ErrorKind::{OutOfMemory, ResourceBusy, WouldBlock};
    matches!(error.kind(), WouldBlock | ResourceBusy | OutOfMemory) || is_out_of_descriptors(error)
}

/// Returns the ring, unless it has stopped working.
fn run(
    mut ring: IoUring,
    reads: &mut [FileRead<'_>],
    mut submit: impl FnMut(&IoUring, usize) -> io::Result<usize>,
) -> io::Result<IoUring> {
    let (mut queued, mut done, mut retries) = (0, 0, 0);
    while done < reads.len() {
        let end = reads.len().min(done + DEPTH).min(queued + GROUP);
        while queued < end {
            let read = &mut reads[queued];
            let (fd, len) = (types::Fd(read.file.as_raw_fd()), read.into.len() as u32);
            let entry = opcode::Read::new(fd, read.into.as_mut_ptr(), len);
            let entry = entry.offset(read.offset).build().user_data(queued as u64);
            // SAFETY: the file and the buffer outlive this call, which returns only when each
            // read that the kernel took has completed.
            if unsafe { ring.submission().push(&entry) }.is_err() {
                break;
            }
            queued += 1;
        }
        let must_wait = queued == reads.len() || queued - done == DEPTH;
        match submit(&ring, usize::from(must_wait)) {
            Ok(_) => {}
            Err(error) if error.kind() == ErrorKind::Interrupted => {}
            Err(error) if passes(&error) && retries < MAX_RETRIES => {
                retries += 1;
                std::thread::yield_now();
            }
            Err(error) => {
                // Entries that the kernel never took go away with the ring.
                while queued - done > ring.submission().len() {
                    std::thread::yield_now();
                    done += collect(&mut ring, reads);
                }
                return Err(error);
            }
        }
        done += collect(&mut ring, reads);
    }
    Ok(ring)
}

/// Notes the reads that have completed, and counts them.
fn collect(ring: &mut IoUring, reads: &mut [FileRead<'_>]) -> usize {
    let mut count = 0;
    for completion in ring.completion() {
        reads[completion.user_data() as usize].filled = completion.result().max(0) as usize;
        count += 1;
    }
    count
}
