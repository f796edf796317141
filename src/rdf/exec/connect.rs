//! Whether a path links two known nodes, found by searching from both until the searches meet.

use std::ops::Range;

use super::closure::{Origins, Search, advance};
use super::row_set::RowSet;
use super::{Batcher, ENOUGH, Flow, MORE, Out};
use crate::rdf::Result;
use crate::rdf::bgp::IdTable;
use crate::rdf::layout::Id;

/// The searches from one end.
struct Side {
    frontier: IdTable,
    /// Each origin with the nodes that it has reached, in any number of steps or in none.
    reached: RowSet,
}

impl Side {
    fn new(frontier: IdTable) -> Side {
        let mut reached = RowSet::new(2);
        for place in frontier.rows() {
            reached.insert(place[..2].iter().copied());
        }
        Side { frontier, reached }
    }

    fn has(&self, place: &[Id]) -> bool {
        self.reached.find(place[..2].iter().copied()).is_some()
    }
}

impl Search<'_> {
    /// Gives the rows whose ends are linked, where each origin is one pair of ends. It also returns
    /// the memory that this took.
    pub(super) fn connect(
        &mut self,
        origins: &Origins<'_>,
        some: Range<Id>,
        batcher: &mut Batcher,
        out: Out<'_>,
    ) -> Result<(Flow, usize)> {
        let side = |end| self.places(origins, some.clone(), end).map(Side::new);
        let (mut ahead, mut behind) = (side(self.from)?, side(self.to.unwrap_or(self.from))?);
        let slot = |place: &[Id]| (place[0] - some.start) as usize;
        let mut is_linked = vec![false; (some.end - some.start) as usize];
        for place in ahead.frontier.rows().filter(|place| self.reflexive && behind.has(place)) {
            is_linked[slot(place)] = true;
        }
        let mut held = self.forward.cx.session.budget.hold();
        loop {
            // A search is over once it has met the other, or either has nowhere left to go.
            let mut sides_left = vec![[false; 2]; is_linked.len()];
            for (number, side) in [&ahead, &behind].into_iter().enumerate() {
                side.frontier.rows().for_each(|place| sides_left[slot(place)][number] = true);
            }
            let is_open = |slot: usize| sides_left[slot] == [true; 2] && !is_linked[slot];
            let mut open = (0..is_linked.len()).filter(|&slot| is_open(slot)).count();
            if open == 0 {
                break;
            }
            ahead.frontier.retain(|_, place| is_open(slot(place)));
            behind.frontier.retain(|_, place| is_open(slot(place)));
            let (near, far, step) = match &mut self.backward {
                Some(step) if behind.reached.len() < ahead.reached.len() => {
                    (&mut behind, &ahead, step)
                }
                _ => (&mut ahead, &behind, &mut self.forward),
            };
            let mut next = IdTable::with_capacity(near.frontier.width(), 0);
            let _ = advance(step, &near.frontier, self.wanted, &mut |places| {
                for place in places.rows() {
                    if is_linked[slot(place)] {
                        continue;
                    } else if far.has(place) {
                        (is_linked[slot(place)], open) = (true, open - 1);
                    } else if near.reached.insert(place[..2].iter().copied()).1 {
                        next.push(place.iter().copied());
                    }
                }
                held.set(near.reached.bytes() + far.reached.bytes() + 2 * next.bytes())?;
                if open == 0 { ENOUGH } else { MORE }
            })?;
            near.frontier = next;
        }
        let linked = some.clone().zip(is_linked).filter(|(_, is_linked)| *is_linked);
        for row in linked.flat_map(|(origin, _)| origins.rows_of(origin)) {
            if batcher.push(row.iter().copied(), out)?.is_break() {
                return Ok((ENOUGH?, 0));
            }
        }
        Ok((MORE?, ahead.reached.bytes() + behind.reached.bytes()))
    }
}
