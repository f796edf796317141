//! Dropping repeated rows.

use super::row_set::RowSet;
use super::spill::{Spill, write_cells};
use super::{Context, ENOUGH, Flow, MORE, Out, Pipeline, Step};
use crate::rdf::Result;
use crate::rdf::bgp::IdTable;

/// Keeps the rows whose `columns` are not in `seen`, and adds them there.
fn keep_new(seen: &mut RowSet, rows: &mut IdTable, columns: &[usize]) -> Result<()> {
    let mut next = seen.len() as u32;
    let numbers = seen.number(rows, columns)?;
    rows.retain(|index, _| {
        let is_new = numbers[index] == next;
        next += u32::from(is_new);
        is_new
    });
    Ok(())
}

/// The distinct rows of `input`, in the order in which they first come.
///
/// Each is given at once for as long as memory lasts. The rest are sorted on disk, and follow when
/// the input has ended.
pub fn distinct<'a>(mut input: Pipeline<'a>, width: usize) -> Step<'a> {
    let (cx, columns) = (input.cx, Vec::from_iter(0..width));
    Box::new(move |start, out| {
        let (mut seen, mut held) = (RowSet::new(width), cx.session.budget.hold());
        let mut later: Option<Spill<'_>> = None;
        let flow = input.run(start, &mut |mut rows| {
            if later.is_none() && cx.session.budget.is_short(seen.bytes()) {
                later = Some(Spill::new(cx)?);
            }
            if let Some(later) = &mut later {
                for row in rows.rows().filter(|row| seen.find(row.iter().copied()).is_none()) {
                    later.push(|key| write_cells(cx, row.iter().copied(), key), &[])?;
                }
                return MORE;
            }
            keep_new(&mut seen, &mut rows, &columns)?;
            held.set(seen.bytes())?;
            cx.keep(rows.cells());
            out(rows)
        })?;
        cx.release(seen.rows().cells());
        drop((seen, held));
        match later {
            _ if flow.is_break() => ENOUGH,
            Some(later) => first_of_each(cx, later, width, out),
            None => MORE,
        }
    })
}

/// Gives each key of `rows`, which are cells, once and in the order of their first coming.
fn first_of_each<'a>(
    cx: &'a Context<'a>,
    rows: Spill<'a>,
    width: usize,
    out: Out<'_>,
) -> Result<Flow> {
    let (mut rows, mut firsts) = (rows.finish()?, Spill::new(cx)?);
    while let Some(first) = rows.peek()? {
        let cells = first.key.to_vec();
        firsts.push_written(|key| key.extend(first.number), |row| row.extend(&cells))?;
        rows.skip_all(&cells)?;
    }
    drop(rows);
    firsts.finish()?.emit(width, usize::MAX, out)
}

/// Drops most of the rows of `input` that agree with an earlier one on `columns`. It is for where
/// repeats cost only time, so it forgets what it has seen rather than spill.
pub fn thin<'a>(mut input: Pipeline<'a>, columns: Vec<usize>) -> Step<'a> {
    let budget = input.cx.session.budget;
    Box::new(move |start, out| {
        let (mut seen, mut held) = (RowSet::new(columns.len()), budget.hold());
        input.run(start, &mut |mut rows| {
            if seen.bytes() > budget.cache_bytes() {
                seen = RowSet::new(columns.len());
            }
            keep_new(&mut seen, &mut rows, &columns)?;
            held.set(seen.bytes())?;
            out(rows)
        })
    })
}
