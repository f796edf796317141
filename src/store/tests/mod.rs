//! Tests that need the store's insides: a tiny hash, a sabotaged actor, a faulty back end.

mod actors;
mod copies;
mod crash;
mod decoders;
mod follower;
mod matrix;
mod model;
mod query_log;
mod rewrites;
#[cfg(feature = "s3")]
mod s3;
