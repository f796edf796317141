//! State split by thread, so that readers on different cores share no cache line.

use std::sync::atomic::{AtomicUsize, Ordering};

#[derive(Default)]
#[repr(align(128))]
struct Padded<T>(T);

pub(crate) struct Striped<T, const STRIPES: usize = 16>([Padded<T>; STRIPES]);

impl<T: Default, const STRIPES: usize> Default for Striped<T, STRIPES> {
    fn default() -> Self {
        Self(std::array::from_fn(|_| Padded::default()))
    }
}

/// Threads are numbered as they first ask.
#[inline]
fn thread_number() -> usize {
    static NEXT: AtomicUsize = AtomicUsize::new(0);
    thread_local!(static MINE: usize = NEXT.fetch_add(1, Ordering::Relaxed));
    MINE.with(|mine| *mine)
}

impl<T, const STRIPES: usize> Striped<T, STRIPES> {
    /// The calling thread's stripe number.
    #[inline]
    pub fn index(&self) -> usize {
        thread_number() % STRIPES
    }

    #[inline]
    pub fn mine(&self) -> &T {
        self.at(self.index())
    }

    #[inline]
    pub fn at(&self, index: usize) -> &T {
        &self.0[index].0
    }

    pub fn iter(&self) -> impl Iterator<Item = &T> {
        self.0.iter().map(|padded| &padded.0)
    }
}
