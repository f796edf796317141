//! Results that Python takes at its own pace, from a thread that runs the query.

use std::ops::ControlFlow;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::sync::{Mutex, PoisonError};

use colocate::rdf::{self, Cancel};
use pyo3::prelude::*;
use pyo3::types::PyTuple;

use super::query::{Query, for_each_row};
use super::terms::{Makers, Row};
use crate::error::{Error, OrRaise};
use crate::interrupt::{POLL, STACK_BYTES};
use crate::owned::Owned;

/// The query waits while it is this many rows ahead of its reader.
const ROWS_AHEAD: usize = 2048;

enum Message {
    Row(Row),
    End(rdf::Result<()>),
}

/// The query stops when this is dropped.
#[pyclass(frozen, module = "colocatedb._native")]
pub struct Stream {
    source: Owned<Mutex<Source>>,
    cancel: Cancel,
    makers: Makers,
}

struct Source {
    messages: Receiver<Message>,
    /// How the query ended. A failure waits here until the rows before it have been taken.
    end: Option<rdf::Result<()>>,
}

impl Stream {
    pub fn start(database: rdf::Database, query: &Query, makers: Makers) -> PyResult<Stream> {
        let (cancel, (sender, messages)) = (Cancel::new(), mpsc::sync_channel(ROWS_AHEAD));
        let (query, options) = (query.parsed.clone(), query.options.clone().cancel(cancel.clone()));
        let worker =
            std::thread::Builder::new().name("colocate-query".into()).stack_size(STACK_BYTES);
        worker.spawn(move || {
            let ended = for_each_row(&database, &query, &options, |row| {
                match sender.send(Message::Row(row)) {
                    Ok(()) => ControlFlow::Continue(()),
                    Err(_) => ControlFlow::Break(()),
                }
            });
            drop(sender.send(Message::End(ended)));
        })?;
        Ok(Stream {
            source: Owned::new(Mutex::new(Source { messages, end: None })),
            cancel,
            makers,
        })
    }
}

#[pymethods]
impl Stream {
    /// The rows that are ready, after waiting for one. At the end there are none.
    fn take<'py>(&self, py: Python<'py>) -> PyResult<Vec<Bound<'py, PyTuple>>> {
        let source = self.source.get()?;
        loop {
            if let Some(rows) =
                py.detach(|| source.lock().unwrap_or_else(PoisonError::into_inner).take())?
            {
                return self.makers.rows(py, rows);
            }
            py.check_signals()?;
        }
    }
}

impl Source {
    /// `None` if nothing came in time.
    fn take(&mut self) -> PyResult<Option<Vec<Row>>> {
        let mut rows = Vec::new();
        while self.end.is_none() && rows.len() < ROWS_AHEAD {
            let message = match rows.is_empty() {
                true => self.messages.recv_timeout(POLL),
                false => self.messages.try_recv().map_err(|_| RecvTimeoutError::Timeout),
            };
            match message {
                Ok(Message::Row(row)) => rows.push(row),
                Ok(Message::End(outcome)) => self.end = Some(outcome),
                Err(RecvTimeoutError::Timeout) if rows.is_empty() => return Ok(None),
                Err(RecvTimeoutError::Timeout) => break,
                Err(RecvTimeoutError::Disconnected) => {
                    return Err(Error::new_err("the query panicked, which is a bug in colocate"));
                }
            }
        }
        if rows.is_empty() {
            self.end.replace(Ok(())).transpose().or_raise()?;
        }
        Ok(Some(rows))
    }
}

impl Drop for Stream {
    fn drop(&mut self) {
        self.cancel.cancel();
    }
}
