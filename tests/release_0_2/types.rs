//! What release 0.2.0 added to the library. This only has to compile.

use std::borrow::Borrow;
use std::collections::BTreeMap;
use std::fmt::Debug;
use std::ops::{ControlFlow, RangeBounds};
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::path::PathBuf;
use std::time::Duration;

use colocate::workload::{self, Runner, Scan, Step, StepReport, StoreSettings, StressReport, TraceFormat, Transact};
use colocate::{Batch, Error, Iter, Keys, Map, Optimization, Options, Query, QueryReport, Range, Result, Rows, Stats, Store, Table, Transaction, Value};
use serde::Serialize;
use serde::de::DeserializeOwned;

const _: usize = colocate::MAX_TABLES;
const _: usize = colocate::MAX_TABLE_NAME_BYTES;
const _: u32 = Transaction::MAX_ATTEMPTS;

fn records(_: impl DoubleEndedIterator<Item = Result<(Value, Value)>>) {}

mod error_type {
    use super::*;
    fn variants(it: Error) {
        match it {
            Error::Behind { lag, cause, .. } => { let _: (Duration, String) = (lag, cause); }
            Error::Conflict => {}
            Error::NoTable(name) => { let _: String = name; }
            _ => {}
        }
    }
}

mod options_type {
    use super::*;
    const _: fn(Options, usize) -> Options = Options::memory_budget;
    const _: fn(Options, f64) -> Options = Options::copy_share;
    const _: fn(Options, Duration) -> Options = Options::flush_every;
    const _: fn(Options, Duration) -> Options = Options::max_lag;
}

mod stats_type {
    use super::*;
    fn fields(it: Stats) {
        let _: [u64; 6] = [it.get_requests, it.copies, it.copy_bytes, it.cache_record_bytes, it.cache_budget, it.tuning_budget];
        let _: [Option<u64>; 2] = [it.memory_budget, it.table_budget];
        let _: &'static str = it.read_path;
        let _: Option<f64> = it.lag_seconds;
        let _: Option<String> = it.follow_failure;
    }
}

mod optimization_type {
    use super::*;
    implements!(Optimization: Send + Sync + UnwindSafe + RefUnwindSafe + Clone + Copy + Debug + Default + Serialize);
    fn fields(it: Optimization) {
        let _: [u64; 5] = [it.queries, it.keys, it.absent_keys, it.records_moved, it.copies];
        let _: Option<f64> = it.placed;
    }
}

macro_rules! reads_and_writes {
    ($handle:ident) => {
        fn records_of<K: AsRef<[u8]> + Copy, T>(it: &$handle, key: K, keys: impl IntoIterator<Item = K>, work: impl FnMut(&mut Transaction) -> Result<T>) {
            let _: Result<()> = $handle::put(it, key, String::new());
            let _: Result<bool> = $handle::delete(it, key);
            let _: Result<bool> = $handle::compare_and_swap(it, key, None::<&[u8]>, Some(&b""[..]));
            let _: Result<()> = $handle::clear(it);
            let _: Batch = $handle::batch(it);
            let _: Result<T> = $handle::transaction::<T>(it, work);
            let _: Transaction = $handle::begin(it);
            let _: Result<Option<Value>> = $handle::get(it, key);
            let _: Result<bool> = $handle::contains_key(it, key);
            let _: Result<Rows> = $handle::get_many::<K>(it, keys);
            let _: Query = $handle::query(it);
            let _: Iter = $handle::iter(it);
            let _: Keys = $handle::keys(it);
            let _: u64 = $handle::len(it);
            let _: bool = $handle::is_empty(it);
            let _: Result<Option<u64>> = $handle::page_of(it, key);
        }
    };
}

mod store_type {
    use super::*;
    reads_and_writes!(Store);
    fn tables(it: &Store, name: impl AsRef<str> + Copy) {
        let _: Result<Table> = Store::table(it, name);
        let _: Result<Table> = Store::ordered_table(it, name);
        let _: Result<Option<Table>> = Store::find_table(it, name);
        let _: Table = Store::unnamed_table(it);
        let _: Result<Vec<String>> = Store::tables(it);
        let _: Result<bool> = Store::drop_table(it, name);
    }
    fn optimize<K: AsRef<[u8]>>(it: &Store, queries: impl IntoIterator<Item = impl IntoIterator<Item = K>>, progress: impl FnMut(&Optimization) -> ControlFlow<()>) {
        let _: Result<Optimization> = Store::optimize::<K>(it, queries, progress);
    }
}

