//! The `TunableLsh` placement: batches of warm, fragmented records are packed in Z-order.

use super::records::WarmRows;
use crate::placement::admission::WarmRecord;
use crate::placement::config::PageShape;
use crate::placement::plan::Packer;
use crate::placement::{Layout, WarmQuery, Work};

/// A batch of this many records is moved without waiting for more.
const FULL_BATCH: usize = 8192;

pub(in crate::placement) struct Paper {
    geometry: PageShape,
    /// A batch waits for at most this many queries, which the counters are sure to remember.
    k: usize,
    batch: Vec<WarmRecord>,
    waited: usize,
}

impl Paper {
    pub fn new(geometry: PageShape, k: usize) -> Self {
        Self { geometry, k, batch: Vec::new(), waited: 0 }
    }

    pub fn observe(&mut self, query: &WarmQuery, records: &mut WarmRows) {
        self.waited += usize::from(!self.batch.is_empty());
        if !query.lesson.is_fragmented() || self.batch.len() >= records.rows.len() {
            return;
        }
        for touch in &query.touches {
            if !std::mem::replace(&mut records[touch.slot].queued, true) {
                self.batch.push(*touch);
            }
        }
    }

    pub fn work(&mut self, records: &mut WarmRows, layout: &dyn Layout) -> Work {
        if self.batch.len() < FULL_BATCH && self.waited < self.k {
            return Work::Idle;
        }
        self.waited = 0;
        let mut batch = std::mem::take(&mut self.batch);
        batch.iter().for_each(|touch| records[touch.slot].queued = false);
        // A sample can be older than the last move, and then says nothing of the layout.
        let mut places = layout
            .places_of(&batch.iter().map(|touch| touch.record).collect::<Vec<_>>())
            .into_iter();
        batch.retain(|touch| places.next().flatten().is_some_and(|it| it.page == touch.page));
        batch.sort_by_cached_key(|touch| records.z_value(touch.slot));
        let mut packer = Packer::new(self.geometry.capacity);
        batch.iter().for_each(|touch| packer.push(touch.record, touch.size));
        packer.finish().map_or(Work::Idle, Work::moving)
    }

    pub fn memory_bytes(&self) -> usize {
        size_of_val(&self.batch[..])
    }
}
