//! A right that one of the processes which share a store has at a time.

use std::sync::{Mutex, PoisonError};
use std::time::Instant;

use pyo3::prelude::*;

use crate::error::OrRaise;
use crate::interrupt::POLL;
use crate::owned::Owned;
use crate::store::Store;

#[pyclass(frozen, module = "colocatedb._native")]
pub struct Turn(Owned<Mutex<Option<colocate::Turn>>>);

#[pymethods]
impl Turn {
    /// Waits for the turn with this name. Ctrl-C ends the wait.
    #[new]
    fn new(py: Python<'_>, store: &Store, name: &str) -> PyResult<Self> {
        let (store, mut signals, mut asked_at) = (store.0.get()?, Ok(()), Instant::now());
        let keep_waiting = || {
            if asked_at.elapsed() >= POLL {
                asked_at = Instant::now();
                signals = Python::try_attach(|py| py.check_signals()).unwrap_or(Ok(()));
            }
            signals.is_ok()
        };
        let turn = py.detach(|| store.take_turn(name, keep_waiting)).or_raise()?;
        signals.map(|()| Self(Owned::new(Mutex::new(turn))))
    }

    /// In a forked child it does nothing, since the turn is the parent's.
    fn release(&self) {
        if let Ok(turn) = self.0.get() {
            *turn.lock().unwrap_or_else(PoisonError::into_inner) = None;
        }
    }
}
