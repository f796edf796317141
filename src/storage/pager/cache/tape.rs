//! A growing run of bytes in frames that need not be adjacent, so that no frame has unused room.

use std::ops::Range;
use std::sync::Arc;

use crate::storage::frames::{Frame, FramePool};

pub(super) struct Tape {
    frames: Vec<Frame>,
    len: usize,
    /// A frame has two to this power of bytes.
    shift: u32,
}

impl Tape {
    pub fn new(pool: &FramePool) -> Self {
        Self { frames: Vec::new(), len: 0, shift: pool.frame_bytes().ilog2() }
    }

    pub fn len(&self) -> usize {
        self.len
    }

    pub fn memory_bytes(&self) -> usize {
        self.frames.len() * ((1 << self.shift) + size_of::<Frame>())
    }

    /// The frame that has byte `at`, and as much of the `len` bytes from there on as lies in it.
    #[inline]
    fn piece(&self, at: usize, len: usize) -> (usize, Range<usize>) {
        let start = at & ((1 << self.shift) - 1);
        (at >> self.shift, start..(start + len).min(1 << self.shift))
    }

    #[inline]
    pub fn read(&self, mut at: usize, mut into: &mut [u8]) {
        while !into.is_empty() {
            let (frame, range) = self.piece(at, into.len());
            let (part, rest) = into.split_at_mut(range.len());
            part.copy_from_slice(&self.frames[frame][range]);
            (at, into) = (at + part.len(), rest);
        }
    }

    /// The `N` bytes from `at` on.
    #[inline]
    pub fn array<const N: usize>(&self, at: usize) -> [u8; N] {
        let (frame, range) = self.piece(at, N);
        self.frames[frame][range].first_chunk().copied().unwrap_or_else(|| {
            let mut bytes = [0; N];
            self.read(at, &mut bytes);
            bytes
        })
    }

    #[inline]
    pub fn write(&mut self, mut at: usize, mut bytes: &[u8]) {
        while !bytes.is_empty() {
            let (frame, range) = self.piece(at, bytes.len());
            let (part, rest) = bytes.split_at(range.len());
            self.frames[frame][range].copy_from_slice(part);
            (at, bytes) = (at + part.len(), rest);
        }
    }

    /// Adds `len` bytes for the caller to write, and returns where they start. `None` if the system
    /// has no memory for them.
    pub fn grow(&mut self, len: usize, pool: &Arc<FramePool>) -> Option<usize> {
        while self.frames.len() << self.shift < self.len + len {
            self.frames.push(pool.take().ok()?);
        }
        self.len += len;
        Some(self.len - len)
    }

    /// Copies the bytes in `from` to an earlier place.
    pub fn move_back(&mut self, mut from: Range<usize>, mut to: usize) {
        while !from.is_empty() && to < from.start {
            let (source, source_range) = self.piece(from.start, from.len());
            let (target, target_range) = self.piece(to, source_range.len());
            let source_range = source_range.start..source_range.start + target_range.len();
            (from.start, to) = (from.start + target_range.len(), to + target_range.len());
            match self.frames.get_disjoint_mut([source, target]) {
                Ok([source, target]) => target[target_range].copy_from_slice(&source[source_range]),
                Err(_) => self.frames[source].copy_within(source_range, target_range.start),
            }
        }
    }

    pub fn truncate(&mut self, len: usize) {
        self.len = len;
        self.frames.truncate(len.div_ceil(1 << self.shift));
    }
}
