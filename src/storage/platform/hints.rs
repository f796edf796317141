//! Hints to the processor, the allocator and the scheduler. None of them changes a result.

use std::ptr::NonNull;
use std::sync::atomic::{AtomicUsize, Ordering};

pub(crate) const LINE_BYTES: usize = 64;

/// How many threads can run at once.
pub(crate) fn cores() -> usize {
    // Not a `LazyLock`, which a fork could copy while it is held.
    static CORES: AtomicUsize = AtomicUsize::new(0);
    if CORES.load(Ordering::Relaxed) == 0 {
        CORES.store(std::thread::available_parallelism().map_or(1, usize::from), Ordering::Relaxed);
    }
    CORES.load(Ordering::Relaxed)
}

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

/// Like [`trim_heap`], for a thread that has just freed about `bytes`.
///
/// glibc gives a thread an arena of its own, and trims only the free chunks in the middle of one. The free end
/// may keep twice the largest allocation so far. So this takes the end, and frees all of it but a last block.
pub(crate) fn trim_own_heap(bytes: usize) {
    /// Under the size from which glibc may map an allocation by itself.
    const BLOCK_BYTES: usize = 120 << 10;
    /// The most that the end of an arena keeps.
    const MOST_BYTES: usize = 64 << 20;
    if cfg!(all(target_os = "linux", target_env = "gnu")) {
        let block = |_| std::hint::black_box(Vec::<u8>::with_capacity(BLOCK_BYTES));
        let mut blocks: Vec<_> =
            (0..=(2 * bytes).min(MOST_BYTES) / BLOCK_BYTES).map(block).collect();
        let _last = blocks.pop();
        drop(blocks);
        trim_heap();
    }
}
