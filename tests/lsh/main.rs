//! Tunable-LSH against the paper, and the placements against page counts.
#![allow(clippy::unwrap_used)]

mod ageing;
mod device;
mod figures;
mod hashing;
mod learning;
mod restraint;
mod rig;
mod scoreboard;
mod theorems;
