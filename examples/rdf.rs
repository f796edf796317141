//! Loads Turtle, queries it, changes it and dumps it: `cargo run --example rdf`.

use std::io::{Cursor, stdout};
use std::time::Duration;

use colocate::Store;
use colocate::rdf::{
    Database, LoadOptions, Query, QueryOptions, QueryResults, QueryResultsFormat, RdfFormat, Source,
};

const PLANETS: &str = r#"
    @prefix : <http://example.org/> .
    :earth :name "Earth" ; :moon :luna .
    :mars  :name "Mars"  ; :moon :phobos, :deimos .
    :venus :name "Venus" .
"#;

const MOONS: &str = "
    PREFIX : <http://example.org/>
    SELECT ?name (COUNT(?moon) AS ?moons)
    WHERE { ?planet :name ?name OPTIONAL { ?planet :moon ?moon } }
    GROUP BY ?name ORDER BY ?name
";

fn main() -> Result<(), Box<dyn std::error::Error>> {
    // `Store::open("folder")?` keeps the data on disk, and `Source::file` reads a file.
    let database = Database::new(Store::in_memory())?;
    let source = Source::reader("planets", RdfFormat::Turtle, Cursor::new(PLANETS));
    let loaded = database.load([source], &LoadOptions::new())?;
    println!("loaded {} triples", loaded.added);

    // Results as terms.
    if let QueryResults::Solutions { rows, .. } = database.query(MOONS)? {
        for row in rows {
            println!("{} has {}", row["name"], row["moons"]);
        }
    }

    database.update("PREFIX : <http://example.org/> INSERT DATA { :mercury :name 'Mercury' }")?;

    // Results streamed as text, with a limit on time and a report of what was read.
    let query = Query::parse(MOONS, None)?;
    let options = QueryOptions::new().timeout(Duration::from_secs(10));
    let report = database.write_results(&query, &options, QueryResultsFormat::Csv, stdout())?;
    println!("{} rows from {} pages", report.rows, report.reads.pages);

    database.dump(None, RdfFormat::NQuads, stdout())?;
    Ok(())
}
