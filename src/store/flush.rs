//! Syncing writes that their caller has not, from one timer thread for all of a process's stores.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex};

use crate::storage::{Engine, PerProcess};

static TIMER: PerProcess<Timer> = PerProcess::new(Timer::default);

/// It costs nothing while all is synced.
pub(super) struct Flusher {
    engine: Arc<Engine>,
    /// From a write to the start of its sync.
    delay: Duration,
    is_scheduled: AtomicBool,
}

impl Flusher {
    /// A quarter of the period is left for the sync itself.
    pub fn new(engine: Arc<Engine>, period: Duration) -> Arc<Self> {
        Arc::new(Self { engine, delay: period - period / 4, is_scheduled: false.into() })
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
        self.is_scheduled.store(false, Ordering::SeqCst);
        // A failure that has latched is reported by the next write, and one that passes is retried.
        if self.engine.sync().is_err() && self.engine.health.writable().is_ok() {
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
    has_thread: bool,
}

impl Timer {
    fn add(&'static self, due: Instant, flusher: Weak<Flusher>) -> std::io::Result<()> {
        let mut queue = self.queue.lock();
        if !queue.has_thread {
            std::thread::Builder::new().name("colocate-flush".into()).spawn(|| self.run())?;
            queue.has_thread = true;
        }
        queue.waiting.retain(|(_, flusher)| flusher.strong_count() > 0);
        queue.waiting.push((due, flusher));
        self.changed.notify_one();
        Ok(())
    }

    /// Ends when nothing waits.
    fn run(&self) {
        let mut queue = self.queue.lock();
        while let Some((at, due)) =
            queue.waiting.iter().map(|it| it.0).enumerate().min_by_key(|it| it.1)
        {
            if Instant::now() < due {
                self.changed.wait_until(&mut queue, due);
            } else if let Some(flusher) = queue.waiting.swap_remove(at).1.upgrade() {
                parking_lot::MutexGuard::unlocked(&mut queue, move || flusher.flush());
            }
        }
        queue.has_thread = false;
    }
}
