//! A `bytearray` that is written once.
//!
//! PyO3 first fills a new `bytearray` with zeros. That is a second pass over each batch of rows, and
//! it holds the GIL, which for a large read would stall an event loop.

#![allow(unsafe_code)]

use std::mem::MaybeUninit;

use pyo3::exceptions::PyMemoryError;
use pyo3::ffi;
use pyo3::prelude::*;

/// The part of a new `bytearray` that has not been written yet.
pub struct Output<'a>(&'a mut [MaybeUninit<u8>]);

impl<'a> Output<'a> {
    /// Panics if there is no room for `bytes`.
    #[inline]
    pub fn push(&mut self, bytes: &[u8]) {
        self.take(bytes.len()).write_copy_of_slice(bytes);
    }

    pub fn push_zeros(&mut self, count: usize) {
        self.take(count).fill(MaybeUninit::new(0));
    }

    #[inline]
    fn take(&mut self, count: usize) -> &'a mut [MaybeUninit<u8>] {
        let (taken, rest) = std::mem::take(&mut self.0).split_at_mut(count);
        self.0 = rest;
        taken
    }
}

/// A `bytearray` of `count` rows, which `write` fills from the front. What it leaves is zeros.
pub fn new_rows<'py>(
    py: Python<'py>,
    count: usize,
    row_bytes: usize,
    write: impl FnOnce(&mut Output<'_>) -> PyResult<()>,
) -> PyResult<Bound<'py, PyAny>> {
    let len = count.checked_mul(row_bytes).and_then(|len| isize::try_from(len).ok());
    let len = len.ok_or_else(|| PyMemoryError::new_err("the rows would not fit in memory"))?;
    // SAFETY: the GIL is held, and a null source asks for `len` bytes that are not initialised.
    let array = unsafe {
        Bound::from_owned_ptr_or_err(py, ffi::PyByteArray_FromStringAndSize(std::ptr::null(), len))?
    };
    // SAFETY: the buffer has `len` bytes and outlives `output`. Nothing else can reach or resize it
    // until `array` is returned, since the garbage collector does not track a `bytearray`.
    let mut output = Output(unsafe {
        let start = ffi::PyByteArray_AsString(array.as_ptr());
        std::slice::from_raw_parts_mut(start.cast(), len.unsigned_abs())
    });
    write(&mut output)?;
    output.push_zeros(output.0.len());
    Ok(array)
}
