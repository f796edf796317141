//! Recognises a large query that comes back, from a few bytes and none of its records' state.

use crate::hashing::mix;

/// The records that stand for a query.
pub(super) const SKETCH: usize = 8;

#[derive(Clone, Copy, Default)]
struct Mark {
    tag: u32,
    /// The last query that had the record in its sketch. Queries count from 1.
    query: u32,
}

/// A lossy table of the sketches of past queries.
pub(super) struct RepeatSketch {
    marks: Vec<Mark>,
    queries: u32,
}

impl RepeatSketch {
    pub fn new(marks: usize) -> Self {
        Self { marks: vec![Mark::default(); marks.max(1)], queries: 0 }
    }

    /// Takes the smallest hashes of a query, which similar queries tend to share. Returns whether
    /// one earlier query had at least half of them.
    pub fn is_repeat(&mut self, sketch: [u64; SKETCH]) -> bool {
        self.queries = self.queries.checked_add(1).unwrap_or(1);
        let mut earlier = sketch.map(|record| {
            let hash = mix(record, 0);
            let at = (hash >> 32) as usize % self.marks.len();
            let now = Mark { tag: hash as u32, query: self.queries };
            let before = std::mem::replace(&mut self.marks[at], now);
            if before.tag == now.tag { before.query } else { 0 }
        });
        earlier.sort_unstable();
        earlier.chunk_by(|a, b| a == b).any(|same| same[0] != 0 && 2 * same.len() >= SKETCH)
    }
}
