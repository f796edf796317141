//! Any text as a query and as an update. Nothing panics, and a query has as many rows with the
//! optimiser as without. The parsers of regular expressions and of literals are reached through it.

#![no_main]

use std::io::sink;
use std::time::Duration;

use colocate::rdf::{
    Database, Query, QueryOptions, QueryResultsFormat, RdfFormat, ResultFormat, UpdateOptions,
};

const BASE: &str = "http://e/";
const DATA: &str = "BASE <http://e/> INSERT DATA {
    <a> <p> <b>, 1, 2.5, 'x'@en ; <q> <c> . <b> <p> <c>, 1e0 . <c> <q> <a>, 'fox', [ <p> true ] .
    GRAPH <g> { <a> <p> <c>, '2024-02-29'^^<http://www.w3.org/2001/XMLSchema#date> } }";
const PATIENCE: Duration = Duration::from_millis(200);
const MEMORY_BYTES: usize = 64 << 20;
/// With these, the standard allows more than one answer.
const UNSETTLED: [&str; 8] =
    ["RAND", "NOW", "UUID", "BNODE", "LIMIT", "OFFSET", "SAMPLE", "GROUP_CONCAT"];

fn database() -> Database {
    let database = Database::in_memory();
    database.update(DATA).expect("the data");
    database
}

thread_local!(static DATABASE: Database = database());

fn rows(query: &Query) -> Option<u64> {
    let options = QueryOptions::new().timeout(PATIENCE).memory_bytes(MEMORY_BYTES);
    let format: ResultFormat = match query.form().returns_graph() {
        true => RdfFormat::NTriples.into(),
        false => QueryResultsFormat::Tsv.into(),
    };
    let report = DATABASE.with(|database| database.write_results(query, &options, format, sink()));
    report.ok().map(|report| report.rows)
}

libfuzzer_sys::fuzz_target!(|text: &str| {
    let capitals = text.to_uppercase();
    if let Ok(query) = Query::parse(text, Some(BASE)) {
        if let (Some(planned), Some(plain)) = (rows(&query), rows(&query.unoptimised())) {
            assert!(planned == plain || UNSETTLED.iter().any(|word| capitals.contains(word)));
        }
    } else if !capitals.contains("SELECT") {
        let options = UpdateOptions::new().base_iri(BASE).timeout(PATIENCE);
        let _ = database().execute_update(text, &options.memory_bytes(MEMORY_BYTES));
    }
});
