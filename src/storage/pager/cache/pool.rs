//! The cache's buffers. They are used again rather than freed, because an allocator keeps what one
//! thread frees for that thread, and the process would grow by a cache for each reader.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use foldhash::HashMap;

use crate::locks::Mutex;
use crate::storage::buffer::{Buffer, BufferWriter};
use crate::storage::platform;

/// The spare buffers' share of the cache's budget. The cache frees a 32nd of it ahead of need, and
/// the rest is for the pages that concurrent queries have in hand at their busiest.
const SPARE_SHARE: usize = 8;
/// When the sizes in use change, buffers are freed after all. The allocator is asked to give memory
/// back to the system each time that this share of the budget has been, but not for a trifle.
const TRIM_SHARE: usize = 8;
const MIN_TRIM_BYTES: usize = 8 << 20;

#[derive(Default)]
struct Buffers {
    /// By capacity.
    spare: HashMap<usize, Vec<BufferWriter>>,
    spare_bytes: usize,
    /// Given back while a caller still read them.
    borrowed: Vec<Arc<Buffer>>,
    /// `borrowed` is looked through when it is this long.
    review_at: usize,
    freed_bytes: usize,
}

pub(super) struct Pool {
    buffers: Mutex<Buffers>,
    budget: AtomicUsize,
}

impl Pool {
    pub fn new(budget: usize) -> Self {
        Self { buffers: Mutex::default(), budget: budget.into() }
    }

    pub fn set_budget(&self, budget: usize) {
        self.budget.store(budget, Ordering::Relaxed);
    }

    pub fn take(&self, capacity: usize) -> BufferWriter {
        let mut buffers = self.buffers.lock();
        let spare = buffers.spare.get_mut(&capacity).and_then(Vec::pop);
        buffers.spare_bytes -= spare.as_ref().map_or(0, |_| capacity);
        drop(buffers);
        spare.unwrap_or_else(|| BufferWriter::on_heap(capacity))
    }

    pub fn give(&self, buffer: Arc<Buffer>) {
        let mut buffers = self.buffers.lock();
        self.sort(&mut buffers, buffer);
        if buffers.borrowed.len() > buffers.review_at {
            self.review(&mut buffers);
        }
        if buffers.freed_bytes
            > MIN_TRIM_BYTES.max(self.budget.load(Ordering::Relaxed) / TRIM_SHARE)
        {
            buffers.freed_bytes = 0;
            drop(buffers);
            platform::trim_heap();
        }
    }

    fn sort(&self, buffers: &mut Buffers, buffer: Arc<Buffer>) {
        let (capacity, most) =
            (buffer.capacity(), self.budget.load(Ordering::Relaxed) / SPARE_SHARE);
        match BufferWriter::reclaim(buffer) {
            Ok(spare) if capacity <= most => {
                if buffers.spare_bytes + capacity > most {
                    // Sizes that are no longer asked for must not hold the pool for good.
                    buffers.spare.retain(|&size, _| size == capacity);
                    let kept = buffers.spare.get(&capacity).map_or(0, Vec::len) * capacity;
                    buffers.freed_bytes += std::mem::replace(&mut buffers.spare_bytes, kept) - kept;
                }
                if buffers.spare_bytes + capacity > most {
                    buffers.freed_bytes += capacity;
                } else {
                    buffers.spare_bytes += capacity;
                    buffers.spare.entry(capacity).or_default().push(spare);
                }
            }
            Ok(_) => buffers.freed_bytes += capacity,
            Err(borrowed) => buffers.borrowed.push(borrowed),
        }
    }

    fn review(&self, buffers: &mut Buffers) {
        std::mem::take(&mut buffers.borrowed).into_iter().for_each(|it| self.sort(buffers, it));
        buffers.review_at = 2 * buffers.borrowed.len();
    }

    /// Takes back what callers have let go of. Returns the bytes that they still hold.
    pub fn borrowed_bytes(&self) -> usize {
        let mut buffers = self.buffers.lock();
        self.review(&mut buffers);
        buffers.borrowed.iter().map(|buffer| buffer.bytes().len()).sum()
    }
}
