//! Whether the store may be written, and which failures end that.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering};

use super::setback::UpkeepSetback;
use crate::error::{Error, Result};
use crate::storage::backend::{self, Medium};
use crate::storage::platform::Process;

pub(crate) struct Health {
    medium: Medium,
    read_only: bool,
    opener: Process,
    closed: AtomicBool,
    failure: OnceLock<Error>,
    pub setback: UpkeepSetback,
}

/// See [`Health::latch_on_panic`].
pub(crate) struct PanicLatch<'a>(Option<&'a Health>);

impl Drop for PanicLatch<'_> {
    #[inline]
    fn drop(&mut self) {
        if let Some(health) = self.0.filter(|_| std::thread::panicking()) {
            let _ =
                health.latch::<()>(Err(Error::Failed("a panic left a change half made".into())));
        }
    }
}

impl Health {
    pub fn new(medium: Medium, read_only: bool) -> Self {
        let (closed, failure, setback) = Default::default();
        Self { medium, read_only, opener: Process::current(), closed, failure, setback }
    }

    /// Whether this is a forked child's copy of a handle on files or objects. It must take no
    /// lock, since the thread that held one is not in this process.
    #[inline]
    pub fn is_inherited(&self) -> bool {
        self.medium != Medium::Memory && !self.opener.is_current()
    }

    #[inline]
    pub fn usable(&self) -> Result<()> {
        let forked =
            || Error::Failed("this handle belongs to the process that forked this one".into());
        if self.is_inherited() { Err(forked()) } else { Ok(()) }
    }

    #[inline]
    pub fn writable(&self) -> Result<()> {
        self.usable()?;
        match self.failure.get() {
            _ if self.read_only => Err(Error::ReadOnly),
            _ if self.is_closed() => Err(Error::Closed),
            Some(fenced @ Error::Locked(_)) => Err(fenced.clone()),
            Some(first) => Err(Error::Failed(format!("an earlier write failed ({first})"))),
            None => Ok(()),
        }
    }

    pub fn failure(&self) -> Option<&Error> {
        self.failure.get()
    }

    #[inline]
    pub fn is_closed(&self) -> bool {
        self.closed.load(Ordering::SeqCst)
    }

    pub fn close(&self) {
        self.closed.store(true, Ordering::SeqCst);
    }

    /// For a step that must not fail: after a failure no write may follow.
    #[inline]
    pub fn latch<T>(&self, outcome: Result<T>) -> Result<T> {
        outcome.inspect_err(|error| {
            if self.failure.set(error.clone()).is_ok() {
                tracing::error!(%error, "a write failed; the store takes no more until it is reopened");
            }
        })
    }

    /// A panic while the result lives latches, since what the thread was changing may be half changed. A store
    /// that is closed because of an earlier panic elsewhere is whole.
    #[inline]
    pub fn latch_on_panic(&self) -> PanicLatch<'_> {
        PanicLatch((!std::thread::panicking()).then_some(self))
    }

    /// For a write that can be tried again. It latches unless the error is one that passes, such as
    /// a full disk or a bucket that is out of reach.
    #[inline]
    pub fn attempt<T>(&self, outcome: Result<T>) -> Result<T> {
        match &outcome {
            Err(Error::Io { cause, .. }) if backend::is_passing(cause) => outcome,
            _ => self.latch(outcome),
        }
    }
}
