//! Rows that wait in temporary files, because memory is short.

use super::{Context, ENOUGH, Flow, MORE, Out, computed};
use crate::rdf::bgp::IdTable;
use crate::rdf::budget::Reservation;
use crate::rdf::layout::{Id, varint};
use crate::rdf::{Error, Result};
use crate::sort::{Merge, Sorter};

/// An id's top two bits say its kind. Rotated to the bottom, they leave small ids short.
const KIND_BITS: u32 = 2;

/// Appends some cells. Equal cells give equal bytes, and no cell's bytes start another's.
///
/// A term that the query made up is written as its text, so that it need not stay in memory.
pub fn write_cells(cx: &Context<'_>, cells: impl IntoIterator<Item = Id>, out: &mut Vec<u8>) {
    for id in cells {
        if computed::is_listed(id) {
            let text = cx.computed_text(id);
            let header = computed::LISTED | text.len() as u64;
            varint::write(header.rotate_left(KIND_BITS), |byte| out.push(byte));
            out.extend_from_slice(&text);
        } else {
            varint::write(id.rotate_left(KIND_BITS), |byte| out.push(byte));
        }
    }
}

/// Replaces `cells` with those that were written. The caller must release them.
pub fn read_cells(cx: &Context<'_>, mut bytes: &[u8], cells: &mut Vec<Id>) -> Result<()> {
    cells.clear();
    while !bytes.is_empty() {
        let mut id = varint::read(&mut bytes)?.rotate_right(KIND_BITS);
        if computed::is_listed(id) {
            let text = bytes.split_off(..(id - computed::LISTED) as usize);
            id = cx.absent(text.ok_or_else(altered)?)?;
        }
        cells.push(id);
    }
    Ok(())
}

#[cold]
pub fn altered() -> Error {
    std::io::Error::other("a temporary file does not hold what was written").into()
}

/// Sorts rows by a key, and those with one key in the order in which they came.
pub struct Spill<'a> {
    cx: &'a Context<'a>,
    /// Each entry is a key, a number, a row's cells and the length of the key.
    sorter: Sorter<[u8]>,
    entry: Vec<u8>,
    count: u64,
    held: Reservation<'a>,
}

/// How many bytes number an entry. No disk holds more entries than they can count.
const NUMBER_BYTES: usize = 6;
type KeyLength = u32;

impl<'a> Spill<'a> {
    pub fn new(cx: &'a Context<'a>) -> Result<Spill<'a>> {
        let (scratch, held) = cx.session.budget.scratch()?;
        Ok(Spill { cx, sorter: Sorter::new(&scratch), entry: Vec::new(), count: 0, held })
    }

    /// `key` appends bytes that are the start of no other key.
    pub fn push(&mut self, key: impl FnOnce(&mut Vec<u8>), row: &[Id]) -> Result<()> {
        let cx = self.cx;
        self.push_written(key, |out| write_cells(cx, row.iter().copied(), out))
    }

    /// As [`push`](Self::push), where `cells` appends what [`write_cells`] would.
    pub fn push_written(
        &mut self,
        key: impl FnOnce(&mut Vec<u8>),
        cells: impl FnOnce(&mut Vec<u8>),
    ) -> Result<()> {
        self.entry.clear();
        key(&mut self.entry);
        let too_long = |_| Error::Limit("the keys of one row are longer than 4 GiB".into());
        let key_length = KeyLength::try_from(self.entry.len()).map_err(too_long)?;
        self.entry.extend_from_slice(&self.count.to_be_bytes()[8 - NUMBER_BYTES..]);
        self.count += 1;
        cells(&mut self.entry);
        self.entry.extend_from_slice(&key_length.to_le_bytes());
        Ok(self.sorter.push(&self.entry)?)
    }

    pub fn finish(self) -> Result<Spilled<'a>> {
        let Spill { cx, sorter, held, .. } = self;
        Ok(Spilled { cx, merge: sorter.finish()?, cells: Vec::new(), passed: 0, _held: held })
    }
}

/// The rows of a [`Spill`], in order.
pub struct Spilled<'a> {
    cx: &'a Context<'a>,
    merge: Merge<[u8]>,
    cells: Vec<Id>,
    passed: usize,
    _held: Reservation<'a>,
}

pub struct Entry<'e> {
    pub key: &'e [u8],
    /// Sorts as the rows came.
    pub number: &'e [u8],
    cells: &'e [u8],
}

fn entry(bytes: &[u8]) -> Result<Entry<'_>> {
    let parts = || {
        let (bytes, key_length) = bytes.split_last_chunk()?;
        let (key, rest) = bytes.split_at_checked(KeyLength::from_le_bytes(*key_length) as usize)?;
        rest.split_at_checked(NUMBER_BYTES).map(|(number, cells)| Entry { key, number, cells })
    };
    parts().ok_or_else(altered)
}

impl Spilled<'_> {
    pub fn peek(&self) -> Result<Option<Entry<'_>>> {
        self.merge.peek().map(entry).transpose()
    }

    pub fn skip(&mut self) -> Result<()> {
        self.passed += 1;
        if self.passed.is_multiple_of(self.cx.session.budget.batch_rows()) {
            self.cx.session.budget.check()?;
        }
        Ok(self.merge.advance()?)
    }

    /// Passes all the entries that have this key.
    pub fn skip_all(&mut self, key: &[u8]) -> Result<()> {
        while self.peek()?.is_some_and(|entry| entry.key == key) {
            self.skip()?;
        }
        Ok(())
    }

    /// Moves the next row to `rows`. The caller must release its cells.
    pub fn take(&mut self, rows: &mut IdTable) -> Result<()> {
        let next = entry(self.merge.peek().ok_or_else(altered)?)?;
        read_cells(self.cx, next.cells, &mut self.cells)?;
        if self.cells.len() != rows.width() {
            return Err(altered());
        }
        rows.push(self.cells.iter().copied());
        self.skip()
    }

    /// Gives the first `limit` rows.
    pub fn emit(mut self, width: usize, mut limit: usize, out: Out<'_>) -> Result<Flow> {
        while limit > 0 && self.peek()?.is_some() {
            let mut rows = IdTable::with_capacity(width, 0);
            while rows.len() < limit.min(self.cx.batch_rows(width)) && self.peek()?.is_some() {
                self.take(&mut rows)?;
            }
            limit -= rows.len();
            let flow = out(rows.clone())?;
            self.cx.release(rows.cells());
            if flow.is_break() {
                return ENOUGH;
            }
        }
        MORE
    }
}
