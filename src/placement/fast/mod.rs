//! The fast tier, which packs a query as soon as it comes back, and the paper's placement. Both work
//! on the warm records, and order them by Tunable-LSH.

mod cohorts;
mod credit;
mod grouper;
mod paper;
mod recent;
mod records;

pub(super) use cohorts::Cohorts;
pub use grouper::{GroupedQuery, Grouper};
pub(super) use paper::Paper;
pub(super) use recent::{BYTES_A_WARM_RECORD, RecentQueries};
pub(super) use records::WarmRows;
