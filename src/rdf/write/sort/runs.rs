//! Sorted runs of records on a tape, and their merge.
//!
//! A record is written as the position of the first number in which it differs from the record
//! before, that difference, and the numbers after it. An edge takes about five bytes.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;
use std::ops::Range;

use super::{Scratch, Tape, TapeReader};
use crate::rdf::Result;

/// How many runs are merged at once. Each needs a block of memory.
const MAX_FAN_IN: usize = 128;

pub struct Runs<const N: usize> {
    tape: Tape,
    ended: Vec<Range<u64>>,
    /// The last record of the open run.
    last: [u64; N],
}

impl<const N: usize> Runs<N> {
    pub fn new(scratch: &Scratch) -> Self {
        Runs { tape: Tape::new(scratch), ended: Vec::new(), last: [0; N] }
    }

    /// Adds a record to the open run, which must ascend.
    #[inline]
    pub fn push(&mut self, record: [u64; N]) -> Result<()> {
        debug_assert!(self.last <= record, "a run ascends");
        let at = (0..N - 1).find(|&i| record[i] != self.last[i]).unwrap_or(N - 1);
        let head = [at as u64, record[at] - self.last[at]];
        self.last = record;
        self.tape.write_numbers(head.into_iter().chain(record[at + 1..].iter().copied()))
    }

    pub fn end_run(&mut self) {
        let start = self.ended.last().map_or(0, |run| run.end);
        if start < self.tape.len() {
            self.ended.push(start..self.tape.len());
        }
        self.last = [0; N];
    }

    /// The records of all the runs that have ended.
    pub fn merge(self) -> Result<Merge<N>> {
        let Runs { mut tape, ended, .. } = self;
        if ended.len() <= MAX_FAN_IN {
            return Merge::new(tape, &ended);
        }
        let mut longer = Runs::new(tape.scratch());
        for runs in ended.chunks(MAX_FAN_IN) {
            let mut merge = Merge::new(tape, runs)?;
            while let Some(record) = merge.next_if(|_| true)? {
                longer.push(record)?;
            }
            longer.end_run();
            tape = merge.tape;
        }
        drop(tape);
        longer.merge()
    }
}

/// Ascending, distinct records.
pub struct Merge<const N: usize> {
    tape: Tape,
    readers: Vec<TapeReader>,
    /// The next record of each run that has one, with the run's index.
    heads: BinaryHeap<Reverse<([u64; N], usize)>>,
}

impl<const N: usize> Merge<N> {
    fn new(tape: Tape, runs: &[Range<u64>]) -> Result<Self> {
        let mut readers: Vec<_> = runs.iter().cloned().map(TapeReader::new).collect();
        let mut heads = BinaryHeap::with_capacity(runs.len());
        for (run, reader) in readers.iter_mut().enumerate() {
            let mut record = [0; N];
            advance(&mut record, reader, &tape)?;
            heads.push(Reverse((record, run)));
        }
        Ok(Merge { tape, readers, heads })
    }

    #[inline]
    pub fn peek(&self) -> Option<[u64; N]> {
        self.heads.peek().map(|head| head.0.0)
    }

    /// Takes the next record if there is one and it is `wanted`.
    #[inline]
    pub fn next_if(&mut self, wanted: impl Fn(&[u64; N]) -> bool) -> Result<Option<[u64; N]>> {
        let Some(record) = self.peek().filter(wanted) else { return Ok(None) };
        while let Some(mut head) = self.heads.peek_mut().filter(|head| head.0.0 == record) {
            let reader = &mut self.readers[head.0.1];
            if reader.is_at_end() {
                PeekMut::pop(head);
            } else {
                advance(&mut head.0.0, reader, &self.tape)?;
            }
        }
        Ok(Some(record))
    }
}

/// Turns a record into the one after it.
#[inline]
fn advance<const N: usize>(
    record: &mut [u64; N],
    reader: &mut TapeReader,
    tape: &Tape,
) -> Result<()> {
    let at = (reader.number(tape)? as usize).min(N - 1);
    record[at] = record[at].wrapping_add(reader.number(tape)?);
    for number in &mut record[at + 1..] {
        *number = reader.number(tape)?;
    }
    Ok(())
}
