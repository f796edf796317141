//! What callers have asked to have fetched ahead of their reads, and how far each block has come.
//!
//! A block that has arrived waits here, outside the cache's judgement, until a read claims it. That
//! read then treats it as one that it has just fetched. So the cache and tuning learn exactly what
//! they would have learnt without the prefetch, and nothing from keys that are never read.

use std::collections::VecDeque;
use std::sync::Weak;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use foldhash::HashMap;

use super::BlockId;
use crate::locks::{Condvar, Mutex};
use crate::storage::format::location::Location;
use crate::storage::segment::{Chunk, Segment};

/// What a key takes until its block arrives: its hash, then its places in the plan and the map.
const KEY_BYTES: usize = 128;
/// A request counts as abandoned once one that was made this many later has been read. Threads that
/// prefetch side by side do not read in turn.
const PASSED_OVER_BY: u64 = 16;
/// With no request and no claim for this long, the fetching thread ends and nothing is held any more.
const PATIENCE: Duration = Duration::from_secs(5);

/// The keys of one call.
pub(crate) struct Wish {
    /// Calls are numbered as they come.
    pub number: u64,
    pub hashes: Vec<u64>,
}

/// A block that is to be fetched.
pub(crate) struct Source {
    pub(super) id: BlockId,
    /// It does not keep a cleaned segment from being deleted.
    pub(super) segment: Weak<Segment>,
    pub(super) location: Location,
    pub(super) bytes: usize,
}

/// A block that has been fetched and verified.
pub(super) struct Arrived {
    pub chunk: Chunk,
    /// Whether the cache would take it whole.
    pub is_cacheable: bool,
}

enum Stage {
    Planned,
    UnderWay,
    Arrived(Arrived),
}

impl Arrived {
    fn bytes(&self) -> usize {
        self.chunk.buffer.capacity()
    }
}

impl Stage {
    fn into_arrived(self) -> Option<Arrived> {
        if let Self::Arrived(arrived) = self { Some(arrived) } else { None }
    }
}

/// What the fetching thread does next.
pub(crate) enum Task {
    Locate(Wish),
    Fetch(Vec<Source>),
    /// Nobody has asked for anything for a while, or the store is closing.
    End,
}

#[derive(Default)]
struct State {
    wishes: VecDeque<Wish>,
    /// In the order of their wishes. One that is no longer `Planned` in `blocks` is skipped.
    plan: VecDeque<Source>,
    /// Each with the number of its wish.
    blocks: HashMap<BlockId, (u64, Stage)>,
    /// The keys in `wishes`.
    wished_keys: usize,
    last_wish: u64,
    /// The latest wish of which something has been read.
    last_read: u64,
    /// The fetching thread has work in hand, or has been told of some.
    is_busy: bool,
    is_closed: bool,
}

#[derive(Default)]
pub(crate) struct Ahead {
    state: Mutex<State>,
    /// The fetching thread waits on this for a wish, or for room.
    has_work: Condvar,
    /// Reads wait on this for their blocks, and `wait_until_idle` for all.
    has_progressed: Condvar,
    /// There is a fetching thread. It changes only under the lock, and without one nothing is held.
    is_active: AtomicBool,
    /// Of the blocks that have arrived.
    block_bytes: AtomicUsize,
    /// Of the keys whose blocks have not.
    key_bytes: AtomicUsize,
}

/// For callers and their reads.
impl Ahead {
    #[inline]
    pub fn is_active(&self) -> bool {
        self.is_active.load(Ordering::Relaxed)
    }

    #[inline]
    pub(super) fn bytes(&self) -> usize {
        self.block_bytes() + self.key_bytes.load(Ordering::Relaxed)
    }

    #[inline]
    pub(super) fn block_bytes(&self) -> usize {
        self.block_bytes.load(Ordering::Relaxed)
    }

