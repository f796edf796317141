//! The fetches that are under way, so that queries which miss the same block share one read of it.

use std::collections::hash_map::Entry;
use std::sync::Arc;

use foldhash::HashMap;

use super::BlockId;
use crate::locks::{Condvar, Mutex};
use crate::storage::segment::Chunk;

/// One thread's reads of some blocks.
#[derive(Default)]
pub(super) struct Flight {
    /// Once they are over: the blocks that arrived whole.
    arrived: Mutex<Option<Vec<(BlockId, Chunk)>>>,
    landed: Condvar,
}

impl Flight {
    /// `None` if the block did not arrive. The caller then reads it, and meets the cause itself.
    pub fn wait_for(&self, block: BlockId) -> Option<Chunk> {
        let mut arrived = self.arrived.lock();
        while arrived.is_none() {
            self.landed.wait(&mut arrived);
        }
        arrived.iter().flatten().find(|(id, _)| *id == block).map(|(_, chunk)| chunk.clone())
    }
}

#[derive(Default)]
pub(super) struct Flights(Mutex<HashMap<BlockId, Arc<Flight>>>);

/// The blocks that one thread has undertaken to read. Dropping it lets those that wait for them go on.
pub(super) struct Undertaking<'a> {
    flights: &'a Flights,
    flight: Arc<Flight>,
    blocks: Vec<BlockId>,
    pub arrived: Vec<(BlockId, Chunk)>,
}

impl Flights {
    pub fn has(&self, block: BlockId) -> bool {
        self.0.lock().contains_key(&block)
    }

    /// Undertakes to read the blocks that no other thread is reading. `joins` hears of the others, each
    /// with its place among `blocks`. A thread must end its undertaking before it waits for another's.
    pub fn undertake(
        &self,
        blocks: impl Iterator<Item = BlockId>,
        mut joins: impl FnMut(usize, Arc<Flight>),
    ) -> Undertaking<'_> {
        let (flight, mut own) =
            (Arc::<Flight>::default(), Vec::with_capacity(blocks.size_hint().0));
        let mut flights = self.0.lock();
        for (place, block) in blocks.enumerate() {
            match flights.entry(block) {
                Entry::Occupied(other) if !Arc::ptr_eq(other.get(), &flight) => {
                    joins(place, other.get().clone())
                }
                Entry::Occupied(_) => {}
                Entry::Vacant(vacant) => own.push(*vacant.insert_entry(flight.clone()).key()),
            }
        }
        Undertaking { flights: self, flight, blocks: own, arrived: Vec::new() }
    }
}

impl Undertaking<'_> {
    /// Takes its blocks off the list of those under way. Returns whether another thread has joined.
    pub fn close(&mut self) -> bool {
        let mut flights = self.flights.0.lock();
        self.blocks.drain(..).for_each(|block| drop(flights.remove(&block)));
        Arc::strong_count(&self.flight) > 1
    }
}

impl Drop for Undertaking<'_> {
    fn drop(&mut self) {
        if !self.blocks.is_empty() {
            self.close();
        }
        if Arc::strong_count(&self.flight) > 1 {
            *self.flight.arrived.lock() = Some(std::mem::take(&mut self.arrived));
            self.flight.landed.notify_all();
        }
    }
}
