//! From the store's errors to Python's exceptions.

use std::io;

use colocate::rdf;
use pyo3::exceptions::{
    PyFileNotFoundError, PyMemoryError, PyOSError, PyTimeoutError, PyValueError,
};
use pyo3::{PyErr, PyResult, import_exception};

import_exception!(colocatedb.errors, Error);
import_exception!(colocatedb.errors, ClosedError);
import_exception!(colocatedb.errors, ConflictError);
import_exception!(colocatedb.errors, DamagedError);
import_exception!(colocatedb.errors, ExpiredError);
import_exception!(colocatedb.errors, FailedError);
import_exception!(colocatedb.errors, LockedError);
import_exception!(colocatedb.errors, NoTableError);
import_exception!(colocatedb.errors, ParseError);
import_exception!(colocatedb.errors, ReadOnlyError);
import_exception!(colocatedb.errors, UnsupportedError);

pub trait OrRaise<T> {
    fn or_raise(self) -> PyResult<T>;
}

impl<T> OrRaise<T> for colocate::Result<T> {
    fn or_raise(self) -> PyResult<T> {
        self.map_err(of_store)
    }
}

impl<T> OrRaise<T> for rdf::Result<T> {
    fn or_raise(self) -> PyResult<T> {
        self.map_err(of_rdf)
    }
}

fn of_store(error: colocate::Error) -> PyErr {
    use colocate::Error::*;
    let message = error.to_string();
    match error {
        Invalid(_) => PyValueError::new_err(message),
        NotFound(_) => PyFileNotFoundError::new_err(message),
        Locked(_) => LockedError::new_err(message),
        ReadOnly => ReadOnlyError::new_err(message),
        Damaged { .. } => DamagedError::new_err(message),
        Unsupported(_) => UnsupportedError::new_err(message),
        Expired => ExpiredError::new_err(message),
        Io { cause, .. } => of_io(&cause, message),
        Failed(_) => FailedError::new_err(message),
        Conflict => ConflictError::new_err(message),
        NoTable(_) => NoTableError::new_err(message),
        Closed => ClosedError::new_err(message),
        _ => Error::new_err(message),
    }
}

fn of_rdf(error: rdf::Error) -> PyErr {
    use rdf::Error::*;
    let message = error.to_string();
    match error {
        Syntax(_) => ParseError::new_err(message),
        Invalid(_) | Limit(_) | Refused(_) | Evaluation(_) | Unwritable(_) => {
            PyValueError::new_err(message)
        }
        Memory(_) => PyMemoryError::new_err(message),
        Timeout(_) => PyTimeoutError::new_err(message),
        Layout(_) => DamagedError::new_err(message),
        Io(cause) => of_io(&cause, message),
        Store(error) => of_store(error),
        _ => Error::new_err(message),
    }
}

/// The subclass of `OSError` that Python itself would raise. Windows' codes are not `errno`s.
fn of_io(cause: &io::Error, message: String) -> PyErr {
    match cause.raw_os_error().filter(|_| cfg!(unix)) {
        Some(errno) => PyOSError::new_err((errno, message)),
        None => io::Error::new(cause.kind(), message).into(),
    }
}
