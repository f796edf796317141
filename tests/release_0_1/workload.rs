use colocate::*;
use std::collections::BTreeMap;
use std::fmt::Debug;
use std::fmt::Display;
use std::panic::RefUnwindSafe;
use std::panic::UnwindSafe;
use std::path::Path;
use std::path::PathBuf;
use std::str::FromStr;
use std::sync::Arc;
use std::time::Duration;


mod error_type {
    use super::*;
    implements!(workload::Error: Send + Sync + Debug + std::error::Error + Display + From<colocate::Error> + From<rdf::Error> + From<std::io::Error>);
    fn variants(it: workload::Error) {
        match it {
            workload::Error::Invalid(field0) => { let _: String = field0; }
            workload::Error::Store(field0) => { let _: colocate::Error = field0; }
            workload::Error::Rdf(field0) => { let _: rdf::Error = field0; }
            workload::Error::Io(field0) => { let _: std::io::Error = field0; }
            _ => {}
        }
    }
}

mod generator_type {
    use super::*;
    implements!(workload::Generator: Send + Sync + UnwindSafe + RefUnwindSafe + Clone + Debug + Iterator<Item = Vec<u64>>);
    fn new(step: &workload::Generate, records: u64, seed: u64) { let _: Result<workload::Generator, workload::Error> = workload::Generator::new(step, records, seed); }
}
struct Own;
impl workload::Observer for Own {
    fn start(&self, _: &str, _: Option<u64>) {}
    fn advance(&self, _: u64) {}
    fn warn(&self, _: &str) {}
}
impl workload::Observer for Silent {}
struct Silent;

