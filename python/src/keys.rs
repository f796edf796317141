//! Many keys, as the package hands them over.

use std::ops::Range;

use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyList};

use crate::bytes::Bytes;

/// The key of an integer id is the id as a big-endian `u64`.
const ID_BYTES: usize = 8;

pub enum Keys<'py> {
    /// The keys of integer ids, end to end, so that none is an object of its own.
    Packed(Bound<'py, PyBytes>),
    Listed(Bound<'py, PyList>),
}

/// Some of the keys, in a form that needs no GIL.
pub enum Part<'a> {
    Packed(&'a [[u8; ID_BYTES]]),
    Listed(Vec<Bytes>),
}

impl<'py> FromPyObject<'_, 'py> for Keys<'py> {
    type Error = PyErr;

    fn extract(object: Borrowed<'_, 'py, PyAny>) -> PyResult<Self> {
        Ok(match object.cast::<PyBytes>() {
            Ok(bytes) => Self::Packed(bytes.to_owned()),
            Err(_) => Self::Listed(object.cast::<PyList>()?.to_owned()),
        })
    }
}

impl Keys<'_> {
    pub fn len(&self) -> usize {
        match self {
            Self::Packed(bytes) => bytes.as_bytes().len() / ID_BYTES,
            Self::Listed(list) => list.len(),
        }
    }

    pub fn part(&self, range: Range<usize>) -> PyResult<Part<'_>> {
        Ok(match self {
            Self::Packed(bytes) => Part::Packed(&bytes.as_bytes().as_chunks().0[range]),
            Self::Listed(list) => {
                Part::Listed(range.map(|at| list.get_item(at)?.extract()).collect::<PyResult<_>>()?)
            }
        })
    }

    pub fn all(&self) -> PyResult<Part<'_>> {
        self.part(0..self.len())
    }
}

impl Part<'_> {
    pub fn iter(&self) -> impl Iterator<Item = &[u8]> {
        let (packed, listed) = match self {
            Self::Packed(ids) => (*ids, &[][..]),
            Self::Listed(keys) => (&[][..], &keys[..]),
        };
        packed.iter().map(|id| &id[..]).chain(listed.iter().map(Bytes::as_ref))
    }
}
