//! The steps that need only a few lines each.

use super::row_set::RowSet;
use super::{Batcher, Context, ENOUGH, Evaluator, MORE, Pipeline, Step};
use crate::rdf::Result;
use crate::rdf::bgp::{self, Operand, Stage, Table, UNBOUND};
use crate::rdf::layout::{Id, Key, Set, Side, Stats};
use crate::rdf::value::{Value, absorb};

/// For each column of a result, the column that it is taken from. `None` has no values.
pub type Layout = Vec<Option<usize>>;

/// One step of a basic graph pattern, whose output has `width` columns.
pub fn matching<'a>(
    cx: &'a Context<'a>,
    graphs: std::rc::Rc<[Id]>,
    step: bgp::Step,
    width: usize,
    wanted: usize,
) -> Step<'a> {
    let most = cx.batch_rows(width);
    let mut stage = Stage::new(cx.session, step, wanted.min(most));
    Box::new(move |rows, out| {
        stage.feed(&graphs, rows)?;
        while let Some(rows) = stage.pull(&graphs, most)? {
            if out(rows)?.is_break() {
                return ENOUGH;
            }
        }
        MORE
    })
}

/// Appends how many triples have the predicate, and the node on its side if one is given.
pub fn weigh<'a>(
    cx: &'a Context<'a>,
    graph: Id,
    predicate: Operand,
    node: Option<(Side, Operand)>,
) -> Step<'a> {
    Box::new(move |rows, out| {
        let mut distinct = RowSet::new(2);
        let key = |row| [predicate.of(row), node.map_or(UNBOUND, |node| node.1.of(row))];
        let places: Vec<u32> =
            rows.rows().map(|row| distinct.insert(key(row).into_iter()).0).collect();
        let (reader, keys) = (cx.session.reader, distinct.rows().rows());
        let counts = match node {
            Some((side, _)) => {
                let sets = keys.map(|key| Set::Edges { side, predicate: key[0], node: key[1] });
                reader.lengths(&[graph], &Vec::from_iter(sets))?
            }
            None => {
                let records = reader.get_many(keys.map(|key| Key::stats(graph, key[0])))?;
                records
                    .iter()
                    .map(|record| Ok(Stats::decode(record)?.triples))
                    .collect::<Result<_>>()?
            }
        };
        out(rows.extended(places.iter().map(|&place| counts[place as usize])))
    })
}

pub fn filter(mut condition: Evaluator<'_>) -> Step<'_> {
    Box::new(move |mut rows, out| {
        let truths = condition.truths(&rows)?;
        rows.retain(|index, _| truths[index]);
        out(rows)
    })
}

/// Appends the value of an expression. `shared` is as in [`Context::intern`].
pub fn bind<'a>(cx: &'a Context<'a>, mut expression: Evaluator<'a>, shared: bool) -> Step<'a> {
    Box::new(move |rows, out| {
        let (ids, places) = expression.ids(&rows, |values| cx.intern(values, shared))?;
        let flow = out(rows.extended(places.into_iter().map(|place| ids[place as usize])));
        cx.release(&ids);
        flow
    })
}

/// Appends a number that rows share if the expression gives them equal values. It is no term.
pub fn equality_hash(mut expression: Evaluator<'_>) -> Step<'_> {
    let hash = |value: &Option<&Value>| {
        let hash = absorb(value.map_or(Ok(0), Value::equality_hash))?.unwrap_or(0);
        // It must pass for a stored id.
        Ok((hash ^ hash >> 32) % (1 << 62) + 1)
    };
    Box::new(move |rows, out| {
        let (hashes, places) = expression.ids(&rows, |values| values.iter().map(hash).collect())?;
        out(rows.extended(places.into_iter().map(|place| hashes[place as usize])))
    })
}

/// Appends a number that no other row of the query gets.
pub fn number<'a>(cx: &'a Context<'a>) -> Step<'a> {
    Box::new(move |rows, out| {
        let first = cx.serials(rows.len());
        out(rows.extended(first..))
    })
}

/// Keeps the rows whose two columns are compatible, and fills `into` where it is unbound.
pub fn unify<'a>(from: usize, into: usize) -> Step<'a> {
    Box::new(move |mut rows, out| {
        let width = rows.width();
        for row in rows.cells_mut().chunks_exact_mut(width).filter(|row| row[into] == UNBOUND) {
            row[into] = row[from];
        }
        rows.retain(|_, row| row[from] == row[into] || row[from] == UNBOUND);
        out(rows)
    })
}

pub fn project<'a>(layout: Layout) -> Step<'a> {
    Box::new(move |rows, out| out(rows.project(&layout)))
}

/// Gives the rows of `table`, whatever it is given.
pub fn constant<'a>(cx: &'a Context<'a>, table: Table, wanted: usize) -> Step<'a> {
    Box::new(move |_, out| emit(cx, table.width(), table.rows(), wanted, out))
}

pub(super) fn emit<'r>(
    cx: &Context<'_>,
    width: usize,
    rows: impl Iterator<Item = &'r [Id]>,
    wanted: usize,
    out: super::Out<'_>,
) -> Result<super::Flow> {
    let mut batcher = Batcher::new(cx, width, wanted);
    for row in rows {
        if batcher.push(row.iter().copied(), out)?.is_break() {
            return ENOUGH;
        }
    }
    batcher.flush(out)
}

/// Every branch is given every row.
pub fn union(mut branches: Vec<Pipeline<'_>>) -> Step<'_> {
    Box::new(move |rows, out| {
        for branch in &mut branches {
            if branch.run(rows.clone(), out)?.is_break() {
                return ENOUGH;
            }
        }
        MORE
    })
}

/// The distinct rows of `input`, each as soon as it is first seen.
pub fn distinct<'a>(mut input: Pipeline<'a>, width: usize) -> Step<'a> {
    let (cx, columns) = (input.cx, Vec::from_iter(0..width));
    Box::new(move |start, out| {
        let (mut seen, mut held) = (RowSet::new(width), cx.session.budget.hold());
        let flow = input.run(start, &mut |mut rows| {
            let mut next = seen.len() as u32;
            let numbers = seen.number(&rows, &columns)?;
            held.set(seen.bytes())?;
            rows.retain(|index, _| {
                let is_new = numbers[index] == next;
                next += u32::from(is_new);
                is_new
            });
            cx.keep(rows.cells());
            out(rows)
        });
        cx.release(seen.rows().cells());
        flow
    })
}

pub fn slice(mut input: Pipeline<'_>, offset: usize, limit: usize) -> Step<'_> {
    Box::new(move |start, out| {
        let (mut skip, mut left, mut flow) = (offset, limit, MORE?);
        if left > 0 {
            let _ = input.run(start, &mut |mut rows| {
                let len = rows.len();
                if skip > 0 || len > left {
                    rows.retain(|index, _| index >= skip && index - skip < left);
                }
                (skip, left) = (skip.saturating_sub(len), left - rows.len());
                flow = out(rows)?;
                if left == 0 { ENOUGH } else { Ok(flow) }
            })?;
        }
        Ok(flow)
    })
}
