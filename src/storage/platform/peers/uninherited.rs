//! Descriptors that a forked child does not keep.
//!
//! Other processes learn of a death when its locks and sockets close. A child that had inherited them would
//! keep them open, and a dead process would seem to be alive for as long as any of its children is.

use std::cell::UnsafeCell;
use std::io;
use std::mem::ManuallyDrop;
use std::os::fd::{AsRawFd, RawFd};
use std::sync::atomic::{AtomicBool, Ordering};

use crate::locks::retry;
use crate::storage::platform::Process;

/// Its lock is held across a fork, so that a descriptor is listed exactly while it is open.
struct List {
    is_locked: AtomicBool,
    descriptors: UnsafeCell<Vec<RawFd>>,
}

// SAFETY: `descriptors` is used only by whoever has set `is_locked`.
unsafe impl Sync for List {}

static LIST: List =
    List { is_locked: AtomicBool::new(false), descriptors: UnsafeCell::new(Vec::new()) };
static mut HANDLERS_ADDED: libc::pthread_once_t = libc::PTHREAD_ONCE_INIT;

extern "C" fn lock() {
    retry(|| (!LIST.is_locked.swap(true, Ordering::Acquire)).then_some(()));
}

extern "C" fn unlock() {
    LIST.is_locked.store(false, Ordering::Release);
}

extern "C" fn close_in_child() {
    // SAFETY: the fork took the lock. No owner in this process uses or closes these descriptors again.
    unsafe {
        (*LIST.descriptors.get()).drain(..).for_each(|descriptor| _ = libc::close(descriptor))
    };
    unlock();
}

extern "C" fn add_handlers() {
    // SAFETY: the child's handler only closes descriptors, which is allowed right after a fork.
    unsafe { libc::pthread_atfork(Some(lock), Some(unlock), Some(close_in_child)) };
}

/// `change` must not block, since a fork waits for it.
fn with_list<T>(change: impl FnOnce(&mut Vec<RawFd>) -> T) -> T {
    // SAFETY: nothing else touches the flag. Unlike `std`'s `Once`, it copes with a fork while it is held.
    unsafe { libc::pthread_once(&raw mut HANDLERS_ADDED, add_handlers) };
    lock();
    // SAFETY: this thread has the lock.
    let outcome = change(unsafe { &mut *LIST.descriptors.get() });
    unlock();
    outcome
}

pub(super) struct Uninherited<T: AsRawFd> {
    owner: ManuallyDrop<T>,
    process: Process,
}

impl<T: AsRawFd> Uninherited<T> {
    /// `open` must not block.
    pub fn open(open: impl FnOnce() -> io::Result<T>) -> io::Result<Self> {
        let process = Process::current();
        let owner = with_list(|list| open().inspect(|owner| list.push(owner.as_raw_fd())))?;
        Ok(Self { owner: ManuallyDrop::new(owner), process })
    }

    /// Fails in a forked child, where the descriptor's number may be another file's by now.
    pub fn get(&self) -> io::Result<&T> {
        self.process.check().map(|()| &*self.owner)
    }
}

impl<T: AsRawFd> Drop for Uninherited<T> {
    fn drop(&mut self) {
        if self.process.is_current() {
            with_list(|list| {
                list.retain(|&descriptor| descriptor != self.owner.as_raw_fd());
                // SAFETY: the owner is not used again.
                unsafe { ManuallyDrop::drop(&mut self.owner) };
            });
        }
    }
}