    /// How many more keys may wait, if all that wait may take `bytes`.
    pub(super) fn room_for_keys(&self, bytes: usize) -> usize {
        bytes.saturating_sub(self.key_bytes.load(Ordering::Relaxed)) / KEY_BYTES
    }

    /// Queues keys. If there is no fetching thread, `start` must start one or return false.
    pub fn wish(&self, hashes: Vec<u64>, start: impl FnOnce() -> bool) {
        let mut state = self.state.lock();
        if hashes.is_empty() || state.is_closed || !self.is_active() && !start() {
            return;
        }
        self.is_active.store(true, Ordering::Relaxed);
        state.last_wish += 1;
        state.wished_keys += hashes.len();
        let number = state.last_wish;
        state.wishes.push_back(Wish { number, hashes });
        state.is_busy = true;
        self.count_keys(&state);
        drop(state);
        self.has_work.notify_one();
    }

    /// Forgets a wish that has been overtaken by the read of its keys.
    pub fn withdraw(&self, hashes: &[u64]) {
        let mut state = self.state.lock();
        let place = state.wishes.iter().position(|wish| wish.hashes == hashes);
        if let Some(wish) = place.and_then(|place| state.wishes.remove(place)) {
            state.wished_keys -= wish.hashes.len();
            state.last_read = state.last_read.max(wish.number);
            self.count_keys(&state);
        }
    }

    /// Takes those of the blocks that have arrived, and waits for those that are under way. Any
    /// other is the caller's to fetch, even if it was planned.
    pub(super) fn claim(&self, ids: impl Iterator<Item = BlockId>) -> Vec<Option<Arrived>> {
        let (mut state, mut has_claimed) = (self.state.lock(), false);
        let (mut claimed, mut released) = (Vec::with_capacity(ids.size_hint().0), 0);
        for id in ids {
            while matches!(state.blocks.get(&id), Some((_, Stage::UnderWay))) {
                // Whoever takes the lock meanwhile must find the count right.
                self.release(
                    claimed[std::mem::replace(&mut released, claimed.len())..].iter().flatten(),
                );
                self.has_progressed.wait(&mut state);
            }
            claimed.push(state.blocks.remove(&id).and_then(|(wish, stage)| {
                (state.last_read, has_claimed) = (state.last_read.max(wish), true);
                stage.into_arrived()
            }));
        }
        self.release(claimed[released..].iter().flatten());
        if has_claimed && !state.plan.is_empty() {
            state.is_busy = true;
            self.has_work.notify_one();
        }
        claimed
    }

    /// Returns once all that was wished for has arrived, or has to wait for room.
    pub fn wait_until_idle(&self) {
        let mut state = self.state.lock();
        while state.is_busy {
            self.has_progressed.wait(&mut state);
        }
    }

    /// Refuses further wishes, and returns once the fetching thread reads no more.
    pub fn close(&self) {
        self.state.lock().is_closed = true;
        self.has_work.notify_one();
        self.wait_until_idle();
        self.clear();
    }

    /// Forgets everything. A block that is under way is dropped when it arrives.
    pub(super) fn clear(&self) {
        self.clear_in(&mut self.state.lock());
    }

    fn clear_in(&self, state: &mut State) {
        (state.wishes, state.plan, state.blocks, state.wished_keys) = Default::default();
        self.block_bytes.store(0, Ordering::Relaxed);
        self.count_keys(state);
        self.has_progressed.notify_all();
    }

    fn count_keys(&self, state: &State) {
        self.key_bytes.store((state.wished_keys + state.plan.len()) * KEY_BYTES, Ordering::Relaxed);
    }

    /// Counts blocks out. One subtraction for all lets the processor fetch their headers together.
    fn release<'a>(&self, blocks: impl Iterator<Item = &'a Arrived>) {
        self.block_bytes.fetch_sub(blocks.map(Arrived::bytes).sum(), Ordering::Relaxed);
    }
}

