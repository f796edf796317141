use colocate::*;
use std::fmt::Debug;
use std::fmt::Display;
use std::hash::Hash;
use std::panic::RefUnwindSafe;
use std::panic::UnwindSafe;


mod counters_type {
    use super::*;
    implements!(lsh::Counters: Send + Sync + UnwindSafe + RefUnwindSafe + Clone + Debug);
    fn new(shape: lsh::Shape) { let _: lsh::Counters = lsh::Counters::new(shape); }
    fn count(it: &mut lsh::Counters, group: usize, rows: impl IntoIterator<Item = usize>) { lsh::Counters::count(it, group, rows) }
    fn entries(it: &lsh::Counters, row: usize) { let _: Vec<u16> = lsh::Counters::entries(it, row); }
    fn z_value(it: &lsh::Counters, row: usize) { let _: lsh::ZValue = lsh::Counters::z_value(it, row); }
    fn clear(it: &mut lsh::Counters, row: usize) { lsh::Counters::clear(it, row) }
}

mod grouping_type {
    use super::*;
    implements!(lsh::Grouping: Send + Sync + UnwindSafe + RefUnwindSafe + Clone + Debug);
    fn new(shape: lsh::Shape, seed: u64) { let _: lsh::Grouping = lsh::Grouping::new(shape, seed); }
    fn stable(shape: lsh::Shape, seed: u64) { let _: lsh::Grouping = lsh::Grouping::stable(shape, seed); }
    fn assign(it: &mut lsh::Grouping, records: impl IntoIterator<Item = u64>) { let _: usize = lsh::Grouping::assign(it, records); }
}

mod mds_type {
    use super::*;
    implements!(lsh::Mds: Send + Sync + UnwindSafe + RefUnwindSafe + Clone + Debug);
    fn new(shape: lsh::Shape, seed: u64) { let _: lsh::Mds = lsh::Mds::new(shape, seed); }
    fn push(it: &mut lsh::Mds, signature: lsh::Signature) { let _: u64 = lsh::Mds::push(it, signature); }
    fn line(it: &lsh::Mds) { let _: Vec<(u64, f32)> = lsh::Mds::line(it); }
}

mod min_hash_type {
    use super::*;
    implements!(lsh::MinHash: Send + Sync + UnwindSafe + RefUnwindSafe + Clone + Debug);
    fn new(functions: usize, seed: u64) { let _: lsh::MinHash = lsh::MinHash::new(functions, seed); }
    fn signature(it: &lsh::MinHash, records: impl IntoIterator<Item = u64>) { let _: lsh::Signature = lsh::MinHash::signature(it, records); }
}

mod signature_type {
    use super::*;
    implements!(lsh::Signature: Send + Sync + UnwindSafe + RefUnwindSafe + Clone + Debug + PartialEq + Eq);
    fn distance(it: &lsh::Signature, other: &lsh::Signature) { let _: f32 = lsh::Signature::distance(it, other); }
}

mod shape_type {
    use super::*;
    implements!(lsh::Shape: Send + Sync + UnwindSafe + RefUnwindSafe + Clone + Copy + Debug + PartialEq + Eq + Default);
    const _: usize = lsh::Shape::MAX_K;
    fn new(k: usize, b: usize) { let _: Result<lsh::Shape, lsh::ShapeError> = lsh::Shape::new(k, b); }
    fn k(it: lsh::Shape) { let _: usize = lsh::Shape::k(it); }
    fn b(it: lsh::Shape) { let _: usize = lsh::Shape::b(it); }
}

mod shape_error_type {
    use super::*;
    implements!(lsh::ShapeError: Send + Sync + UnwindSafe + RefUnwindSafe + Clone + Debug + PartialEq + Eq + std::error::Error + Display);
}

mod tunable_lsh_type {
    use super::*;
    implements!(lsh::TunableLsh: Send + Sync + UnwindSafe + RefUnwindSafe + Clone + Debug);
    fn new(shape: lsh::Shape, seed: u64) { let _: lsh::TunableLsh = lsh::TunableLsh::new(shape, seed); }
    fn tune(it: &mut lsh::TunableLsh, records: &[u64]) { lsh::TunableLsh::tune(it, records) }
    fn z_value(it: &lsh::TunableLsh, record: u64) { let _: lsh::ZValue = lsh::TunableLsh::z_value(it, record); }
    fn hash(it: &lsh::TunableLsh, record: u64, pages: u64) { let _: u64 = lsh::TunableLsh::hash(it, record, pages); }
    fn forget(it: &mut lsh::TunableLsh, record: u64) { lsh::TunableLsh::forget(it, record) }
}

mod z_value_type {
    use super::*;
    implements!(lsh::ZValue: Send + Sync + UnwindSafe + RefUnwindSafe + Clone + Debug + PartialEq + Eq + PartialOrd + Ord + Hash);
    fn new(point: &[u16], bound: u16) { let _: Option<lsh::ZValue> = lsh::ZValue::new(point, bound); }
    fn scale(it: &lsh::ZValue, pages: u64) { let _: u64 = lsh::ZValue::scale(it, pages); }
    fn fraction(it: &lsh::ZValue) { let _: f64 = lsh::ZValue::fraction(it); }
}
