//! `colocatedb._native`: the Rust API, call for call, with the GIL released.
//!
//! What makes it feel like Python is in the package beside it: the mapping protocol, NumPy,
//! pickling, and reopening after a fork.

mod bytes;
mod error;
mod interrupt;
mod keys;
mod optimize;
mod options;
mod output;
mod owned;
mod rdf;
mod reading;
mod scan;
mod store;
mod table;
mod turn;
mod writes;

#[pyo3::pymodule]
mod _native {
    #[pymodule_export]
    use crate::rdf::{Database, Edits, Query, Stream};
    #[pymodule_export]
    use crate::turn::Turn;
    #[pymodule_export]
    use crate::{reading::gather, scan::Scan, store::Store, table::Table, writes::Writes};

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
}
