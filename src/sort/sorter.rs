//! From rows in any order to runs.

use std::io;

use super::row::{Buffer, Row};
use super::{Merge, Runs, Scratch, Tape};

/// Larger buffers sort more slowly than their runs merge.
const MAX_BUFFER_BYTES: usize = 64 << 20;

/// Takes rows in any order.
pub struct Sorter<R: Row + ?Sized> {
    buffer: R::Buffer,
    buffer_bytes: usize,
    runs: Runs<R>,
}

impl<R: Row + ?Sized> Sorter<R> {
    /// Half of the memory is for the rows that wait. The other half keeps the runs out of a file
    /// while they are few, and both are free again for a merge of many.
    pub fn new(scratch: &Scratch) -> Self {
        let buffer_bytes = (scratch.memory_bytes / 2).min(MAX_BUFFER_BYTES);
        let tape = Tape::new(&scratch.with_memory(scratch.memory_bytes / 2));
        Sorter { buffer: R::Buffer::default(), buffer_bytes, runs: Runs::with_tape(scratch, tape) }
    }

    #[inline]
    pub fn push(&mut self, row: &R) -> io::Result<()> {
        self.buffer.add(row);
        if self.buffer.bytes() >= self.buffer_bytes { self.write_run() } else { Ok(()) }
    }

    fn write_run(&mut self) -> io::Result<()> {
        self.buffer.drain_sorted(|row| self.runs.push(row))?;
        self.runs.end_run();
        Ok(())
    }

    pub fn finish(mut self) -> io::Result<Merge<R>> {
        self.write_run()?;
        drop(self.buffer);
        self.runs.merge()
    }
}
