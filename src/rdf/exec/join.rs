//! Joining rows with something that is evaluated on its own: a subquery, `VALUES`, or a group that
//! must not see the rows.

use super::hashed::{Gathering, Hashed};
use super::row_set::partition;
use super::{Batcher, ColumnMap, ENOUGH, Flow, MORE, Out, Pipeline, Step, computed};
use crate::rdf::Result;
use crate::rdf::bgp::{IdTable, UNBOUND};
use crate::rdf::layout::Id;

/// How many pairs of rows are compared between looks at the clock.
const PAIRS_PER_CHECK: usize = 1 << 16;

/// Two columns that must be compatible.
#[derive(Clone, Copy)]
pub struct Link {
    pub left: usize,
    pub right: usize,
}

pub struct HashJoin<'a> {
    pub right: Pipeline<'a>,
    /// The columns that make up the one row that `right` starts from. It runs again when they change.
    pub parameters: ColumnMap,
    pub links: Vec<Link>,
    /// The right columns that are appended.
    pub added: Vec<usize>,
    /// `MINUS`: rows match only if they share a bound variable.
    pub needs_overlap: bool,
    /// Set if no two left rows have the same parameters, so that the right rows need not be kept.
    pub streams: bool,
    pub wanted: usize,
}

impl<'a> HashJoin<'a> {
    pub fn into_step(mut self) -> Step<'a> {
        let mut kept: Option<(Vec<Id>, Hashed<'a>)> = None;
        Box::new(move |rows, out| {
            let mut batcher =
                Batcher::new(self.right.cx, rows.width() + self.added.len(), self.wanted);
            let parameters = rows.project(&self.parameters);
            for (parameters, rows) in partition(rows, &parameters)? {
                let flow = if self.streams {
                    self.stream(&parameters, &rows, &mut batcher, out)?
                } else {
                    let same = kept.take().filter(|kept| kept.0 == parameters).map(|kept| kept.1);
                    let hashed = same.map_or_else(|| self.build(&parameters), Ok)?;
                    self.probe(&mut kept.insert((parameters, hashed)).1, &rows, &mut batcher, out)?
                };
                if flow.is_break() {
                    return ENOUGH;
                }
            }
            MORE
        })
    }

    fn stream(
        &mut self,
        parameters: &[Id],
        left: &IdTable,
        batcher: &mut Batcher,
        out: Out<'_>,
    ) -> Result<Flow> {
        let pairing =
            Pairing { links: &self.links, added: &self.added, needs_overlap: self.needs_overlap };
        self.right.run(IdTable::of_row(parameters), &mut |found| {
            for right in found.rows() {
                if pairing.emit(left.row(0), right, batcher, out)?.is_break() {
                    return ENOUGH;
                }
            }
            batcher.flush(out)
        })
    }

    fn build(&mut self, parameters: &[Id]) -> Result<Hashed<'a>> {
        let mut rows = Gathering::new(self.right.cx, self.links.len());
        self.right.drain(IdTable::of_row(parameters), |found| rows.add(found))?;
        rows.finish()
    }

    fn probe(
        &self,
        right: &mut Hashed<'a>,
        left: &IdTable,
        batcher: &mut Batcher,
        out: Out<'_>,
    ) -> Result<Flow> {
        let pairing =
            Pairing { links: &self.links, added: &self.added, needs_overlap: self.needs_overlap };
        let (cx, mut rows, mut pairs) = (self.right.cx, left.rows().peekable(), 0_usize);
        // The computed terms of rows from disk, which must last until their batch has been given.
        let mut borrowed = Vec::new();
        while let Some(&first) = rows.peek() {
            let is_bound = |row: &[Id], link: &Link| row[link.left] != UNBOUND;
            let bound: Vec<&Link> =
                self.links.iter().filter(|link| is_bound(first, link)).collect();
            let finder = right.by(&Vec::from_iter(bound.iter().map(|link| link.right)))?;
            let is_alike =
                |row: &&[Id]| self.links.iter().all(|l| is_bound(row, l) == is_bound(first, l));
            while let Some(row) = rows.next_if(is_alike) {
                let flow = finder.find(bound.iter().map(|link| row[link.left]), &mut |found| {
                    if finder.lends() {
                        cx.keep(found);
                        borrowed.extend(found.iter().filter(|&&id| computed::is_listed(id)));
                    }
                    let mut flow = pairing.emit(row, found, batcher, out)?;
                    if flow.is_continue() && borrowed.len() >= batcher.most {
                        flow = batcher.flush(out)?;
                        cx.release(&std::mem::take(&mut borrowed));
                    }
                    pairs += 1;
                    if pairs.is_multiple_of(PAIRS_PER_CHECK) {
                        cx.session.budget.check()?;
                    }
                    Ok(flow)
                })?;
                if flow.is_break() {
                    cx.release(&borrowed);
                    return ENOUGH;
                }
            }
        }
        let flow = batcher.flush(out);
        cx.release(&borrowed);
        flow
    }
}

struct Pairing<'p> {
    links: &'p [Link],
    added: &'p [usize],
    needs_overlap: bool,
}

impl Pairing<'_> {
    /// Gives the merge of two rows, if they match.
    #[inline]
    fn emit(&self, left: &[Id], right: &[Id], batcher: &mut Batcher, out: Out<'_>) -> Result<Flow> {
        let (mut overlaps, mut fills) = (false, false);
        for link in self.links {
            match (left[link.left], right[link.right]) {
                (_, UNBOUND) => {}
                (UNBOUND, _) => fills = true,
                (a, b) if a == b => overlaps = true,
                _ => return MORE,
            }
        }
        if self.needs_overlap && !overlaps {
            return MORE;
        }
        let added = self.added.iter().map(|&column| right[column]);
        if !fills {
            return batcher.push(left.iter().copied().chain(added), out);
        }
        let mut filled = left.to_vec();
        for link in self.links.iter().filter(|link| left[link.left] == UNBOUND) {
            filled[link.left] = right[link.right];
        }
        batcher.push(filled.into_iter().chain(added), out)
    }
}
