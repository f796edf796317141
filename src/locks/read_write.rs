//! The standard library's reader-writer lock, without poisoning.

use std::sync::{self, PoisonError};
pub(crate) use std::sync::{RwLockReadGuard, RwLockWriteGuard};

/// A waiting writer holds up new readers, so a thread must not read-lock it twice.
#[derive(Debug, Default)]
pub(crate) struct RwLock<T>(sync::RwLock<T>);

impl<T> RwLock<T> {
    pub fn new(value: T) -> Self {
        Self(sync::RwLock::new(value))
    }
    #[inline]
    pub fn read(&self) -> RwLockReadGuard<'_, T> {
        self.0.read().unwrap_or_else(PoisonError::into_inner)
    }

    #[inline]
    pub fn write(&self) -> RwLockWriteGuard<'_, T> {
        self.0.write().unwrap_or_else(PoisonError::into_inner)
    }
}
