//! Paths under `*`, `+` and `?`: a breadth-first search from many nodes at once.
//!
//! An *origin* is a number for the rows that share one search. A *place* is an origin, a node and,
//! if each row has its own, a graph.

use std::rc::Rc;

use super::row_set::{Places, RowSet};
use super::steps::emit;
use super::{Batcher, Context, ENOUGH, Flow, MORE, Out, Pipeline, Step};
use crate::rdf::Result;
use crate::rdf::bgp::{IdTable, Operand};
use crate::rdf::layout::{Id, Set};

/// How many origins the first search has. Later ones take more, while they stay small.
const FIRST_ORIGINS: usize = 16;
/// Where both ends are known, rows share the search from one end if this many have it on average.
/// Otherwise each pair of ends is searched from both sides, which visits far fewer nodes.
const SHARING_PAIRS: usize = 8;

pub struct Search<'a> {
    pub graphs: Rc<[Id]>,
    /// The column that names each row's graph, in place of `graphs`.
    pub graph: Option<usize>,
    pub from: Operand,
    /// `None` appends the nodes that are reached.
    pub to: Option<Operand>,
    /// Takes places, and gives those that are one step on.
    pub forward: Pipeline<'a>,
    /// The same from the other end, if both are known.
    pub backward: Option<Pipeline<'a>>,
    pub reflexive: bool,
    pub transitive: bool,
    /// Between two variables, a path of no steps exists only for the nodes of the graph.
    pub needs_node: bool,
    /// If nothing reads `from` afterwards, and repeats do not count: the columns that are read. Rows
    /// that agree on them share one search, which visits a node once for them all.
    pub merged_on: Option<Vec<usize>>,
    pub wanted: usize,
}

/// The rows of one batch, by origin.
pub(super) struct Origins<'r> {
    rows: &'r IdTable,
    count: usize,
    places: Places,
}

impl<'r> Origins<'r> {
    /// Rows share an origin if they agree on `key`.
    fn new(rows: &'r IdTable, key: &[Operand]) -> Origins<'r> {
        let mut keys = RowSet::new(key.len());
        let number = |row: &[Id]| keys.insert(key.iter().map(|operand| operand.of(row))).0;
        let numbers: Vec<u32> = rows.rows().map(number).collect();
        Origins { rows, count: keys.len(), places: Places::new(&numbers, keys.len()) }
    }

    pub fn rows_of(&self, origin: Id) -> impl Iterator<Item = &'r [Id]> {
        self.places.of(origin as u32).iter().map(|&place| self.rows.row(place as usize))
    }
}

/// How the rows of one batch are searched.
#[derive(Clone, Copy, PartialEq)]
enum Way {
    Forward,
    Backward,
    FromBothEnds,
}

