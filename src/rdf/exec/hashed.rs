//! The kept side of a hash join: its rows, found by the values of their links.
//!
//! A link that a row leaves unbound is compatible with any value. So rows are indexed anew for each
//! set of links that those who ask have bound, and a question is put once for each set of links
//! that the kept rows have bound. The rows stay in memory if they fit, and otherwise go to disk.

use foldhash::HashMap;
use xxhash_rust::xxh3::xxh3_64;

use super::row_set::{Places, RowSet, check_count};
use super::spill::{altered, read_cells, write_cells};
use super::{Context, ENOUGH, Flow, MORE};
use crate::rdf::Result;
use crate::rdf::bgp::{IdTable, UNBOUND};
use crate::rdf::budget::Reservation;
use crate::rdf::layout::Id;
use crate::sort::{Recording, Sorter, Tape};

/// What an index in memory takes for each row, beside its key.
const INDEX_BYTES: usize = 32;
/// A search on disk reads one block. Smaller ones would save no time.
const MIN_BLOCK_BYTES: u64 = 512;
type Hash = [u8; 8];

pub struct Hashed<'a> {
    cx: &'a Context<'a>,
    rows: HashedRows,
    /// By the columns that they are on.
    indexes: HashMap<Vec<usize>, Index>,
    held: Reservation<'a>,
}

enum HashedRows {
    InMemory(IdTable),
    OnDisk(Recording),
}

struct Index {
    /// Each way in which the rows bind the index's columns.
    shapes: RowSet,
    places: Lookup,
}

enum Lookup {
    InMemory(RowSet, Places),
    OnDisk(SortedByHash),
}

/// Rows, each after the hash of its key.
struct SortedByHash {
    entries: Recording,
    bytes: u64,
    /// The first hash of each block, and where the block starts.
    blocks: Vec<(Hash, u64)>,
    block_bytes: u64,
}

/// Takes the rows of a [`Hashed`].
pub struct Gathering<'a> {
    cx: &'a Context<'a>,
    links: usize,
    rows: IdTable,
    tape: Option<Tape>,
    held: Reservation<'a>,
}

fn with_index(rows: &IdTable, links: usize) -> usize {
    rows.bytes() + rows.len() * (INDEX_BYTES + links * size_of::<Id>())
}

/// A tape that keeps only a block in memory.
fn new_tape(cx: &Context<'_>) -> Result<Tape> {
    Ok(Tape::new(&cx.session.budget.scratch()?.0.with_memory(0)))
}

fn write_rows(cx: &Context<'_>, rows: &IdTable, tape: &mut Tape) -> Result<()> {
    let mut bytes = Vec::new();
    for row in rows.rows() {
        bytes.clear();
        write_cells(cx, row.iter().copied(), &mut bytes);
        tape.write_bytes(&bytes)?;
    }
    Ok(())
}

/// Moves rows that have been kept to a new tape.
fn move_to_tape(cx: &Context<'_>, rows: IdTable) -> Result<Tape> {
    let mut tape = new_tape(cx)?;
    write_rows(cx, &rows, &mut tape)?;
    cx.release(rows.cells());
    Ok(tape)
}

impl<'a> Gathering<'a> {
    pub fn new(cx: &'a Context<'a>, links: usize) -> Gathering<'a> {
        Gathering {
            cx,
            links,
            rows: IdTable::default(),
            tape: None,
            held: cx.session.budget.hold(),
        }
    }

    pub fn add(&mut self, rows: IdTable) -> Result<()> {
        if let Some(tape) = &mut self.tape {
            return write_rows(self.cx, &rows, tape);
        }
        self.cx.keep(rows.cells());
        self.rows.append(rows);
        check_count(self.rows.len())?;
        if self.cx.session.budget.is_short(with_index(&self.rows, self.links)) {
            self.tape = Some(move_to_tape(self.cx, std::mem::take(&mut self.rows))?);
        }
        self.held.set(self.rows.bytes())
    }

    pub fn finish(self) -> Result<Hashed<'a>> {
        let Gathering { cx, rows, tape, held, .. } = self;
        let rows = match tape {
            Some(tape) => HashedRows::OnDisk(tape.finish()?),
            None => HashedRows::InMemory(rows),
        };
        Ok(Hashed { cx, rows, indexes: HashMap::default(), held })
    }
}

impl Drop for Hashed<'_> {
    fn drop(&mut self) {
        if let HashedRows::InMemory(rows) = &self.rows {
            self.cx.release(rows.cells());
        }
    }
}

fn shape(key: impl Iterator<Item = Id> + Clone) -> impl Iterator<Item = Id> + Clone {
    key.map(|id| Id::from(id != UNBOUND))
}

fn hash(cx: &Context<'_>, key: impl Iterator<Item = Id>, scratch: &mut Vec<u8>) -> Hash {
    scratch.clear();
    write_cells(cx, key, scratch);
    xxh3_64(scratch).to_be_bytes()
}

impl<'a> Hashed<'a> {
    /// A way to find rows by these columns.
    pub fn by(&mut self, columns: &[usize]) -> Result<Finder<'_, 'a>> {
        if !self.indexes.contains_key(columns) {
            let budget = self.cx.session.budget;
            if let HashedRows::InMemory(rows) = &mut self.rows
                && !self.indexes.is_empty()
                && budget.is_short(with_index(rows, columns.len()))
            {
                self.indexes.clear();
                self.rows =
                    HashedRows::OnDisk(move_to_tape(self.cx, std::mem::take(rows))?.finish()?);
                self.held.set(0)?;
            }
            let (index, bytes) = match &self.rows {
                HashedRows::InMemory(rows) => index_in_memory(self.cx, rows, columns)?,
                HashedRows::OnDisk(rows) => index_on_disk(self.cx, rows, columns)?,
            };
            self.held.add(bytes)?;
            self.indexes.insert(columns.to_vec(), index);
        }
        Ok(Finder { cx: self.cx, rows: &self.rows, index: &self.indexes[columns] })
    }
}

