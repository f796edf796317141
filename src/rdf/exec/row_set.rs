//! Distinct rows, numbered in the order in which they came.

use std::hash::{BuildHasher, Hasher};

use foldhash::fast::RandomState;
use hashbrown::HashTable;

use crate::rdf::bgp::IdTable;
use crate::rdf::layout::Id;
use crate::rdf::{Error, Result};

/// A slot and its control byte at the table's load, in the present table and in the one twice as
/// large that is filled before this one is freed.
const BYTES_PER_CAPACITY: usize = 18;

pub struct RowSet {
    rows: IdTable,
    numbers: HashTable<u32>,
    hasher: RandomState,
}

#[inline]
fn hash(hasher: &RandomState, row: impl Iterator<Item = Id>) -> u64 {
    let mut hasher = hasher.build_hasher();
    row.for_each(|id| hasher.write_u64(id));
    hasher.finish()
}

/// Rows are numbered in 32 bits.
pub fn check_count(rows: usize) -> Result<()> {
    match u32::try_from(rows) {
        Ok(_) => Ok(()),
        Err(_) => Err(Error::Limit("one step of a query cannot keep 2^32 rows".into())),
    }
}

impl RowSet {
    pub fn new(width: usize) -> RowSet {
        let rows = IdTable::with_capacity(width, 0);
        RowSet { rows, numbers: HashTable::new(), hasher: RandomState::default() }
    }

    pub fn rows(&self) -> &IdTable {
        &self.rows
    }

    pub fn into_rows(self) -> IdTable {
        self.rows
    }

    pub fn len(&self) -> usize {
        self.rows.len()
    }

    pub fn bytes(&self) -> usize {
        self.rows.bytes() + self.numbers.capacity() * BYTES_PER_CAPACITY
    }

    #[inline]
    fn find_hashed(&self, hash: u64, row: impl Iterator<Item = Id> + Clone) -> Option<u32> {
        let same =
            |&n: &u32| self.rows.row(n as usize).iter().zip(row.clone()).all(|(a, b)| *a == b);
        self.numbers.find(hash, same).copied()
    }

    #[inline]
    pub fn find(&self, row: impl Iterator<Item = Id> + Clone) -> Option<u32> {
        self.find_hashed(hash(&self.hasher, row.clone()), row)
    }

    /// The row's number, and whether it is new.
    #[inline]
    pub fn insert(&mut self, row: impl Iterator<Item = Id> + Clone) -> (u32, bool) {
        let hashed = hash(&self.hasher, row.clone());
        if let Some(number) = self.find_hashed(hashed, row.clone()) {
            return (number, false);
        }
        let RowSet { rows, numbers, hasher } = self;
        let number = rows.len() as u32;
        rows.push(row);
        numbers
            .insert_unique(hashed, number, |&n| hash(hasher, rows.row(n as usize).iter().copied()));
        (number, true)
    }

    /// Inserts these columns of each row, and returns their numbers.
    pub fn number(&mut self, rows: &IdTable, columns: &[usize]) -> Result<Vec<u32>> {
        check_count(self.len() + rows.len())?;
        Ok(match *columns {
            [] => vec![self.insert([].into_iter()).0; rows.len()],
            [column] => {
                // Joins repeat a value down its column.
                let mut last = None;
                let number = |row: &[Id]| match last {
                    Some((id, number)) if id == row[column] => number,
                    _ => last.insert((row[column], self.insert([row[column]].into_iter()).0)).1,
                };
                rows.rows().map(number).collect()
            }
            [a, b] => rows.rows().map(|row| self.insert([row[a], row[b]].into_iter()).0).collect(),
            _ => rows.rows().map(|row| self.insert(columns.iter().map(|&c| row[c])).0).collect(),
        })
    }
}

/// For each number, the places that have it.
pub struct Places {
    starts: Vec<u32>,
    places: Vec<u32>,
}

impl Places {
    /// Each of `numbers` is below `count`.
    pub fn new(numbers: &[u32], count: usize) -> Places {
        let mut starts = vec![0; count + 2];
        numbers.iter().for_each(|&number| starts[number as usize + 2] += 1);
        (2..starts.len()).for_each(|n| starts[n] += starts[n - 1]);
        let mut places = vec![0; numbers.len()];
        for (place, &number) in numbers.iter().enumerate() {
            let next = &mut starts[number as usize + 1];
            places[*next as usize] = place as u32;
            *next += 1;
        }
        Places { starts, places }
    }

    #[inline]
    pub fn of(&self, number: u32) -> &[u32] {
        &self.places
            [self.starts[number as usize] as usize..self.starts[number as usize + 1] as usize]
    }

    pub fn bytes(&self) -> usize {
        (self.starts.len() + self.places.len()) * size_of::<u32>()
    }
}

/// Splits `rows` into those that have the same row in `keys`, each part with that key.
pub fn partition(rows: IdTable, keys: &IdTable) -> Result<Vec<(Vec<Id>, IdTable)>> {
    let mut distinct = RowSet::new(keys.width());
    let numbers = distinct.number(keys, &Vec::from_iter(0..keys.width()))?;
    if distinct.len() == 1 {
        return Ok(vec![(keys.row(0).to_vec(), rows)]);
    }
    let empty = |key: &[Id]| (key.to_vec(), IdTable::with_capacity(rows.width(), 0));
    let mut parts: Vec<_> = distinct.rows.rows().map(empty).collect();
    for (row, number) in rows.rows().zip(numbers) {
        parts[number as usize].1.push(row.iter().copied());
    }
    Ok(parts)
}