mod table_type {
    use super::*;
    implements!(Table: Send + Sync + Clone + Debug);
    implements!(Range: Send + Sync + Debug + DoubleEndedIterator<Item = Result<(Value, Value)>> + 'static);
    implements!(Keys: Send + Sync + Debug + Iterator<Item = Result<Value>> + 'static);
    reads_and_writes!(Table);
    const _: fn(&str) -> Result<()> = Table::check_name;
    const _: fn(&Table) -> Option<&str> = Table::name;
    const _: fn(&Table) -> bool = Table::is_ordered;
    const _: fn(&Table) -> &Store = Table::store;
    const _: fn(&mut Range) -> QueryReport = Range::report;
    fn scans<K: AsRef<[u8]>, R: RangeBounds<K>>(it: &Table, range: R, prefix: K) {
        let _: Range = Table::range::<K, R>(it, range);
        let _: Range = Table::prefix(it, prefix);
    }
}

macro_rules! reads_in_any_table {
    ($handle:ident) => {
        fn reads<K: AsRef<[u8]> + Copy>(it: &mut $handle, table: &Table, key: K, keys: impl IntoIterator<Item = K>) {
            let _: Result<Option<Value>> = $handle::get_in(it, table, key);
            let _: Result<Rows> = $handle::get_many_in::<K>(it, table, keys);
        }
    };
}

macro_rules! writes_in_any_table {
    ($handle:ident) => {
        fn writes(it: &mut $handle, table: &Table, key: impl AsRef<[u8]> + Copy, value: impl AsRef<[u8]>) {
            let _: Result<()> = $handle::put_in(it, table, key, value);
            let _: Result<()> = $handle::delete_in(it, table, key);
        }
    };
}

macro_rules! scans_in_any_table {
    ($handle:ident) => {
        fn scans<K: AsRef<[u8]> + Copy, R: RangeBounds<K> + Copy>(it: &mut $handle, table: &Table, range: R, prefix: K) {
            records($handle::range::<K, R>(it, range));
            records($handle::prefix::<K>(it, prefix));
            records($handle::range_in::<K, R>(it, table, range));
            records($handle::prefix_in::<K>(it, table, prefix));
        }
    };
}

mod batch_type {
    use super::*;
    reads_in_any_table!(Batch);
    writes_in_any_table!(Batch);
}

mod query_type {
    use super::*;
    reads_in_any_table!(Query);
    scans_in_any_table!(Query);
}

mod transaction_type {
    use super::*;
    implements!(Transaction: Send + Sync + Debug + 'static);
    reads_in_any_table!(Transaction);
    writes_in_any_table!(Transaction);
    scans_in_any_table!(Transaction);
    const _: fn(&mut Transaction) = Transaction::rollback;
    const _: fn(Transaction) -> Result<bool> = Transaction::commit;
    fn own_table<K: AsRef<[u8]> + Copy>(it: &mut Transaction, key: K, keys: impl IntoIterator<Item = K>) {
        let _: Result<Option<Value>> = Transaction::get(it, key);
        let _: Result<Rows> = Transaction::get_many::<K>(it, keys);
        let _: Result<()> = Transaction::put(it, key, String::new());
        let _: Result<()> = Transaction::delete(it, key);
    }
}

mod map_type {
    use super::*;
    fn any_types<K, V>(table: Table) {
        let it: Map<K, V> = Map::in_table(table);
        let _: &Table = Map::table(&it);
        let _: Result<()> = Map::clear(&it);
    }
    fn stored_types<K, V, Q>(it: &Map<K, V>, range: impl RangeBounds<K>, key: &Q, value: &V, transaction: &mut Transaction)
    where K: Serialize + DeserializeOwned + Borrow<Q>, V: Serialize + DeserializeOwned, Q: Serialize + ?Sized {
        let _: Option<Result<(K, V)>> = Map::range(it, range).next_back();
        let _: Option<Result<(K, V)>> = Map::prefix::<str>(it, "").next_back();
        let _: Result<Option<V>> = Map::get_in::<Q>(it, transaction, key);
        let _: Result<()> = Map::insert_in::<Q>(it, transaction, key, value);
        let _: Result<()> = Map::remove_in::<Q>(it, transaction, key);
    }
}

mod workload_types {
    use super::*;
    implements!(Scan: Send + Sync + UnwindSafe + RefUnwindSafe + Clone + Debug + Default + DeserializeOwned);
    implements!(Transact: Send + Sync + UnwindSafe + RefUnwindSafe + Clone + Debug + Default + DeserializeOwned);
    fn steps(it: Step) {
        match it {
            Step::Table { name, ordered } => { let _: (String, bool) = (name, ordered); }
            Step::DropTable { name } => { let _: String = name; }
            Step::Clear => {}
            Step::Scan(it) => {
                let _: [Option<String>; 3] = [it.prefix, it.from, it.to];
                let _: (bool, Option<usize>, Option<Vec<String>>) = (it.reverse, it.limit, it.expect);
                let _: (u64, Option<u64>) = (it.passes, it.settle_every);
            }
            Step::Transact(it) => {
                let _: [BTreeMap<String, String>; 2] = [it.if_equal, it.put];
                let _: [Vec<String>; 2] = [it.if_absent, it.delete];
            }
            _ => {}
        }
    }
    fn fields(store: StoreSettings, format: TraceFormat, report: workload::Report, step: StepReport, stress: StressReport) {
        let _: (Option<usize>, Option<f64>, Option<u64>) = (store.memory_budget, store.copy_share, store.flush_every_ms);
        let _: (Option<String>, Option<Duration>) = (format.time_column, format.window);
        let _: Vec<workload::Run> = report.shuffled_runs;
        let _: [u64; 4] = [step.get_requests, step.store_records, step.live_bytes, step.memory_bytes];
        let _: [u64; 3] = [stress.transactions, stress.conflicts, stress.anomalies];
    }
    fn runner<'a>(it: Runner<'a>, dir: impl Into<PathBuf>) -> Runner<'a> {
        Runner::memory_curve(Runner::shuffled_start(it, true), dir)
    }
}

#[cfg(feature = "rdf")]
mod rdf_types {
    use super::*;
    use colocate::rdf::{self, LoadOptions, LoadProgress};
    fn load(it: LoadOptions, folder: impl AsRef<std::path::Path>, url: impl Into<String>, file: impl Into<PathBuf>) -> LoadOptions {
        LoadOptions::context(LoadOptions::temp_dir(it, folder), url, file)
    }
    fn fields(progress: LoadProgress, error: rdf::Error) {
        let _: u64 = progress.added;
        if let rdf::Error::Unwritable(why) = error { let _: String = why; }
    }
}