/// For the fetching thread.
impl Ahead {
    /// Waits for work. `room` says how many bytes of blocks may be fetched now. The blocks of a
    /// `Task::Fetch` are under way until `land`.
    pub(super) fn next_task(&self, room: impl Fn() -> usize, wave_bytes: usize) -> Task {
        let (mut state, mut deadline) = (self.state.lock(), Instant::now() + PATIENCE);
        while !state.is_closed {
            if let Some(wish) = state.wishes.pop_front() {
                state.wished_keys -= wish.hashes.len();
                return Task::Locate(wish);
            }
            let wave = state.begin_wave(room(), wave_bytes);
            self.count_keys(&state);
            if !wave.is_empty() {
                return Task::Fetch(wave);
            }
            state.is_busy = false;
            self.has_progressed.notify_all();
            let last_read = state.last_read;
            self.has_work.wait_until(&mut state, deadline);
            if state.is_busy || state.last_read != last_read {
                deadline = Instant::now() + PATIENCE;
            } else if Instant::now() >= deadline {
                break;
            }
        }
        Task::End
    }

    /// Adds the blocks of a wish to the plan, but for those that are there already.
    pub(super) fn plan(&self, wish: u64, sources: impl Iterator<Item = Source>) {
        let mut state = self.state.lock();
        for source in sources {
            let known = state.blocks.len();
            state.blocks.entry(source.id).or_insert((wish, Stage::Planned));
            if state.blocks.len() > known {
                state.plan.push_back(source);
            }
        }
        self.count_keys(&state);
    }

    /// Ends the fetch of some blocks. One that did not arrive is left to the read that wants it.
    pub(super) fn land(&self, outcomes: impl Iterator<Item = (BlockId, Option<Arrived>)>) {
        let mut state = self.state.lock();
        for (id, arrived) in outcomes {
            match (state.blocks.get_mut(&id), arrived) {
                (Some((_, stage)), Some(arrived)) => {
                    self.block_bytes.fetch_add(arrived.bytes(), Ordering::Relaxed);
                    *stage = Stage::Arrived(arrived);
                }
                _ => drop(state.blocks.remove(&id)),
            }
        }
        drop(state);
        self.has_progressed.notify_all();
    }

    /// Gives up the blocks that reads have passed over, or with `all` every one. Returns those that had arrived.
    pub(super) fn give_up(&self, all: bool) -> Vec<(BlockId, Arrived)> {
        let mut state = self.state.lock();
        let first_kept =
            if all { u64::MAX } else { state.last_read.saturating_sub(PASSED_OVER_BY) };
        let given_up = state.blocks.extract_if(|_, (wish, _)| *wish < first_kept);
        let arrived: Vec<_> =
            given_up.filter_map(|(id, (_, stage))| Some((id, stage.into_arrived()?))).collect();
        self.release(arrived.iter().map(|it| &it.1));
        arrived
    }

    /// Notes that the thread is ending. Unless it `must`, it refuses if a wish has just come.
    pub(super) fn end(&self, must: bool) -> bool {
        let mut state = self.state.lock();
        let ends = must || state.is_closed || state.wishes.is_empty();
        if ends {
            state.is_busy = false;
            self.is_active.store(false, Ordering::Relaxed);
            self.clear_in(&mut state);
        }
        ends
    }
}

impl State {
    /// Takes the next blocks of the plan: about `wave_bytes` of them, and never more than `room`.
    fn begin_wave(&mut self, room: usize, wave_bytes: usize) -> Vec<Source> {
        let (mut wave, mut bytes) = (Vec::new(), 0);
        while let Some(next) = self.plan.front().filter(|_| bytes < wave_bytes) {
            match self.blocks.get_mut(&next.id) {
                Some((_, Stage::Planned)) if bytes + next.bytes > room => break,
                Some((_, stage @ Stage::Planned)) => {
                    (*stage, bytes) = (Stage::UnderWay, bytes + next.bytes);
                    wave.extend(self.plan.pop_front());
                }
                _ => drop(self.plan.pop_front()),
            }
        }
        wave
    }
}
