//! Letting Ctrl-C end a long call.
//!
//! Python runs a signal's handler only when its main thread asks. So the work goes to another
//! thread, and the caller asks while it waits.

use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use colocate::rdf::Cancel;
use pyo3::prelude::*;

use crate::error::Error;

/// Short enough that Ctrl-C feels immediate.
pub const POLL: Duration = Duration::from_millis(50);
/// What a main thread has on Linux.
pub const STACK_BYTES: usize = 8 << 20;

/// For work that cannot be stopped, and changes no record. After Ctrl-C it goes on unwatched.
pub fn abandonable<T: Send + 'static>(
    py: Python<'_>,
    work: impl FnOnce() -> T + Send + 'static,
) -> PyResult<T> {
    wait_for(py, work, drop)
}

/// For work that watches `cancel`. After Ctrl-C it has stopped before the exception is raised.
pub fn cancellable<T: Send + 'static>(
    py: Python<'_>,
    cancel: &Cancel,
    work: impl FnOnce() -> T + Send + 'static,
) -> PyResult<T> {
    wait_for(py, work, |worker| {
        cancel.cancel();
        let _ = worker.join();
    })
}

fn wait_for<T: Send + 'static>(
    py: Python<'_>,
    work: impl FnOnce() -> T + Send + 'static,
    give_up: impl FnOnce(JoinHandle<()>) + Send,
) -> PyResult<T> {
    let (sender, outcome) = mpsc::sync_channel(1);
    let worker = thread::Builder::new().name("colocate-call".into()).stack_size(STACK_BYTES);
    let worker = worker.spawn(move || drop(sender.send(work())))?;
    py.detach(move || {
        loop {
            match outcome.recv_timeout(POLL) {
                Ok(done) => return Ok(done),
                Err(RecvTimeoutError::Disconnected) => {
                    return Err(Error::new_err("the call panicked, which is a bug in colocate"));
                }
                Err(RecvTimeoutError::Timeout) => {}
            }
            if let Some(Err(signal)) = Python::try_attach(|py| py.check_signals()) {
                give_up(worker);
                return Err(signal);
            }
        }
    })
}
