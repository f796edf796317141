use colocate::*;
use std::fmt::Debug;
use std::fmt::Display;
use std::io::Read;
use std::io::Write;
use std::net::SocketAddr;
use std::net::TcpListener;
use std::net::ToSocketAddrs;
use std::ops::ControlFlow;
use std::panic::RefUnwindSafe;
use std::panic::UnwindSafe;
use std::path::PathBuf;
use std::str::FromStr;
use std::time::Duration;

use colocate::rdf::QuerySolution as _;
use colocate::rdf::QueryResultsFormat as _;
use colocate::rdf::RdfFormat as _;

mod server_options_type {
    use super::*;
    implements!(rdf::server::ServerOptions: Send + Sync + UnwindSafe + RefUnwindSafe + Clone + Debug + Default);
    fn new() { let _: rdf::server::ServerOptions = rdf::server::ServerOptions::new(); }
    fn writable(it: rdf::server::ServerOptions, writable: bool) { let _: rdf::server::ServerOptions = rdf::server::ServerOptions::writable(it, writable); }
    fn timeout(it: rdf::server::ServerOptions, timeout: Duration) { let _: rdf::server::ServerOptions = rdf::server::ServerOptions::timeout(it, timeout); }
    fn memory_bytes(it: rdf::server::ServerOptions, bytes: usize) { let _: rdf::server::ServerOptions = rdf::server::ServerOptions::memory_bytes(it, bytes); }
    fn body_bytes(it: rdf::server::ServerOptions, bytes: usize) { let _: rdf::server::ServerOptions = rdf::server::ServerOptions::body_bytes(it, bytes); }
    fn concurrent_queries(it: rdf::server::ServerOptions, queries: usize) { let _: rdf::server::ServerOptions = rdf::server::ServerOptions::concurrent_queries(it, queries); }
    fn waiting_queries(it: rdf::server::ServerOptions, queries: usize) { let _: rdf::server::ServerOptions = rdf::server::ServerOptions::waiting_queries(it, queries); }
    fn allow_host(it: rdf::server::ServerOptions, name: impl Into<String>) { let _: rdf::server::ServerOptions = rdf::server::ServerOptions::allow_host(it, name); }
    fn allow_origin(it: rdf::server::ServerOptions, origin: impl Into<String>) { let _: rdf::server::ServerOptions = rdf::server::ServerOptions::allow_origin(it, origin); }
    fn start(it: &rdf::server::ServerOptions, database: rdf::Database, address: impl ToSocketAddrs) { let _: std::io::Result<rdf::server::Server> = rdf::server::ServerOptions::start(it, database, address); }
    fn start_on(it: &rdf::server::ServerOptions, database: rdf::Database, listener: TcpListener) { let _: std::io::Result<rdf::server::Server> = rdf::server::ServerOptions::start_on(it, database, listener); }
}

mod server_type {
    use super::*;
    implements!(rdf::server::Server: Send + Sync + Debug);
    fn address(it: &rdf::server::Server) { let _: SocketAddr = rdf::server::Server::address(it); }
    fn stop(it: rdf::server::Server) { let _: std::io::Result<()> = rdf::server::Server::stop(it); }
}

