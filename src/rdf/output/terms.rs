//! The texts of one query's terms, read in batches and kept while there is room.

use std::rc::Rc;

use foldhash::HashMap;
use oxrdf::Term;

use crate::rdf::Result;
use crate::rdf::bgp::{IdTable, UNBOUND};
use crate::rdf::budget::Reservation;
use crate::rdf::layout::{Id, term};
use crate::rdf::session::Session;

/// Marks the id of a term that the query made up, which is an index into [`Solutions::computed`].
const COMPUTED: Id = 1 << 63;

/// A batch of solutions.
pub struct Solutions {
    pub table: IdTable,
    computed: Vec<Rc<[u8]>>,
}

impl From<IdTable> for Solutions {
    fn from(table: IdTable) -> Solutions {
        Solutions { table, computed: Vec::new() }
    }
}

impl Solutions {
    /// `text` gives the terms whose ids are not stored ones.
    pub fn new(mut table: IdTable, text: impl Fn(Id) -> Rc<[u8]>) -> Solutions {
        let mut computed = Vec::new();
        for id in table.cells_mut().iter_mut().filter(|id| **id >= COMPUTED) {
            computed.push(text(*id));
            *id = COMPUTED | (computed.len() - 1) as Id;
        }
        Solutions { table, computed }
    }

    pub fn is_stored(id: Id) -> bool {
        id != UNBOUND && id & COMPUTED == 0
    }
}

/// Rewrites a term's text for some result format.
pub type Render = fn(&[u8], &mut Vec<u8>) -> Result<()>;

pub struct Terms<'a> {
    session: Session<'a>,
    render: Render,
    /// Term `n` is `text[ends[n]..ends[n + 1]]`. Term 0 is empty, and stands for no value.
    numbers: HashMap<Id, u32>,
    ends: Vec<usize>,
    text: Vec<u8>,
    /// The term in each cell that was last read.
    cells: Vec<u32>,
    held: Reservation<'a>,
}

impl<'a> Terms<'a> {
    /// Keeps texts as they are stored.
    pub fn new(session: Session<'a>) -> Terms<'a> {
        Terms::rendered(session, |text, out| {
            out.extend_from_slice(text);
            Ok(())
        })
    }

    pub fn rendered(session: Session<'a>, render: Render) -> Terms<'a> {
        let (numbers, held) = (HashMap::default(), session.budget.hold());
        Terms {
            session,
            render,
            numbers,
            ends: vec![0, 0],
            text: Vec::new(),
            cells: Vec::new(),
            held,
        }
    }

    fn bytes(&self) -> usize {
        self.text.len() + self.ends.len() * 32
    }

    /// Reads the terms of a batch. Its cells are then numbered row by row.
    pub fn read(&mut self, solutions: &Solutions) -> Result<()> {
        self.read_cells(solutions.table.cells(), solutions.table.width(), &solutions.computed)
    }

    pub fn read_ids(&mut self, ids: &[Id]) -> Result<()> {
        self.read_cells(ids, 1, &[])
    }

    fn read_cells(&mut self, ids: &[Id], width: usize, computed: &[Rc<[u8]>]) -> Result<()> {
        if self.bytes() > self.session.budget.cache_bytes() {
            self.numbers.clear();
            self.ends.truncate(2);
            self.text.clear();
        }
        let first_computed = self.ends.len() - 1;
        computed.iter().try_for_each(|text| self.push(text))?;
        let first_new = self.ends.len() - 1;
        let mut new = Vec::new();
        self.cells.clear();
        self.cells.reserve(ids.len());
        if self.numbers.is_empty() {
            self.numbers.reserve(ids.len().min(4096));
        }
        for (cell, &id) in ids.iter().enumerate() {
            self.cells.push(match id {
                // Joins repeat a value down its column.
                _ if cell >= width && ids[cell - width] == id => self.cells[cell - width],
                UNBOUND => 0,
                COMPUTED.. => (first_computed + (id - COMPUTED) as usize) as u32,
                _ => *self.numbers.entry(id).or_insert_with(|| {
                    new.push(id);
                    (first_new + new.len() - 1) as u32
                }),
            });
        }
        self.ends.reserve(new.len());
        self.text.reserve(new.len() * 64);
        let reader = self.session.reader;
        reader.texts(&new, |text| self.push(text))
    }

    fn push(&mut self, text: &[u8]) -> Result<()> {
        (self.render)(text, &mut self.text)?;
        self.ends.push(self.text.len());
        self.held.set(self.bytes())
    }

    /// The text in a cell, which is empty if the cell has no value.
    #[inline]
    pub fn cell(&self, cell: usize) -> &[u8] {
        let number = self.cells[cell] as usize;
        &self.text[self.ends[number]..self.ends[number + 1]]
    }

    /// The terms of one row.
    pub fn row(&self, row: usize, width: usize) -> Result<Vec<Option<Term>>> {
        let texts = (row * width..(row + 1) * width).map(|cell| self.cell(cell));
        texts.map(|text| (!text.is_empty()).then(|| term::parse(text)).transpose()).collect()
    }
}
