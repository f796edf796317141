//! Keeping a forked child's hands off its parent's objects.

use pyo3::PyResult;

use crate::error::Error;

/// A value that only the process that made it may use or drop. A child has none of its parent's
/// other threads, so a lock that one of them held at the fork stays held for good.
pub struct Owned<T> {
    /// `None` only while it is being dropped.
    value: Option<T>,
    process: u32,
}

impl<T> Owned<T> {
    pub fn new(value: T) -> Self {
        Self { value: Some(value), process: std::process::id() }
    }

    pub fn get(&self) -> PyResult<&T> {
        self.value.as_ref().filter(|_| self.process == std::process::id()).ok_or_else(|| {
            Error::new_err("this was begun before a fork, and belongs to the parent process")
        })
    }
}

impl<T> Drop for Owned<T> {
    fn drop(&mut self) {
        if self.process != std::process::id() {
            std::mem::forget(self.value.take());
        }
    }
}
