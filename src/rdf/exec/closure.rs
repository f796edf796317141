//! Paths under `*`, `+` and `?`: a breadth-first search from many nodes at once.

use std::rc::Rc;

use super::row_set::{Places, RowSet};
use super::steps::emit;
use super::{Batcher, Context, ENOUGH, Flow, MORE, Out, Pipeline, Step};
use crate::rdf::Result;
use crate::rdf::bgp::{Operand, Table, UNBOUND};
use crate::rdf::layout::{Id, Set, Side};

/// How many nodes the first search starts from. Later ones take more, while they stay small.
const FIRST_ORIGINS: usize = 16;

pub struct Search<'a> {
    pub graphs: Rc<[Id]>,
    pub from: Operand,
    /// `None` appends the nodes that are reached.
    pub to: Option<Operand>,
    /// Takes rows of a number and a node, and gives that number with each node one step on.
    pub forward: Pipeline<'a>,
    /// The same from the other end, if both are known.
    pub backward: Option<Pipeline<'a>>,
    pub reflexive: bool,
    pub transitive: bool,
    /// Between two variables, a path of no steps exists only for the nodes of the graph.
    pub needs_node: bool,
    pub wanted: usize,
}

/// The rows of one batch, by the node that they start from.
struct Starts<'r> {
    rows: &'r Table,
    origins: RowSet,
    places: Places,
    /// Where each row must end.
    target: Option<Operand>,
}

impl<'r> Starts<'r> {
    fn new(rows: &'r Table, origin: Operand, target: Option<Operand>) -> Starts<'r> {
        let mut origins = RowSet::new(1);
        let numbers: Vec<u32> =
            rows.rows().map(|row| origins.insert([origin.of(row)].into_iter()).0).collect();
        Starts { rows, places: Places::new(&numbers, origins.len()), origins, target }
    }

    fn rows_of(&self, origin: Id) -> impl Iterator<Item = &'r [Id]> {
        self.places.of(origin as u32).iter().map(|&place| self.rows.row(place as usize))
    }
}

impl<'a> Search<'a> {
    pub fn into_step(mut self) -> Step<'a> {
        let mut at_once = FIRST_ORIGINS;
        Box::new(move |rows, out| {
            let cx = self.forward.cx;
            let forward = Starts::new(&rows, self.from, self.to);
            let backward = self.to.map(|to| Starts::new(&rows, to, Some(self.from)));
            let backward = backward.filter(|starts| starts.origins.len() < forward.origins.len());
            let (reverse, starts) = (backward.is_some(), backward.unwrap_or(forward));
            let mut batcher =
                Batcher::new(cx, rows.width() + usize::from(self.to.is_none()), self.wanted);
            let mut done = 0;
            while done < starts.origins.len() {
                let origins = done..starts.origins.len().min(done + at_once);
                done = origins.end;
                let mut reached = RowSet::new(2);
                let frontier = self.first_frontier(&starts, origins)?;
                if self
                    .search(reverse, &starts, frontier, &mut reached, &mut batcher, out)?
                    .is_break()
                {
                    return ENOUGH;
                }
                let small = reached.bytes() < cx.session.budget.cache_bytes() / 8;
                at_once =
                    if small { cx.batch_rows(2).min(at_once * 2) } else { at_once.div_ceil(2) };
            }
            batcher.flush(out)
        })
    }

    fn first_frontier(
        &self,
        starts: &Starts<'_>,
        origins: std::ops::Range<usize>,
    ) -> Result<Table> {
        let mut frontier = Table::with_capacity(2, origins.len());
        origins
            .for_each(|origin| frontier.push([origin as Id, starts.origins.rows().row(origin)[0]]));
        if self.needs_node {
            let sets: Vec<_> = frontier.column(1).map(|node| Set::Roles { node }).collect();
            let roles = self.forward.cx.session.reader.lengths(&self.graphs, &sets)?;
            frontier.retain(|index, _| roles[index] > 0);
        }
        Ok(frontier)
    }

    fn search(
        &mut self,
        reverse: bool,
        starts: &Starts<'_>,
        mut frontier: Table,
        reached: &mut RowSet,
        batcher: &mut Batcher,
        out: Out<'_>,
    ) -> Result<Flow> {
        let step = self.backward.as_mut().filter(|_| reverse).unwrap_or(&mut self.forward);
        let (cx, origins) = (step.cx, frontier.clone());
        let mut held = cx.session.budget.hold();
        // With known ends, the search can stop once it has met them all.
        let mut targets = RowSet::new(2);
        for origin in origins.column(0) {
            for end in starts.rows_of(origin).map_while(|row| Some(starts.target?.of(row))) {
                targets.insert([origin, end].into_iter());
            }
        }
        let mut missing = starts.target.map_or(usize::MAX, |_| targets.len());
        let mut visit = |pairs: &Table, next: &mut Table| {
            for pair in pairs.rows().filter(|pair| reached.insert([pair[0], pair[1]].into_iter()).1)
            {
                next.push([pair[0], pair[1]]);
                if starts.target.is_some() {
                    missing -= usize::from(targets.find(pair.iter().copied()).is_some());
                    continue;
                }
                for row in starts.rows_of(pair[0]) {
                    if batcher.push(row.iter().copied().chain([pair[1]]), out)?.is_break() {
                        return Ok((ENOUGH?, true));
                    }
                }
            }
            held.set(reached.bytes() + 2 * next.bytes())?;
            Ok::<_, crate::rdf::Error>((MORE?, missing == 0))
        };
        let (mut flow, mut stop) = (MORE?, false);
        if self.reflexive {
            (flow, stop) = visit(&frontier, &mut Table::with_capacity(2, 0))?;
        }
        while !stop && !frontier.is_empty() {
            let mut next = Table::with_capacity(2, 0);
            let _ = emit(cx, 2, frontier.rows(), self.wanted, &mut |part| {
                step.run(part, &mut |pairs| {
                    (flow, stop) = visit(&pairs, &mut next)?;
                    if stop { ENOUGH } else { MORE }
                })
            })?;
            (frontier, stop) = (next, stop || !self.transitive);
        }
        let Some(target) = starts.target else { return Ok(flow) };
        for origin in origins.column(0) {
            for row in starts.rows_of(origin) {
                let found = reached.find([origin, target.of(row)].into_iter()).is_some();
                if found && batcher.push(row.iter().copied(), out)?.is_break() {
                    return ENOUGH;
                }
            }
        }
        MORE
    }
}

/// Gives each subject and object of the graphs once, or only those of some predicates.
pub fn graph_nodes<'a>(
    cx: &'a Context<'a>,
    graphs: Rc<[Id]>,
    predicates: Option<Vec<Id>>,
    wanted: usize,
) -> Step<'a> {
    Box::new(move |_, out| {
        let reader = cx.session.reader;
        let predicates =
            predicates.clone().map_or_else(|| reader.union(&graphs, Set::Predicates), Ok)?;
        let (mut seen, mut held) = (RowSet::new(1), cx.session.budget.hold());
        for (predicate, side) in
            predicates.into_iter().flat_map(|p| Side::BOTH.map(|side| (p, side)))
        {
            let mut nodes = reader.union(&graphs, Set::Nodes { side, predicate })?;
            nodes.retain(|&node| node != UNBOUND && seen.insert([node].into_iter()).1);
            held.set(seen.bytes() + nodes.capacity() * size_of::<Id>())?;
            if emit(cx, 1, nodes.chunks(1), wanted, out)?.is_break() {
                return ENOUGH;
            }
        }
        MORE
    })
}
