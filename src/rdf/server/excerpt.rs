//! Keeps a stretch of the rows that are written to it as TSV or N-Triples. Both escape their
//! separators inside a term.

use std::io::{self, Write};

use crate::rdf::QueryForm;

const MOST_ROWS: usize = 1000;
/// No row is begun past this size.
const MOST_BYTES: usize = 2 << 20;
/// A longer term is cut, and ends in an ellipsis.
const MOST_CELL_BYTES: usize = 4000;

pub(super) struct Excerpt {
    is_graph: bool,
    /// `None` until the header has been written.
    pub columns: Option<Vec<String>>,
    pub rows: Vec<Vec<String>>,
    to_skip: u64,
    bytes: usize,
    /// The cells of the row that is being written.
    cells: Vec<Vec<u8>>,
}

impl Excerpt {
    /// For the rows from `offset` on.
    pub fn new(form: QueryForm, offset: u64) -> Self {
        let columns: Option<&[&str]> = match form {
            QueryForm::Ask => Some(&["answer"]),
            _ if form.returns_graph() => Some(&["subject", "predicate", "object"]),
            _ => None,
        };
        Self {
            is_graph: form.returns_graph(),
            columns: columns.map(|names| names.iter().map(|&name| name.to_owned()).collect()),
            rows: Vec::new(),
            to_skip: offset,
            bytes: 0,
            cells: Vec::new(),
        }
    }

    /// Takes in a last line that has no line break.
    pub fn finish(&mut self) {
        if !self.cells.is_empty() {
            self.end_row();
        }
    }

    fn extend_row(&mut self, text: &[u8]) {
        if self.cells.is_empty() {
            self.cells.push(Vec::new());
        }
        for &byte in text {
            let is_separator =
                if self.is_graph { byte == b' ' && self.cells.len() < 3 } else { byte == b'\t' };
            match self.cells.last_mut() {
                _ if is_separator => self.cells.push(Vec::new()),
                Some(cell) if cell.len() <= MOST_CELL_BYTES => cell.push(byte),
                _ => {}
            }
        }
    }

    fn end_row(&mut self) {
        let text = |cell: Vec<u8>| match cell.get(..MOST_CELL_BYTES) {
            Some(start) if cell.len() > start.len() => {
                format!("{}…", start.utf8_chunks().next().map_or("", |chunk| chunk.valid()))
            }
            _ => {
                let term = cell.strip_suffix(b" .").filter(|_| self.is_graph).unwrap_or(&cell);
                String::from_utf8_lossy(term).into_owned()
            }
        };
        let row: Vec<String> = std::mem::take(&mut self.cells).into_iter().map(text).collect();
        self.bytes += row.iter().map(|cell| cell.len() + size_of::<String>()).sum::<usize>();
        match self.columns {
            Some(_) => self.rows.push(row),
            None => self.columns = Some(row),
        }
    }
}

impl Write for Excerpt {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let mut rest = bytes;
        let is_full =
            |it: &Self| it.rows.len() == MOST_ROWS || it.bytes > MOST_BYTES && !it.rows.is_empty();
        while !rest.is_empty() && !is_full(self) {
            let end = memchr::memchr(b'\n', rest);
            if self.to_skip > 0 && self.columns.is_some() {
                self.to_skip -= u64::from(end.is_some());
            } else {
                self.extend_row(&rest[..end.unwrap_or(rest.len())]);
                end.inspect(|_| self.end_row());
            }
            rest = &rest[end.map_or(rest.len(), |end| end + 1)..];
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
