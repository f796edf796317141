//! The cache's memory, in frames of one size that come straight from the system.
//!
//! An allocator keeps what a thread frees for that thread, so a cache on the heap would grow by its
//! own size for each reader, and could not lend its memory to anything else.
#![allow(unsafe_code)]

use std::io;
use std::ops::{Deref, DerefMut};
use std::ptr::NonNull;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use crate::locks::Mutex;
use memmap2::MmapMut;

use super::platform::Process;

/// The smallest frame: the system's page, and the alignment that direct I/O needs.
const MIN_FRAME_BYTES: usize = 4096;
/// Address space is taken in pieces of this size. It becomes memory only as it is written.
const MAPPING_BYTES: usize = 1 << 20;

/// The start of a frame that nobody owns.
struct Vacant(NonNull<u8>);

// SAFETY: it is only an address, in a mapping that any thread may use.
unsafe impl Send for Vacant {}

#[derive(Default)]
struct Vacancies {
    /// They still take memory, so using one again costs no page fault.
    warm: Vec<Vacant>,
    /// They have never been written, or have been given back to the system.
    cold: Vec<Vacant>,
    mappings: Vec<MmapMut>,
}

pub(crate) struct FramePool {
    frame_bytes: usize,
    vacancies: Mutex<Vacancies>,
    /// The length of `warm`, for a look without the lock.
    warm_frames: AtomicUsize,
    owner: Process,
}

// A value that a caller holds may own a frame. No panic can leave the pool's lists half changed.
impl std::panic::RefUnwindSafe for FramePool {}

impl FramePool {
    /// A frame holds one page.
    pub fn new(page_bytes: usize) -> Arc<Self> {
        Arc::new(Self {
            frame_bytes: page_bytes.max(MIN_FRAME_BYTES),
            vacancies: Mutex::default(),
            warm_frames: 0.into(),
            owner: Process::current(),
        })
    }

    /// A power of two.
    #[inline]
    pub fn frame_bytes(&self) -> usize {
        self.frame_bytes
    }

    /// False in a forked child.
    pub fn is_own(&self) -> bool {
        self.owner.is_current()
    }

    /// A frame with whatever its last owner left in it.
    pub fn take(self: &Arc<Self>) -> io::Result<Frame> {
        let mut vacancies = self.vacancies.lock();
        loop {
            if let Some(Vacant(start)) = vacancies.warm.pop().or_else(|| vacancies.cold.pop()) {
                self.warm_frames.store(vacancies.warm.len(), Ordering::Relaxed);
                return Ok(Frame { start, pool: self.clone() });
            }
            let mut mapping = MmapMut::map_anon(MAPPING_BYTES)?;
            let frames = mapping.chunks_exact_mut(self.frame_bytes).rev();
            vacancies.cold.extend(frames.map(|frame| Vacant(NonNull::from(frame).cast())));
            vacancies.mappings.push(mapping);
        }
    }

    /// Gives vacant frames back to the system, if they take more than `most_bytes`. It leaves half
    /// of that, so that it is not needed again at once.
    #[inline]
    pub fn limit_vacancies(&self, most_bytes: usize) {
        if self.warm_frames.load(Ordering::Relaxed) * self.frame_bytes > most_bytes {
            self.release(most_bytes / 2 / self.frame_bytes);
        }
    }

    #[cold]
    fn release(&self, kept_frames: usize) {
        let mut vacancies = self.vacancies.lock();
        let kept_frames = kept_frames.min(vacancies.warm.len());
        let mut surplus = vacancies.warm.split_off(kept_frames);
        self.warm_frames.store(kept_frames, Ordering::Relaxed);
        drop(vacancies);

        surplus.sort_unstable_by_key(|frame| frame.0);
        let is_next =
            |a: &Vacant, b: &Vacant| a.0.addr().get() + self.frame_bytes == b.0.addr().get();
        for adjacent in surplus.chunk_by(is_next) {
            discard(&adjacent[0], adjacent.len() * self.frame_bytes);
        }
        self.vacancies.lock().cold.append(&mut surplus);
    }
}

/// Lets the system take back the memory under some adjacent frames.
fn discard(first: &Vacant, bytes: usize) {
    #[cfg(unix)]
    {
        // SAFETY: the call only reads a constant.
        let system_page =
            usize::try_from(unsafe { libc::sysconf(libc::_SC_PAGESIZE) }).unwrap_or(1);
        // The system's pages may be larger than frames, and it would round the range outwards.
        let skipped = first.0.align_offset(system_page);
        let whole = bytes.saturating_sub(skipped) / system_page * system_page;
        if whole > 0 {
            // SAFETY: the range lies within frames that nobody owns, so nobody sees it change.
            unsafe {
                libc::madvise(first.0.as_ptr().add(skipped).cast(), whole, libc::MADV_DONTNEED)
            };
        }
    }
    let _ = (first, bytes);
}

/// One frame. It goes back to its pool when it is dropped.
pub(crate) struct Frame {
    start: NonNull<u8>,
    pool: Arc<FramePool>,
}

// SAFETY: a frame owns its memory, as a box does.
unsafe impl Send for Frame {}
// SAFETY: as above.
unsafe impl Sync for Frame {}

impl Deref for Frame {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        // SAFETY: the pool keeps the mapping alive, and has given this part of it to nobody else.
        unsafe { std::slice::from_raw_parts(self.start.as_ptr(), self.pool.frame_bytes) }
    }
}

impl DerefMut for Frame {
    #[inline]
    fn deref_mut(&mut self) -> &mut [u8] {
        // SAFETY: as for `deref`, and `&mut self` makes the access exclusive.
        unsafe { std::slice::from_raw_parts_mut(self.start.as_ptr(), self.pool.frame_bytes) }
    }
}

impl Drop for Frame {
    fn drop(&mut self) {
        // In a forked child, the pool's lock may belong to a thread that is not there.
        if self.pool.is_own() {
            let mut vacancies = self.pool.vacancies.lock();
            vacancies.warm.push(Vacant(self.start));
            self.pool.warm_frames.store(vacancies.warm.len(), Ordering::Relaxed);
        }
    }
}
