//! Compressing single values with dictionaries that are trained for each table.
//!
//! A compressed value is one zstd frame, which names its dictionary. The dictionaries are records in a
//! table of their own, committed before any value that needs them. So they are as durable as those values,
//! and reach followers and backups in the same way.

#[cfg_attr(not(feature = "compression"), path = "no_codec.rs")]
mod codec;
mod dictionaries;
mod frame;
mod training;

pub(crate) use codec::{Dictionary, compress, decompress, dictionary_of, length_of};
pub(crate) use dictionaries::{COPIES, Dictionaries, dictionary_key, table_key};
pub(crate) use frame::{decompress_alone, trusted_bytes};
pub(crate) use training::{Round, Samples, Trainers};

use crate::error::{Error, Result};

/// A frame's header takes half as much, so a shorter value is not worth trying.
pub(crate) const MIN_VALUE_BYTES: usize = 28;
/// A value is stored as it is unless compression saves one part in this many. Reading it then needs no copy.
const LEAST_SAVING_SHARE: usize = 16;

/// Whether `after` bytes are enough fewer than `before` to be worth the trouble.
#[inline]
pub(crate) fn is_worthwhile(before: usize, after: usize) -> bool {
    after + before / LEAST_SAVING_SHARE < before
}

/// Fails in a build that cannot compress. `need` says what needs it.
pub(crate) fn expect_support(need: &str) -> Result<()> {
    let refusal = || format!("{need}, but colocate was built without its `compression` feature");
    if cfg!(feature = "compression") { Ok(()) } else { Err(Error::Unsupported(refusal())) }
}
