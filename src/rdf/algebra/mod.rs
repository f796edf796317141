//! What a query means: the parser's output and the planner's input.
//!
//! It follows the standard's algebra, except that a group stays a flat list of its elements, so a
//! long chain of `OPTIONAL` or `BIND` makes no deep tree.

mod expression;
mod request;
mod scope;
mod symbols;

use std::sync::OnceLock;

pub use expression::{Aggregate, Comparison, Expr, Fold, Function, Operator};
pub use request::{DatasetClause, Form, Modify, Operation, QuadPattern, Request, Target};
pub use scope::{Scope, VarSet};
pub use symbols::Symbols;

/// A variable's number in its request's [`Symbols`].
pub type Var = usize;
/// A constant's number in its request's [`Symbols`].
pub type Constant = usize;

/// One position of a pattern.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Node {
    Var(Var),
    Constant(Constant),
}

impl Node {
    pub fn var(self) -> Option<Var> {
        if let Node::Var(var) = self { Some(var) } else { None }
    }
}

/// What stands between braces. Each element applies to the solutions of those before it.
#[derive(Debug, Default)]
pub struct Group {
    pub elements: Vec<Element>,
    /// Conjuncts, which apply to the whole group.
    pub filters: Vec<Expr>,
    scope: OnceLock<Scope>,
}

impl Group {
    pub fn of(elements: Vec<Element>) -> Group {
        Group { elements, ..Group::default() }
    }
}

#[derive(Debug)]
pub enum Element {
    Triples(Vec<[Node; 3]>),
    Closure(Box<Closure>),
    Values(Values),
    /// With one branch, a nested group.
    Union(Vec<Group>),
    Graph(Node, Box<Group>),
    Select(Box<Select>),
    /// Never called: it is refused, or under `SILENT` matches one empty solution.
    Service {
        name: Node,
        group: Box<Group>,
        silent: bool,
    },
    Optional(Box<Group>),
    Minus(Box<Group>),
    Lateral(Box<Group>),
    Bind(Var, Expr),
}

impl Element {
    /// Whether it is simply joined, and so commutes with its like.
    pub fn is_join(&self) -> bool {
        use Element::*;
        !matches!(self, Optional(_) | Minus(_) | Lateral(_) | Bind(..))
    }
}

/// A path under `*`, `+` or `?`. Every other path is written out as triples and unions.
#[derive(Debug)]
pub struct Closure {
    pub ends: [Node; 2],
    /// The path taken once, between the two variables of `step_ends`.
    pub step: Group,
    pub step_ends: [Var; 2],
    /// Whether a node reaches itself in no steps.
    pub reflexive: bool,
    /// Whether more than one step may be taken.
    pub transitive: bool,
    /// Every node that the path can start or end at has one of these. `None` allows any node.
    pub predicates: Option<Vec<Constant>>,
}

#[derive(Debug, Default)]
pub struct Values {
    pub vars: Vec<Var>,
    pub rows: usize,
    /// Row by row. `None` is `UNDEF`.
    pub cells: Vec<Option<Constant>>,
}

/// A pattern under its solution modifiers, which apply in the order of the fields.
#[derive(Debug, Default)]
pub struct Select {
    pub pattern: Group,
    pub grouping: Option<Grouping>,
    pub having: Vec<Expr>,
    /// A trailing `VALUES` that could not be made part of the pattern.
    pub values: Option<Values>,
    /// The expressions of `SELECT` and of `ORDER BY`.
    pub computed: Vec<(Var, Expr)>,
    pub order: Vec<OrderKey>,
    pub projection: Vec<Var>,
    pub distinct: bool,
    pub offset: usize,
    pub limit: Option<usize>,
}

#[derive(Debug, Default)]
pub struct Grouping {
    /// The keys and the arguments of aggregates that are not plain variables.
    pub computed: Vec<(Var, Expr)>,
    pub keys: Vec<Var>,
    pub aggregates: Vec<Aggregate>,
}

#[derive(Clone, Copy, Debug)]
pub struct OrderKey {
    pub var: Var,
    pub descending: bool,
}
