//! Batches of reads without io_uring: a few threads wait for the device together.

use std::collections::VecDeque;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError, RwLock};
use std::time::{Duration, Instant};

use super::FileRead;

/// About the queue depth at which a solid-state disk stops getting faster.
const MAX_THREADS: usize = 32;
/// A thread that has had no work for this long ends.
const LINGER: Duration = Duration::from_secs(10);
/// The threads only make system calls.
const STACK_BYTES: usize = 128 << 10;
/// A read from the system's cache takes less than this, besides a nanosecond for each byte.
const CACHED_READ: Duration = Duration::from_micros(15);

type Work<'a> = &'a (dyn Fn() + Sync + 'a);

/// A caller's work, on offer until it is withdrawn. Each thread that joins in holds the read lock.
struct Offer(RwLock<Option<Work<'static>>>);

#[derive(Default)]
struct Queue {
    /// One entry for each thread that is wanted.
    offers: VecDeque<Arc<Offer>>,
    threads: usize,
    idle: usize,
    is_closed: bool,
}

#[derive(Default)]
struct Workplace {
    queue: Mutex<Queue>,
    wake: Condvar,
}

/// Its threads start when they are first needed.
#[derive(Default)]
pub(crate) struct ReadPool(Arc<Workplace>);

impl ReadPool {
    /// Finishes every read, and returns whether any that the caller made waited for the device.
    ///
    /// Waking a thread costs more than a read from the system's cache. So unless `expects_waits`,
    /// the caller reads alone until one read is slow.
    pub fn read(&self, reads: &mut [FileRead<'_>], expects_waits: bool) -> bool {
        let mut left = reads.iter().filter(|read| !read.is_full()).count();
        let mut unread = reads.iter_mut().filter(|read| !read.is_full());
        let mut has_waited = false;
        while !(expects_waits || has_waited)
            && let Some(read) = unread.next()
        {
            (has_waited, left) = (finish_and_tell_if_slow(read), left - 1);
        }
        let unread = Mutex::new(unread);
        let next = || unread.lock().unwrap_or_else(PoisonError::into_inner).next();
        let help = || std::iter::from_fn(next).for_each(FileRead::finish);
        self.with_helpers(left.saturating_sub(1), &help, || {
            std::iter::from_fn(next).for_each(|read| has_waited |= finish_and_tell_if_slow(read));
        });
        has_waited
    }

    /// Runs `own` here and `help` on up to `wanted` other threads, and waits for those that began.
    fn with_helpers(&self, wanted: usize, help: Work<'_>, own: impl FnOnce()) {
        if wanted == 0 {
            return own();
        }
        // SAFETY: threads reach `help` only under the offer's read lock, and `Withdrawal` takes it
        // out under the write lock before this function returns or unwinds.
        let help = unsafe { std::mem::transmute::<Work<'_>, Work<'static>>(help) };
        let withdrawal = Withdrawal(&self.0, Arc::new(Offer(RwLock::new(Some(help)))));
        self.post(&withdrawal.1, wanted.min(MAX_THREADS));
        own();
    }

    fn post(&self, offer: &Arc<Offer>, wanted: usize) {
        let mut queue = self.0.queue();
        queue.offers.extend(std::iter::repeat_n(offer, wanted).cloned());
        let idle = queue.idle;
        let missing = queue.offers.len().saturating_sub(idle).min(MAX_THREADS - queue.threads);
        queue.threads += missing;
        drop(queue);
        match wanted >= idle {
            true => self.0.wake.notify_all(),
            false => (0..wanted).for_each(|_| self.0.wake.notify_one()),
        }
        for _ in 0..missing {
            let shared = self.0.clone();
            let thread = std::thread::Builder::new().name("colocate-read".into());
            // With no thread to be had, the caller reads it all.
            if thread.stack_size(STACK_BYTES).spawn(move || shared.serve()).is_err() {
                self.0.queue().threads -= 1;
            }
        }
    }

    #[cfg(test)]
    pub(super) fn threads(&self) -> usize {
        self.0.queue().threads
    }
}

impl Drop for ReadPool {
    fn drop(&mut self) {
        self.0.queue().is_closed = true;
        self.0.wake.notify_all();
    }
}

impl Workplace {
    fn queue(&self) -> MutexGuard<'_, Queue> {
        self.queue.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn serve(&self) {
        while let Some(offer) = self.next_offer() {
            if let Some(work) = *offer.0.read().unwrap_or_else(PoisonError::into_inner) {
                work();
            }
        }
    }

    /// `None` ends the calling thread.
    fn next_offer(&self) -> Option<Arc<Offer>> {
        let mut queue = self.queue();
        queue.idle += 1;
        let is_dull = |queue: &mut Queue| queue.offers.is_empty() && !queue.is_closed;
        let waited = self.wake.wait_timeout_while(queue, LINGER, is_dull);
        let (mut queue, _) = waited.unwrap_or_else(PoisonError::into_inner);
        queue.idle -= 1;
        let offer = queue.offers.pop_front();
        queue.threads -= usize::from(offer.is_none());
        offer
    }
}

struct Withdrawal<'a>(&'a Workplace, Arc<Offer>);

impl Drop for Withdrawal<'_> {
    fn drop(&mut self) {
        let Self(shared, offer) = self;
        shared.queue().offers.retain(|other| !Arc::ptr_eq(other, offer));
        *offer.0.write().unwrap_or_else(PoisonError::into_inner) = None;
    }
}

fn finish_and_tell_if_slow(read: &mut FileRead<'_>) -> bool {
    let started = Instant::now();
    read.finish();
    started.elapsed() > CACHED_READ + Duration::from_nanos(read.into.len() as u64)
}
