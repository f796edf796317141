//! Reads and writes on the keys of one table.

use colocate::Rows;
use pyo3::exceptions::{PyKeyError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::{PyByteArray, PyBytes};

use crate::bytes::Bytes;
use crate::error::OrRaise;
use crate::owned::Owned;
use crate::scan::{Scan, Span};
use crate::writes::Writes;

/// A longer query is read in parts of this many keys, and Ctrl-C is noticed between them.
const KEYS_AT_ONCE: usize = 1 << 15;

/// An array's keys are its ids, as big-endian `i64`s.
pub const ID_BYTES: usize = 8;

pub type Found<'py> = Option<Bound<'py, PyBytes>>;

#[pyclass(frozen, module = "colocatedb._native")]
pub struct Table(pub Owned<colocate::Table>);

impl Table {
    pub fn new(table: colocate::Table) -> Self {
        Self(Owned::new(table))
    }

    /// Reads `keys` as one query. `take` gets each part's rows and the index of its first key,
    /// without the GIL.
    fn read<K: AsRef<[u8]> + Sync>(
        &self,
        py: Python<'_>,
        keys: &[K],
        mut take: impl FnMut(usize, Rows) -> PyResult<()> + Send,
    ) -> PyResult<()> {
        let table = self.0.get()?;
        if keys.len() <= KEYS_AT_ONCE {
            return py.detach(|| take(0, table.get_many(keys).or_raise()?));
        }
        let mut query = table.query();
        for (index, part) in keys.chunks(KEYS_AT_ONCE).enumerate() {
            py.detach(|| take(index * KEYS_AT_ONCE, query.get_many(part).or_raise()?))?;
            py.check_signals()?;
        }
        Ok(())
    }
}

#[pymethods]
impl Table {
    fn get<'py>(&self, py: Python<'py>, key: Bytes) -> PyResult<Found<'py>> {
        let table = self.0.get()?;
        Ok(py.detach(|| table.get(&key)).or_raise()?.map(|value| PyBytes::new(py, &value)))
    }

    fn get_many<'py>(&self, py: Python<'py>, keys: Vec<Bytes>) -> PyResult<Vec<Found<'py>>> {
        let mut values = Vec::with_capacity(keys.len());
        self.read(py, &keys, |_, rows| {
            Python::attach(|py| {
                values.extend(to_python(py, &rows).map(|it| it.map(Bound::unbind)))
            });
            Ok(())
        })?;
        Ok(values.into_iter().map(|value| value.map(|it| it.into_bound(py))).collect())
    }

    /// The values of `ids`, end to end. Each must be `row_bytes` long.
    fn get_rows<'py>(
        &self,
        py: Python<'py>,
        ids: &[u8],
        row_bytes: usize,
    ) -> PyResult<Bound<'py, PyByteArray>> {
        let (ids, _) = ids.as_chunks::<ID_BYTES>();
        let len = ids.len().checked_mul(row_bytes).filter(|&len| isize::try_from(len).is_ok());
        let len = len.ok_or_else(|| PyValueError::new_err("the rows would not fit in memory"))?;
        PyByteArray::new_with(py, len, |matrix| {
            self.read(py, ids, |first, rows| {
                (first..).zip(rows.iter()).try_for_each(|(index, row)| {
                    let into = &mut matrix[index * row_bytes..][..row_bytes];
                    copy_row(i64::from_be_bytes(ids[index]), row, into)
                })
            })
        })
    }

    fn contains(&self, py: Python<'_>, key: Bytes) -> PyResult<bool> {
        let table = self.0.get()?;
        py.detach(|| table.contains_key(&key)).or_raise()
    }

    fn put(&self, py: Python<'_>, key: Bytes, value: Bytes) -> PyResult<()> {
        let table = self.0.get()?;
        py.detach(|| table.put(&key, &value)).or_raise()
    }

    fn delete(&self, py: Python<'_>, key: Bytes) -> PyResult<bool> {
        let table = self.0.get()?;
        py.detach(|| table.delete(&key)).or_raise()
    }

    fn items(&self, py: Python<'_>) -> PyResult<Scan> {
        let table = self.0.get()?;
        Ok(py.detach(|| Scan::of_items(table.iter())))
    }

    fn keys(&self, py: Python<'_>) -> PyResult<Scan> {
        let table = self.0.get()?;
        Ok(py.detach(|| Scan::of_keys(table.keys())))
    }

    fn range(&self, py: Python<'_>, span: Span) -> PyResult<Scan> {
        let table = self.0.get()?;
        Ok(py.detach(|| Scan::of_items(span.directed(table.range::<&[u8], _>(span.bounds())))))
    }

    fn compare_and_swap(
        &self,
        py: Python<'_>,
        key: Bytes,
        expected: Option<Bytes>,
        new: Option<Bytes>,
    ) -> PyResult<bool> {
        let table = self.0.get()?;
        let [expected, new] = [&expected, &new].map(|value| value.as_ref().map(Bytes::as_ref));
        py.detach(|| table.compare_and_swap(&key, expected, new)).or_raise()
    }

    fn batch(&self) -> PyResult<Writes> {
        Ok(Writes::batch(self.0.get()?))
    }

    fn transaction(&self, py: Python<'_>, work: Py<PyAny>) -> PyResult<Py<PyAny>> {
        Writes::transaction(py, self.0.get()?, &work)
    }

    fn __len__(&self) -> PyResult<usize> {
        Ok(self.0.get()?.len() as usize)
    }
}

pub fn to_python<'py>(py: Python<'py>, rows: &Rows) -> impl Iterator<Item = Found<'py>> {
    rows.iter().map(move |row| row.map(|row| PyBytes::new(py, row)))
}

fn copy_row(id: i64, row: Option<&[u8]>, into: &mut [u8]) -> PyResult<()> {
    let row = row.ok_or_else(|| PyKeyError::new_err(id))?;
    if row.len() != into.len() {
        let (found, wanted) = (row.len(), into.len());
        return Err(PyValueError::new_err(format!("row {id} has {found} bytes, not {wanted}")));
    }
    into.copy_from_slice(row);
    Ok(())
}
