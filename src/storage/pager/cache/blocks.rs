//! The cache's whole blocks, found by where they are stored. Their bytes never change, so none is
//! ever stale.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use crate::locks::{Mutex, RwLock};
use foldhash::HashMap;

use super::forecast::Forecast;
use super::level::Level;
use crate::storage::buffer::Buffer;
use crate::storage::platform::{LINE_BYTES, prefetch};

/// What a cached block costs besides its bytes: its buffer's header, and its places in a map and a list.
pub(super) const OVERHEAD_BYTES: usize = 176;
const SHARDS: usize = 64;
/// An eviction takes the least valuable of this many blocks.
const CANDIDATES: usize = 16;

/// A segment's id and a block's offset in it.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct BlockId(pub u64, pub u32);

impl BlockId {
    /// It is the same after a restart, as the sketch needs.
    #[inline]
    pub(super) fn hash(self) -> u64 {
        let word = (self.0.wrapping_mul(0xd6e8_feb8_6659_fd93) ^ u64::from(self.1))
            .wrapping_mul(0x9e37_79b9_7f4a_7c15);
        (word ^ word >> 32).wrapping_mul(0xd6e8_feb8_6659_fd93).rotate_left(26)
    }
}

/// How often and how lately a cached block has been read. It is kept in the first of its buffer's notes.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Stamp {
    pub level: Level,
    pub tick: u32,
}

impl Stamp {
    #[inline]
    pub fn of(block: &Buffer) -> Self {
        let word = block.notes[0].load(Ordering::Relaxed);
        Self { level: Level::from_bits(word >> 32), tick: word as u32 }
    }

    #[inline]
    pub fn put_on(self, block: &Buffer) {
        block.notes[0].store(self.level.bits() << 32 | u64::from(self.tick), Ordering::Relaxed);
    }
}

/// Which of a cached block's records have been read, by a hash of their offsets. It is kept in the
/// second of its buffer's notes. Threads that race may lose a mark.
pub(crate) struct Marks<'a>(pub &'a Buffer);

impl Marks<'_> {
    /// Returns whether it is the record's first read since the block was fetched.
    #[inline]
    pub fn mark(&self, offset: usize) -> bool {
        let (word, bit) =
            (&self.0.notes[1], 1 << ((offset as u32).wrapping_mul(0x9e37_79b1) >> 26));
        let marks = word.load(Ordering::Relaxed);
        if marks & bit == 0 {
            word.store(marks | bit, Ordering::Relaxed);
        }
        marks & bit == 0
    }

    /// About how many have been read. It stops at 64.
    #[inline]
    pub fn count(&self) -> u32 {
        self.0.notes[1].load(Ordering::Relaxed).count_ones()
    }
}

struct Cached {
    buffer: Arc<Buffer>,
    /// Of the buffer's bytes, so that the processor can fetch them and its header at once.
    address: usize,
}

#[derive(Default)]
#[repr(align(64))]
struct Shard(RwLock<HashMap<BlockId, Cached>>);

/// A block that has been picked for eviction.
pub(super) struct Victim {
    place: usize,
    /// The fetches that it can be expected to spare, for each of its bytes.
    pub worth: f32,
}

pub(super) struct Blocks {
    shards: Box<[Shard]>,
    /// All of them, to pick victims from. Its lock is the right to add or remove one.
    list: Mutex<Vec<(BlockId, Arc<Buffer>)>>,
    bytes: AtomicUsize,
}

pub(super) fn cost(block: &Buffer) -> usize {
    block.capacity() + OVERHEAD_BYTES
}

impl Blocks {
    pub fn new() -> Self {
        Self {
            shards: (0..SHARDS).map(|_| Shard::default()).collect(),
            list: Mutex::default(),
            bytes: 0.into(),
        }
    }

    #[inline]
    pub fn bytes(&self) -> usize {
        self.bytes.load(Ordering::Relaxed)
    }

    #[inline]
    fn shard(&self, id: BlockId) -> &RwLock<HashMap<BlockId, Cached>> {
        &self.shards[id.hash() as usize % SHARDS].0
    }

    /// The caller is about to read the block at `offset`.
    #[inline]
    pub fn get(&self, id: BlockId, offset: usize) -> Option<Arc<Buffer>> {
        self.shard(id).read().get(&id).map(|cached| {
            prefetch(cached.address + offset);
            prefetch(cached.address + offset + LINE_BYTES);
            cached.buffer.clone()
        })
    }

    pub fn contains(&self, id: BlockId) -> bool {
        self.shard(id).read().contains_key(&id)
    }

    pub fn insert(&self, blocks: impl Iterator<Item = (BlockId, Arc<Buffer>)>) {
        let (mut list, mut bytes) = (self.list.lock(), 0);
        for (id, buffer) in blocks {
            self.shard(id).write().entry(id).or_insert_with(|| {
                bytes += cost(&buffer);
                list.push((id, buffer.clone()));
                Cached { address: buffer.bytes().as_ptr().addr(), buffer }
            });
        }
        self.bytes.fetch_add(bytes, Ordering::Relaxed);
    }

    /// Evicts the least valuable of a few blocks, if `approves` does. The search ends early at one that
    /// is worth under `cheap`.
    pub fn evict(
        &self,
        (forecast, now): (&Forecast, u32),
        rng: &mut fastrand::Rng,
        cheap: f32,
        approves: impl FnOnce(&Victim) -> bool,
    ) -> Option<Arc<Buffer>> {
        let mut list = self.list.lock();
        let mut victim: Option<Victim> = None;
        for _ in 0..CANDIDATES.min(2 * list.len()) {
            let place = rng.usize(..list.len());
            let (stamp, cost) = (Stamp::of(&list[place].1), cost(&list[place].1));
            let worth = forecast.hit_rate(stamp.level, now.wrapping_sub(stamp.tick)) / cost as f32;
            victim = victim.filter(|it| it.worth <= worth).or(Some(Victim { place, worth }));
            if worth < cheap {
                break;
            }
        }
        let (id, buffer) = list.swap_remove(victim.filter(approves)?.place);
        self.shard(id).write().remove(&id);
        self.bytes.fetch_sub(cost(&buffer), Ordering::Relaxed);
        forecast.sketch.raise(id.hash(), Stamp::of(&buffer).level);
        Some(buffer)
    }

    /// Has the forecast take in the level of every block here.
    pub fn remember_all(&self, forecast: &Forecast) {
        for (id, block) in self.list.lock().iter() {
            forecast.sketch.raise(id.hash(), Stamp::of(block).level);
        }
    }

    pub fn halve_levels(&self) {
        for (_, block) in self.list.lock().iter() {
            let stamp = Stamp::of(block);
            Stamp { level: stamp.level.halved(), ..stamp }.put_on(block);
        }
    }

    /// Returns what it held.
    pub fn clear(&self) -> Vec<(BlockId, Arc<Buffer>)> {
        let mut list = self.list.lock();
        self.shards.iter().for_each(|shard| shard.0.write().clear());
        self.bytes.store(0, Ordering::Relaxed);
        std::mem::take(&mut list)
    }
}
