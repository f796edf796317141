//! Syncing writes that their caller has not, on time for each store.
//!
//! One thread watches the clock for all of a process's stores. When a sync is due, it leaves the
//! watching to a new thread and makes the sync itself, so a disk that stalls holds up no other store.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use crate::locks::{Condvar, Mutex, MutexGuard};
use crate::storage::{Engine, PerProcess};

static TIMER: PerProcess<Timer> = PerProcess::new(Timer::default);

/// It costs nothing while all is synced.
pub(super) struct Flusher {
    engine: Arc<Engine>,
    /// From a write to the start of its sync.
    delay: Duration,
    is_scheduled: AtomicBool,
    flushing: Mutex<()>,
}

impl Flusher {
    /// A quarter of the period is left for the sync itself.
    pub fn new(engine: Arc<Engine>, period: Duration) -> Arc<Self> {
        Arc::new(Self {
            engine,
            delay: period - period / 4,
            is_scheduled: false.into(),
            flushing: Mutex::default(),
        })
    }

    #[inline]
    pub fn after_write(self: &Arc<Self>) {
        if !self.is_scheduled.load(Ordering::SeqCst)
            && !self.is_scheduled.swap(true, Ordering::SeqCst)
        {
            self.schedule();
        }
    }

    #[cold]
    fn schedule(self: &Arc<Self>) {
        // A period that the clock cannot reach never ends.
        let Some(due) = Instant::now().checked_add(self.delay) else { return };
        if let Err(error) = TIMER.get().add(due, Arc::downgrade(self)) {
            tracing::warn!(%error, "no thread for flushing; the next write tries again");
            self.is_scheduled.store(false, Ordering::SeqCst);
        }
    }

    fn flush(self: &Arc<Self>) {
        // No further flush is scheduled during this wait, so a stalled store takes at most two threads.
        let _turn = self.flushing.lock();
        self.is_scheduled.store(false, Ordering::SeqCst);
        // A failure that has latched is reported by the next write, and one that passes is retried.
        if self.engine.sync().is_err() && self.engine.expect_writable().is_ok() {
            self.after_write();
        }
    }
}

#[derive(Default)]
struct Timer {
    queue: Mutex<Queue>,
    changed: Condvar,
}

#[derive(Default)]
struct Queue {
    waiting: Vec<(Instant, Weak<Flusher>)>,
    /// A thread is waiting for the next flush to be due.
    is_watched: bool,
}

impl Timer {
    fn add(&'static self, due: Instant, flusher: Weak<Flusher>) -> std::io::Result<()> {
        let mut queue = self.queue.lock();
        self.keep_watched(&mut queue)?;
        queue.waiting.retain(|(_, flusher)| flusher.strong_count() > 0);
        queue.waiting.push((due, flusher));
        self.changed.notify_one();
        Ok(())
    }

    fn keep_watched(&'static self, queue: &mut Queue) -> std::io::Result<()> {
        if !queue.is_watched {
            std::thread::Builder::new().name("colocate-flush".into()).spawn(|| self.watch())?;
            queue.is_watched = true;
        }
        Ok(())
    }

    /// Ends when nothing waits, or another thread watches.
    fn watch(&'static self) {
        let mut queue = self.queue.lock();
        while let Some((at, due)) =
            queue.waiting.iter().map(|it| it.0).enumerate().min_by_key(|it| it.1)
        {
            if Instant::now() < due {
                self.changed.wait_until(&mut queue, due);
            } else if let Some(flusher) = queue.waiting.swap_remove(at).1.upgrade() {
                queue.is_watched = false;
                if !queue.waiting.is_empty() {
                    // With no thread to be had, the others wait for this flush.
                    let _ = self.keep_watched(&mut queue);
                }
                MutexGuard::unlocked(&mut queue, move || flusher.flush());
                if std::mem::replace(&mut queue.is_watched, true) {
                    return;
                }
            }
        }
        queue.is_watched = false;
    }
}
