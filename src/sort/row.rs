//! The two kinds of row: a fixed count of numbers, and a byte string.
//!
//! Neighbours in a run tend to start alike, so a row is written as what differs from the one before.

use std::io;
use std::ops::Range;

use super::{Tape, TapeReader};

/// Something to sort: `[u64; N]`, or `[u8]`. Both compare from their start.
pub trait Row: Ord + ToOwned<Owned: Ord> {
    /// Holds rows in memory.
    type Buffer: Buffer<Self>;

    /// The row that no other is below.
    fn least() -> Self::Owned;

    /// Writes this row, which is not below `last`, and makes `last` equal to it.
    fn write_after(&self, last: &mut Self::Owned, tape: &mut Tape) -> io::Result<()>;

    /// Turns a row into the one that was written after it.
    fn read_next(row: &mut Self::Owned, reader: &mut TapeReader) -> io::Result<()>;
}

/// Rows that wait in memory to be sorted.
pub trait Buffer<R: ?Sized>: Default {
    fn add(&mut self, row: &R);

    /// The memory that the rows fill.
    fn bytes(&self) -> usize;

    /// Gives up the rows in ascending order, and keeps the room that they took.
    fn drain_sorted(&mut self, each: impl FnMut(&R) -> io::Result<()>) -> io::Result<()>;
}

/// Written as the place of the first number that differs, its difference, and the numbers after it.
impl<const N: usize> Row for [u64; N] {
    type Buffer = Vec<[u64; N]>;

    fn least() -> [u64; N] {
        [0; N]
    }

    #[inline]
    fn write_after(&self, last: &mut [u64; N], tape: &mut Tape) -> io::Result<()> {
        let at = (0..N - 1).find(|&i| self[i] != last[i]).unwrap_or(N - 1);
        let head = [at as u64, self[at] - last[at]];
        *last = *self;
        tape.write_numbers(head.into_iter().chain(self[at + 1..].iter().copied()))
    }

    #[inline]
    fn read_next(row: &mut [u64; N], reader: &mut TapeReader) -> io::Result<()> {
        let at = (reader.number()? as usize).min(N - 1);
        row[at] = row[at].wrapping_add(reader.number()?);
        for number in &mut row[at + 1..] {
            *number = reader.number()?;
        }
        Ok(())
    }
}

impl<const N: usize> Buffer<[u64; N]> for Vec<[u64; N]> {
    #[inline]
    fn add(&mut self, row: &[u64; N]) {
        self.push(*row);
    }

    #[inline]
    fn bytes(&self) -> usize {
        size_of_val(&self[..])
    }

    fn drain_sorted(
        &mut self,
        mut each: impl FnMut(&[u64; N]) -> io::Result<()>,
    ) -> io::Result<()> {
        self.sort_unstable();
        self.drain(..).try_for_each(|row| each(&row))
    }
}

/// Written as the count of bytes that it shares with the row before, and the rest.
impl Row for [u8] {
    type Buffer = ByteRows;

    fn least() -> Vec<u8> {
        Vec::new()
    }

    fn write_after(&self, last: &mut Vec<u8>, tape: &mut Tape) -> io::Result<()> {
        let shared = self.iter().zip(&*last).take_while(|(a, b)| a == b).count();
        last.truncate(shared);
        last.extend_from_slice(&self[shared..]);
        tape.write_numbers([shared as u64])?;
        tape.write_bytes(&self[shared..])
    }

    fn read_next(row: &mut Vec<u8>, reader: &mut TapeReader) -> io::Result<()> {
        row.truncate(reader.number()? as usize);
        row.extend_from_slice(reader.bytes()?);
        Ok(())
    }
}

/// Byte strings, end to end.
#[derive(Default)]
pub struct ByteRows {
    bytes: Vec<u8>,
    places: Vec<Range<usize>>,
}

impl Buffer<[u8]> for ByteRows {
    fn add(&mut self, row: &[u8]) {
        self.places.push(self.bytes.len()..self.bytes.len() + row.len());
        self.bytes.extend_from_slice(row);
    }

    fn bytes(&self) -> usize {
        self.bytes.len() + size_of_val(&self.places[..])
    }

    fn drain_sorted(&mut self, mut each: impl FnMut(&[u8]) -> io::Result<()>) -> io::Result<()> {
        let ByteRows { bytes, places } = self;
        places.sort_unstable_by(|a, b| bytes[a.clone()].cmp(&bytes[b.clone()]));
        let drained = places.drain(..).try_for_each(|place| each(&bytes[place]));
        bytes.clear();
        drained
    }
}
