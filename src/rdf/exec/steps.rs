//! The steps that need only a few lines each.

use super::row_set::RowSet;
use super::{Batcher, Context, ENOUGH, Evaluator, MORE, Pipeline, Step};
use crate::rdf::Result;
use crate::rdf::bgp::{self, IdTable, Operand, Stage, UNBOUND};
use crate::rdf::layout::list::Header;
use crate::rdf::layout::{Id, PredicateStats, RecordKey, Set, Side};
use crate::rdf::value::{EqualityHashes, Fail, TermValue, absorb};

/// For each column of a result, the column that it is taken from. `None` has no values.
pub type ColumnMap = Vec<Option<usize>>;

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
    graph: Operand,
    predicate: Operand,
    node: Option<(Side, Operand)>,
) -> Step<'a> {
    Box::new(move |rows, out| {
        let mut distinct = RowSet::new(3);
        let key =
            |row| [predicate.of(row), node.map_or(UNBOUND, |node| node.1.of(row)), graph.of(row)];
        let places: Vec<u32> =
            rows.rows().map(|row| distinct.insert(key(row).into_iter()).0).collect();
        let (reader, keys) = (cx.session.reader, distinct.rows().rows());
        let counts = match node {
            Some((side, _)) => {
                let set = |key: &[Id]| Set::Edges { side, predicate: key[0], node: key[1] };
                let heads = reader.get_many(keys.map(|key| set(key).key(key[2])))?;
                heads.iter().map(Header::len_of).collect::<Result<Vec<_>>>()?
            }
            None => {
                let records = reader.get_many(keys.map(|key| RecordKey::stats(key[2], key[0])))?;
                records
                    .iter()
                    .map(|record| Ok(PredicateStats::decode(record)?.triples))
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

/// Keeps just the rows that [`filter`] drops.
pub fn filter_out(mut condition: Evaluator<'_>) -> Step<'_> {
    Box::new(move |mut rows, out| {
        let truths = condition.truths(&rows)?;
        rows.retain(|index, _| !truths[index]);
        out(rows)
    })
}

/// Appends the value of an expression. `shared` is as in [`Context::intern`].
pub fn bind<'a>(cx: &'a Context<'a>, mut expression: Evaluator<'a>, shared: bool) -> Step<'a> {
    Box::new(move |rows, out| {
        let (ids, places) = expression.convert(&rows, |values| cx.intern(values, shared))?;
        let flow = out(rows.extended(places.into_iter().map(|place| ids[place as usize])));
        cx.release(&ids);
        flow
    })
}

/// Appends the three [`EqualityHashes`] of an expression's value, which are no terms. A hash that
/// it lacks is unbound, and a row for which it is an error is dropped.
pub fn equality_hashes(mut expression: Evaluator<'_>) -> Step<'_> {
    // A hash must pass for a stored id.
    let as_id =
        |hash: Option<u64>| hash.map_or(UNBOUND, |hash| (hash ^ hash >> 32) % (1 << 62) + 1);
    let hashes = |value: &Option<&TermValue>| -> Result<Option<EqualityHashes>> {
        absorb(value.map_or(Err(Fail::Type), TermValue::equality_hashes))
    };
    Box::new(move |rows, out| {
        let (hashes, places) =
            expression.convert(&rows, |values| values.iter().map(hashes).collect())?;
        let mut hashed = IdTable::with_capacity(rows.width() + 3, rows.len());
        for (row, place) in rows.rows().zip(places) {
            if let Some(hashes) = hashes[place as usize] {
                hashed.push(row.iter().copied().chain(hashes.map(as_id)));
            }
        }
        out(hashed)
    })
}

/// Appends the product of some columns of numbers. One too large to count with stays so.
pub fn product<'a>(columns: Vec<usize>) -> Step<'a> {
    Box::new(move |rows, out| {
        let product = |row: &[Id]| columns.iter().fold(1, |all, &it| row[it].saturating_mul(all));
        // From 2^63 on, a number would pass for the id of a computed term. The top ids need no care.
        let as_cell = |number: u64| if number >> 63 == 0 { number } else { u64::MAX };
        out(rows.extended(rows.rows().map(product).map(as_cell)))
    })
}

/// Appends the same id to every row.
pub fn append<'a>(id: Id) -> Step<'a> {
    Box::new(move |rows, out| out(rows.extended(std::iter::repeat(id))))
}

/// Keeps the rows whose id in one column is `wanted`.
pub fn keep<'a>(column: usize, wanted: impl Fn(Id) -> bool + 'a) -> Step<'a> {
    Box::new(move |mut rows, out| {
        rows.retain(|_, row| wanted(row[column]));
        out(rows)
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

pub fn project<'a>(layout: ColumnMap) -> Step<'a> {
    Box::new(move |rows, out| out(rows.project(&layout)))
}

/// Gives the rows of `table`, whatever it is given.
pub fn constant<'a>(cx: &'a Context<'a>, table: IdTable, wanted: usize) -> Step<'a> {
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

/// Runs `input`, and gives up to `limit` of its rows after the first `offset`.
pub fn slice(
    input: &mut Pipeline<'_>,
    start: IdTable,
    offset: usize,
    limit: usize,
    out: super::Out<'_>,
) -> Result<super::Flow> {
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
}