impl<'a> Search<'a> {
    pub fn into_step(mut self) -> Step<'a> {
        let mut at_once = FIRST_ORIGINS;
        Box::new(move |rows, out| {
            let (cx, (way, origins)) = (self.forward.cx, self.choose_way(&rows));
            let mut batcher =
                Batcher::new(cx, rows.width() + usize::from(self.to.is_none()), self.wanted);
            let mut some = 0..0;
            while some.end < origins.count as Id {
                some = some.end..(origins.count as Id).min(some.end + at_once as Id);
                let (flow, bytes) = match way {
                    Way::FromBothEnds => self.connect(&origins, some.clone(), &mut batcher, out)?,
                    _ => self.spread(way, &origins, some.clone(), &mut batcher, out)?,
                };
                if flow.is_break() {
                    return ENOUGH;
                }
                let small = bytes < cx.session.budget.cache_bytes() / 8;
                at_once =
                    if small { cx.batch_rows(2).min(at_once * 2) } else { at_once.div_ceil(2) };
            }
            batcher.flush(out)
        })
    }

    fn choose_way<'r>(&self, rows: &'r IdTable) -> (Way, Origins<'r>) {
        let by = |ends: &[Operand]| {
            let graph = self.graph.map(Operand::Column);
            Origins::new(rows, &Vec::from_iter(ends.iter().copied().chain(graph)))
        };
        let Some(to) = self.to else {
            let merged = self.merged_on.as_ref().map(|columns| {
                Origins::new(rows, &Vec::from_iter(columns.iter().copied().map(Operand::Column)))
            });
            return (Way::Forward, merged.unwrap_or_else(|| by(&[self.from])));
        };
        let (forward, backward, pairs) = (by(&[self.from]), by(&[to]), by(&[self.from, to]));
        if self.transitive && pairs.count < SHARING_PAIRS * forward.count.min(backward.count) {
            (Way::FromBothEnds, pairs)
        } else if backward.count < forward.count {
            (Way::Backward, backward)
        } else {
            (Way::Forward, forward)
        }
    }

    /// The places that the rows of some origins have at one end.
    pub(super) fn places(
        &self,
        origins: &Origins<'_>,
        some: std::ops::Range<Id>,
        end: Operand,
    ) -> Result<IdTable> {
        let mut places = RowSet::new(2 + usize::from(self.graph.is_some()));
        for origin in some {
            for row in origins.rows_of(origin) {
                places.insert([origin, end.of(row)].into_iter().chain(self.graph.map(|c| row[c])));
            }
        }
        let mut places = places.into_rows();
        if self.needs_node {
            let (reader, roles) =
                (self.forward.cx.session.reader, |place: &[Id]| Set::Roles { node: place[1] });
            let exists: Vec<bool> = match self.graph {
                Some(_) => {
                    let heads = reader.get_many(places.rows().map(|it| roles(it).key(it[2])))?;
                    heads.iter().map(|head| head.is_some()).collect()
                }
                None => {
                    let lengths =
                        reader.lengths(&self.graphs, &Vec::from_iter(places.rows().map(roles)))?;
                    lengths.into_iter().map(|len| len > 0).collect()
                }
            };
            places.retain(|index, _| exists[index]);
        }
        Ok(places)
    }

    /// Searches from one end. It also returns the memory that this took.
    fn spread(
        &mut self,
        way: Way,
        origins: &Origins<'_>,
        some: std::ops::Range<Id>,
        batcher: &mut Batcher,
        out: Out<'_>,
    ) -> Result<(Flow, usize)> {
        let (start, target) = match (way, self.to) {
            (Way::Backward, Some(to)) => (to, Some(self.from)),
            _ => (self.from, self.to),
        };
        let mut frontier = self.places(origins, some.clone(), start)?;
        let step =
            self.backward.as_mut().filter(|_| way == Way::Backward).unwrap_or(&mut self.forward);
        let (mut reached, mut held) = (RowSet::new(2), step.cx.session.budget.hold());
        // With known ends, the search can stop once it has met them all.
        let mut targets = RowSet::new(2);
        for origin in some.clone() {
            for end in origins.rows_of(origin).map_while(|row| Some(target?.of(row))) {
                targets.insert([origin, end].into_iter());
            }
        }
        let mut missing = target.map_or(usize::MAX, |_| targets.len());
        let rows_given = if self.merged_on.is_some() { 1 } else { usize::MAX };
        let mut flow = MORE?;
        let mut visit = |places: &IdTable, next: &mut IdTable| {
            for place in places.rows().filter(|it| reached.insert(it[..2].iter().copied()).1) {
                next.push(place.iter().copied());
                if target.is_some() {
                    missing -= usize::from(targets.find(place[..2].iter().copied()).is_some());
                    continue;
                }
                for row in origins.rows_of(place[0]).take(rows_given) {
                    flow = batcher.push(row.iter().copied().chain([place[1]]), out)?;
                    if flow.is_break() {
                        return ENOUGH;
                    }
                }
            }
            held.set(reached.bytes() + 2 * next.bytes())?;
            if missing == 0 { ENOUGH } else { MORE }
        };
        let mut stop = self.reflexive
            && visit(&frontier, &mut IdTable::with_capacity(frontier.width(), 0))?.is_break();
        while !stop && !frontier.is_empty() {
            let mut next = IdTable::with_capacity(frontier.width(), 0);
            let seen =
                advance(step, &frontier, self.wanted, &mut |places| visit(&places, &mut next))?;
            (frontier, stop) = (next, seen.is_break() || !self.transitive);
        }
        for origin in some.filter(|_| target.is_some()) {
            for row in origins.rows_of(origin) {
                let end = target.map(|target| target.of(row));
                let found = reached.find([origin].into_iter().chain(end)).is_some();
                if found && batcher.push(row.iter().copied(), out)?.is_break() {
                    return Ok((ENOUGH?, 0));
                }
            }
        }
        Ok((flow, reached.bytes()))
    }
}

/// Gives the places that are one step on from `frontier`.
pub(super) fn advance(
    step: &mut Pipeline<'_>,
    frontier: &IdTable,
    wanted: usize,
    out: Out<'_>,
) -> Result<Flow> {
    let cx: &Context<'_> = step.cx;
    emit(cx, frontier.width(), frontier.rows(), wanted, &mut |part| step.run(part, out))
}
