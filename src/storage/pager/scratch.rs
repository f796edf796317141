//! The memory that reads of several pages arrive in, and how much a thread asks for at once.

use std::sync::atomic::{AtomicUsize, Ordering};

use crate::locks::Mutex;

use super::Pager;

/// Direct I/O needs its buffers, offsets and lengths aligned to this.
pub(super) const ALIGN: usize = 4096;
/// What a thread asks for at once, however many others are filling the device's queue too.
const MIN_WAVE_BYTES: usize = 64 << 10;

pub(super) struct Scratches {
    idle: Mutex<Vec<Vec<u8>>>,
    /// The threads that are fetching now.
    fetchers: AtomicUsize,
    /// What they ask for at once, all together.
    wave_bytes: usize,
}

impl Scratches {
    pub fn new(wave_bytes: usize) -> Self {
        Self { idle: Mutex::default(), fetchers: 0.into(), wave_bytes }
    }
}

/// One thread's turn at fetching. Its memory is on loan from the cache, and is kept for the next turn.
pub(super) struct Scratch<'a> {
    pager: &'a Pager,
    bytes: Vec<u8>,
}

impl Pager {
    /// How much a thread should ask for at once.
    pub fn wave_bytes(&self) -> usize {
        let Scratches { fetchers, wave_bytes, .. } = &self.scratches;
        match self.backend.read_ahead() {
            1 => (wave_bytes / (1 + fetchers.load(Ordering::Relaxed))).max(MIN_WAVE_BYTES),
            // Such a back end has slow trips and no queue to fill, so every thread takes more in each.
            read_ahead => (1 << 20) * read_ahead.min(4),
        }
    }

    pub(super) fn scratch(&self) -> Scratch<'_> {
        self.scratches.fetchers.fetch_add(1, Ordering::Relaxed);
        Scratch { pager: self, bytes: Vec::new() }
    }
}

impl Scratch<'_> {
    pub fn aligned(&mut self, len: usize) -> &mut [u8] {
        if len == 0 {
            return &mut [];
        }
        if self.bytes.is_empty() {
            self.bytes = self.pager.scratches.idle.lock().pop().unwrap_or_default();
        }
        let before = self.bytes.len();
        if before < len + ALIGN {
            // Growing by a quarter at least keeps the number of allocations small.
            self.bytes = vec![0; (len + ALIGN).max(before + before / 4)];
            self.pager.cache.note_loan(before, self.bytes.len());
        }
        aligned(&mut self.bytes, len)
    }
}

impl Drop for Scratch<'_> {
    fn drop(&mut self) {
        let pager = self.pager;
        pager.scratches.fetchers.fetch_sub(1, Ordering::Relaxed);
        // A large record has made it grow, or it was made when fewer threads shared the waves.
        if self.bytes.len() > 2 * pager.wave_bytes() {
            pager.cache.note_loan(self.bytes.len(), 0);
        } else if !self.bytes.is_empty() {
            pager.scratches.idle.lock().push(std::mem::take(&mut self.bytes));
        }
    }
}

pub(super) fn aligned(scratch: &mut Vec<u8>, len: usize) -> &mut [u8] {
    if scratch.len() < len + ALIGN {
        *scratch = vec![0; len + ALIGN];
    }
    let skip = scratch.as_ptr().addr().wrapping_neg() % ALIGN;
    &mut scratch[skip..skip + len]
}
