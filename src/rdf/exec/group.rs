//! `GROUP BY`. Groups are numbered as they come, for as long as memory lasts. The rows of all later
//! groups are sorted on disk by their keys, and then taken a few groups at a time.

use super::aggregate::{Accumulator, Folding};
use super::row_set::RowSet;
use super::spill::{Spill, Spilled, write_cells};
use super::{Context, ENOUGH, Flow, MORE, Out, Pipeline, Step};
use crate::rdf::Result;
use crate::rdf::bgp::IdTable;
use crate::rdf::budget::Reservation;
use crate::rdf::layout::Id;

/// Gives some columns of what it starts from, then the keys, then the aggregates.
pub struct Grouper<'a> {
    /// How many those columns are. All the rows that it starts from agree on them.
    pub kept: usize,
    pub keys: Vec<usize>,
    pub aggregates: Vec<Folding<'a>>,
    /// Columns whose product is how many solutions a row stands for. Only counts can heed them.
    pub weights: Vec<usize>,
}

/// The groups that are in memory.
struct Groups<'g, 'a> {
    cx: &'a Context<'a>,
    grouper: &'g Grouper<'a>,
    keys: RowSet,
    accumulators: Vec<Accumulator<'g, 'a>>,
    held: Reservation<'a>,
}

impl<'a> Grouper<'a> {
    pub fn into_step(self, mut input: Pipeline<'a>) -> Step<'a> {
        let cx = input.cx;
        Box::new(move |start, out| {
            let (mut groups, mut later, mut width) = (Groups::new(cx, &self), None, 0);
            input.drain(start.clone(), |mut rows| {
                if later.is_none() && !self.keys.is_empty() && groups.is_full() {
                    (later, width) = (Some(Spill::new(cx)?), rows.width());
                }
                if let Some(later) = &mut later {
                    groups.set_aside_others(&mut rows, later)?;
                }
                groups.add(&rows)
            })?;
            let start = &start.cells()[..self.kept];
            match (groups.emit(start, out)?, later) {
                (Flow::Continue(()), Some(later)) => {
                    self.emit_sorted(cx, later.finish()?, width, start, out)
                }
                (flow, _) => Ok(flow),
            }
        })
    }

    /// Groups rows of this width that come in the order of their keys.
    fn emit_sorted(
        &self,
        cx: &'a Context<'a>,
        mut sorted: Spilled<'a>,
        width: usize,
        start: &[Id],
        out: Out<'_>,
    ) -> Result<Flow> {
        let (mut groups, mut last_key) = (Groups::new(cx, self), Vec::new());
        let batch = cx.batch_rows(width);
        while sorted.peek()?.is_some() {
            let is_closing =
                groups.keys.len() >= batch || groups.keys.len() > 0 && groups.is_full();
            let mut rows = IdTable::with_capacity(width, 0);
            while rows.len() < batch
                && let Some(next) =
                    sorted.peek()?.filter(|next| !is_closing || next.key == last_key)
            {
                next.key.clone_into(&mut last_key);
                sorted.take(&mut rows)?;
            }
            if rows.is_empty() {
                let complete = std::mem::replace(&mut groups, Groups::new(cx, self));
                if complete.emit(start, out)?.is_break() {
                    return ENOUGH;
                }
            }
            groups.add(&rows)?;
            cx.release(rows.cells());
        }
        groups.emit(start, out)
    }
}

impl<'g, 'a> Groups<'g, 'a> {
    fn new(cx: &'a Context<'a>, grouper: &'g Grouper<'a>) -> Groups<'g, 'a> {
        let mut keys = RowSet::new(grouper.keys.len());
        let mut accumulators: Vec<_> =
            grouper.aggregates.iter().map(|folding| Accumulator::new(cx, folding)).collect();
        if grouper.keys.is_empty() {
            keys.insert([].into_iter());
            accumulators.iter_mut().for_each(|accumulator| accumulator.grow(1));
        }
        Groups { cx, grouper, keys, accumulators, held: cx.session.budget.hold() }
    }

    fn is_full(&self) -> bool {
        let states: usize = self.accumulators.iter().map(Accumulator::bytes).sum();
        self.cx.session.budget.is_short(self.keys.bytes() + states)
    }

    /// Moves the rows that belong to none of these groups to `others`.
    fn set_aside_others(&self, rows: &mut IdTable, others: &mut Spill<'a>) -> Result<()> {
        let mut is_known = Vec::with_capacity(rows.len());
        for row in rows.rows() {
            let key = self.grouper.keys.iter().map(|&column| row[column]);
            is_known.push(self.keys.find(key.clone()).is_some());
            if is_known.last() == Some(&false) {
                others.push(|out| write_cells(self.cx, key, out), row)?;
            }
        }
        rows.retain(|index, _| is_known[index]);
        Ok(())
    }

    fn add(&mut self, rows: &IdTable) -> Result<()> {
        if rows.is_empty() {
            return Ok(());
        }
        let (known, is_full) = (self.keys.rows().cells().len(), self.is_full());
        let numbers = self.keys.number(rows, &self.grouper.keys)?;
        self.cx.keep(&self.keys.rows().cells()[known..]);
        self.held.set(self.keys.bytes())?;
        for accumulator in &mut self.accumulators {
            accumulator.grow(self.keys.len());
            accumulator.add(rows, &numbers, &self.grouper.weights, is_full)?;
        }
        Ok(())
    }

    fn emit(mut self, start: &[Id], out: Out<'_>) -> Result<Flow> {
        let width = start.len() + self.grouper.keys.len() + self.accumulators.len();
        let (mut flow, mut part) = (MORE?, 0..0);
        while flow.is_continue() && part.end < self.keys.len() {
            part = part.end..self.keys.len().min(part.end + self.cx.batch_rows(width));
            for accumulator in &mut self.accumulators {
                part.end = accumulator.complete(part.clone())?;
            }
            let results = self.accumulators.iter_mut().map(|it| it.finish(part.clone()));
            let results = results.collect::<Result<Vec<_>>>()?;
            let mut rows = IdTable::with_capacity(width, part.len());
            for group in part.clone() {
                let known = start.iter().chain(self.keys.rows().row(group)).copied();
                rows.push(known.chain(results.iter().map(|ids| ids[group - part.start])));
            }
            flow = out(rows)?;
            results.iter().for_each(|ids| self.cx.release(ids));
        }
        self.cx.release(self.keys.rows().cells());
        Ok(flow)
    }
}
