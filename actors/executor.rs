//! Runs one actor on the calling thread, and keeps its time.
//!
//! Actix's own runtime is tokio's, which sleeps in `parking_lot`, and so is not safe to fork beside
//! (see `crate::locks`). An actor's context is a plain future, and needs none of it.

use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{self, Poll, Wake, Waker};
use std::thread::{self, Thread};
use std::time::{Duration, Instant};

use actix::{Actor, ActorFutureExt, AsyncContext, Context};

thread_local! {
    /// The earliest time that this thread's actor waits for. Each poll finds it anew.
    static ALARM: Cell<Option<Instant>> = const { Cell::new(None) };
}

/// Has the actor run `work` after `delay`. It stands in for `AsyncContext::run_later`.
pub(super) fn run_after<A: Actor<Context = Context<A>>>(
    context: &mut Context<A>,
    delay: Duration,
    work: impl FnOnce(&mut A, &mut Context<A>) + 'static,
) {
    // A delay that the clock cannot reach never ends.
    let Some(due) = Instant::now().checked_add(delay) else { return };
    let mut has_waited = false;
    let wait = std::future::poll_fn(move |_| {
        // Even with no delay it waits once, so that work which repeats itself lets the thread stop.
        if std::mem::replace(&mut has_waited, true) && Instant::now() >= due {
            return Poll::Ready(());
        }
        ALARM.set(Some(ALARM.get().map_or(due, |alarm| alarm.min(due))));
        Poll::Pending
    });
    context.spawn(actix::fut::wrap_future(wait).map(|(), actor, context| work(actor, context)));
}

/// Polls `actor` until it ends or panics, or until `stop` is set and this thread is unparked.
pub(super) fn run(mut actor: impl Future<Output = ()> + Unpin, stop: &AtomicBool) {
    let signal = Arc::new(Signal { thread: thread::current(), is_woken: false.into() });
    let waker = Waker::from(signal.clone());
    // Dropping an actor polls it once more, which must not happen while a panic unwinds.
    let _ = catch_unwind(AssertUnwindSafe(|| {
        while Pin::new(&mut actor).poll(&mut task::Context::from_waker(&waker)).is_pending()
            && signal.wait(ALARM.take(), stop)
        {}
    }));
}

/// A flag of its own, since a handler that waits on a channel can use up the thread's `unpark`.
struct Signal {
    thread: Thread,
    is_woken: AtomicBool,
}

impl Signal {
    /// False if the thread is to stop.
    fn wait(&self, alarm: Option<Instant>, stop: &AtomicBool) -> bool {
        while !stop.load(Ordering::Acquire) {
            let left = alarm.map(|alarm| alarm.saturating_duration_since(Instant::now()));
            if self.is_woken.swap(false, Ordering::Acquire) || left == Some(Duration::ZERO) {
                return true;
            }
            left.map_or_else(thread::park, thread::park_timeout);
        }
        false
    }
}

impl Wake for Signal {
    fn wake(self: Arc<Self>) {
        self.is_woken.store(true, Ordering::Release);
        self.thread.unpark();
    }
}
