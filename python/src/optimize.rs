//! Laying a store out for queries that Python hands over one at a time.

use std::cell::RefCell;
use std::ops::ControlFlow;
use std::time::Instant;

use colocate::Optimization;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyIterator;

use crate::error::OrRaise;
use crate::interrupt::POLL;
use crate::keys::Keys;
use crate::table::Table;

/// Each query is a list of pairs: a place in `tables`, and keys of that table. `progress` hears now
/// and then what share of the placing is done. An exception ends the work, and keeps the moves so far.
///
/// Returns what was done, as JSON.
pub fn optimize(
    py: Python<'_>,
    store: &colocate::Store,
    tables: &[Bound<'_, Table>],
    queries: &Py<PyIterator>,
    progress: &Py<PyAny>,
) -> PyResult<String> {
    let tables: Vec<_> = tables.iter().map(|it| it.get().0.get()).collect::<PyResult<_>>()?;
    let report = py.detach(|| {
        let (raised, mut last_poll) = (RefCell::new(None), Instant::now());
        let note = |error| drop(raised.replace(Some(error)));
        let next =
            || Python::attach(|py| next_query(queries.bind(py), &tables)).map_err(note).ok()?;
        let report = store.optimize_in(std::iter::from_fn(next), |report: &Optimization| {
            if last_poll.elapsed() >= POLL && raised.borrow().is_none() {
                last_poll = Instant::now();
                let tell = |py: Python<'_>| {
                    py.check_signals()?;
                    progress.call1(py, (report.placed,)).map(drop)
                };
                Python::attach(tell).unwrap_or_else(note);
            }
            if raised.borrow().is_some() {
                ControlFlow::Break(())
            } else {
                ControlFlow::Continue(())
            }
        });
        raised.into_inner().map_or_else(|| report.or_raise(), Err)
    })?;
    serde_json::to_string(&report).map_err(|error| PyValueError::new_err(error.to_string()))
}

type Query<'t> = Vec<(&'t colocate::Table, Vec<u8>)>;

fn next_query<'t>(
    queries: &Bound<'_, PyIterator>,
    tables: &[&'t colocate::Table],
) -> PyResult<Option<Query<'t>>> {
    let Some(parts) = queries.clone().next().transpose()? else { return Ok(None) };
    let mut query = Vec::new();
    for (place, keys) in parts.extract::<Vec<(usize, Keys<'_>)>>()? {
        let table = *tables.get(place).ok_or_else(|| PyValueError::new_err("no such table"))?;
        query.extend(keys.all()?.iter().map(|key| (table, key.to_vec())));
    }
    Ok(Some(query))
}
