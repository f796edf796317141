//! The buffer cache of a store that is not in memory.
//!
//! A new page waits in a short probation queue and is promoted only if it is read again, so a
//! scan cannot flush the warm set. A hit touches one shard and one counter.

use std::collections::VecDeque;
use std::num::NonZeroUsize;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Weak};

use dashmap::DashMap;
use foldhash::fast::RandomState;
use lru::LruCache;
use parking_lot::Mutex;

use super::buffer::Buffer;

/// A segment's id and a block's offset in it.
pub(crate) type BlockId = (u64, u32);

/// What a cached block costs besides its bytes: its header, map entry, queue entry and ghost.
const OVERHEAD: usize = 256;
const MAX_HITS: u8 = 3;
/// The hits of a block that was read ahead, until the read that stands for its miss.
pub(crate) const UNREAD: u8 = u8::MAX;

struct Order {
    probation: VecDeque<BlockId>,
    probation_bytes: usize,
    protected: VecDeque<BlockId>,
    /// Blocks lately evicted from probation. One that comes back skips it.
    ghosts: LruCache<BlockId, (), RandomState>,
    /// Evicted while a caller still held them.
    borrowed: Borrowed,
}

pub(crate) struct Cache {
    blocks: DashMap<BlockId, Arc<Buffer>, RandomState>,
    order: Mutex<Order>,
    bytes: AtomicUsize,
    budget: usize,
    max_ghosts: NonZeroUsize,
}

fn cost(buffer: &Buffer) -> usize {
    buffer.bytes().len() + OVERHEAD
}

impl Cache {
    pub fn new(budget: usize, page_bytes: usize) -> Self {
        let order = Order {
            probation: VecDeque::new(),
            probation_bytes: 0,
            protected: VecDeque::new(),
            ghosts: LruCache::unbounded_with_hasher(RandomState::default()),
            borrowed: Borrowed::default(),
        };
        let max_ghosts = NonZeroUsize::MIN.saturating_add(budget / (page_bytes + OVERHEAD));
        Self {
            blocks: DashMap::default(),
            order: Mutex::new(order),
            bytes: 0.into(),
            budget,
            max_ghosts,
        }
    }

    /// `counts` is false for the store's own reads, which say nothing of what is warm.
    #[inline]
    pub fn get(&self, id: BlockId, counts: bool) -> Option<Arc<Buffer>> {
        let buffer = self.blocks.get(&id)?.clone();
        let hits = buffer.hits.load(Ordering::Relaxed);
        if counts && hits != MAX_HITS {
            buffer.hits.store(hits.wrapping_add(1), Ordering::Relaxed);
        }
        Some(buffer)
    }

    /// Admits one query's misses. It evicts only if the Admission actor has left no room.
    pub fn admit(&self, blocks: impl Iterator<Item = (BlockId, Arc<Buffer>)>) {
        let mut order = self.order.lock();
        for (id, buffer) in blocks {
            let cost = cost(&buffer);
            if cost > self.budget / 4 || self.blocks.contains_key(&id) {
                continue;
            }
            while self.bytes() + cost > self.budget && self.evict_one(&mut order) {}
            self.blocks.insert(id, buffer);
            self.bytes.fetch_add(cost, Ordering::Relaxed);
            if order.ghosts.pop(&id).is_some() {
                order.protected.push_back(id);
            } else {
                order.probation.push_back(id);
                order.probation_bytes += cost;
            }
        }
    }

    pub fn contains(&self, id: BlockId) -> bool {
        self.blocks.contains_key(&id)
    }

    pub fn budget(&self) -> usize {
        self.budget
    }

    pub fn wants_room(&self) -> bool {
        self.bytes() > self.budget - self.budget / 64
    }

    /// Frees a little room ahead of need, in short turns so that a miss never waits long.
    pub fn make_room(&self) {
        while self.bytes() > self.budget - self.budget / 32 {
            let mut order = self.order.lock();
            if !self.evict_one(&mut order) {
                return;
            }
        }
    }

    fn evict_one(&self, order: &mut Order) -> bool {
        loop {
            let on_probation =
                order.probation_bytes > self.budget / 10 || order.protected.is_empty();
            let queue = if on_probation { &mut order.probation } else { &mut order.protected };
            let Some(id) = queue.pop_front() else { return false };
            let Some(buffer) = self.blocks.get(&id).map(|buffer| buffer.clone()) else { continue };
            if on_probation {
                order.probation_bytes -= cost(&buffer);
            }
            let hits = buffer.hits.load(Ordering::Relaxed);
            if (1..=MAX_HITS).contains(&hits) {
                buffer.hits.store(hits - 1, Ordering::Relaxed);
                order.protected.push_back(id);
                continue;
            }
            self.blocks.remove(&id);
            self.bytes.fetch_sub(cost(&buffer), Ordering::Relaxed);
            if on_probation && hits != UNREAD {
                order.ghosts.put(id, ());
                if order.ghosts.len() > self.max_ghosts.get() {
                    order.ghosts.pop_lru();
                }
            }
            if Arc::strong_count(&buffer) > 1 {
                order.borrowed.add(&buffer);
            }
            return true;
        }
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

    pub fn bytes(&self) -> usize {
        self.bytes.load(Ordering::Relaxed)
    }

    /// Notes memory that the store has let go of and a caller may not have.
    pub fn note_borrowed(&self, buffer: &Arc<Buffer>) {
        self.order.lock().borrowed.add(buffer);
    }

    pub fn borrowed_bytes(&self) -> usize {
        let order = self.order.lock();
        order.borrowed.0.iter().filter_map(Weak::upgrade).map(|buffer| buffer.bytes().len()).sum()
    }
}

#[derive(Default)]
struct Borrowed(Vec<Weak<Buffer>>);

impl Borrowed {
    fn add(&mut self, buffer: &Arc<Buffer>) {
        if self.0.len() == self.0.capacity() {
            self.0.retain(|buffer| buffer.strong_count() > 0);
            self.0.reserve(self.0.len());
        }
        self.0.push(Arc::downgrade(buffer));
    }
}
