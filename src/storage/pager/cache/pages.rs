//! The cache's whole blocks.
//!
//! A new block waits in a short probation queue and is promoted only if it is read again, so a
//! scan cannot flush the warm set (S3-FIFO). A hit touches one shard and one counter.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use foldhash::fast::RandomState;
use lru::LruCache;

use super::pool::Pool;
use crate::locks::{Mutex, ShardedMap};
use crate::storage::buffer::Buffer;
use crate::storage::platform::{LINE_BYTES, prefetch};

/// A segment's id and a block's offset in it.
pub(crate) type BlockId = (u64, u32);

/// What a cached block costs besides its bytes: its header, map entry and queue entry.
const OVERHEAD: usize = 192;
/// What remembering an evicted block costs.
const GHOST_BYTES: usize = 80;
const MAX_HITS: u8 = 3;
/// The hits of a block that was read ahead, until the read that stands for its miss.
pub(crate) const UNREAD: u8 = u8::MAX;

/// How much the blocks may take.
#[derive(Clone, Copy)]
pub(super) struct Room {
    /// The budget of the whole cache, which the blocks have when no record is kept by itself.
    pub budget: usize,
    pub blocks: usize,
}

/// Misses that more room for blocks would have spared.
#[derive(Clone, Copy, Default)]
pub(super) struct NearMisses {
    /// With a [`NEAR_SHARE`](Self::NEAR_SHARE)th of the budget more.
    pub near: u64,
    /// With a whole budget more.
    pub far: u64,
}

impl NearMisses {
    pub const NEAR_SHARE: usize = 16;
}

struct Ghost {
    /// `Order::evicted_bytes` when it left.
    left_at: usize,
    was_read: bool,
}

struct Order {
    probation: VecDeque<BlockId>,
    probation_bytes: usize,
    protected: VecDeque<BlockId>,
    /// Blocks lately evicted. One that was read and comes back skips probation.
    ghosts: LruCache<BlockId, Ghost, RandomState>,
    evicted_bytes: usize,
    near_misses: NearMisses,
}

struct Cached {
    buffer: Arc<Buffer>,
    /// Of the buffer's bytes, so that the processor can fetch them and its header at once.
    address: usize,
}

pub(super) struct Pages {
    blocks: ShardedMap<BlockId, Cached>,
    order: Mutex<Order>,
    bytes: AtomicUsize,
    page_bytes: usize,
}

fn cost(buffer: &Buffer) -> usize {
    buffer.capacity() + OVERHEAD
}

impl Pages {
    pub fn new(page_bytes: usize) -> Self {
        let order = Order {
            probation: VecDeque::new(),
            probation_bytes: 0,
            protected: VecDeque::new(),
            ghosts: LruCache::unbounded_with_hasher(RandomState::default()),
            evicted_bytes: 0,
            near_misses: NearMisses::default(),
        };
        Self {
            blocks: ShardedMap::default(),
            order: Mutex::new(order),
            bytes: 0.into(),
            page_bytes,
        }
    }

    /// The caller is about to read the block at `offset`. `counts` is false for the store's own
    /// reads, which say nothing of what is warm.
    #[inline]
    pub fn get(&self, id: BlockId, offset: usize, counts: bool) -> Option<Arc<Buffer>> {
        let buffer = self.blocks.get(id, |cached| {
            prefetch(cached.address + offset);
            prefetch(cached.address + offset + LINE_BYTES);
            cached.buffer.clone()
        })?;
        let hits = buffer.hits.load(Ordering::Relaxed);
        if counts && hits != MAX_HITS {
            buffer.hits.store(hits.wrapping_add(1), Ordering::Relaxed);
        }
        Some(buffer)
    }

    pub fn contains(&self, id: BlockId) -> bool {
        self.blocks.contains(id)
    }

    /// The blocks and their ghosts.
    pub fn bytes(&self) -> usize {
        self.bytes.load(Ordering::Relaxed)
    }

