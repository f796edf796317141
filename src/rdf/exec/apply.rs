//! Steps that send whole batches down another pipeline: `OPTIONAL`, `EXISTS`, `MINUS`, and plans
//! that depend on the rows.

use foldhash::HashMap;

use super::row_set::{RowSet, partition};
use super::{ColumnMap, Context, ENOUGH, MORE, Pipeline, Step};
use crate::rdf::Result;
use crate::rdf::bgp::{IdTable, UNBOUND};
use crate::rdf::budget::Reservation;
use crate::rdf::layout::Id;

/// Searching for the keys of a batch is split up after this many matches that told nothing new.
/// Splitting repeats the work on keys without a match, which is cheap beside so many rows.
const WASTED_MATCHES: usize = 1 << 16;
/// How many of the plans that [`vary`] makes it keeps, with their caches.
const KEPT_PLANS: usize = 64;

/// `right` is given the rows with their numbers appended. A row that it finds nothing for is
/// padded to `width`.
pub fn optional(mut right: Pipeline<'_>, width: usize) -> Step<'_> {
    Box::new(move |rows, out| {
        let (number, mut matched) = (rows.width(), vec![false; rows.len()]);
        let flow = right.run(rows.extended(0..), &mut |found| {
            found.column(number).for_each(|row| matched[row as usize] = true);
            out(found)
        })?;
        if flow.is_break() {
            return ENOUGH;
        }
        let mut rest =
            IdTable::with_capacity(width, matched.iter().filter(|found| !**found).count());
        for (row, _) in rows.rows().zip(matched).filter(|(_, found)| !found) {
            rest.push(row.iter().copied().chain(std::iter::repeat_n(UNBOUND, width - number)));
        }
        out(rest)
    })
}

/// Whether a pattern has a match, asked once for each distinct key.
pub struct Existence<'a> {
    /// Takes rows of a key and a number.
    pattern: Pipeline<'a>,
    columns: Vec<usize>,
    /// Whether rows with one key may get different answers.
    volatile: bool,
    keys: RowSet,
    answers: Vec<bool>,
    held: Reservation<'a>,
}

impl<'a> Existence<'a> {
    pub fn new(pattern: Pipeline<'a>, columns: Vec<usize>, volatile: bool) -> Existence<'a> {
        let (keys, held) = (RowSet::new(columns.len()), pattern.cx.session.budget.hold());
        Existence { pattern, columns, volatile, keys, answers: Vec::new(), held }
    }

    pub(super) fn answers(&mut self, rows: &IdTable) -> Result<Vec<bool>> {
        if self.volatile {
            let keys = rows.project(&ColumnMap::from_iter(self.columns.iter().copied().map(Some)));
            self.answers = vec![false; rows.len()];
            self.search(keys.extended(0..))?;
            return Ok(std::mem::take(&mut self.answers));
        }
        if self.keys.bytes() > self.pattern.cx.session.budget.cache_bytes() {
            (self.keys, self.answers) = (RowSet::new(self.columns.len()), Vec::new());
        }
        let numbers = self.keys.number(rows, &self.columns)?;
        self.held.set(self.keys.bytes() + self.keys.len())?;
        let mut new =
            IdTable::with_capacity(self.columns.len() + 1, self.keys.len() - self.answers.len());
        for number in self.answers.len()..self.keys.len() {
            new.push(self.keys.rows().row(number).iter().copied().chain([number as Id]));
        }
        self.answers.resize(self.keys.len(), false);
        self.search(new)?;
        Ok(numbers.into_iter().map(|number| self.answers[number as usize]).collect())
    }

    fn search(&mut self, mut keys: IdTable) -> Result<()> {
        let (number, mut open, mut wasted) = (self.columns.len(), keys.len(), 0);
        let flow = self.pattern.run(keys.clone(), &mut |found| {
            for key in found.column(number) {
                let known = std::mem::replace(&mut self.answers[key as usize], true);
                (open, wasted) = (open - usize::from(!known), wasted + usize::from(known));
            }
            if open == 0 || wasted > WASTED_MATCHES { ENOUGH } else { MORE }
        })?;
        if flow.is_continue() || open == 0 {
            return Ok(());
        }
        keys.retain(|_, key| !self.answers[key[number] as usize]);
        let mut second = keys.clone();
        keys.retain(|index, _| index < open / 2);
        second.retain(|index, _| index >= open / 2);
        self.search(keys)?;
        self.search(second)
    }
}

/// Sends each row down a pipeline that `plan` makes for its case: the id in the column `graph`, and
/// for each of `uncertain` whether it is bound, as 0 or 1.
pub fn vary<'a>(
    cx: &'a Context<'a>,
    graph: Option<usize>,
    uncertain: Vec<usize>,
    plan: impl Fn(&[Id]) -> Result<Pipeline<'a>> + 'a,
) -> Step<'a> {
    let mut plans: HashMap<Vec<Id>, Pipeline<'a>> = HashMap::default();
    Box::new(move |rows, out| {
        let mut cases =
            IdTable::with_capacity(usize::from(graph.is_some()) + uncertain.len(), rows.len());
        for row in rows.rows() {
            let bound = uncertain.iter().map(|&column| Id::from(row[column] != UNBOUND));
            cases.push(graph.map(|column| row[column]).into_iter().chain(bound));
        }
        for (case, rows) in partition(rows, &cases)? {
            let mut pipeline = plans.remove(&case).map_or_else(|| plan(&case), Ok)?;
            let flow = pipeline.run(rows, out)?;
            if plans.len() < KEPT_PLANS && cx.session.budget.has_room() {
                plans.insert(case, pipeline);
            }
            if flow.is_break() {
                return ENOUGH;
            }
        }
        MORE
    })
}
