use colocate::*;
use std::borrow::Borrow;
use std::fmt::Debug;
use std::fmt::Display;
use std::hash::Hash;
use std::iter::DoubleEndedIterator;
use std::ops::Deref;
use std::panic::RefUnwindSafe;
use std::panic::UnwindSafe;
use std::path::Path;
use std::path::PathBuf;
use std::str::FromStr;
use std::sync::Arc;
use std::time::Duration;


mod actor_state_type {
    use super::*;
    implements!(ActorState: Send + Sync + UnwindSafe + RefUnwindSafe + Clone + Copy + Debug + PartialEq + Eq + serde::Serialize);
    fn variants(it: ActorState) {
        match it {
            ActorState::Idle => {}
            ActorState::Busy => {}
            ActorState::Dead => {}
            ActorState::Stopped => {}
            _ => {}
        }
    }
}

mod actor_stats_type {
    use super::*;
    implements!(ActorStats: Send + Sync + UnwindSafe + RefUnwindSafe + Clone + Debug + serde::Serialize);
    fn fields(it: ActorStats) {
        let _: &'static str = it.name;
        let _: ActorState = it.state;
        let _: f64 = it.busy_seconds;
        let _: f64 = it.current_seconds;
    }
}

mod error_type {
    use super::*;
    implements!(colocate::Error: Send + Sync + Clone + Debug + std::error::Error + Display);
    fn variants(it: colocate::Error) {
        match it {
            colocate::Error::Invalid(field0) => { let _: String = field0; }
            colocate::Error::NotFound(field0) => { let _: String = field0; }
            colocate::Error::Locked(field0) => { let _: String = field0; }
            colocate::Error::ReadOnly => {}
            colocate::Error::Damaged { file, cause, .. } => { let _: String = file; let _: String = cause; }
            colocate::Error::Unsupported(field0) => { let _: String = field0; }
            colocate::Error::Expired => {}
            colocate::Error::Io { file, cause, .. } => { let _: String = file; let _: Arc<std::io::Error> = cause; }
            colocate::Error::Failed(field0) => { let _: String = field0; }
            colocate::Error::Closed => {}
            _ => {}
        }
    }
}

