//! Tunable-LSH, a hash under which records that are read by the same queries get nearby values.
//!
//! This is the scheme of Aluç, Özsu and Daudjee, "Clustering RDF Databases Using Tunable-LSH"
//! (arXiv 1504.02523), as plain seeded types that know nothing of threads or storage.
//!
//! ```
//! use colocate::lsh::{Shape, TunableLsh};
//!
//! let mut lsh = TunableLsh::new(Shape::default(), 7);
//! for _ in 0..20 {
//!     lsh.tune(&[1, 3, 5]);
//!     lsh.tune(&[2, 4, 6]);
//! }
//! let mut records = [1, 2, 3, 4, 5, 6];
//! records.sort_by_cached_key(|&record| lsh.z_value(record));
//! assert!(records == [1, 3, 5, 2, 4, 6] || records == [2, 4, 6, 1, 3, 5]);
//! ```
//!
//! [`TunableLsh`] joins two halves that can also run apart. [`Grouping`] is the paper's function
//! *f*: it sorts queries into *b* groups, using [`MinHash`] and [`Mds`]. [`Counters`] counts each
//! record's reads by group, and turns the counts into a [`ZValue`].

mod counters;
mod grouping;
mod mds;
mod minhash;
mod shape;
mod tunable;
mod zorder;

pub use counters::Counters;
pub use grouping::Grouping;
pub use mds::Mds;
pub use minhash::{MinHash, Signature};
pub use shape::{Shape, ShapeError};
pub use tunable::TunableLsh;
pub use zorder::ZValue;

use crate::hashing::mix;
