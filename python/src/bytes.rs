//! Keys and values as Python gives them.

use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use pyo3::pybacked::{PyBackedBytes, PyBackedStr};
use pyo3::types::{PyBytes, PyMemoryView, PyString};

/// A `str` as UTF-8, or anything like `bytes`. It stays valid while the GIL is released.
pub enum Bytes {
    Text(PyBackedStr),
    Binary(PyBackedBytes),
}

impl AsRef<[u8]> for Bytes {
    fn as_ref(&self) -> &[u8] {
        match self {
            Self::Text(text) => text.as_bytes(),
            Self::Binary(bytes) => bytes,
        }
    }
}

impl<'py> FromPyObject<'_, 'py> for Bytes {
    type Error = PyErr;

    fn extract(object: Borrowed<'_, 'py, PyAny>) -> PyResult<Self> {
        if object.is_instance_of::<PyString>() {
            Ok(Self::Text(object.extract()?))
        } else if let Ok(bytes) = object.extract() {
            Ok(Self::Binary(bytes))
        } else if object.is_instance_of::<PyMemoryView>() {
            Ok(Self::Binary(object.call_method0("tobytes")?.cast_into::<PyBytes>()?.into()))
        } else {
            let found = object.get_type().name()?;
            Err(PyTypeError::new_err(format!("keys and values are bytes or str, not {found}")))
        }
    }
}
