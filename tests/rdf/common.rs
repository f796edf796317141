use std::io::Cursor;

use colocate::rdf::{
    Database, LoadOptions, LoadReport, Query, QueryOptions, QueryResultsFormat, RdfFormat, Report,
    Result, Source,
};

pub const PREFIXES: &str = "PREFIX : <http://e/> PREFIX xsd: <http://www.w3.org/2001/XMLSchema#> ";

/// `COLOCATE_TEST_SEEDS` lengthens the search.
pub fn seeds(usual: u64) -> std::ops::Range<u64> {
    0..std::env::var("COLOCATE_TEST_SEEDS").map_or(usual, |seeds| seeds.parse().unwrap())
}

pub fn source(format: RdfFormat, text: impl Into<Vec<u8>>) -> Source {
    Source::reader("input", format, Cursor::new(text.into()))
}

pub fn load(database: &Database, trig: &str) -> Result<LoadReport> {
    database.load([source(RdfFormat::TriG, format!("{PREFIXES}{trig}"))], &LoadOptions::new())
}

pub fn database(trig: &str) -> Database {
    let database = Database::in_memory();
    load(&database, trig).unwrap();
    database
}

pub fn parse(query: &str) -> Result<Query> {
    Query::parse(&format!("{PREFIXES}{query}"), None)
}

pub fn update(database: &Database, update: &str) -> Result<(u64, u64)> {
    database.update(&format!("{PREFIXES}{update}")).map(|report| (report.inserted, report.deleted))
}

pub fn run(database: &Database, query: &str, options: &QueryOptions) -> Result<Report> {
    database.write_results(&parse(query)?, options, QueryResultsFormat::Tsv, std::io::sink())
}

fn shorten(text: Vec<u8>) -> Vec<String> {
    let text = String::from_utf8(text).unwrap().replace("http://www.w3.org/2001/XMLSchema#", "");
    text.replace("http://e/", "").lines().map(|line| line.replace('\t', " ")).collect()
}

/// The rows of a `SELECT` in order, as TSV with spaces and without the usual namespaces.
pub fn ordered(database: &Database, query: &str) -> Vec<String> {
    ordered_with(database, query, &QueryOptions::new())
}

pub fn ordered_with(database: &Database, query: &str, options: &QueryOptions) -> Vec<String> {
    let mut out = Vec::new();
    let written =
        database.write_results(&parse(query).unwrap(), options, QueryResultsFormat::Tsv, &mut out);
    written.unwrap_or_else(|error| panic!("{query}: {error}"));
    shorten(out).split_off(1)
}

pub fn rows(database: &Database, query: &str) -> Vec<String> {
    let mut rows = ordered(database, query);
    rows.sort();
    rows
}

/// Every quad, sorted, in the same short form.
pub fn quads(database: &Database) -> Vec<String> {
    let mut out = Vec::new();
    database.dump(None, RdfFormat::NQuads, &mut out).unwrap();
    let mut lines = shorten(out);
    lines.sort();
    lines
}

/// `count` things of one class, each with a name and a link to the next.
pub fn things(count: usize) -> String {
    let thing = |i| {
        format!(
            "<http://e/t{i}> <http://e/type> <http://e/Thing> .\n<http://e/t{i}> <http://e/name> \"n{i}\" .\n<http://e/t{i}> <http://e/next> <http://e/t{}> .\n",
            i + 1
        )
    };
    (0..count).map(thing).collect()
}
