//! A plan: a list of steps, each of which reads one stored set for every row.

use crate::rdf::layout::{Id, Set, Side, Stats};

/// A value that a step takes from the query or from the row.
#[derive(Clone, Copy, Debug)]
pub enum Operand {
    Term(Id),
    Column(usize),
}

impl Operand {
    #[inline]
    pub fn of(self, row: &[Id]) -> Id {
        match self {
            Operand::Term(id) => id,
            Operand::Column(column) => row[column],
        }
    }
}

/// A kind of [`Set`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Index {
    Edges(Side),
    Nodes(Side),
    Loops,
    /// The predicates that have the node on this side.
    Roles(Side),
    Predicates,
}

/// Which set a row reads. An index ignores the operands that it has no use for.
#[derive(Clone, Copy, Debug)]
pub struct Access {
    pub index: Index,
    pub predicate: Operand,
    pub node: Operand,
}

impl Access {
    /// The predicate and the node: two rows that agree on them read the same set.
    #[inline]
    pub fn operands(&self, row: &[Id]) -> (Id, Id) {
        (self.predicate.of(row), self.node.of(row))
    }

    #[inline]
    pub fn set(&self, (predicate, node): (Id, Id)) -> Set {
        match self.index {
            Index::Edges(side) => Set::Edges { side, predicate, node },
            Index::Nodes(side) => Set::Nodes { side, predicate },
            Index::Loops => Set::Loops { predicate },
            Index::Roles(_) => Set::Roles { node },
            Index::Predicates => Set::Predicates,
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub enum Action {
    /// Adds a column, and a row for each member of the set.
    Expand,
    /// Keeps the rows whose value is in the set.
    Check(Operand),
}

#[derive(Clone, Copy, Debug)]
pub struct Step {
    pub access: Access,
    pub action: Action,
    /// Of the predicate, if the query names it.
    pub stats: Option<Stats>,
    /// The size of the set, if every row reads the same one.
    pub listed: Option<u64>,
    /// The estimated share of rows whose set is not empty.
    pub presence: f64,
    /// The estimated rows that leave this step.
    pub rows: f64,
}

#[derive(Clone, Debug)]
pub struct Plan {
    /// The pattern is matched in the merge of these graphs.
    pub(super) graphs: Vec<Id>,
    pub(super) steps: Vec<Step>,
    /// The variable in each column: the inputs first, then one for each expanding step.
    pub(super) columns: Vec<usize>,
}

impl Plan {
    pub fn steps(&self) -> &[Step] {
        &self.steps
    }

    /// The variables that the expanding steps bind, after this many inputs.
    pub fn bound(&self, inputs: usize) -> &[usize] {
        &self.columns[inputs..]
    }

    pub fn column(&self, variable: usize) -> Option<usize> {
        self.columns.iter().position(|&bound| bound == variable)
    }
}
