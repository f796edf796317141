//! Runs a long computation in slices, so that it can be written as straight-line code.
//!
//! It is a future that no runtime ever sees: it gives way at each [`pause`], and goes on when it is
//! next stepped. Slices are bounded by counts of operations, never by a clock.

use std::pin::Pin;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, PoisonError};
use std::task::{Context, Poll, Waker};

use crate::placement::{Change, Work};

/// About how many visits to a pin lie between two pauses.
pub const OPERATIONS_A_PAUSE: usize = 1 << 15;
/// A slice takes a few milliseconds, for which new samples wait.
const PAUSES_A_SLICE: usize = 32;

/// What a task shows while it runs.
#[derive(Default)]
pub struct Port {
    request: Mutex<Option<Change>>,

    /// How much of its work is done, in thousandths.
    progress: AtomicUsize,
}

impl Port {
    /// Returns once the store has been asked to do this.
    pub async fn request(&self, change: Change) {
        *self.request.lock().unwrap_or_else(PoisonError::into_inner) = Some(change);
        pause().await;
    }

    pub fn report_progress(&self, share: f64) {
        self.progress.fetch_max((1000.0 * share) as usize, Ordering::Relaxed);
    }
}

pub async fn pause() {
    let mut has_paused = false;
    let poll = |_: &mut Context<'_>| match std::mem::replace(&mut has_paused, true) {
        true => Poll::Ready(()),
        false => Poll::Pending,
    };
    std::future::poll_fn(poll).await;
}

pub struct Task<T> {
    future: Pin<Box<dyn Future<Output = T> + Send>>,
    port: Arc<Port>,
}

pub enum Step<T> {
    Unfinished(Work),
    Finished(T),
}

impl<T> Task<T> {
    pub fn new<F: Future<Output = T> + Send + 'static>(start: impl FnOnce(Arc<Port>) -> F) -> Self {
        let port = Arc::<Port>::default();
        Self { future: Box::pin(start(port.clone())), port }
    }

    /// Must not be called again after it has finished.
    pub fn step(&mut self) -> Step<T> {
        let mut context = Context::from_waker(Waker::noop());
        for _ in 0..PAUSES_A_SLICE {
            if let Poll::Ready(outcome) = self.future.as_mut().poll(&mut context) {
                return Step::Finished(outcome);
            }
            let request = self.port.request.lock().unwrap_or_else(PoisonError::into_inner).take();
            if let Some(change) = request {
                return Step::Unfinished(Work::Change(change));
            }
        }
        Step::Unfinished(Work::More)
    }

    /// The share of its work that is done.
    pub fn progress(&self) -> f64 {
        self.port.progress.load(Ordering::Relaxed) as f64 / 1000.0
    }
}
