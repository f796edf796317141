//! What the planner of a basic graph pattern is told.

use crate::rdf::layout::Id;

/// One position of a triple pattern, by number.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Node {
    Variable(usize),
    Term(Id),
    /// A subject or an object that need only exist. However many there are, they make one match.
    Any,
}

/// The rows that a plan starts from, and what will become of its own.
#[derive(Clone, Copy)]
pub struct Start<'a> {
    /// The variable in each column. One that the patterns lack may have any number.
    pub inputs: &'a [usize],
    /// The column that names the pooled graph that each row is matched in, if there is one.
    pub graph: Option<usize>,
    /// An estimate.
    pub rows: f64,
    /// The variables of each filter that will be applied once they are bound, and the share of rows
    /// that it is expected to keep.
    pub filters: &'a [(Vec<usize>, f64)],
    /// Whether other choices rest on the estimate of its rows.
    pub needs_size: bool,
}