mod database_type {
    use super::*;
    implements!(rdf::Database: Send + Sync + Clone + Debug);
    fn len(it: &rdf::Database) { let _: rdf::Result<u64> = rdf::Database::len(it); }
    fn is_empty(it: &rdf::Database) { let _: rdf::Result<bool> = rdf::Database::is_empty(it); }
    fn contains(it: &rdf::Database, quad: rdf::oxrdf::QuadRef<'_>) { let _: rdf::Result<bool> = rdf::Database::contains(it, quad); }
    fn contains_graph(it: &rdf::Database, graph: rdf::oxrdf::GraphNameRef<'_>) { let _: rdf::Result<bool> = rdf::Database::contains_graph(it, graph); }
    fn named_graphs(it: &rdf::Database) { let _: rdf::Result<Vec<rdf::oxrdf::NamedOrBlankNode>> = rdf::Database::named_graphs(it); }
    fn dump(it: &rdf::Database, graph: Option<rdf::oxrdf::GraphNameRef<'_>>, format: rdf::RdfFormat, out: impl Write) { let _: rdf::Result<u64> = rdf::Database::dump(it, graph, format, out); }
    fn new(store: Store) { let _: rdf::Result<rdf::Database> = rdf::Database::new(store); }
    fn in_memory() { let _: rdf::Database = rdf::Database::in_memory(); }
    fn store(it: &rdf::Database) { let _: &Store = rdf::Database::store(it); }
    fn load(it: &rdf::Database, sources: impl IntoIterator<Item = rdf::Source>, options: &rdf::LoadOptions) { let _: rdf::Result<rdf::LoadReport> = rdf::Database::load(it, sources, options); }
    fn update(it: &rdf::Database, update: &str) { let _: rdf::Result<rdf::UpdateReport> = rdf::Database::update(it, update); }
    fn execute_update(it: &rdf::Database, update: &str, options: &rdf::UpdateOptions) { let _: rdf::Result<rdf::UpdateReport> = rdf::Database::execute_update(it, update, options); }
    fn insert(it: &rdf::Database, quads: impl IntoIterator<Item = rdf::oxrdf::Quad>) { let _: rdf::Result<u64> = rdf::Database::insert(it, quads); }
    fn remove(it: &rdf::Database, quads: impl IntoIterator<Item = rdf::oxrdf::Quad>) { let _: rdf::Result<u64> = rdf::Database::remove(it, quads); }
    fn drop_graph(it: &rdf::Database, graph: rdf::oxrdf::GraphNameRef<'_>) { let _: rdf::Result<bool> = rdf::Database::drop_graph(it, graph); }
    fn compact(it: &rdf::Database) { let _: rdf::Result<u64> = rdf::Database::compact(it); }
    fn query(it: &rdf::Database, query: &str) { let _: rdf::Result<rdf::QueryResults> = rdf::Database::query(it, query); }
    fn execute(it: &rdf::Database, query: &rdf::Query, options: &rdf::QueryOptions) { let _: rdf::Result<rdf::QueryResults> = rdf::Database::execute(it, query, options); }
    fn for_each_solution(it: &rdf::Database, query: &rdf::Query, options: &rdf::QueryOptions, each: impl FnMut(rdf::QuerySolution) -> ControlFlow<()> + Send) { let _: rdf::Result<rdf::Report> = rdf::Database::for_each_solution(it, query, options, each); }
    fn write_results(it: &rdf::Database, query: &rdf::Query, options: &rdf::QueryOptions, format: impl Into<rdf::ResultFormat>, out: impl Write + Send) { let _: rdf::Result<rdf::Report> = rdf::Database::write_results(it, query, options, format, out); }
    fn explain(it: &rdf::Database, query: &rdf::Query, options: &rdf::QueryOptions) { let _: rdf::Result<String> = rdf::Database::explain(it, query, options); }
}

mod error_type {
    use super::*;
    implements!(rdf::Error: Send + Sync + Debug + std::error::Error + Display + From<std::io::Error> + From<colocate::Error>);
    fn variants(it: rdf::Error) {
        match it {
            rdf::Error::Syntax(field0) => { let _: String = field0; }
            rdf::Error::Invalid(field0) => { let _: String = field0; }
            rdf::Error::Limit(field0) => { let _: String = field0; }
            rdf::Error::Memory(field0) => { let _: usize = field0; }
            rdf::Error::Timeout(field0) => { let _: Duration = field0; }
            rdf::Error::Cancelled => {}
            rdf::Error::Refused(field0) => { let _: String = field0; }
            rdf::Error::Evaluation(field0) => { let _: String = field0; }
            rdf::Error::Layout(field0) => { let _: String = field0; }
            rdf::Error::Io(field0) => { let _: std::io::Error = field0; }
            rdf::Error::Store(field0) => { let _: colocate::Error = field0; }
            _ => {}
        }
    }
}

mod load_options_type {
    use super::*;
    implements!(rdf::LoadOptions: Send + Sync + Clone + Default);
    fn new() { let _: rdf::LoadOptions = rdf::LoadOptions::new(); }
    fn format(it: rdf::LoadOptions, format: rdf::RdfFormat) { let _: rdf::LoadOptions = rdf::LoadOptions::format(it, format); }
    fn graph(it: rdf::LoadOptions, graph: impl Into<rdf::oxrdf::GraphName>) { let _: rdf::LoadOptions = rdf::LoadOptions::graph(it, graph); }
    fn replace(it: rdf::LoadOptions, replace: bool) { let _: rdf::LoadOptions = rdf::LoadOptions::replace(it, replace); }
    fn triples_only(it: rdf::LoadOptions, triples_only: bool) { let _: rdf::LoadOptions = rdf::LoadOptions::triples_only(it, triples_only); }
    fn base_iri(it: rdf::LoadOptions, iri: impl Into<String>) { let _: rdf::LoadOptions = rdf::LoadOptions::base_iri(it, iri); }
    fn lenient(it: rdf::LoadOptions, lenient: bool) { let _: rdf::LoadOptions = rdf::LoadOptions::lenient(it, lenient); }
    fn memory_bytes(it: rdf::LoadOptions, bytes: usize) { let _: rdf::LoadOptions = rdf::LoadOptions::memory_bytes(it, bytes); }
    fn cancel(it: rdf::LoadOptions, cancel: rdf::Cancel) { let _: rdf::LoadOptions = rdf::LoadOptions::cancel(it, cancel); }
    fn progress(it: rdf::LoadOptions, progress: impl Fn(rdf::LoadProgress) + Send + Sync + 'static) { let _: rdf::LoadOptions = rdf::LoadOptions::progress(it, progress); }
}

mod load_progress_type {
    use super::*;
    implements!(rdf::LoadProgress: Send + Sync + UnwindSafe + RefUnwindSafe + Clone + Copy + Debug + Default + PartialEq + Eq);
    fn fields(it: rdf::LoadProgress) {
        let _: u64 = it.parsed;
        let _: u64 = it.written;
    }
}

mod load_report_type {
    use super::*;
    implements!(rdf::LoadReport: Send + Sync + UnwindSafe + RefUnwindSafe + Clone + Debug + Default + PartialEq + Eq);
    fn fields(it: rdf::LoadReport) {
        let _: u64 = it.parsed;
        let _: u64 = it.added;
        let _: u64 = it.skipped;
        let _: Vec<String> = it.errors;
        let _: bool = it.created_graph;
    }
}

mod source_type {
    use super::*;
    implements!(rdf::Source: Send);
    fn file(path: impl Into<PathBuf>) { let _: rdf::Source = rdf::Source::file(path); }
    fn reader(name: impl Into<String>, format: rdf::RdfFormat, reader: impl Read + Send + 'static) { let _: rdf::Source = rdf::Source::reader(name, format, reader); }
}

mod cancel_type {
    use super::*;
    implements!(rdf::Cancel: Send + Sync + UnwindSafe + RefUnwindSafe + Clone + Debug + Default);
    fn new() { let _: rdf::Cancel = rdf::Cancel::new(); }
    fn cancel(it: &rdf::Cancel) { rdf::Cancel::cancel(it) }
    fn is_cancelled(it: &rdf::Cancel) { let _: bool = rdf::Cancel::is_cancelled(it); }
}

mod query_options_type {
    use super::*;
    implements!(rdf::QueryOptions: Send + Sync + UnwindSafe + RefUnwindSafe + Clone + Debug + Default);
    fn new() { let _: rdf::QueryOptions = rdf::QueryOptions::new(); }
    fn dataset(it: rdf::QueryOptions, default_graphs: Vec<rdf::oxrdf::NamedNode>, named_graphs: Vec<rdf::oxrdf::NamedNode>) { let _: rdf::QueryOptions = rdf::QueryOptions::dataset(it, default_graphs, named_graphs); }
    fn timeout(it: rdf::QueryOptions, timeout: Duration) { let _: rdf::QueryOptions = rdf::QueryOptions::timeout(it, timeout); }
    fn cancel(it: rdf::QueryOptions, cancel: rdf::Cancel) { let _: rdf::QueryOptions = rdf::QueryOptions::cancel(it, cancel); }
    fn memory_bytes(it: rdf::QueryOptions, bytes: usize) { let _: rdf::QueryOptions = rdf::QueryOptions::memory_bytes(it, bytes); }
}

mod update_options_type {
    use super::*;
    implements!(rdf::UpdateOptions: Send + Sync + UnwindSafe + RefUnwindSafe + Clone + Debug + Default);
    fn new() { let _: rdf::UpdateOptions = rdf::UpdateOptions::new(); }
    fn base_iri(it: rdf::UpdateOptions, iri: impl Into<String>) { let _: rdf::UpdateOptions = rdf::UpdateOptions::base_iri(it, iri); }
    fn using(it: rdf::UpdateOptions, default_graphs: Vec<rdf::oxrdf::NamedNode>, named_graphs: Vec<rdf::oxrdf::NamedNode>) { let _: rdf::UpdateOptions = rdf::UpdateOptions::using(it, default_graphs, named_graphs); }
    fn timeout(it: rdf::UpdateOptions, timeout: Duration) { let _: rdf::UpdateOptions = rdf::UpdateOptions::timeout(it, timeout); }
    fn cancel(it: rdf::UpdateOptions, cancel: rdf::Cancel) { let _: rdf::UpdateOptions = rdf::UpdateOptions::cancel(it, cancel); }
    fn memory_bytes(it: rdf::UpdateOptions, bytes: usize) { let _: rdf::UpdateOptions = rdf::UpdateOptions::memory_bytes(it, bytes); }
    fn allow_file_load(it: rdf::UpdateOptions, allow: bool) { let _: rdf::UpdateOptions = rdf::UpdateOptions::allow_file_load(it, allow); }
}

mod query_results_type {
    use super::*;
    implements!(rdf::QueryResults: Send + Sync + UnwindSafe + RefUnwindSafe + Debug + PartialEq + Eq);
    fn variants(it: rdf::QueryResults) {
        match it {
            rdf::QueryResults::Solutions { variables, rows } => { let _: Vec<rdf::oxrdf::Variable> = variables; let _: Vec<rdf::QuerySolution> = rows; }
            rdf::QueryResults::Boolean(field0) => { let _: bool = field0; }
            rdf::QueryResults::Graph(field0) => { let _: Vec<rdf::oxrdf::Triple> = field0; }
        }
    }
}

mod report_type {
    use super::*;
    implements!(rdf::Report: Send + Sync + UnwindSafe + RefUnwindSafe + Clone + Debug);
    fn fields(it: rdf::Report) {
        let _: u64 = it.rows;
        let _: QueryReport = it.reads;
    }
}

mod result_format_type {
    use super::*;
    implements!(rdf::ResultFormat: Send + Sync + UnwindSafe + RefUnwindSafe + Clone + Copy + Debug + PartialEq + Eq + From<rdf::QueryResultsFormat> + From<rdf::RdfFormat>);
    fn variants(it: rdf::ResultFormat) {
        match it {
            rdf::ResultFormat::Solutions(field0) => { let _: rdf::QueryResultsFormat = field0; }
            rdf::ResultFormat::Graph(field0) => { let _: rdf::RdfFormat = field0; }
        }
    }
}
const _: usize = rdf::MAX_QUERY_BYTES;
const _: usize = rdf::MAX_QUERY_DEPTH;

mod query_type {
    use super::*;
    implements!(rdf::Query: Send + Sync + UnwindSafe + RefUnwindSafe + Clone + Debug + FromStr<Err = rdf::Error>);
    fn parse(text: &str, base_iri: Option<&str>) { let _: rdf::Result<rdf::Query> = rdf::Query::parse(text, base_iri); }
    fn form(it: &rdf::Query) { let _: rdf::QueryForm = rdf::Query::form(it); }
    fn variables(it: &rdf::Query) { let _: &[rdf::oxrdf::Variable] = rdf::Query::variables(it); }
}

mod query_form_type {
    use super::*;
    implements!(rdf::QueryForm: Send + Sync + UnwindSafe + RefUnwindSafe + Clone + Copy + Debug + PartialEq + Eq);
    fn variants(it: rdf::QueryForm) {
        match it {
            rdf::QueryForm::Select => {}
            rdf::QueryForm::Ask => {}
            rdf::QueryForm::Construct => {}
            rdf::QueryForm::Describe => {}
        }
    }
    fn returns_graph(it: rdf::QueryForm) { let _: bool = rdf::QueryForm::returns_graph(it); }
}

mod update_report_type {
    use super::*;
    implements!(rdf::UpdateReport: Send + Sync + UnwindSafe + RefUnwindSafe + Clone + Copy + Debug + Default + PartialEq + Eq);
    fn fields(it: rdf::UpdateReport) {
        let _: u64 = it.inserted;
        let _: u64 = it.deleted;
    }
}
