//! The aggregates. Each keeps one column of state, with a place for every group.
//!
//! Two kinds of state grow with the rows: the values that `DISTINCT` has seen, and the text of
//! `GROUP_CONCAT`. When memory is short their further rows wait on disk, sorted by group.

use std::ops::Range;

use super::memo::Memo;
use super::row_set::RowSet;
use super::spill::{Spill, Spilled, write_cells};
use super::{Context, computed};
use crate::rdf::algebra::{Fold, Operator};
use crate::rdf::bgp::{IdTable, UNBOUND};
use crate::rdf::budget::Reservation;
use crate::rdf::layout::Id;
use crate::rdf::value::{Eval, Fail, Number, TermValue, absorb};
use crate::rdf::{Error, Result};

/// The allocator's own header and rounding.
const BLOCK: usize = 24;

/// One aggregate.
pub struct Folding<'a> {
    pub fold: &'a Fold,
    pub distinct: bool,
    /// One, except for `COUNT(*)`, which has none, and `COUNT(DISTINCT *)`.
    pub columns: Vec<usize>,
    /// Whether rows count even where they have no value.
    pub whole_rows: bool,
}

enum State<'a> {
    Count(Vec<u64>),
    /// The sum, unless there was an error, and the count.
    Sum(Vec<(Option<Number>, i64)>, Memo<'a, Option<TermValue>>),
    /// The least or the greatest term, with its sort key.
    Extreme(Vec<Option<(Id, Box<[u8]>)>>, Memo<'a, Box<[u8]>>),
    Sample(Vec<Id>),
    /// The text, unless there was an error, with a separator before every part.
    Concat(Vec<Option<String>>, Memo<'a, Option<TermValue>>),
}

pub struct Accumulator<'s, 'a> {
    cx: &'a Context<'a>,
    folding: &'s Folding<'a>,
    state: State<'a>,
    /// For `DISTINCT`: each group's number with each of its values.
    seen: RowSet,
    heap_bytes: usize,
    held: Reservation<'a>,
    /// The rows that wait, keyed by their group's number and for `DISTINCT` by their values.
    waiting: Option<Spill<'a>>,
    /// The same, once all have come.
    sorted: Option<Spilled<'a>>,
    /// Their width.
    width: usize,
}

impl Drop for Accumulator<'_, '_> {
    fn drop(&mut self) {
        self.cx.release(self.seen.rows().cells());
    }
}

#[cold]
fn too_many() -> Error {
    Error::Limit("a count is past the limit of 2^63".into())
}

impl<'s, 'a> Accumulator<'s, 'a> {
    pub fn new(cx: &'a Context<'a>, folding: &'s Folding<'a>) -> Accumulator<'s, 'a> {
        let state = match folding.fold {
            Fold::Count => State::Count(Vec::new()),
            Fold::Sum | Fold::Avg => State::Sum(Vec::new(), Memo::new(cx)),
            Fold::Min | Fold::Max => State::Extreme(Vec::new(), Memo::new(cx)),
            Fold::Sample => State::Sample(Vec::new()),
            Fold::Concat(_) => State::Concat(Vec::new(), Memo::new(cx)),
        };
        Accumulator {
            cx,
            folding,
            state,
            seen: RowSet::new(1 + folding.columns.len()),
            heap_bytes: 0,
            held: cx.session.budget.hold(),
            waiting: None,
            sorted: None,
            width: 0,
        }
    }

    pub fn grow(&mut self, groups: usize) {
        match &mut self.state {
            State::Count(counts) => counts.resize(groups, 0),
            State::Sum(sums, _) => sums.resize(groups, (Some(Number::Integer(0.into())), 0)),
            State::Extreme(best, _) => best.resize(groups, None),
            State::Sample(ids) => ids.resize(groups, UNBOUND),
            State::Concat(texts, _) => texts.resize(groups, Some(String::new())),
        }
    }

    pub fn bytes(&self) -> usize {
        fn of<T>(column: &Vec<T>) -> usize {
            column.capacity() * size_of::<T>()
        }
        let column = match &self.state {
            State::Count(ids) | State::Sample(ids) => of(ids),
            State::Sum(sums, _) => of(sums),
            State::Extreme(best, _) => of(best),
            State::Concat(texts, _) => of(texts),
        };
        column + self.heap_bytes + self.seen.bytes()
    }

    /// Takes rows, each with the number of its group. `is_short` says that memory is.
    pub fn add(
        &mut self,
        rows: &IdTable,
        groups: &[u32],
        weights: &[usize],
        is_short: bool,
    ) -> Result<()> {
        let (cx, Folding { fold, columns, distinct, .. }) = (self.cx, self.folding);
        let pairs = rows.rows().zip(groups).map(|(row, &group)| (group as usize, row));
        if is_short && self.waiting.is_none() && (*distinct || matches!(fold, Fold::Concat(_))) {
            (self.waiting, self.width) = (Some(Spill::new(cx)?), rows.width());
        }
        if let Some(waiting) = &mut self.waiting {
            for (group, row) in pairs {
                let values = columns.iter().filter(|_| *distinct).map(|&column| row[column]);
                if !distinct
                    || self.seen.find([group as Id].into_iter().chain(values.clone())).is_none()
                {
                    let key = |key: &mut Vec<u8>| {
                        key.extend((group as u32).to_be_bytes());
                        write_cells(cx, values, key);
                    };
                    waiting.push(key, row)?;
                }
            }
            return self.held.set(self.bytes());
        }
        if !distinct {
            return self.fold(pairs, weights);
        }
        let mut new = Vec::new();
        for (group, row) in pairs {
            let inserted = match columns[..] {
                [only] => self.seen.insert([group as Id, row[only]].into_iter()),
                _ => self
                    .seen
                    .insert([group as Id].into_iter().chain(columns.iter().map(|&c| row[c]))),
            };
            if let (number, true) = inserted {
                cx.keep(self.seen.rows().row(number as usize));
                new.push((group, row));
            }
        }
        self.fold(new.iter().copied(), &[])
    }

    fn fold<'r>(
        &mut self,
        rows: impl Iterator<Item = (usize, &'r [Id])> + Clone,
        weights: &[usize],
    ) -> Result<()> {
        let (cx, Folding { fold, columns, whole_rows, .. }) = (self.cx, self.folding);
        let ids = rows.clone().map(|(_, row)| row[columns[0]]);
        match &mut self.state {
            State::Count(counts) => {
                for (group, row) in
                    rows.filter(|(_, row)| *whole_rows || row[columns[0]] != UNBOUND)
                {
                    let weight = weights
                        .iter()
                        .fold(1, |weight, &column| row[column].saturating_mul(weight));
                    counts[group] = counts[group].saturating_add(weight);
                }
            }
            State::Sum(sums, memo) => {
                let places = memo.load(ids, Memo::item)?;
                for ((group, _), place) in rows.zip(places) {
                    let (sum, count) = &mut sums[group];
                    let Some(before) = sum.take() else { continue };
                    let value = memo.items()[place as usize].as_ref().ok_or(Fail::Type);
                    *sum = absorb(
                        value.and_then(|value| before.calculate(Operator::Add, value.number()?)),
                    )?;
                    *count += 1;
                    self.heap_bytes += sum.as_ref().map_or(0, Number::heap_bytes);
                    self.heap_bytes -= before.heap_bytes();
                }
            }
            State::Extreme(best, memo) => {
                let places = memo.sort_keys(ids.clone())?;
                for (((group, _), id), place) in rows.zip(ids).zip(places) {
                    let key = &memo.items()[place as usize];
                    let beats = |(_, best): &(Id, Box<[u8]>)| {
                        if **fold == Fold::Min { key < best } else { key > best }
                    };
                    if best[group].as_ref().is_none_or(beats) {
                        cx.keep(&[id]);
                        self.heap_bytes += key.len() + BLOCK;
                        if let Some((beaten, key)) = best[group].replace((id, key.clone())) {
                            cx.release(&[beaten]);
                            self.heap_bytes -= key.len() + BLOCK;
                        }
                    }
                }
            }
            State::Sample(samples) => {
                for ((group, _), id) in rows.zip(ids) {
                    if samples[group] == UNBOUND {
                        cx.keep(&[id]);
                        samples[group] = id;
                    }
                }
            }
            State::Concat(texts, memo) => {
                let as_string =
                    |value: TermValue| Some(TermValue::String(value.text().ok()?, None));
                let places = memo.load(ids, |value| Memo::item(value.and_then(as_string)))?;
                let mut growth = cx.session.budget.hold();
                for ((group, _), place) in rows.zip(places) {
                    match (&mut texts[group], &memo.items()[place as usize], fold) {
                        (Some(text), Some(TermValue::String(part, _)), Fold::Concat(separator)) => {
                            let before = text.capacity();
                            text.extend([separator, &**part]);
                            let grown =
                                text.capacity() - before + if before == 0 { BLOCK } else { 0 };
                            self.heap_bytes += grown;
                            growth.add(grown)?;
                        }
                        (text, ..) => *text = None,
                    }
                }
            }
        }
        self.held.set(self.bytes())
    }

    /// Folds the rows that wait for some groups, and returns where the completed groups end. That is
    /// sooner if their texts are long.
    pub fn complete(&mut self, groups: Range<usize>) -> Result<usize> {
        if let Some(waiting) = self.waiting.take() {
            self.sorted = Some(waiting.finish()?);
        }
        if !matches!(self.state, State::Concat(..)) {
            return self.fold_waiting(groups.end).map(|()| groups.end);
        }
        let mut bytes = 0;
        for group in groups.clone() {
            self.fold_waiting(group + 1)?;
            if let State::Concat(texts, _) = &self.state {
                bytes += texts[group].as_ref().map_or(0, String::len);
            }
            if bytes > self.cx.session.budget.cache_bytes() {
                return Ok(group + 1);
            }
        }
        Ok(groups.end)
    }

    /// Folds the rows that wait for the groups below `end`.
    fn fold_waiting(&mut self, end: usize) -> Result<()> {
        let group_of =
            |key: &[u8]| key.first_chunk().map(|bytes| u32::from_be_bytes(*bytes) as usize);
        let mut key = Vec::new();
        while let Some(sorted) = &mut self.sorted {
            let (mut rows, mut groups) = (IdTable::with_capacity(self.width, 0), Vec::new());
            while rows.len() < self.cx.batch_rows(self.width)
                && let Some(next) = sorted.peek()?
                && let Some(group) = group_of(next.key).filter(|&group| group < end)
            {
                next.key.clone_into(&mut key);
                groups.push(group);
                sorted.take(&mut rows)?;
                if self.folding.distinct {
                    sorted.skip_all(&key)?;
                }
            }
            if rows.is_empty() {
                break;
            }
            self.fold(groups.iter().copied().zip(rows.rows()), &[])?;
            self.cx.release(rows.cells());
        }
        Ok(())
    }

    /// The results of some groups. The caller must release them.
    pub fn finish(&mut self, groups: Range<usize>) -> Result<Vec<Id>> {
        let mut held = self.cx.session.budget.hold();
        let values: Vec<Option<TermValue>> = match (&mut self.state, self.folding.fold) {
            (State::Sample(ids), _) => return Ok(ids[groups].to_vec()),
            (State::Extreme(best, _), _) => {
                return Ok(best[groups]
                    .iter()
                    .map(|best| best.as_ref().map_or(UNBOUND, |b| b.0))
                    .collect());
            }
            (State::Count(counts), _) => {
                let id = |&count: &u64| {
                    let count = i64::try_from(count).map_err(|_| too_many())?;
                    let listed =
                        || Ok(self.cx.intern(&[Some(&TermValue::integer(count))], false)?[0]);
                    computed::inline(count).map_or_else(listed, Ok)
                };
                return counts[groups].iter().map(id).collect();
            }
            (State::Sum(sums, _), fold) => {
                let result = |(sum, count): &(Option<Number>, i64)| -> Eval<TermValue> {
                    let sum = sum.as_ref().ok_or(Fail::Type)?;
                    Ok(TermValue::Number(match (fold, *count) {
                        (Fold::Avg, count @ 1..) => {
                            sum.calculate(Operator::Divide, &Number::Integer(count.into()))?
                        }
                        _ => sum.clone(),
                    }))
                };
                sums[groups].iter().map(|sum| absorb(result(sum))).collect::<Result<_>>()?
            }
            (State::Concat(texts, _), fold) => {
                let skipped = if let Fold::Concat(separator) = fold { separator.len() } else { 0 };
                // A text is copied twice on its way to an id.
                held.set(
                    2 * texts[groups.clone()].iter().flatten().map(String::len).sum::<usize>(),
                )?;
                let value =
                    |text: String| TermValue::string(text.get(skipped..).unwrap_or_default());
                let taken: Vec<_> = texts[groups].iter_mut().map(Option::take).collect();
                self.heap_bytes -= taken.iter().flatten().map(String::capacity).sum::<usize>();
                taken.into_iter().map(|text| text.map(value)).collect()
            }
        };
        self.held.set(self.bytes())?;
        self.cx.intern(&Vec::from_iter(values.iter().map(Option::as_ref)), false)
    }
}
