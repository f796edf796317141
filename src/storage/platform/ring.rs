//! Batches of reads through io_uring.
//!
//! A process keeps its rings until it ends. When a ring is closed, the kernel interrupts every thread
//! that has ever used it, some time later. Those are the callers' threads, and whatever they are
//! doing by then, such as reading a socket with a timeout, would fail with `EINTR`.

use std::io::{self, ErrorKind};
use std::os::fd::AsRawFd;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

use io_uring::{IoUring, Probe, opcode, types};

use super::{FileRead, PerProcess, descriptor_limit, is_out_of_descriptors};
use crate::locks::Mutex;

const DEPTH: usize = 256;
/// Reads go out in groups, so that the device works while the next group is prepared.
const GROUP: usize = 64;
/// A ring takes a descriptor, so rings may have one in this many of the process's, up to `MAX_RINGS`.
const DESCRIPTOR_SHARE: usize = 16;
const MAX_RINGS: usize = 256;
/// How often one batch asks again when the kernel is short of resources.
const MAX_RETRIES: u32 = 16;

static RINGS: PerProcess<Rings> = PerProcess::new(Rings::new);

/// As many rings as there have been batches under way at once, each made when it was first needed.
pub(crate) struct Rings {
    idle: Mutex<Vec<IoUring>>,
    /// How many more may be made.
    room: AtomicUsize,
    /// The last try to use a ring succeeded.
    are_working: AtomicBool,
    /// The kernel lacks io_uring or forbids it, as Docker's default profile does.
    is_forbidden: AtomicBool,
}

impl Rings {
    pub fn of_this_process() -> &'static Self {
        RINGS.get()
    }

    pub(super) fn new() -> Self {
        let room = descriptor_limit().unwrap_or(usize::MAX) / DESCRIPTOR_SHARE;
        let (idle, are_working, is_forbidden) = Default::default();
        Self { idle, room: room.clamp(1, MAX_RINGS).into(), are_working, is_forbidden }
    }

    /// Whether batches are going through a ring now.
    pub fn are_working(&self) -> bool {
        if self.idle.lock().is_empty() && !self.are_working.load(Ordering::Relaxed) {
            self.read(&mut []);
        }
        self.are_working.load(Ordering::Relaxed) && !self.is_forbidden.load(Ordering::Relaxed)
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
        let take_room = |room: usize| room.checked_sub(1);
        if idle.is_none()
            && self.room.fetch_update(Ordering::Relaxed, Ordering::Relaxed, take_room).is_err()
        {
            return false;
        }
        let outcome = idle.map_or_else(new_ring, Ok).and_then(|ring| run(ring, reads, submit));
        let has_worked = outcome.is_ok();
        self.are_working.store(has_worked, Ordering::Relaxed);
        match outcome {
            Ok(ring) => self.idle.lock().push(ring),
            Err(error) => {
                self.room.fetch_add(1, Ordering::Relaxed);
                if !passes(&error) && !self.is_forbidden.swap(true, Ordering::Relaxed) {
                    tracing::info!(%error, "io_uring is not available; reading from threads");
                }
            }
        }
        has_worked
    }
}

/// Linux before 5.6 makes rings, but fails each plain read in one. It cannot be probed either.
fn new_ring() -> io::Result<IoUring> {
    let (ring, mut probe) = (IoUring::new(DEPTH as u32)?, Probe::new());
    let probed = ring.submitter().register_probe(&mut probe);
    match probed {
        Ok(()) if probe.is_supported(opcode::Read::CODE) => Ok(ring),
        Err(error) if passes(&error) => Err(error),
        _ => {
            std::mem::forget(ring);
            Err(io::Error::new(ErrorKind::Unsupported, "its rings cannot read"))
        }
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
