//! The keys that a commit puts and deletes, brought into order in bounded memory.

use std::collections::BTreeMap;
use std::io;

use crate::error::{Error, Result};
use crate::sort::{Scratch, Sorter};
use crate::storage::format::node::KeyList;

/// A key, and whether it is to be in the index.
pub(super) type Edit<'a> = (&'a [u8], bool);

/// Some edits of one index.
#[derive(Default)]
pub(crate) struct Edits {
    keys: KeyList,
    is_put: Vec<bool>,
}

/// What an edit takes in memory until it has been applied, besides its key.
const EDIT_BYTES: usize = 2 * size_of::<Edit<'_>>() + size_of::<usize>();

impl Edits {
    fn push(&mut self, key: &[u8], is_put: bool) {
        self.keys.push(&[], key);
        self.is_put.push(is_put);
    }

    fn memory_bytes(&self) -> usize {
        self.keys.bytes.len() + self.keys.len() * EDIT_BYTES
    }

    /// The last edit of each key, in the order of the keys.
    pub(super) fn settled(&self) -> Vec<Edit<'_>> {
        let mut edits: Vec<Edit<'_>> =
            (0..self.keys.len()).rev().map(|at| (self.keys.get(at), self.is_put[at])).collect();
        edits.sort_by_key(|edit| edit.0);
        edits.dedup_by_key(|edit| edit.0);
        edits
    }
}

fn sorting_failure(cause: io::Error) -> Error {
    Error::io("the keys that an index has to sort", cause)
}

/// Takes the edits of any indexes in the order that they were made, and hands them back in waves.
pub(crate) struct EditSorter<S> {
    /// By the number of the index.
    held: BTreeMap<u32, Edits>,
    held_bytes: usize,
    wave_bytes: usize,
    /// Called only if the edits make more than one wave.
    scratch: S,
    sorter: Option<Sorter<[u8]>>,
    rows: u64,
}

impl<S: Fn() -> Scratch> EditSorter<S> {
    pub fn new(wave_bytes: usize, scratch: S) -> Self {
        Self { held: BTreeMap::new(), held_bytes: 0, wave_bytes, scratch, sorter: None, rows: 0 }
    }

    pub fn push(&mut self, index: u32, key: &[u8], is_put: bool) -> Result<()> {
        self.held.entry(index).or_default().push(key, is_put);
        self.held_bytes += key.len() + EDIT_BYTES;
        if self.held_bytes > self.wave_bytes { self.overflow() } else { Ok(()) }
    }

    fn overflow(&mut self) -> Result<()> {
        let (sorter, mut row) =
            (self.sorter.get_or_insert_with(|| Sorter::new(&(self.scratch)())), Vec::new());
        for (index, edits) in std::mem::take(&mut self.held) {
            for (key, &is_put) in edits.keys.iter().zip(&edits.is_put) {
                self.rows += 1;
                encode(index, key, self.rows << 1 | u64::from(is_put), &mut row);
                sorter.push(&row).map_err(sorting_failure)?;
            }
        }
        self.held_bytes = 0;
        Ok(())
    }

    /// The waves of one index follow each other, and no key of one is below a key of an earlier one.
    pub fn drain(mut self, mut each: impl FnMut(u32, &Edits) -> Result<()>) -> Result<()> {
        if self.sorter.is_some() {
            self.overflow()?;
        }
        let Some(sorter) = self.sorter else {
            return self.held.iter().try_for_each(|(&index, edits)| each(index, edits));
        };
        let mut rows = sorter.finish().map_err(sorting_failure)?;
        let (mut wave, mut wave_index, mut key) = (Edits::default(), None, Vec::new());
        while let Some(row) = rows.peek() {
            let garbled = || sorting_failure(io::ErrorKind::InvalidData.into());
            let (index, is_put) = decode(row, &mut key).ok_or_else(garbled)?;
            if let Some(earlier) = wave_index.replace(index)
                && (earlier != index || wave.memory_bytes() > self.wave_bytes)
            {
                each(earlier, &std::mem::take(&mut wave))?;
            }
            wave.push(&key, is_put);
            rows.advance().map_err(sorting_failure)?;
        }
        wave_index.map_or(Ok(()), |index| each(index, &wave))
    }
}

/// Rows compare by index, then by key, then by `order`. A zero in the key is followed by a one, and the key
/// ends in two zeroes, so that it sorts before any longer key that starts with it.
fn encode(index: u32, key: &[u8], order: u64, row: &mut Vec<u8>) {
    row.clear();
    row.extend(index.to_be_bytes());
    for &byte in key {
        row.push(byte);
        row.extend((byte == 0).then_some(1));
    }
    row.extend([0, 0]);
    row.extend(order.to_be_bytes());
}

fn decode(row: &[u8], key: &mut Vec<u8>) -> Option<(u32, bool)> {
    let (index, rest) = row.split_first_chunk()?;
    let (escaped, [.., last]) = rest.split_last_chunk::<10>()?;
    key.clear();
    let mut bytes = escaped.iter();
    while let Some(&byte) = bytes.next() {
        key.push(byte);
        if byte == 0 {
            bytes.next();
        }
    }
    Some((u32::from_be_bytes(*index), last & 1 == 1))
}
