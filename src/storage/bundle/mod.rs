//! Bundles: a query that keeps coming back gets all its records in one read.
//!
//! A query of many steps waits for the disk at each of them, however well its records are clustered,
//! and records that many queries share can lie beside only one query's others. So when a query has
//! twice been costly, the records that it read are copied end to end into a *bundle*. The next query
//! with the same *signature*, a number that its caller derives from what it asks for, reads that first.
//!
//! A bundle holds records, never results, and the signature is only a hint. A copy answers a read only
//! if nothing has been committed since it was made, or the page table still points to its source.
//! Every other key is read as usual.
//!
//! Bundles share the disk space and the memory of second copies. Their files have no index on disk, so
//! they last only as long as their writer has the store open.

mod bytes;
mod recurring;
mod shelf;

pub(crate) use bytes::SealedBundle;
pub(crate) use recurring::Recurring;
pub(super) use shelf::Bundles;
