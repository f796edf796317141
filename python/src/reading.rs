//! One query, read in parts so that it can be stopped and pins few pages at a time.

use colocate::{Query, Rows};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyBytes;

use crate::error::OrRaise;
use crate::keys::Keys;
use crate::output::{Output, new_rows};
use crate::table::Table;

/// A part has at most this many keys, which hold the GIL for about a millisecond.
const KEYS_AT_ONCE: usize = 1 << 15;
/// A part of an array has at most this many bytes of rows, whose pages stay pinned until it is copied.
const ROW_BYTES_AT_ONCE: usize = 16 << 20;

pub struct Reading<'py> {
    py: Python<'py>,
    /// Keeps several parts on one snapshot. A lone part needs none, and then never expires.
    query: Option<Query>,
    /// Called between parts, and raises to stop the query.
    check: Option<Bound<'py, PyAny>>,
    is_one_table: bool,
}

impl<'py> Reading<'py> {
    pub fn new(py: Python<'py>, tables: usize, check: Option<Bound<'py, PyAny>>) -> Self {
        Self { py, query: None, check, is_one_table: tables == 1 }
    }

    /// Gives `take` the values of `keys` in order, a part at a time and without the GIL.
    pub fn read(
        &mut self,
        table: &Table,
        keys: &Keys<'py>,
        row_bytes: usize,
        mut take: impl FnMut(Rows) -> PyResult<()> + Send,
    ) -> PyResult<()> {
        let (py, table, count) = (self.py, table.0.get()?, keys.len());
        let step = (ROW_BYTES_AT_ONCE / row_bytes.max(1)).clamp(1, KEYS_AT_ONCE);
        if self.is_one_table && count <= step {
            let part = keys.all()?;
            return py.detach(|| take(table.get_many(part.iter()).or_raise()?));
        }
        let query = self.query.get_or_insert_with(|| py.detach(|| table.query()));
        for start in (0..count).step_by(step) {
            let part = keys.part(start..count.min(start + step))?;
            py.detach(|| take(query.get_many_in(table, part.iter()).or_raise()?))?;
            py.check_signals()?;
            self.check.as_ref().map(PyAnyMethods::call0).transpose()?;
        }
        Ok(())
    }
}

impl Drop for Reading<'_> {
    /// Ending a query hands its sample to the tuner and may write a trace.
    fn drop(&mut self) {
        if let Some(query) = self.query.take() {
            self.py.detach(|| drop(query));
        }
    }
}

/// Reads rows from arrays of one store as one query. Each read is a table, keys and a row's bytes.
///
/// For each it gives the rows end to end, with zeros for a missing one, and a byte for each key that
/// says whether it was found.
#[pyfunction]
pub fn gather<'py>(
    py: Python<'py>,
    reads: Vec<(Bound<'py, Table>, Keys<'py>, usize)>,
    check: Option<Bound<'py, PyAny>>,
) -> PyResult<Vec<(Bound<'py, PyAny>, Bound<'py, PyBytes>)>> {
    let mut reading = Reading::new(py, reads.len(), check);
    let gather_one = |(table, keys, row_bytes): (Bound<'py, Table>, Keys<'py>, usize)| {
        let mut found = Vec::with_capacity(keys.len());
        let matrix = new_rows(py, keys.len(), row_bytes, |output| {
            let copy = |rows| copy_rows(&rows, row_bytes, output, &mut found);
            reading.read(table.get(), &keys, row_bytes, copy)
        })?;
        Ok((matrix, PyBytes::new(py, &found)))
    };
    reads.into_iter().map(gather_one).collect()
}

fn copy_rows(
    rows: &Rows,
    row_bytes: usize,
    output: &mut Output<'_>,
    found: &mut Vec<u8>,
) -> PyResult<()> {
    for row in rows.iter() {
        match row {
            Some(row) if row.len() == row_bytes => output.push(row),
            Some(row) => {
                let (place, len) = (found.len(), row.len());
                return Err(PyValueError::new_err(format!(
                    "the row of the id at position {place} has {len} bytes, not {row_bytes}"
                )));
            }
            None => output.push_zeros(row_bytes),
        }
        found.push(u8::from(row.is_some()));
    }
    Ok(())
}
