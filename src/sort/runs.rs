//! Sorted runs of rows on a tape, and their merge.

use std::borrow::Borrow;
use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;
use std::io;
use std::ops::Range;

use super::row::Row;
use super::tape::BLOCK_BYTES;
use super::{Recording, Scratch, Tape, TapeReader};

/// Each run of a merge needs a block of memory. Reading less than this at once costs more than
/// merging in several passes does.
const MIN_BLOCK_BYTES: usize = 4 << 10;
/// However little memory there is, this many runs are merged at once, so that passes are few.
const MIN_FAN_IN: usize = 16;

/// Takes rows that come in ascending stretches.
pub struct Runs<R: Row + ?Sized> {
    scratch: Scratch,
    tape: Tape,
    ended: Vec<Range<u64>>,
    /// The last row of the open run.
    last: R::Owned,
}

impl<R: Row + ?Sized> Runs<R> {
    #[cfg(any(test, feature = "rdf"))]
    pub fn new(scratch: &Scratch) -> Self {
        Runs::with_tape(scratch, Tape::new(scratch))
    }

    /// `scratch` is then only for the merge.
    pub(super) fn with_tape(scratch: &Scratch, tape: Tape) -> Self {
        Runs { scratch: scratch.clone(), tape, ended: Vec::new(), last: R::least() }
    }

    /// Adds a row to the open run, which must ascend.
    #[inline]
    pub fn push(&mut self, row: &R) -> io::Result<()> {
        debug_assert!(self.last.borrow() <= row, "a run ascends");
        row.write_after(&mut self.last, &mut self.tape)
    }

    pub fn end_run(&mut self) {
        let start = self.ended.last().map_or(0, |run| run.end);
        if start < self.tape.len() {
            self.ended.push(start..self.tape.len());
        }
        self.last = R::least();
    }

    /// The rows of all the runs, the open one included.
    pub fn merge(mut self) -> io::Result<Merge<R>> {
        self.end_run();
        let Runs { scratch, tape, ended, .. } = self;
        let (recording, memory_bytes) = (tape.finish()?, scratch.memory_bytes);
        let fan_in = (memory_bytes / MIN_BLOCK_BYTES).max(MIN_FAN_IN);
        if ended.len() <= fan_in {
            return Merge::new(&recording, &ended, memory_bytes);
        }
        let mut longer = Runs::with_tape(&scratch, Tape::new(&scratch.with_memory(0)));
        for runs in ended.chunks(fan_in) {
            let mut merge = Merge::<R>::new(&recording, runs, memory_bytes)?;
            while let Some(row) = merge.peek() {
                longer.push(row)?;
                merge.advance()?;
            }
            longer.end_run();
        }
        drop(recording);
        longer.merge()
    }
}

/// Rows in ascending order, repeats included.
pub struct Merge<R: Row + ?Sized> {
    readers: Vec<TapeReader>,
    /// The next row of each run that has one, with the run's index.
    heads: BinaryHeap<Reverse<(R::Owned, usize)>>,
}

impl<R: Row + ?Sized> Merge<R> {
    fn new(recording: &Recording, runs: &[Range<u64>], memory_bytes: usize) -> io::Result<Self> {
        let block_bytes = (memory_bytes / runs.len().max(1)).clamp(MIN_BLOCK_BYTES, BLOCK_BYTES);
        let mut readers: Vec<_> =
            runs.iter().map(|run| recording.part(run.clone(), block_bytes)).collect();
        let mut heads = BinaryHeap::with_capacity(runs.len());
        for (run, reader) in readers.iter_mut().enumerate() {
            let mut row = R::least();
            R::read_next(&mut row, reader)?;
            heads.push(Reverse((row, run)));
        }
        Ok(Merge { readers, heads })
    }

    /// The least row that is left.
    #[inline]
    pub fn peek(&self) -> Option<&R> {
        self.heads.peek().map(|Reverse((row, _))| row.borrow())
    }

    /// Passes the row that [`peek`](Self::peek) gives.
    #[inline]
    pub fn advance(&mut self) -> io::Result<()> {
        let Some(mut head) = self.heads.peek_mut() else { return Ok(()) };
        let reader = &mut self.readers[head.0.1];
        if reader.is_at_end() {
            PeekMut::pop(head);
            return Ok(());
        }
        R::read_next(&mut head.0.0, reader)
    }
}

impl<const N: usize> Merge<[u64; N]> {
    /// Takes the next row with all its repeats, if there is one and it is `wanted`.
    #[inline]
    pub fn next_distinct_if(
        &mut self,
        wanted: impl Fn(&[u64; N]) -> bool,
    ) -> io::Result<Option<[u64; N]>> {
        let Some(row) = self.peek().copied().filter(wanted) else { return Ok(None) };
        self.advance()?;
        while self.peek() == Some(&row) {
            self.advance()?;
        }
        Ok(Some(row))
    }

    /// Takes the next row with all its repeats.
    #[inline]
    pub fn next_distinct(&mut self) -> io::Result<Option<[u64; N]>> {
        self.next_distinct_if(|_| true)
    }
}
