//! Writes that take effect together: a batch, or one try of a transaction.

use std::sync::{Mutex, PoisonError};

use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::bytes::Bytes;
use crate::error::{ExpiredError, OrRaise};
use crate::keys::Keys;
use crate::options;
use crate::owned::Owned;
use crate::scan::Span;
use crate::table::{Found, Table, to_python};

enum Pending {
    Batch(Box<colocate::Batch>),
    Transaction(Box<colocate::Transaction>),
}

/// Makes the same call on either kind.
macro_rules! either {
    ($pending:expr, $it:ident => $call:expr) => {
        match $pending {
            Pending::Batch($it) => $call,
            Pending::Transaction($it) => $call,
        }
    };
}

/// Empty once it has been committed or discarded.
#[pyclass(frozen, module = "colocatedb._native")]
pub struct Writes(Owned<Mutex<Option<Pending>>>);

impl Writes {
    fn new(pending: Pending) -> Self {
        Self(Owned::new(Mutex::new(Some(pending))))
    }

    pub fn batch(table: &colocate::Table) -> Self {
        Self::new(Pending::Batch(table.batch().into()))
    }

    /// Calls `work` with a transaction until one commits, and gives its result.
    pub fn transaction(
        py: Python<'_>,
        table: &colocate::Table,
        work: &Py<PyAny>,
    ) -> PyResult<Py<PyAny>> {
        let attempt = |transaction: &mut colocate::Transaction| {
            // Python may keep what it is given, so it has to own the transaction for the call.
            let lent = Box::new(std::mem::replace(transaction, table.begin()));
            let outcome = Python::attach(|py| {
                let writes = Bound::new(py, Self::new(Pending::Transaction(lent)))?;
                let outcome = work.call1(py, (&writes,));
                let returned = writes.get().take(py);
                Ok::<_, PyErr>((outcome?, returned?))
            });
            match outcome {
                Ok((result, returned)) => {
                    if let Pending::Transaction(returned) = returned {
                        *transaction = *returned;
                    }
                    Ok(Ok(result))
                }
                Err(error) if Python::attach(|py| error.is_instance_of::<ExpiredError>(py)) => {
                    Err(colocate::Error::Expired)
                }
                // What is committed then is the empty stand-in.
                Err(error) => Ok(Err(error)),
            }
        };
        py.detach(|| table.transaction(attempt)).or_raise()?
    }

    /// The lock is taken without the GIL, so that a thread that waits for it holds up no other.
    fn locked<T: Send>(
        &self,
        py: Python<'_>,
        call: impl FnOnce(&mut Option<Pending>) -> Option<T> + Send,
    ) -> PyResult<T> {
        let pending = self.0.get()?;
        py.detach(|| call(&mut pending.lock().unwrap_or_else(PoisonError::into_inner)))
            .ok_or_else(|| PyValueError::new_err("it has already been committed or discarded"))
    }

    fn take(&self, py: Python<'_>) -> PyResult<Pending> {
        self.locked(py, Option::take)
    }

    fn with<T: Send>(
        &self,
        py: Python<'_>,
        table: &Table,
        call: impl FnOnce(&mut Pending, &colocate::Table) -> colocate::Result<T> + Send,
    ) -> PyResult<T> {
        let table = table.0.get()?;
        self.locked(py, |pending| Some(call(pending.as_mut()?, table)))?.or_raise()
    }
}

#[pymethods]
impl Writes {
    fn get_many<'py>(
        &self,
        py: Python<'py>,
        table: &Table,
        keys: Keys<'py>,
    ) -> PyResult<Vec<Found<'py>>> {
        let keys = keys.all()?;
        let rows =
            self.with(py, table, |it, table| either!(it, it => it.get_many_in(table, keys.iter())));
        Ok(to_python(py, &rows?).collect())
    }

    fn put_many(
        &self,
        py: Python<'_>,
        table: &Table,
        items: Vec<(Bytes, Bytes)>,
        ttl: Option<f64>,
    ) -> PyResult<()> {
        let ttl = options::ttl(ttl)?;
        self.with(py, table, |pending, table| {
            let put = |(key, value): &(_, _)| match ttl {
                Some(ttl) => either!(pending, it => it.put_with_ttl_in(table, key, value, ttl)),
                None => either!(pending, it => it.put_in(table, key, value)),
            };
            items.iter().try_for_each(put)
        })
    }

    /// Gives each key an equal share of `rows`.
    fn put_rows(&self, py: Python<'_>, table: &Table, keys: Keys<'_>, rows: &[u8]) -> PyResult<()> {
        let row_bytes = rows.len().checked_div(keys.len()).unwrap_or(0).max(1);
        let keys = keys.all()?;
        self.with(py, table, |pending, table| {
            let mut items = keys.iter().zip(rows.chunks(row_bytes));
            items.try_for_each(|(key, row)| either!(pending, it => it.put_in(table, key, row)))
        })
    }

    fn delete_many(&self, py: Python<'_>, table: &Table, keys: Keys<'_>) -> PyResult<()> {
        let keys = keys.all()?;
        self.with(py, table, |pending, table| {
            keys.iter().try_for_each(|key| either!(pending, it => it.delete_in(table, key)))
        })
    }

    /// The first `most` items of a span, in a transaction.
    fn range(
        &self,
        py: Python<'_>,
        table: &Table,
        span: Span,
        most: usize,
    ) -> PyResult<Vec<(Vec<u8>, Vec<u8>)>> {
        self.with(py, table, |pending, table| {
            let Pending::Transaction(transaction) = pending else {
                return Err(colocate::Error::Invalid("a batch cannot scan".into()));
            };
            let items = span.directed(transaction.range_in::<&[u8], _>(table, span.bounds()));
            let copy =
                |(key, value): (colocate::Value, colocate::Value)| (key.to_vec(), value.to_vec());
            items.take(most).map(|item| item.map(copy)).collect()
        })
    }

    fn commit(&self, py: Python<'_>) -> PyResult<()> {
        let Pending::Batch(batch) = self.take(py)? else {
            return Err(PyValueError::new_err("a transaction commits when its function returns"));
        };
        py.detach(|| batch.commit()).or_raise()
    }

    fn discard(&self, py: Python<'_>) -> PyResult<()> {
        self.locked(py, |pending| {
            *pending = None;
            Some(())
        })
    }
}
