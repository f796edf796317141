//! Solving a pattern for the least or the greatest values of a variable first, so that `ORDER BY`
//! with `LIMIT`, `MIN` and `MAX` can stop early.
//!
//! The values come from their index in *slices*, each with all that share its last key. So every
//! solution of a slice sorts before every solution of the next.

use std::cell::Cell;
use std::rc::Rc;

use super::seed::{Indexes, Stretch};
use super::{ENOUGH, Flow, MORE, Out, Pipeline, Step, slice};
use crate::rdf::Result;
use crate::rdf::bgp::IdTable;
use crate::rdf::layout::Id;
use crate::rdf::layout::values::ValueKey;
use crate::rdf::value::index;

pub struct OrderedScan<'a> {
    pub indexes: Indexes<'a>,
    pub stretches: Vec<Stretch>,
    pub descending: bool,
    /// Takes the row that the scan starts from, once with each value of a slice appended.
    pub pattern: Pipeline<'a>,
    /// How many values the first slice is to have.
    pub first_slice: u64,
    /// After this many values, solving the pattern whole would have been quicker.
    pub patience: u64,
    /// Tells the pattern's sort whether all values of the slice tie.
    pub all_tie: Rc<Cell<bool>>,
}

/// The rows of a scan whose pattern sorts each slice. If it gives up, the rest come from `whole`,
/// which gives all rows in order.
pub fn in_order<'a>(mut scan: OrderedScan<'a>, mut whole: Pipeline<'a>) -> Step<'a> {
    Box::new(move |start, out| {
        let mut given = 0;
        let counted = &mut |rows: IdTable| {
            given += rows.len();
            out(rows)
        };
        match scan.run(&start, false, counted)? {
            Some(flow) => Ok(flow),
            None => slice(&mut whole, start, given, usize::MAX, out),
        }
    })
}

/// Some solutions, among them one with the first value of each scan. If a scan gives up, they come
/// from `whole`, which gives all solutions.
pub fn extremes<'a>(mut scans: Vec<OrderedScan<'a>>, mut whole: Pipeline<'a>) -> Step<'a> {
    Box::new(move |start, out| {
        for scan in &mut scans {
            match scan.run(&start, true, out)? {
                Some(Flow::Continue(())) => {}
                Some(Flow::Break(())) => return ENOUGH,
                None => return whole.run(start, out),
            }
        }
        MORE
    })
}

impl OrderedScan<'_> {
    /// `None` if it gave up. With `first_only`, it stops once the first value has had a solution.
    fn run(&mut self, start: &IdTable, first_only: bool, out: Out<'_>) -> Result<Option<Flow>> {
        let most = self.pattern.cx.batch_rows(start.width() + 1) as u64;
        let (mut left, mut size, mut scanned) = (self.stretches.clone(), self.first_slice, 0);
        while !left.is_empty() {
            let slice = self.cut(&mut left, size.clamp(1, most))?;
            let len: u64 = slice.iter().map(Stretch::len).sum();
            // A slice is sorted as one batch, which very many values with one key would outgrow.
            if scanned > self.patience || len > 4 * most {
                return Ok(None);
            }
            let mut rows = IdTable::with_capacity(start.width() + 1, len as usize);
            rows.push_each(start.cells(), self.read(&slice)?.into_iter());
            let (is_settled_by_one, mut flow, mut found) =
                (first_only && self.all_tie.get(), MORE?, false);
            let _ = self.pattern.run(rows, &mut |rows| {
                (flow, found) = (out(rows)?, true);
                if is_settled_by_one { ENOUGH } else { Ok(flow) }
            })?;
            if flow.is_break() || first_only && found {
                return Ok(Some(flow));
            }
            (size, scanned) = (size.saturating_mul(2), scanned + len);
        }
        MORE.map(Some)
    }

    /// Takes the next slice from `left`: about `size` values, or up to as many from each stretch.
    fn cut(&mut self, left: &mut Vec<Stretch>, size: u64) -> Result<Vec<Stretch>> {
        let mut keys = Vec::new();
        for stretch @ Stretch { index, ranks } in &*left {
            let count = size.min(stretch.len());
            let rank = if self.descending { ranks.end - count } else { ranks.start + count - 1 };
            self.indexes.all[*index].read(rank..rank + 1, &mut |entry| keys.push(entry.key))?;
        }
        let keys = keys.iter().map(ValueKey::bytes);
        let edge = if self.descending {
            keys.max().map(<[u8]>::to_vec)
        } else {
            keys.min().map(index::after)
        };
        let (edge, mut slice) = (edge.unwrap_or_default(), Vec::new());
        for Stretch { index, ranks } in left.iter_mut() {
            let cut = self.indexes.all[*index].rank(&edge)?.clamp(ranks.start, ranks.end);
            let (low, high) = (ranks.start..cut, cut..ranks.end);
            let (taken, kept) = if self.descending { (high, low) } else { (low, high) };
            slice.push(Stretch { index: *index, ranks: taken });
            *ranks = kept;
        }
        left.retain(|stretch| !stretch.ranks.is_empty());
        self.pattern.cx.session.budget.check().map(|()| slice)
    }

    /// The distinct literals of a slice.
    fn read(&mut self, slice: &[Stretch]) -> Result<Vec<Id>> {
        let (mut ids, mut first, mut all_tie) = (Vec::new(), None, true);
        for Stretch { index, ranks } in slice {
            self.indexes.all[*index].read(ranks.clone(), &mut |entry| {
                let (key, first) = (entry.key.bytes(), first.get_or_insert(entry.key).bytes());
                all_tie &= key == first && key.len() < ValueKey::MAX_BYTES;
                ids.push(entry.literal);
            })?;
        }
        self.all_tie.set(all_tie);
        ids.sort_unstable();
        ids.dedup();
        self.indexes.trim().map(|()| ids)
    }
}
