//! Lets a writer in among readers, on a lock that can only be tried.

use super::{Mutex, retry};

/// A writer holds it while it waits for the lock, and new readers sleep behind it. Without that, a reader that
/// shares the writer's core would keep the lock from it for a whole time slice, again and again.
///
/// A thread that holds the lock must not come through a second time.
#[derive(Default)]
pub(crate) struct Turnstile(Mutex<()>);

impl Turnstile {
    #[inline]
    pub fn read<G>(&self, try_read: impl FnMut() -> Option<G>) -> G {
        if self.0.is_locked() {
            drop(self.0.lock());
        }
        retry(try_read)
    }

    #[inline]
    pub fn write<G>(&self, mut try_write: impl FnMut() -> Option<G>) -> G {
        try_write().unwrap_or_else(|| {
            let _turn = self.0.lock();
            retry(try_write)
        })
    }
}