/// The index, and its memory.
fn index_in_memory(cx: &Context<'_>, rows: &IdTable, columns: &[usize]) -> Result<(Index, usize)> {
    let (mut keys, mut shapes) = (RowSet::new(columns.len()), RowSet::new(columns.len()));
    let (mut numbers, mut held) = (Vec::with_capacity(rows.len()), cx.session.budget.hold());
    for row in rows.rows() {
        let key = columns.iter().map(|&column| row[column]);
        let (number, is_new) = keys.insert(key.clone());
        if is_new {
            shapes.insert(shape(key));
        }
        numbers.push(number);
        if numbers.len().is_multiple_of(cx.session.budget.batch_rows()) {
            // The numbers, and the places and starts that they are about to become.
            held.set(keys.bytes() + 3 * rows.len() * size_of::<u32>())?;
            cx.session.budget.check()?;
        }
    }
    let places = Places::new(&numbers, keys.len());
    let bytes = keys.bytes() + places.bytes() + shapes.bytes();
    Ok((Index { shapes, places: Lookup::InMemory(keys, places) }, bytes))
}

fn index_on_disk(cx: &Context<'_>, rows: &Recording, columns: &[usize]) -> Result<(Index, usize)> {
    let (scratch, _held) = cx.session.budget.scratch()?;
    let (mut sorter, mut shapes) = (Sorter::<[u8]>::new(&scratch), RowSet::new(columns.len()));
    let (mut rows, mut cells, mut entry, mut total) = (rows.reader(), Vec::new(), Vec::new(), 0);
    while !rows.is_at_end() {
        let row = rows.bytes()?;
        read_cells(cx, row, &mut cells)?;
        let key = columns.iter().map(|&column| cells.get(column).copied().unwrap_or(UNBOUND));
        shapes.insert(shape(key.clone()));
        let hash = hash(cx, key, &mut entry);
        cx.release(&cells);
        entry.clear();
        entry.extend(hash.iter().chain(row));
        total += entry.len();
        sorter.push(&entry)?;
    }
    // Blocks grow with the rows, so that their list stays as small as a cache.
    let most_blocks = (cx.session.budget.cache_bytes() / size_of::<(Hash, u64)>()).max(1);
    let block_bytes = MIN_BLOCK_BYTES.max((total / most_blocks) as u64);
    let (mut sorted, mut tape, mut blocks) = (sorter.finish()?, new_tape(cx)?, Vec::new());
    while let Some(entry) = sorted.peek() {
        if blocks.last().is_none_or(|&(_, start)| tape.len() >= start + block_bytes) {
            blocks.push((*entry.first_chunk().ok_or_else(altered)?, tape.len()));
        }
        tape.write_bytes(entry)?;
        sorted.advance()?;
    }
    let memory = size_of_val(&blocks[..]) + shapes.bytes();
    let sorted = SortedByHash { bytes: tape.len(), entries: tape.finish()?, blocks, block_bytes };
    Ok((Index { shapes, places: Lookup::OnDisk(sorted) }, memory))
}

pub struct Finder<'h, 'a> {
    cx: &'a Context<'a>,
    rows: &'h HashedRows,
    index: &'h Index,
}

impl Finder<'_, '_> {
    /// Whether a row's computed terms last only for the call that is given the row.
    pub fn lends(&self) -> bool {
        matches!(self.rows, HashedRows::OnDisk(_))
    }

    /// Calls `each` with every row that is compatible with `key`, and perhaps with a few others.
    #[inline]
    pub fn find(
        &self,
        key: impl Iterator<Item = Id> + Clone,
        each: &mut impl FnMut(&[Id]) -> Result<Flow>,
    ) -> Result<Flow> {
        for shape in self.index.shapes.rows().rows() {
            let key = key.clone().zip(shape).map(|(id, is_bound)| id * is_bound);
            match (&self.index.places, self.rows) {
                (Lookup::InMemory(keys, places), HashedRows::InMemory(rows)) => {
                    for &place in keys.find(key).map_or(&[][..], |key| places.of(key)) {
                        if each(rows.row(place as usize))?.is_break() {
                            return ENOUGH;
                        }
                    }
                }
                (Lookup::OnDisk(sorted), _) => {
                    if sorted.find(self.cx, hash(self.cx, key, &mut Vec::new()), each)?.is_break() {
                        return ENOUGH;
                    }
                }
                (Lookup::InMemory(..), HashedRows::OnDisk(_)) => {
                    unreachable!("its indexes go with them")
                }
            }
        }
        MORE
    }
}

impl SortedByHash {
    fn find(
        &self,
        cx: &Context<'_>,
        wanted: Hash,
        each: &mut impl FnMut(&[Id]) -> Result<Flow>,
    ) -> Result<Flow> {
        let block = self.blocks.partition_point(|block| block.0 < wanted).saturating_sub(1);
        let start = self.blocks.get(block).map_or(0, |block| block.1);
        // The search usually ends at the first entry of the next block.
        let mut entries = self.entries.part(start..self.bytes, 2 * self.block_bytes as usize);
        let mut cells = Vec::new();
        while !entries.is_at_end() {
            let (hash, row): (&Hash, _) =
                entries.bytes()?.split_first_chunk().ok_or_else(altered)?;
            if *hash > wanted {
                break;
            } else if *hash == wanted {
                read_cells(cx, row, &mut cells)?;
                let flow = each(&cells)?;
                cx.release(&cells);
                if flow.is_break() {
                    return ENOUGH;
                }
            }
        }
        MORE
    }
}
