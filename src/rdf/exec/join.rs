//! Joining rows with something that is evaluated on its own: a subquery, `VALUES`, or a group that
//! must not see the rows.

use foldhash::HashMap;

use super::row_set::{Places, RowSet, check_count, partition};
use super::{Batcher, Context, ENOUGH, Flow, Layout, MORE, Out, Pipeline, Step};
use crate::rdf::Result;
use crate::rdf::bgp::{Table, UNBOUND};
use crate::rdf::budget::Reservation;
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
    pub parameters: Layout,
    pub links: Vec<Link>,
    /// The right columns that are appended.
    pub added: Vec<usize>,
    /// `MINUS`: rows match only if they share a bound variable.
    pub needs_overlap: bool,
    /// Set if no two left rows have the same parameters, so that the right rows need not be kept.
    pub streams: bool,
    pub wanted: usize,
}

/// The right side's rows, hashed on demand by whichever links the left rows have values for.
struct Hashed<'a> {
    cx: &'a Context<'a>,
    parameters: Vec<Id>,
    rows: Table,
    /// For each link, whether every right row has a value.
    complete: Vec<bool>,
    indexes: HashMap<Vec<bool>, (RowSet, Places)>,
    held: Reservation<'a>,
}

impl Drop for Hashed<'_> {
    fn drop(&mut self) {
        self.cx.release(self.rows.cells());
    }
}

impl<'a> HashJoin<'a> {
    pub fn into_step(mut self) -> Step<'a> {
        let mut kept: Option<Hashed<'a>> = None;
        Box::new(move |rows, out| {
            let mut batcher =
                Batcher::new(self.right.cx, rows.width() + self.added.len(), self.wanted);
            let parameters = rows.project(&self.parameters);
            for (parameters, rows) in partition(rows, &parameters)? {
                let flow = if self.streams {
                    self.stream(&parameters, &rows, &mut batcher, out)?
                } else {
                    let same = kept.take().filter(|hashed| hashed.parameters == parameters);
                    let hashed = kept.insert(same.map_or_else(|| self.build(parameters), Ok)?);
                    self.probe(hashed, &rows, &mut batcher, out)?
                };
                // The computed terms of the right rows may not outlast them.
                if flow.is_break() || batcher.flush(out)?.is_break() {
                    return ENOUGH;
                }
            }
            MORE
        })
    }

    fn stream(
        &mut self,
        parameters: &[Id],
        left: &Table,
        batcher: &mut Batcher,
        out: Out<'_>,
    ) -> Result<Flow> {
        let pairing =
            Pairing { links: &self.links, added: &self.added, needs_overlap: self.needs_overlap };
        self.right.run(Table::of_row(parameters), &mut |found| {
            for right in found.rows() {
                if pairing.emit(left.row(0), right, batcher, out)?.is_break() {
                    return ENOUGH;
                }
            }
            batcher.flush(out)
        })
    }

    fn build(&mut self, parameters: Vec<Id>) -> Result<Hashed<'a>> {
        let cx = self.right.cx;
        let (mut rows, mut held) = (Table::default(), cx.session.budget.hold());
        self.right.drain(Table::of_row(&parameters), |found| {
            cx.keep(found.cells());
            rows.append(found);
            check_count(rows.len())?;
            held.set(rows.bytes())
        })?;
        let complete = |link: &Link| rows.column(link.right).all(|id| id != UNBOUND);
        let complete = self.links.iter().map(complete).collect();
        Ok(Hashed { cx, parameters, rows, complete, indexes: HashMap::default(), held })
    }

    fn probe(
        &self,
        right: &mut Hashed<'a>,
        left: &Table,
        batcher: &mut Batcher,
        out: Out<'_>,
    ) -> Result<Flow> {
        let pairing =
            Pairing { links: &self.links, added: &self.added, needs_overlap: self.needs_overlap };
        let usable =
            |row: &[Id], link: usize| right.complete[link] && row[self.links[link].left] != UNBOUND;
        let (mut rows, mut pairs) = (left.rows().peekable(), 0_usize);
        while let Some(first) = rows.peek() {
            let case: Vec<bool> = (0..self.links.len()).map(|link| usable(first, link)).collect();
            let hashed: Vec<Link> =
                (0..case.len()).filter(|&n| case[n]).map(|n| self.links[n]).collect();
            if !right.indexes.contains_key(&case) {
                let index = index(&right.rows, &hashed, right.cx)?;
                right.held.add(index.0.bytes() + index.1.bytes())?;
                right.indexes.insert(case.clone(), index);
            }
            let (keys, places) = &right.indexes[&case];
            while let Some(row) =
                rows.next_if(|row| (0..case.len()).all(|n| usable(row, n) == case[n]))
            {
                let Some(key) = keys.find(hashed.iter().map(|link| row[link.left])) else {
                    continue;
                };
                for &place in places.of(key) {
                    if pairing.emit(row, right.rows.row(place as usize), batcher, out)?.is_break() {
                        return ENOUGH;
                    }
                    pairs += 1;
                    if pairs.is_multiple_of(PAIRS_PER_CHECK) {
                        right.cx.session.budget.check()?;
                    }
                }
            }
        }
        MORE
    }
}

fn index(rows: &Table, links: &[Link], cx: &Context<'_>) -> Result<(RowSet, Places)> {
    let (mut keys, mut held) = (RowSet::new(links.len()), cx.session.budget.hold());
    let mut numbers = Vec::with_capacity(rows.len());
    for row in rows.rows() {
        numbers.push(keys.insert(links.iter().map(|link| row[link.right])).0);
        if numbers.len().is_multiple_of(cx.session.budget.batch_rows()) {
            // The numbers, and the places and starts that they are about to become.
            held.set(keys.bytes() + 3 * rows.len() * size_of::<u32>())?;
            cx.session.budget.check()?;
        }
    }
    let places = Places::new(&numbers, keys.len());
    Ok((keys, places))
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
