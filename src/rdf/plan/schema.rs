//! What is known of the rows at one point of a plan.

use crate::rdf::algebra::Var;
use crate::rdf::exec::ColumnMap;
use crate::rdf::layout::Id;

/// Stands for a number that tells apart the rows which a volatile pattern is evaluated for.
pub const ROW_NUMBER: Var = Var::MAX;
/// Stands for the pooled graph that a row is matched in.
pub const ACTIVE_GRAPH: Var = Var::MAX - 1;
/// Stands for the product of a branch's weights, on its way out of the branch.
pub const WEIGHT: Var = Var::MAX - 2;

#[derive(Clone, Copy, Default)]
pub struct Column {
    /// `None` is a column that only some step knows the meaning of.
    pub var: Option<Var>,
    /// Bound in every row.
    pub certain: bool,
    /// Never a literal.
    pub resource: bool,
    /// Its value, if that is the same in every row.
    pub constant: Option<Id>,
    /// It was bound to just the terms that filters allow.
    pub is_narrowed: bool,
    /// It has no variable, and the row stands for this many times as many solutions.
    pub is_weight: bool,
    /// Nothing will read it again, and repeats of a row do not count.
    pub is_spent: bool,
}

impl Column {
    pub fn of(var: Option<Var>, certain: bool) -> Column {
        Column { var, certain, ..Column::default() }
    }
}

#[derive(Clone)]
pub struct Schema {
    pub columns: Vec<Column>,
    /// An estimate.
    pub rows: f64,
    /// Whether at most one row comes each time that the enclosing query is evaluated.
    pub single: bool,
    /// The column that numbers the solutions for `BNODE`.
    pub solution: Option<usize>,
}

impl Schema {
    /// One row without columns.
    pub fn unit() -> Schema {
        Schema { columns: Vec::new(), rows: 1.0, single: true, solution: None }
    }

    pub fn width(&self) -> usize {
        self.columns.len()
    }

    pub fn column(&self, var: Var) -> Option<usize> {
        self.columns.iter().position(|column| column.var == Some(var))
    }

    pub fn has(&self, var: Var) -> bool {
        self.column(var).is_some()
    }

    pub fn is_certain(&self, var: Var) -> bool {
        self.column(var).is_some_and(|column| self.columns[column].certain)
    }

    pub fn is_resource(&self, var: Var) -> bool {
        self.column(var).is_some_and(|column| self.columns[column].resource)
    }

    pub fn mark_resource(&mut self, var: Var) {
        if let Some(column) = self.column(var) {
            self.columns[column].resource = true;
        }
    }

    pub fn constant(&self, var: Var) -> Option<Id> {
        self.columns[self.column(var)?].constant
    }

    /// One row, of just the constants.
    pub fn constants(&self) -> Schema {
        let columns = self.columns.iter().copied().filter(|it| it.constant.is_some()).collect();
        Schema { columns, ..Schema::unit() }
    }

    pub fn live_columns(&self) -> impl Iterator<Item = usize> {
        (0..self.width()).filter(|&column| !self.columns[column].is_spent)
    }

    pub fn vars(&self) -> impl Iterator<Item = Var> {
        self.columns.iter().filter_map(|column| column.var)
    }

    /// Appends a column, and returns its number.
    pub fn push(&mut self, var: Option<Var>, certain: bool) -> usize {
        self.columns.push(Column::of(var, certain));
        self.width() - 1
    }

    pub fn push_weight(&mut self) {
        self.columns.push(Column { is_weight: true, ..Column::of(None, true) });
    }

    /// The columns of weights, from this one on.
    pub fn weights(&self, first: usize) -> Vec<usize> {
        (first..self.width()).filter(|&column| self.columns[column].is_weight).collect()
    }

    /// Makes the column of [`WEIGHT`], if there is one, a weight like any other.
    pub fn settle_weight(&mut self) {
        if let Some(column) = self.column(WEIGHT) {
            self.columns[column] = Column { is_weight: true, ..Column::of(None, true) };
        }
    }

    /// Notes that `var` may have, or certainly has, been given a value.
    pub fn include(&mut self, var: Var, certain: bool) {
        match self.column(var) {
            Some(column) => self.columns[column].certain |= certain,
            None => drop(self.push(Some(var), certain)),
        }
    }

    pub fn hide(&mut self, var: Var) {
        if let Some(column) = self.column(var) {
            self.columns[column] = Column::default();
        }
    }

    /// The schema of just these columns.
    pub fn select(&self, columns: &[usize]) -> Schema {
        let columns = columns.iter().map(|&column| self.columns[column]).collect();
        Schema { columns, solution: None, ..*self }
    }

    /// How to turn these rows into those of `target`. Both must extend one schema, from which
    /// `target` has all its columns without a variable.
    pub fn layout_for(&self, target: &Schema) -> ColumnMap {
        let source =
            |(place, column): (usize, &Column)| column.var.map_or(Some(place), |v| self.column(v));
        target.columns.iter().enumerate().map(source).collect()
    }
}