mod load_rdf_type {
    use super::*;
    implements!(workload::LoadRdf: Send + Sync + UnwindSafe + RefUnwindSafe + Clone + Debug + Default + serde::Deserialize<'static>);
    fn fields(it: workload::LoadRdf) {
        let _: Vec<PathBuf> = it.files;
        let _: Option<String> = it.graph;
        let _: bool = it.lenient;
    }
}

mod sparql_type {
    use super::*;
    implements!(workload::Sparql: Send + Sync + UnwindSafe + RefUnwindSafe + Clone + Debug + serde::Deserialize<'static> + Default);
    fn fields(it: workload::Sparql) {
        let _: Option<String> = it.query;
        let _: Option<u64> = it.rows;
        let _: Option<PathBuf> = it.file;
        let _: u64 = it.passes;
        let _: Option<u64> = it.settle_every;
    }
}

mod sparql_update_type {
    use super::*;
    implements!(workload::SparqlUpdate: Send + Sync + UnwindSafe + RefUnwindSafe + Clone + Debug + Default + serde::Deserialize<'static>);
    fn fields(it: workload::SparqlUpdate) {
        let _: String = it.update;
    }
}
fn fill_value(value: &mut [u8], key: &[u8], version: u64) { workload::fill_value(value, key, version) }
fn numbered_key(number: u64) { let _: [u8; 8] = workload::numbered_key(number); }
fn sum_value(value: &[u8]) { let _: u64 = workload::sum_value(value); }

mod report_type {
    use super::*;
    implements!(workload::Report: Send + Sync + UnwindSafe + RefUnwindSafe + Display + Clone + Debug + serde::Serialize);
    fn fields(it: workload::Report) {
        let _: String = it.workload;
        let _: u64 = it.seed;
        let _: bool = it.on_disk;
        let _: Vec<workload::Run> = it.runs;
        let _: Option<String> = it.verdict;
    }
    fn to_html(it: &workload::Report) { let _: String = workload::Report::to_html(it); }
    fn wrong_values(it: &workload::Report) { let _: u64 = workload::Report::wrong_values(it); }
}

mod run_type {
    use super::*;
    implements!(workload::Run: Send + Sync + UnwindSafe + RefUnwindSafe + Clone + Debug + serde::Serialize);
    fn fields(it: workload::Run) {
        let _: Placement = it.placement;
        let _: Vec<workload::StepReport> = it.steps;
    }
}

mod step_report_type {
    use super::*;
    implements!(workload::StepReport: Send + Sync + UnwindSafe + RefUnwindSafe + Clone + Debug + Default + serde::Serialize);
    fn fields(it: workload::StepReport) {
        let _: &'static str = it.kind;
        let _: Option<u64> = it.settle_every;
        let _: u64 = it.queries;
        let _: u64 = it.records_read;
        let _: u64 = it.records_moved;
        let _: u64 = it.bytes_moved;
        let _: u64 = it.bytes_written;
        let _: u64 = it.cache_misses;
        let _: u64 = it.bytes_read;
        let _: u64 = it.samples_dropped;
        let _: u64 = it.wrong_values;
        let _: Option<String> = it.first_wrong;
        let _: f64 = it.tune_seconds;
        let _: f64 = it.seconds;
        let _: workload::Summary = it.all;
        let _: workload::Summary = it.steady;
    }
}

mod summary_type {
    use super::*;
    implements!(workload::Summary: Send + Sync + UnwindSafe + RefUnwindSafe + Clone + Copy + Debug + Default + serde::Serialize);
    fn fields(it: workload::Summary) {
        let _: f64 = it.pages_per_query;
        let _: f64 = it.floor_pages_per_query;
        let _: f64 = it.mean_us;
        let _: f64 = it.p50_us;
        let _: f64 = it.p99_us;
        let _: f64 = it.cache_misses_per_query;
        let _: f64 = it.bytes_read_per_query;
    }
}

mod runner_type {
    use super::*;
    implements!(workload::Runner<'static>: Send + Sync + Default);
    fn new<'a>() { let _: workload::Runner<'a> = workload::Runner::new(); }
    fn dir<'a>(it: workload::Runner<'a>, dir: impl Into<PathBuf>) { let _: workload::Runner<'a> = workload::Runner::dir(it, dir); }
    fn access_matrices<'a>(it: workload::Runner<'a>, matrices: bool) { let _: workload::Runner<'a> = workload::Runner::access_matrices(it, matrices); }
    fn observer<'a>(it: workload::Runner<'a>, observer: &'a dyn workload::Observer) { let _: workload::Runner<'a> = workload::Runner::observer(it, observer); }
    fn run<'a>(it: &workload::Runner<'a>, workload: &workload::Workload) { let _: Result<workload::Report, workload::Error> = workload::Runner::run(it, workload); }
}

mod access_type {
    use super::*;
    implements!(workload::Access: Send + Sync + UnwindSafe + RefUnwindSafe + Clone + Copy + Debug + serde::Deserialize<'static> + PartialEq + Eq);
    fn variants(it: workload::Access) {
        match it {
            workload::Access::Random => {}
            workload::Access::Sequential => {}
            _ => {}
        }
    }
}

mod generate_type {
    use super::*;
    implements!(workload::Generate: Send + Sync + UnwindSafe + RefUnwindSafe + Clone + Debug + serde::Deserialize<'static> + Default);
    fn fields(it: workload::Generate) {
        let _: u64 = it.queries;
        let _: usize = it.records_per_query;
        let _: usize = it.clusters;
        let _: f64 = it.keep;
        let _: f64 = it.noise;
        let _: Option<u64> = it.replace_cluster_every;
        let _: workload::Access = it.access;
        let _: f64 = it.write_share;
        let _: usize = it.threads;
        let _: Option<u64> = it.settle_every;
    }
}

mod load_type {
    use super::*;
    implements!(workload::Load: Send + Sync + UnwindSafe + RefUnwindSafe + Clone + Debug + serde::Deserialize<'static> + Default);
    fn fields(it: workload::Load) {
        let _: workload::Records = it.records;
        let _: usize = it.value_bytes;
        let _: workload::Order = it.order;
        let _: workload::TraceFormat = it.format;
    }
}

mod order_type {
    use super::*;
    implements!(workload::Order: Send + Sync + UnwindSafe + RefUnwindSafe + Clone + Copy + Debug + serde::Deserialize<'static> + PartialEq + Eq);
    fn variants(it: workload::Order) {
        match it {
            workload::Order::FirstSeen => {}
            workload::Order::Sorted => {}
            workload::Order::Shuffled => {}
            _ => {}
        }
    }
}

mod records_type {
    use super::*;
    implements!(workload::Records: Send + Sync + UnwindSafe + RefUnwindSafe + Clone + Debug + serde::Deserialize<'static>);
    fn variants(it: workload::Records) {
        match it {
            workload::Records::Count(field0) => { let _: u64 = field0; }
            workload::Records::Trace(field0) => { let _: PathBuf = field0; }
            _ => {}
        }
    }
}

mod replay_type {
    use super::*;
    implements!(workload::Replay: Send + Sync + UnwindSafe + RefUnwindSafe + Clone + Debug + serde::Deserialize<'static> + Default);
    fn fields(it: workload::Replay) {
        let _: Option<PathBuf> = it.trace;
        let _: Option<workload::TraceFormat> = it.format;
        let _: u64 = it.passes;
        let _: Option<u64> = it.settle_every;
    }
}

mod step_type {
    use super::*;
    implements!(workload::Step: Send + Sync + UnwindSafe + RefUnwindSafe + Clone + Debug + serde::Deserialize<'static>);
    fn variants(it: workload::Step) {
        match it {
            workload::Step::Load(field0) => { let _: workload::Load = field0; }
            workload::Step::Replay(field0) => { let _: workload::Replay = field0; }
            workload::Step::Generate(field0) => { let _: workload::Generate = field0; }
            workload::Step::Put { records } => { let _: BTreeMap<String, String> = records; }
            workload::Step::Delete { keys } => { let _: Vec<String> = keys; }
            workload::Step::Query { keys, expect } => { let _: Vec<String> = keys; let _: Option<BTreeMap<String, String>> = expect; }
            workload::Step::Settle => {}
            workload::Step::Reopen => {}
            workload::Step::LoadRdf(field0) => { let _: workload::LoadRdf = field0; }
            workload::Step::Sparql(field0) => { let _: workload::Sparql = field0; }
            workload::Step::SparqlUpdate(field0) => { let _: workload::SparqlUpdate = field0; }
            _ => {}
        }
    }
}

mod store_settings_type {
    use super::*;
    implements!(workload::StoreSettings: Send + Sync + UnwindSafe + RefUnwindSafe + Clone + Debug + Default + serde::Deserialize<'static>);
    fn fields(it: workload::StoreSettings) {
        let _: Option<usize> = it.page_bytes;
        let _: Option<usize> = it.page_records;
        let _: Option<usize> = it.cache_bytes;
        let _: Option<usize> = it.tuning_bytes;
        let _: Option<usize> = it.segment_bytes;
        let _: Option<usize> = it.k;
        let _: Option<usize> = it.b;
        let _: bool = it.direct_io;
        let _: bool = it.sync_writes;
    }
    fn options(it: &workload::StoreSettings) { let _: Options = workload::StoreSettings::options(it); }
}

mod workload_type {
    use super::*;
    implements!(workload::Workload: Send + Sync + UnwindSafe + RefUnwindSafe + FromStr<Err = workload::Error> + Clone + Debug + serde::Deserialize<'static>);
    fn fields(it: workload::Workload) {
        let _: String = it.name;
        let _: u64 = it.seed;
        let _: workload::StoreSettings = it.store;
        let _: Vec<Placement> = it.placements;
        let _: Vec<workload::Step> = it.steps;
    }
    fn read(path: impl AsRef<Path>, observer: &dyn workload::Observer) { let _: Result<workload::Workload, workload::Error> = workload::Workload::read(path, observer); }
    fn new(name: impl Into<String>, steps: Vec<workload::Step>) { let _: workload::Workload = workload::Workload::new(name, steps); }
    fn needs_disk(it: &workload::Workload) { let _: bool = workload::Workload::needs_disk(it); }
}

mod stress_type {
    use super::*;
    implements!(workload::Stress: Send + Sync + UnwindSafe + RefUnwindSafe + Clone + Debug + Default);
    fn fields(it: workload::Stress) {
        let _: usize = it.threads;
        let _: Duration = it.duration;
        let _: u64 = it.seed;
        let _: Placement = it.placement;
        let _: Option<PathBuf> = it.dir;
    }
    fn run(it: &workload::Stress, observer: &dyn workload::Observer) { let _: Result<workload::StressReport, workload::Error> = workload::Stress::run(it, observer); }
}

mod stress_report_type {
    use super::*;
    implements!(workload::StressReport: Send + Sync + UnwindSafe + RefUnwindSafe + Clone + Debug + Default + serde::Serialize + Display);
    fn fields(it: workload::StressReport) {
        let _: usize = it.threads;
        let _: f64 = it.seconds;
        let _: u64 = it.seed;
        let _: u64 = it.queries;
        let _: u64 = it.records_read;
        let _: u64 = it.puts;
        let _: u64 = it.deletes;
        let _: u64 = it.scans;
        let _: u64 = it.expired_queries;
        let _: u64 = it.records_moved;
        let _: Vec<u64> = it.moved_by_tenth;
        let _: Vec<u64> = it.resident_bytes_by_tenth;
        let _: u64 = it.wrong_values;
        let _: u64 = it.torn_batches;
        let _: Option<String> = it.first_fault;
    }
}

mod trace_type {
    use super::*;
    implements!(workload::Trace: Send + Sync + Debug);
    fn read(path: impl AsRef<Path>, format: &workload::TraceFormat, observer: &dyn workload::Observer) { let _: Result<workload::Trace, workload::Error> = workload::Trace::read(path, format, observer); }
    fn keys(it: &workload::Trace) { let _: &[Arc<str>] = workload::Trace::keys(it); }
    fn value_bytes(it: &workload::Trace, index: usize) { let _: Option<usize> = workload::Trace::value_bytes(it, index); }
    fn query_count(it: &workload::Trace) { let _: u64 = workload::Trace::query_count(it); }
    fn queries(it: &workload::Trace) { let _: &dyn Iterator<Item = Result<Vec<usize>, workload::Error>> = &workload::Trace::queries(it); }
}

mod trace_format_type {
    use super::*;
    implements!(workload::TraceFormat: Send + Sync + UnwindSafe + RefUnwindSafe + Clone + Debug + Default + serde::Deserialize<'static> + PartialEq + Eq);
    fn fields(it: workload::TraceFormat) {
        let _: Option<String> = it.query_column;
        let _: Option<String> = it.key_column;
        let _: Option<String> = it.size_column;
        let _: Option<char> = it.separator;
        let _: Option<String> = it.encoding;
    }
}
