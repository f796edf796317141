//! The concurrent types under the directory. The loom models swap this file for one of loom's types.

pub(super) use std::sync::Arc;
pub(super) use std::sync::atomic::{AtomicU64, Ordering};

pub(super) use crate::storage::format::location::Location;
