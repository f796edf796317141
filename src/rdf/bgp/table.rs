//! Rows of ids.

use crate::rdf::layout::Id;

/// The cell of a variable that has no value. No term has this id.
pub const UNBOUND: Id = 0;

#[derive(Clone, Debug, Default)]
pub struct IdTable {
    width: usize,
    /// Kept apart from `cells`, since a row may have no columns.
    len: usize,
    cells: Vec<Id>,
}

impl IdTable {
    pub fn with_capacity(width: usize, rows: usize) -> IdTable {
        IdTable { width, len: 0, cells: Vec::with_capacity(width * rows) }
    }

    pub fn of_row(row: &[Id]) -> IdTable {
        IdTable { width: row.len(), len: 1, cells: row.to_vec() }
    }

    pub fn of_column(ids: &[Id]) -> IdTable {
        IdTable { width: 1, len: ids.len(), cells: ids.to_vec() }
    }

    pub fn width(&self) -> usize {
        self.width
    }

    pub fn len(&self) -> usize {
        self.len
    }

    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    pub fn bytes(&self) -> usize {
        self.cells.capacity() * size_of::<Id>()
    }

    pub fn cells(&self) -> &[Id] {
        &self.cells
    }

    pub fn cells_mut(&mut self) -> &mut [Id] {
        &mut self.cells
    }

    pub fn column(&self, column: usize) -> impl Iterator<Item = Id> + Clone {
        self.rows().map(move |row| row[column])
    }

    #[inline]
    pub fn row(&self, index: usize) -> &[Id] {
        &self.cells[index * self.width..][..self.width]
    }

    pub fn rows(&self) -> impl Iterator<Item = &[Id]> + Clone {
        (0..self.len).map(|index| self.row(index))
    }

    #[inline]
    pub fn push(&mut self, row: impl IntoIterator<Item = Id>) {
        self.cells.extend(row);
        self.len += 1;
    }

    /// Appends the rows of `other`. A table without rows takes its width too.
    pub fn append(&mut self, other: IdTable) {
        if self.is_empty() {
            *self = other;
        } else {
            self.cells.extend_from_slice(&other.cells);
            self.len += other.len;
        }
    }

    /// A copy with one more column.
    pub fn extended(&self, ids: impl Iterator<Item = Id>) -> IdTable {
        let mut out = IdTable::with_capacity(self.width + 1, self.len);
        self.rows().zip(ids).for_each(|(row, id)| out.push_each(row, [id].into_iter()));
        out
    }

    /// Appends `prefix` once for each id, with that id as the last column.
    #[inline]
    pub fn push_each(&mut self, prefix: &[Id], ids: impl Iterator<Item = Id>) {
        for id in ids {
            self.cells.extend_from_slice(prefix);
            self.cells.push(id);
            self.len += 1;
        }
    }

    /// Keeps the rows for which `keep`, given the row's index and cells, says so.
    pub fn retain(&mut self, mut keep: impl FnMut(usize, &[Id]) -> bool) {
        let mut kept = 0;
        for index in 0..self.len {
            if keep(index, self.row(index)) {
                let start = index * self.width;
                self.cells.copy_within(start..start + self.width, kept * self.width);
                kept += 1;
            }
        }
        self.len = kept;
        self.cells.truncate(kept * self.width);
    }

    /// A table of the given columns. `None` is a column without values.
    pub fn project(&self, columns: &[Option<usize>]) -> IdTable {
        let mut out = IdTable::with_capacity(columns.len(), self.len);
        for row in self.rows() {
            out.push(columns.iter().map(|column| column.map_or(UNBOUND, |column| row[column])));
        }
        out
    }
}
