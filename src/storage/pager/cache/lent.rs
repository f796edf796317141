//! Memory that the store has let go of, and that callers may still be reading.

use std::sync::{Arc, Weak};

use crate::storage::buffer::Buffer;

/// A shorter list is not worth looking through.
const MIN_REVIEWED: usize = 64;

#[derive(Default)]
pub(super) struct Lent {
    buffers: Vec<Weak<Buffer>>,
    /// The list is looked through when it is longer than this.
    review_at: usize,
}

impl Lent {
    pub fn note(&mut self, buffer: &Arc<Buffer>) {
        self.buffers.push(Arc::downgrade(buffer));
        if self.buffers.len() > self.review_at {
            self.buffers.retain(|buffer| buffer.strong_count() > 0);
            self.review_at = (2 * self.buffers.len()).max(MIN_REVIEWED);
        }
    }

    pub fn bytes(&self) -> usize {
        self.buffers.iter().filter_map(Weak::upgrade).map(|buffer| buffer.bytes().len()).sum()
    }
}
