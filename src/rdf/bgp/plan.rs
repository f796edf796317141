//! A plan: a list of steps, each of which reads one stored set for every row.

use crate::rdf::layout::{Id, PredicateStats, RecordKey, Set, Side};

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
    Graphs,
    GraphsWithNode,
    GraphsWithSubject,
    GraphsWithPredicate,
}

/// Which set a row reads. An index ignores the operands that it has no use for.
#[derive(Clone, Copy, Debug)]
pub struct SetAccess {
    pub index: Index,
    pub predicate: Operand,
    pub node: Operand,
    /// The column that names the graph, if each row has its own.
    pub graph: Option<usize>,
}

/// The predicate, the node and the graph of a row. Two rows that agree on them read the same set.
pub type Operands = (Id, Id, Id);

impl SetAccess {
    #[inline]
    pub fn operands(&self, row: &[Id]) -> Operands {
        (self.predicate.of(row), self.node.of(row), self.graph.map_or(0, |column| row[column]))
    }

    /// The set's key in the row's own graph, or else in `graph`.
    #[inline]
    pub fn key(&self, operands: Operands, graph: Id) -> RecordKey {
        self.set(operands).key(if self.graph.is_some() { operands.2 } else { graph })
    }

    #[inline]
    pub fn set(&self, (predicate, node, _): Operands) -> Set {
        match self.index {
            Index::Edges(side) => Set::Edges { side, predicate, node },
            Index::Nodes(side) => Set::Nodes { side, predicate },
            Index::Loops => Set::Loops { predicate },
            Index::Roles(_) => Set::Roles { node },
            Index::Predicates => Set::Predicates,
            Index::Graphs => Set::Graphs,
            Index::GraphsWithNode => Set::GraphsWithNode { node },
            Index::GraphsWithSubject => Set::GraphsWithSubject { node },
            Index::GraphsWithPredicate => Set::GraphsWithPredicate { predicate },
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
    pub access: SetAccess,
    pub action: Action,
    /// Of the predicate, if the query names it.
    pub stats: Option<PredicateStats>,
    /// The size of the set, if every row reads the same one.
    pub listed: Option<u64>,
    /// The estimated share of rows whose set is not empty.
    pub presence: f64,
    /// The estimated rows that leave this step.
    pub rows: f64,
}

impl Step {
    /// A step that no statistics led to. `operand` is its set's predicate or node, if it has one.
    pub fn new(action: Action, index: Index, operand: Option<Operand>, rows: f64) -> Step {
        let operand = operand.unwrap_or(Operand::Term(0));
        let access = SetAccess { index, predicate: operand, node: operand, graph: None };
        Step { access, action, stats: None, listed: None, presence: 1.0, rows }
    }

    pub fn reads(&self, column: usize) -> bool {
        let checked = if let Action::Check(value) = self.action { Some(value) } else { None };
        let mut operands = [self.access.predicate, self.access.node].into_iter().chain(checked);
        operands.any(|operand| matches!(operand, Operand::Column(read) if read == column))
    }
}

#[derive(Clone, Debug)]
pub struct Plan {
    /// The pattern is matched in the merge of these graphs.
    pub(super) graphs: Vec<Id>,
    pub(super) steps: Vec<Step>,
    /// The variable in each column: the inputs first, then one for each expanding step.
    pub(super) columns: Vec<usize>,
    /// An estimate, in lookups.
    pub cost: f64,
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
