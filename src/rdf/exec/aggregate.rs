//! `GROUP BY` and the aggregates. Groups are numbered, and each aggregate keeps one column of state.

use super::computed;
use super::memo::Memo;
use super::row_set::RowSet;
use super::{Context, ENOUGH, MORE, Pipeline, Step};
use crate::rdf::algebra::{Fold, Operator};
use crate::rdf::bgp::{Table, UNBOUND};
use crate::rdf::layout::Id;
use crate::rdf::value::{Eval, Fail, Number, Value, absorb};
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

/// Gives the row that it starts from, then the keys, then the aggregates.
pub struct Grouper<'a> {
    pub input: Pipeline<'a>,
    pub keys: Vec<usize>,
    pub aggregates: Vec<Folding<'a>>,
    /// Columns whose product is how many solutions a row stands for. Only counts can heed them.
    pub weights: Vec<usize>,
}

enum State<'a> {
    Count(Vec<u64>),
    /// The sum, unless there was an error, and the count.
    Sum(Vec<(Option<Number>, i64)>, Memo<'a, Option<Value>>),
    /// The least or the greatest term, with its sort key.
    Extreme(Vec<Option<(Id, Box<[u8]>)>>, Memo<'a, Box<[u8]>>),
    Sample(Vec<Id>),
    /// The text, unless there was an error, with a separator before every part.
    Concat(Vec<Option<String>>, Memo<'a, Option<Value>>),
}

struct Accumulator<'s, 'a> {
    cx: &'a Context<'a>,
    folding: &'s Folding<'a>,
    state: State<'a>,
    /// For `DISTINCT`: each group's number with each of its values.
    seen: RowSet,
    heap_bytes: usize,
}

impl<'a> Grouper<'a> {
    pub fn into_step(self) -> Step<'a> {
        let Grouper { mut input, keys, aggregates, weights } = self;
        let cx = input.cx;
        Box::new(move |start, out| {
            let (mut groups, mut held) = (RowSet::new(keys.len()), cx.session.budget.hold());
            if keys.is_empty() {
                groups.insert([].into_iter());
            }
            let mut accumulators: Vec<_> =
                aggregates.iter().map(|folding| Accumulator::new(cx, folding)).collect();
            input.drain(start.clone(), |rows| {
                let known = groups.rows().cells().len();
                let numbers = groups.number(&rows, &keys)?;
                cx.keep(&groups.rows().cells()[known..]);
                for accumulator in &mut accumulators {
                    accumulator.grow(groups.len());
                    accumulator.add(&rows, &numbers, &weights)?;
                }
                held.set(
                    groups.bytes() + accumulators.iter().map(Accumulator::bytes).sum::<usize>(),
                )
            })?;
            accumulators.iter_mut().for_each(|accumulator| accumulator.grow(groups.len()));
            let (mut flow, width) = (MORE?, start.width() + keys.len() + aggregates.len());
            let batch = cx.batch_rows(width);
            for first in (0..groups.len()).step_by(batch) {
                let part = first..groups.len().min(first + batch);
                let results =
                    accumulators.iter_mut().map(|accumulator| accumulator.finish(part.clone()));
                let results = results.collect::<Result<Vec<_>>>()?;
                let mut rows = Table::with_capacity(width, part.len());
                for group in part {
                    let known = start.cells().iter().chain(groups.rows().row(group)).copied();
                    rows.push(known.chain(results.iter().map(|ids| ids[group - first])));
                }
                flow = out(rows)?;
                results.iter().for_each(|ids| cx.release(ids));
                if flow.is_break() {
                    break;
                }
            }
            cx.release(groups.rows().cells());
            accumulators.iter().for_each(|accumulator| cx.release(accumulator.seen.rows().cells()));
            if flow.is_break() { ENOUGH } else { MORE }
        })
    }
}

#[cold]
fn too_many() -> Error {
    Error::Limit("a count is past the limit of 2^63".into())
}

impl<'s, 'a> Accumulator<'s, 'a> {
    fn new(cx: &'a Context<'a>, folding: &'s Folding<'a>) -> Accumulator<'s, 'a> {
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
        }
    }

    fn grow(&mut self, groups: usize) {
        match &mut self.state {
            State::Count(counts) => counts.resize(groups, 0),
            State::Sum(sums, _) => sums.resize(groups, (Some(Number::Integer(0.into())), 0)),
            State::Extreme(best, _) => best.resize(groups, None),
            State::Sample(ids) => ids.resize(groups, UNBOUND),
            State::Concat(texts, _) => texts.resize(groups, Some(String::new())),
        }
    }

    fn bytes(&self) -> usize {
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

    fn add(&mut self, rows: &Table, groups: &[u32], weights: &[usize]) -> Result<()> {
        let (cx, Folding { columns, distinct, .. }) = (self.cx, self.folding);
        let pairs = rows.rows().zip(groups).map(|(row, &group)| (group as usize, row));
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
                let as_string = |value: Value| Some(Value::String(value.text().ok()?, None));
                let places = memo.load(ids, |value| Memo::item(value.and_then(as_string)))?;
                let mut growth = cx.session.budget.hold();
                for ((group, _), place) in rows.zip(places) {
                    match (&mut texts[group], &memo.items()[place as usize], fold) {
                        (Some(text), Some(Value::String(part, _)), Fold::Concat(separator)) => {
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
        Ok(())
    }

    /// The results of some groups. The caller must release them.
    fn finish(&mut self, groups: std::ops::Range<usize>) -> Result<Vec<Id>> {
        let mut held = self.cx.session.budget.hold();
        let values: Vec<Option<Value>> = match (&mut self.state, self.folding.fold) {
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
                    let listed = || Ok(self.cx.intern(&[Some(&Value::integer(count))], false)?[0]);
                    computed::inline(count).map_or_else(listed, Ok)
                };
                return counts[groups].iter().map(id).collect();
            }
            (State::Sum(sums, _), fold) => {
                let result = |(sum, count): &(Option<Number>, i64)| -> Eval<Value> {
                    let sum = sum.as_ref().ok_or(Fail::Type)?;
                    Ok(Value::Number(match (fold, *count) {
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
                let value = |text: String| Value::string(text.get(skipped..).unwrap_or_default());
                texts[groups].iter_mut().map(|text| text.take().map(value)).collect()
            }
        };
        self.cx.intern(&Vec::from_iter(values.iter().map(Option::as_ref)), false)
    }
}
