//! Reads and writes on the keys of one table.

use std::time::{SystemTime, UNIX_EPOCH};

use colocate::Rows;
use pyo3::prelude::*;
use pyo3::types::PyBytes;

use crate::bytes::Bytes;
use crate::error::OrRaise;
use crate::keys::Keys;
use crate::options;
use crate::owned::Owned;
use crate::reading::Reading;
use crate::scan::{Scan, Span};
use crate::writes::Writes;

pub type Found<'py> = Option<Bound<'py, PyBytes>>;

#[pyclass(frozen, module = "colocatedb._native")]
pub struct Table(pub Owned<colocate::Table>);

impl Table {
    pub fn new(table: colocate::Table) -> Self {
        Self(Owned::new(table))
    }
}

#[pymethods]
impl Table {
    fn get<'py>(&self, py: Python<'py>, key: Bytes) -> PyResult<Found<'py>> {
        let table = self.0.get()?;
        Ok(py.detach(|| table.get(&key)).or_raise()?.map(|value| PyBytes::new(py, &value)))
    }

    /// `check` is called now and then, and raises to stop the read.
    fn get_many<'py>(
        &self,
        py: Python<'py>,
        keys: Keys<'py>,
        check: Option<Bound<'py, PyAny>>,
    ) -> PyResult<Vec<Option<Py<PyBytes>>>> {
        let mut values = Vec::with_capacity(keys.len());
        Reading::new(py, 1, check).read(self, &keys, 0, |rows| {
            Python::attach(|py| {
                values.extend(to_python(py, &rows).map(|it| it.map(Bound::unbind)))
            });
            Ok(())
        })?;
        Ok(values)
    }

    fn prefetch(&self, py: Python<'_>, keys: Keys<'_>) -> PyResult<()> {
        let (table, keys) = (self.0.get()?, keys.all()?);
        py.detach(|| table.prefetch(keys.iter()));
        Ok(())
    }

    /// As `get_many`, for the package's own records. It is no query, so it is neither counted,
    /// traced nor learnt from.
    fn peek<'py>(&self, py: Python<'py>, keys: Keys<'py>) -> PyResult<Vec<Found<'py>>> {
        let (table, keys) = (self.0.get()?, keys.all()?);
        let rows = py.detach(|| match table.batch().get_many(keys.iter()) {
            // Only a query makes a follower catch up.
            Err(colocate::Error::Expired) => table.get_many(keys.iter()),
            outcome => outcome,
        });
        Ok(to_python(py, &rows.or_raise()?).collect())
    }

    fn contains(&self, py: Python<'_>, key: Bytes) -> PyResult<bool> {
        let table = self.0.get()?;
        py.detach(|| table.contains_key(&key)).or_raise()
    }

    fn put(&self, py: Python<'_>, key: Bytes, value: Bytes, ttl: Option<f64>) -> PyResult<()> {
        let (table, ttl) = (self.0.get()?, options::ttl(ttl)?);
        let put = || match ttl {
            Some(ttl) => table.put_with_ttl(&key, &value, ttl),
            None => table.put(&key, &value),
        };
        py.detach(put).or_raise()
    }

    fn set_ttl(&self, py: Python<'_>, ttl: Option<f64>) -> PyResult<()> {
        let (table, ttl) = (self.0.get()?, options::ttl(ttl)?);
        py.detach(|| table.set_ttl(ttl)).or_raise()
    }

    fn ttl(&self) -> PyResult<Option<f64>> {
        Ok(self.0.get()?.ttl().map(|ttl| ttl.as_secs_f64()))
    }

    /// `None` if the key is absent, and otherwise its seconds since 1970 if it has any.
    fn expires_at(&self, py: Python<'_>, key: Bytes) -> PyResult<Option<(Option<f64>,)>> {
        let table = self.0.get()?;
        let seconds = |time: SystemTime| Some(time.duration_since(UNIX_EPOCH).ok()?.as_secs_f64());
        let value = py.detach(|| table.get(&key)).or_raise()?;
        Ok(value.map(|value| (value.expires_at().and_then(seconds),)))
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
