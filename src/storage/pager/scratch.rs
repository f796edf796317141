//! The memory that reads of several pages arrive in, and how much a thread asks for at once.

use std::sync::atomic::{AtomicUsize, Ordering};

use crate::locks::Mutex;

use super::Pager;

/// Direct I/O needs its buffers, offsets and lengths aligned to this.
pub(super) const ALIGN: usize = 4096;
/// What a thread asks for at once, however many others are filling the device's queue too.
const MIN_WAVE_BYTES: usize = 64 << 10;
/// Memory goes back to the cache once this many turns have passed of which none has needed half of it. Making it
/// anew then costs next to nothing beside the reads of those turns.
const IDLE_TURNS: usize = 256;

/// Memory that is kept from one turn for the next.
#[derive(Default)]
struct Room {
    bytes: Vec<u8>,
    /// The last turn that needed over half of it.
    needed_in: usize,
}

pub(super) struct Scratches {
    idle: Mutex<Vec<Room>>,
    /// How many turns have begun. It wraps.
    turns: AtomicUsize,
    /// The threads that are fetching now.
    fetchers: AtomicUsize,
    /// What they ask for at once, all together.
    wave_bytes: usize,
}

impl Scratches {
    pub fn new(wave_bytes: usize) -> Self {
        Self { idle: Mutex::default(), turns: 0.into(), fetchers: 0.into(), wave_bytes }
    }
}

/// One thread's turn at fetching. Its memory is on loan from the cache, and is kept for the next turn.
pub(super) struct Scratch<'a> {
    pager: &'a Pager,
    turn: usize,
    room: Room,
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

    /// What the threads that are fetching now may hold, however small the budget is.
    #[inline]
    pub(super) fn least_bytes_in_flight(&self) -> usize {
        self.scratches.fetchers.load(Ordering::Relaxed) * MIN_WAVE_BYTES
    }

    pub(super) fn scratch(&self) -> Scratch<'_> {
        self.scratches.fetchers.fetch_add(1, Ordering::Relaxed);
        let turn = self.scratches.turns.fetch_add(1, Ordering::Relaxed);
        if turn.is_multiple_of(IDLE_TURNS) {
            self.repay_idle_rooms(turn);
        }
        Scratch { pager: self, turn, room: Room::default() }
    }

    #[cold]
    fn repay_idle_rooms(&self, turn: usize) {
        // Another thread's turn may have begun after this one.
        let is_stale =
            |room: &mut Room| turn.wrapping_sub(room.needed_in) as isize > IDLE_TURNS as isize;
        let mut idle = self.scratches.idle.lock();
        let bytes = idle.extract_if(.., is_stale).map(|room| room.bytes.len()).sum();
        drop(idle);
        self.cache.note_loan(bytes, 0);
        self.note_freed(bytes);
    }
}

impl Scratch<'_> {
    pub fn aligned(&mut self, len: usize) -> &mut [u8] {
        if len == 0 {
            return &mut [];
        }
        if self.room.bytes.is_empty() {
            self.room = self.pager.scratches.idle.lock().pop().unwrap_or_default();
        }
        let Room { bytes, needed_in } = &mut self.room;
        let before = bytes.len();
        if before < len + ALIGN {
            // Growing by a quarter at least keeps the number of allocations small.
            *bytes = vec![0; (len + ALIGN).max(before + before / 4)];
            self.pager.cache.note_loan(before, bytes.len());
        }
        if 2 * (len + ALIGN) > bytes.len() {
            *needed_in = self.turn;
        }
        aligned(bytes, len)
    }
}

impl Drop for Scratch<'_> {
    fn drop(&mut self) {
        let pager = self.pager;
        pager.scratches.fetchers.fetch_sub(1, Ordering::Relaxed);
        // A large record has made it grow, or it was made when fewer threads shared the waves.
        if self.room.bytes.len() > 2 * pager.wave_bytes() {
            pager.cache.note_loan(self.room.bytes.len(), 0);
        } else if !self.room.bytes.is_empty() {
            pager.scratches.idle.lock().push(std::mem::take(&mut self.room));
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
