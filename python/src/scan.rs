//! Iteration, many records to each release of the GIL.

use std::iter::Peekable;
use std::ops::Bound::{self as End, Excluded, Included, Unbounded};
use std::sync::{Mutex, PoisonError};

use colocate::Value;
use pyo3::IntoPyObjectExt;
use pyo3::prelude::*;
use pyo3::types::PyBytes;

use crate::bytes::Bytes;
use crate::error::OrRaise;
use crate::owned::Owned;

/// A chunk ends with the record that takes it past this size.
const CHUNK_BYTES: usize = 1 << 20;

/// A key, and its value unless only keys are wanted.
type Record = (Value, Option<Value>);
type Records = Peekable<Box<dyn Iterator<Item = colocate::Result<Record>> + Send>>;

/// The keys from a start up to a stop, and whether to go backwards.
#[derive(FromPyObject)]
pub struct Span(Option<Bytes>, Option<Bytes>, bool);

impl Span {
    pub fn bounds(&self) -> (End<&[u8]>, End<&[u8]>) {
        let [start, stop] = [&self.0, &self.1].map(|key| key.as_ref().map(Bytes::as_ref));
        (start.map_or(Unbounded, Included), stop.map_or(Unbounded, Excluded))
    }

    pub fn directed<I: DoubleEndedIterator>(
        &self,
        mut items: I,
    ) -> impl Iterator<Item = I::Item> + use<I> {
        let is_reversed = self.2;
        std::iter::from_fn(move || if is_reversed { items.next_back() } else { items.next() })
    }
}

#[pyclass(frozen, module = "colocatedb._native")]
pub struct Scan(Owned<Mutex<Records>>);

impl Scan {
    pub fn of_items(
        items: impl Iterator<Item = colocate::Result<(Value, Value)>> + Send + 'static,
    ) -> Self {
        Self::new(Box::new(items.map(|item| item.map(|(key, value)| (key, Some(value))))))
    }

    pub fn of_keys(keys: impl Iterator<Item = colocate::Result<Value>> + Send + 'static) -> Self {
        Self::new(Box::new(keys.map(|key| key.map(|key| (key, None)))))
    }

    fn new(records: Box<dyn Iterator<Item = colocate::Result<Record>> + Send>) -> Self {
        Self(Owned::new(Mutex::new(records.peekable())))
    }
}

#[pymethods]
impl Scan {
    /// Up to `most` keys or items, and none at the end.
    fn take<'py>(&self, py: Python<'py>, most: usize) -> PyResult<Vec<Bound<'py, PyAny>>> {
        let records = self.0.get()?;
        let take = || chunk(&mut records.lock().unwrap_or_else(PoisonError::into_inner), most);
        let to_python = |(key, value): Record| match value {
            Some(value) => (PyBytes::new(py, &key), PyBytes::new(py, &value)).into_bound_py_any(py),
            None => Ok(PyBytes::new(py, &key).into_any()),
        };
        py.detach(take).or_raise()?.into_iter().map(to_python).collect()
    }
}

/// An error waits until the records before it have been handed over.
fn chunk(records: &mut Records, most: usize) -> colocate::Result<Vec<Record>> {
    let (mut chunk, mut bytes) = (Vec::new(), 0);
    while chunk.len() < most
        && bytes < CHUNK_BYTES
        && let Some(record) = records.next_if(|record| record.is_ok() || chunk.is_empty())
    {
        let (key, value) = record?;
        bytes += key.len() + value.as_deref().map_or(0, <[u8]>::len);
        chunk.push((key, value));
    }
    Ok(chunk)
}
