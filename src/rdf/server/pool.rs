//! Standing threads that run requests, with a bounded line in front of them.

use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::mpsc::{Sender, channel};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use actix_web::rt::time::timeout;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::refusal::Refusal;
use crate::locks::Mutex;

const STACK_BYTES: usize = 8 << 20;

/// Work, and the turn to give up once it is done. `None` ends the thread.
type Message = Option<(Box<dyn FnOnce() + Send>, OwnedSemaphorePermit)>;

pub(super) struct Pool {
    /// What runs here, in the plural, for refusals.
    what: &'static str,
    inboxes: Vec<Sender<Message>>,
    /// A stack, so that a light load stays on one thread whose caches are warm.
    /// It holds at least one thread for each permit in `turns`.
    idle: Arc<Mutex<Vec<usize>>>,
    turns: Arc<Semaphore>,
    line: Semaphore,
    waiting: usize,
    threads: Mutex<Vec<JoinHandle<()>>>,
}

impl Pool {
    pub fn new(what: &'static str, size: usize, waiting: usize) -> io::Result<Self> {
        let idle = Arc::new(Mutex::new((0..size).collect::<Vec<_>>()));
        let (mut inboxes, mut threads) = (Vec::new(), Vec::new());
        for index in 0..size {
            let (inbox, messages) = channel::<Message>();
            let idle = idle.clone();
            let builder = thread::Builder::new().name(format!("http-{what}"));
            threads.push(builder.stack_size(STACK_BYTES).spawn(move || {
                while let Ok(Some((work, turn))) = messages.recv() {
                    // The client learns of a panic from its pipe, which the unwinding drops.
                    drop(catch_unwind(AssertUnwindSafe(work)));
                    idle.lock().push(index);
                    drop(turn);
                }
            })?);
            inboxes.push(inbox);
        }
        Ok(Self {
            what,
            inboxes,
            idle,
            turns: Arc::new(Semaphore::new(size)),
            line: Semaphore::new(waiting.min(Semaphore::MAX_PERMITS)),
            waiting,
            threads: Mutex::new(threads),
        })
    }

    /// Waits, first come first served, until a thread is free.
    pub async fn turn(&self, patience: Duration) -> Result<OwnedSemaphorePermit, Refusal> {
        if let Ok(turn) = self.turns.clone().try_acquire_owned() {
            return Ok(turn);
        }
        let (what, size) = (self.what, self.inboxes.len());
        let _place = self.line.try_acquire().map_err(|_| {
            Refusal::busy(format!(
                "{what} are limited to {size} running and {} waiting",
                self.waiting
            ))
        })?;
        match timeout(patience, self.turns.clone().acquire_owned()).await {
            Ok(Ok(turn)) => Ok(turn),
            _ => Err(Refusal::busy(format!("other {what} kept this one waiting for {patience:?}"))),
        }
    }

    /// After `join`, `work` is dropped without running.
    pub fn run(&self, turn: OwnedSemaphorePermit, work: impl FnOnce() + Send + 'static) {
        let free = self.idle.lock().pop();
        if let Some(index) = free {
            drop(self.inboxes[index].send(Some((Box::new(work), turn))));
        }
    }

    /// Ends the threads once their work is done.
    pub fn join(&self) {
        for inbox in &self.inboxes {
            drop(inbox.send(None));
        }
        for thread in self.threads.lock().drain(..) {
            drop(thread.join());
        }
    }
}
