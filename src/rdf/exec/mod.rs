//! The operators that plans are made of. Each takes a batch of rows of ids, and pushes batches on.
//!
//! A step keeps the columns that it is given in their places, and appends its own. Only the
//! solution modifiers start afresh. Whatever a step keeps, it charges to the query's budget.

mod aggregate;
mod apply;
mod closure;
mod computed;
mod connect;
mod context;
mod distinct;
mod expression;
mod group;
mod hashed;
mod in_order;
mod join;
mod memo;
mod row_set;
mod seed;
mod sort;
mod spill;
mod steps;

use std::ops::ControlFlow;

pub use aggregate::Folding;
pub use apply::{Existence, optional, vary};
pub use closure::Search;
pub use context::Context;
pub use distinct::{distinct, thin};
pub use expression::{Evaluator, Leaf, Lookup, Op};
pub use group::Grouper;
pub use in_order::{OrderedScan, extremes, in_order};
pub use join::{HashJoin, Link};
pub use seed::{Argument, Candidates, Indexes, Stretch, Terms, seed};
pub use sort::Sorter;
pub use steps::{
    ColumnMap, append, bind, constant, equality_hashes, filter, filter_out, keep, matching, number,
    product, project, slice, unify, union, weigh,
};

use super::Result;
use super::bgp::IdTable;

/// `Break` means that no more rows are wanted.
pub type Flow = ControlFlow<()>;
pub type Out<'o> = &'o mut dyn FnMut(IdTable) -> Result<Flow>;
pub type Step<'a> = Box<dyn FnMut(IdTable, Out<'_>) -> Result<Flow> + 'a>;

const MORE: Result<Flow> = Ok(ControlFlow::Continue(()));
const ENOUGH: Result<Flow> = Ok(ControlFlow::Break(()));

/// Steps, each of which feeds the next. Batches go through depth first, so memory stays bounded
/// and a reader can stop at any time.
pub struct Pipeline<'a> {
    cx: &'a Context<'a>,
    steps: Vec<Step<'a>>,
}

impl<'a> Pipeline<'a> {
    pub fn new(cx: &'a Context<'a>) -> Pipeline<'a> {
        Pipeline { cx, steps: Vec::new() }
    }

    pub fn add(&mut self, step: Step<'a>) {
        self.steps.push(step);
    }

    /// Neither a step nor `out` is ever given an empty batch.
    pub fn run(&mut self, rows: IdTable, out: Out<'_>) -> Result<Flow> {
        push(self.cx, &mut self.steps, rows, out)
    }

    /// Runs to the end.
    fn drain(&mut self, rows: IdTable, mut each: impl FnMut(IdTable) -> Result<()>) -> Result<()> {
        self.run(rows, &mut |rows| each(rows).and(MORE)).map(drop)
    }
}

fn push(cx: &Context<'_>, steps: &mut [Step<'_>], rows: IdTable, out: Out<'_>) -> Result<Flow> {
    if rows.is_empty() {
        return MORE;
    }
    let mut held = cx.session.budget.hold();
    held.set(rows.bytes())?;
    cx.session.budget.check()?;
    let Some((first, rest)) = steps.split_first_mut() else { return out(rows) };
    cx.nested(|| first(rows, &mut |rows| push(cx, rest, rows, out)))
}

/// Gathers rows into batches. The first is small if few rows are wanted, and the others grow.
struct Batcher {
    rows: IdTable,
    quota: usize,
    most: usize,
}

impl Batcher {
    fn new(cx: &Context<'_>, width: usize, wanted: usize) -> Batcher {
        let most = cx.batch_rows(width);
        Batcher { rows: IdTable::with_capacity(width, 0), quota: wanted.clamp(1, most), most }
    }

    #[inline]
    fn push(
        &mut self,
        row: impl IntoIterator<Item = super::layout::Id>,
        out: Out<'_>,
    ) -> Result<Flow> {
        self.rows.push(row);
        if self.rows.len() < self.quota {
            return MORE;
        }
        self.quota = self.most.min(self.quota * 4);
        self.flush(out)
    }

    fn flush(&mut self, out: Out<'_>) -> Result<Flow> {
        let empty = IdTable::with_capacity(self.rows.width(), 0);
        if self.rows.is_empty() { MORE } else { out(std::mem::replace(&mut self.rows, empty)) }
    }
}