mod placement_type {
    use super::*;
    implements!(Placement: Send + Sync + UnwindSafe + RefUnwindSafe + Clone + Copy + Debug + Default + PartialEq + Eq + Hash + serde::Serialize + serde::Deserialize<'static> + Display + FromStr<Err = String>);
    fn variants(it: Placement) {
        match it {
            Placement::Static => {}
            Placement::TunableLsh => {}
            Placement::Adaptive => {}
            _ => {}
        }
    }
}

mod check_report_type {
    use super::*;
    implements!(CheckReport: Send + Sync + UnwindSafe + RefUnwindSafe + Clone + Debug + Default + serde::Serialize);
    fn fields(it: CheckReport) {
        let _: u64 = it.segments;
        let _: u64 = it.pages;
        let _: u64 = it.records;
        let _: Vec<String> = it.damage;
    }
}
const _: usize = MAX_KEY_BYTES;
const _: usize = MAX_VALUE_BYTES;

mod value_type {
    use super::*;
    implements!(Value: Send + Sync + UnwindSafe + RefUnwindSafe + Clone + Deref<Target = [u8]> + AsRef<[u8]> + PartialEq<[u8]> + Eq + Debug);
}

mod batch_type {
    use super::*;
    implements!(Batch: Send + Sync + Debug);
    fn put(it: &mut Batch, key: impl AsRef<[u8]>, value: impl AsRef<[u8]>) { let _: colocate::Result<()> = Batch::put(it, key, value); }
    fn delete(it: &mut Batch, key: impl AsRef<[u8]>) { let _: colocate::Result<()> = Batch::delete(it, key); }
    fn get(it: &mut Batch, key: impl AsRef<[u8]>) { let _: colocate::Result<Option<Value>> = Batch::get(it, key); }
    fn get_many<K: AsRef<[u8]>>(it: &mut Batch, keys: impl IntoIterator<Item = K>) { let _: colocate::Result<Rows> = Batch::get_many(it, keys); }
    fn len(it: &Batch) { let _: usize = Batch::len(it); }
    fn is_empty(it: &Batch) { let _: bool = Batch::is_empty(it); }
    fn commit(it: Batch) { let _: colocate::Result<()> = Batch::commit(it); }
}

mod iter_type {
    use super::*;
    implements!(Iter: Send + Sync + Iterator<Item = Result<(Value, Value), colocate::Error>> + Debug);
}

mod map_type {
    use super::*;
    implements!(Map<u8, u8>: Send + Sync + Clone + Debug);
    fn new<K, V>(store: Store) { let _: Map<K, V> = Map::new(store); }
    fn store<K, V>(it: &Map<K, V>) { let _: &Store = Map::store(it); }
    fn len<K, V>(it: &Map<K, V>) { let _: u64 = Map::len(it); }
    fn is_empty<K, V>(it: &Map<K, V>) { let _: bool = Map::is_empty(it); }
    fn insert<K: serde::Serialize + serde::de::DeserializeOwned, V: serde::Serialize + serde::de::DeserializeOwned, Q: serde::Serialize + ?Sized>(it: &Map<K, V>, key: &Q, value: &V) where K: Borrow<Q> { let _: colocate::Result<()> = Map::insert(it, key, value); }
    fn extend<K: serde::Serialize + serde::de::DeserializeOwned, V: serde::Serialize + serde::de::DeserializeOwned>(it: &Map<K, V>, entries: impl IntoIterator<Item = (K, V)>) { let _: colocate::Result<()> = Map::extend(it, entries); }
    fn remove<K: serde::Serialize + serde::de::DeserializeOwned, V: serde::Serialize + serde::de::DeserializeOwned, Q: serde::Serialize + ?Sized>(it: &Map<K, V>, key: &Q) where K: Borrow<Q> { let _: colocate::Result<bool> = Map::remove(it, key); }
    fn get<K: serde::Serialize + serde::de::DeserializeOwned, V: serde::Serialize + serde::de::DeserializeOwned, Q: serde::Serialize + ?Sized>(it: &Map<K, V>, key: &Q) where K: Borrow<Q> { let _: colocate::Result<Option<V>> = Map::get(it, key); }
    fn contains_key<K: serde::Serialize + serde::de::DeserializeOwned, V: serde::Serialize + serde::de::DeserializeOwned, Q: serde::Serialize + ?Sized>(it: &Map<K, V>, key: &Q) where K: Borrow<Q> { let _: colocate::Result<bool> = Map::contains_key(it, key); }
    fn get_many<'a, K: serde::Serialize + serde::de::DeserializeOwned, V: serde::Serialize + serde::de::DeserializeOwned, Q: serde::Serialize + ?Sized + 'a>(it: &Map<K, V>, keys: impl IntoIterator<Item = &'a Q>) where K: Borrow<Q> { let _: colocate::Result<Vec<Option<V>>> = Map::get_many(it, keys); }
    fn iter<K: serde::Serialize + serde::de::DeserializeOwned, V: serde::Serialize + serde::de::DeserializeOwned>(it: &Map<K, V>) { let _: &dyn Iterator<Item = colocate::Result<(K, V)>> = &Map::iter(it); }
}

mod options_type {
    use super::*;
    implements!(Options: Send + Sync + UnwindSafe + RefUnwindSafe + Clone + Debug + Default);
    fn new() { let _: Options = Options::new(); }
    fn placement(it: Options, placement: Placement) { let _: Options = Options::placement(it, placement); }
    fn page_bytes(it: Options, page_bytes: usize) { let _: Options = Options::page_bytes(it, page_bytes); }
    fn page_records(it: Options, page_records: usize) { let _: Options = Options::page_records(it, page_records); }
    fn cache_bytes(it: Options, cache_bytes: usize) { let _: Options = Options::cache_bytes(it, cache_bytes); }
    fn tuning_bytes(it: Options, tuning_bytes: usize) { let _: Options = Options::tuning_bytes(it, tuning_bytes); }
    fn mailbox_bytes(it: Options, mailbox_bytes: usize) { let _: Options = Options::mailbox_bytes(it, mailbox_bytes); }
    fn snapshot_bytes(it: Options, snapshot_bytes: usize) { let _: Options = Options::snapshot_bytes(it, snapshot_bytes); }
    fn segment_bytes(it: Options, segment_bytes: usize) { let _: Options = Options::segment_bytes(it, segment_bytes); }
    fn lsh(it: Options, k: usize, b: usize) { let _: Options = Options::lsh(it, k, b); }
    fn seed(it: Options, seed: u64) { let _: Options = Options::seed(it, seed); }
    fn lockstep(it: Options, lockstep: bool) { let _: Options = Options::lockstep(it, lockstep); }
    fn sync_writes(it: Options, sync_writes: bool) { let _: Options = Options::sync_writes(it, sync_writes); }
    fn direct_io(it: Options, direct_io: bool) { let _: Options = Options::direct_io(it, direct_io); }
    fn io_uring(it: Options, io_uring: bool) { let _: Options = Options::io_uring(it, io_uring); }
    fn read_only(it: Options, read_only: bool) { let _: Options = Options::read_only(it, read_only); }
    fn follow_every(it: Options, follow_every: Duration) { let _: Options = Options::follow_every(it, follow_every); }
    fn grace_period(it: Options, grace: Duration) { let _: Options = Options::grace_period(it, grace); }
    fn share_samples(it: Options, share_samples: bool) { let _: Options = Options::share_samples(it, share_samples); }
    fn s3_setting(it: Options, name: impl Into<String>, value: impl Into<String>) { let _: Options = Options::s3_setting(it, name, value); }
    fn create(it: Options, create: bool) { let _: Options = Options::create(it, create); }
    fn record_trace(it: Options, path: impl Into<PathBuf>) { let _: Options = Options::record_trace(it, path); }
    fn hash_trace_keys(it: Options, hash_trace_keys: bool) { let _: Options = Options::hash_trace_keys(it, hash_trace_keys); }
    fn validate(it: &Options) { let _: colocate::Result<()> = Options::validate(it); }
    fn in_memory(it: &Options) { let _: colocate::Result<Store> = Options::in_memory(it); }
    fn open(it: &Options, place: impl AsRef<Path>) { let _: colocate::Result<Store> = Options::open(it, place); }
}

mod query_type {
    use super::*;
    implements!(Query: Send + Sync + Debug);
    fn get(it: &mut Query, key: impl AsRef<[u8]>) { let _: colocate::Result<Option<Value>> = Query::get(it, key); }
    fn get_many<K: AsRef<[u8]>>(it: &mut Query, keys: impl IntoIterator<Item = K>) { let _: colocate::Result<Rows> = Query::get_many(it, keys); }
    fn report(it: &mut Query) { let _: QueryReport = Query::report(it); }
}

mod query_report_type {
    use super::*;
    implements!(QueryReport: Send + Sync + UnwindSafe + RefUnwindSafe + Clone + Copy + Debug + Default + PartialEq + Eq + serde::Serialize);
    fn fields(it: QueryReport) {
        let _: u64 = it.records;
        let _: u64 = it.pages;
        let _: u64 = it.floor_pages;
        let _: u64 = it.cache_misses;
        let _: u64 = it.bytes_read;
        let _: Duration = it.io_time;
    }
}

mod rows_type {
    use super::*;
    implements!(Rows: Send + Sync + UnwindSafe + RefUnwindSafe + Debug);
    fn len(it: &Rows) { let _: usize = Rows::len(it); }
    fn is_empty(it: &Rows) { let _: bool = Rows::is_empty(it); }
    fn get(it: &Rows, index: usize) { let _: Option<&[u8]> = Rows::get(it, index); }
    fn value(it: &Rows, index: usize) { let _: Option<Value> = Rows::value(it, index); }
    fn iter(it: &Rows) { let _: &dyn ExactSizeIterator<Item = Option<&[u8]>> = &Rows::iter(it); }
    fn report(it: &Rows) { let _: QueryReport = Rows::report(it); }
}

mod stats_type {
    use super::*;
    implements!(Stats: Send + Sync + UnwindSafe + RefUnwindSafe + Clone + Debug + Default + serde::Serialize);
    fn fields(it: Stats) {
        let _: u64 = it.records;
        let _: u64 = it.live_bytes;
        let _: u64 = it.stored_bytes;
        let _: u64 = it.segments;
        let _: u64 = it.damaged_segments;
        let _: u64 = it.page_bytes;
        let _: u64 = it.queries;
        let _: u64 = it.records_read;
        let _: u64 = it.pages_read;
        let _: u64 = it.floor_pages;
        let _: u64 = it.cache_hits;
        let _: u64 = it.cache_misses;
        let _: u64 = it.bytes_read;
        let _: u64 = it.bytes_written;
        let _: u64 = it.pages_saved;
        let _: u64 = it.records_moved;
        let _: u64 = it.bytes_moved;
        let _: u64 = it.bytes_cleaned;
        let _: u64 = it.samples_taken;
        let _: u64 = it.samples_dropped;
        let _: f64 = it.tune_seconds;
        let _: bool = it.tuning_paused;
        let _: u64 = it.table_bytes;
        let _: u64 = it.cache_bytes;
        let _: u64 = it.tuning_bytes;
        let _: u64 = it.mailbox_bytes;
        let _: u64 = it.snapshot_bytes;
        let _: u64 = it.borrowed_bytes;
        let _: Vec<ActorStats> = it.actors;
        let _: Option<String> = it.failure;
    }
    fn pages_per_query(it: &Stats) { let _: f64 = Stats::pages_per_query(it); }
}

mod store_type {
    use super::*;
    implements!(Store: Send + Sync + Clone + Debug);
    fn in_memory() { let _: Store = Store::in_memory(); }
    fn open(place: impl AsRef<Path>) { let _: colocate::Result<Store> = Store::open(place); }
    fn put(it: &Store, key: impl AsRef<[u8]>, value: impl AsRef<[u8]>) { let _: colocate::Result<()> = Store::put(it, key, value); }
    fn delete(it: &Store, key: impl AsRef<[u8]>) { let _: colocate::Result<bool> = Store::delete(it, key); }
    fn batch(it: &Store) { let _: Batch = Store::batch(it); }
    fn get(it: &Store, key: impl AsRef<[u8]>) { let _: colocate::Result<Option<Value>> = Store::get(it, key); }
    fn get_many<K: AsRef<[u8]>>(it: &Store, keys: impl IntoIterator<Item = K>) { let _: colocate::Result<Rows> = Store::get_many(it, keys); }
    fn query(it: &Store) { let _: Query = Store::query(it); }
    fn iter(it: &Store) { let _: Iter = Store::iter(it); }
    fn len(it: &Store) { let _: u64 = Store::len(it); }
    fn is_empty(it: &Store) { let _: bool = Store::is_empty(it); }
    fn page_of(it: &Store, key: impl AsRef<[u8]>) { let _: colocate::Result<Option<u64>> = Store::page_of(it, key); }
    fn sync(it: &Store) { let _: colocate::Result<()> = Store::sync(it); }
    fn settle(it: &Store) { let _: colocate::Result<()> = Store::settle(it); }
    fn compact(it: &Store) { let _: colocate::Result<()> = Store::compact(it); }
    fn stats(it: &Store) { let _: Stats = Store::stats(it); }
    fn pause_tuning(it: &Store) { Store::pause_tuning(it) }
    fn resume_tuning(it: &Store) { Store::resume_tuning(it) }
    fn set_lockstep(it: &Store, lockstep: bool) { Store::set_lockstep(it, lockstep) }
    fn clear_cache(it: &Store) { Store::clear_cache(it) }
    fn backup(it: &Store, to: impl AsRef<Path>) { let _: colocate::Result<()> = Store::backup(it, to); }
    fn check(place: impl AsRef<Path>) { let _: colocate::Result<CheckReport> = Store::check(place); }
    fn salvage(from: impl AsRef<Path>, to: impl AsRef<Path>) { let _: colocate::Result<CheckReport> = Store::salvage(from, to); }
    fn close(it: Store) { let _: colocate::Result<()> = Store::close(it); }
}
