//! State split by thread, so that readers on different cores share no cache line.

use std::sync::atomic::{AtomicUsize, Ordering};

const STRIPES: usize = 16;

#[derive(Default)]
#[repr(align(128))]
struct Padded<T>(T);

#[derive(Default)]
pub(crate) struct Striped<T>([Padded<T>; STRIPES]);

impl<T> Striped<T> {
    /// The calling thread's stripe number.
    #[inline]
    pub fn index() -> usize {
        static NEXT: AtomicUsize = AtomicUsize::new(0);
        thread_local!(static MINE: usize = NEXT.fetch_add(1, Ordering::Relaxed));
        MINE.with(|mine| mine % STRIPES)
    }

    #[inline]
    pub fn mine(&self) -> &T {
        self.at(Self::index())
    }

    #[inline]
    pub fn at(&self, index: usize) -> &T {
        &self.0[index].0
    }

    pub fn iter(&self) -> impl Iterator<Item = &T> {
        self.0.iter().map(|padded| &padded.0)
    }
}