    /// Admits one query's misses. It evicts only if the Admission actor has left no room.
    pub fn admit(&self, blocks: Vec<(BlockId, Arc<Buffer>)>, room: Room, pool: &Pool) {
        let mut order = self.order.lock();
        for (id, buffer) in blocks {
            let cost = cost(&buffer);
            if cost > room.budget / 4 || self.blocks.contains(id) {
                continue;
            }
            let ghost = order.ghosts.pop(&id);
            if let Some(ghost) = &ghost {
                self.bytes.fetch_sub(GHOST_BYTES, Ordering::Relaxed);
                if buffer.hits.load(Ordering::Relaxed) != UNREAD {
                    let depth = order.evicted_bytes.wrapping_sub(ghost.left_at);
                    order.near_misses.far += 1;
                    order.near_misses.near +=
                        u64::from(depth <= room.budget / NearMisses::NEAR_SHARE);
                }
            }
            while self.bytes() + cost > room.blocks && self.evict_one(&mut order, room, pool) {}
            if self.bytes() + cost > room.blocks {
                continue;
            }
            self.blocks.insert(id, Cached { address: buffer.bytes().as_ptr().addr(), buffer });
            self.bytes.fetch_add(cost, Ordering::Relaxed);
            if ghost.is_some_and(|ghost| ghost.was_read) {
                order.protected.push_back(id);
            } else {
                order.probation.push_back(id);
                order.probation_bytes += cost;
            }
        }
    }

    /// Evicts down to `bytes`, in short turns so that a miss never waits long.
    pub fn shrink_to(&self, bytes: usize, room: Room, pool: &Pool) {
        while self.bytes() > bytes && self.evict_one(&mut self.order.lock(), room, pool) {}
    }

    fn evict_one(&self, order: &mut Order, room: Room, pool: &Pool) -> bool {
        // Probation must hold what a query has read ahead until its next step.
        let probation_room = (room.blocks / 10).max(room.budget / 64);
        loop {
            let on_probation = order.probation_bytes > probation_room || order.protected.is_empty();
            let queue = if on_probation { &mut order.probation } else { &mut order.protected };
            let Some(id) = queue.pop_front() else { return false };
            let Some(buffer) = self.blocks.get(id, |it| it.buffer.clone()) else { continue };
            if on_probation {
                order.probation_bytes -= cost(&buffer);
            }
            let hits = buffer.hits.load(Ordering::Relaxed);
            if (1..=MAX_HITS).contains(&hits) {
                buffer.hits.store(hits - 1, Ordering::Relaxed);
                order.protected.push_back(id);
                continue;
            }
            self.blocks.remove(id);
            self.bytes.fetch_sub(cost(&buffer), Ordering::Relaxed);
            order.evicted_bytes = order.evicted_bytes.wrapping_add(cost(&buffer));
            self.remember(order, id, hits != UNREAD, room);
            pool.give(buffer);
            return true;
        }
    }

    fn remember(&self, order: &mut Order, id: BlockId, was_read: bool, room: Room) {
        order.ghosts.put(id, Ghost { left_at: order.evicted_bytes, was_read });
        self.bytes.fetch_add(GHOST_BYTES, Ordering::Relaxed);
        while order.ghosts.len() > room.budget / (self.page_bytes + OVERHEAD + GHOST_BYTES) {
            order.ghosts.pop_lru();
            self.bytes.fetch_sub(GHOST_BYTES, Ordering::Relaxed);
        }
    }

    /// Those since the last call.
    pub fn take_near_misses(&self) -> NearMisses {
        std::mem::take(&mut self.order.lock().near_misses)
    }

    pub fn clear(&self) {
        let mut order = self.order.lock();
        self.blocks.clear();
        order.probation.clear();
        order.protected.clear();
        order.ghosts.clear();
        order.probation_bytes = 0;
        self.bytes.store(0, Ordering::Relaxed);
    }
}
