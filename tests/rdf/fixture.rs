//! A store that an earlier release wrote.

use std::fs;
use std::path::Path;

use colocate::Store;
use colocate::rdf::{Database, LoadOptions, RdfFormat};

use crate::common::{quads, rows, source, update};

#[test]
fn layout_1_opens_whole_and_takes_changes() {
    let copy = tempfile::tempdir().unwrap();
    let fixture = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/rdf-layout-1");
    for file in fs::read_dir(fixture).unwrap().map(Result::unwrap) {
        fs::copy(file.path(), copy.path().join(file.file_name())).unwrap();
    }
    let database = Database::new(Store::open(copy.path()).unwrap()).unwrap();
    let member = |name: &dyn ToString| format!("<urn:{}> <urn:in> <urn:all> .", name.to_string());
    let mut expected: Vec<String> = (450..1200).map(|i| member(&i)).collect();
    expected.extend([
        member(&"late"),
        "<urn:a> <urn:same> <urn:a> .".into(),
        r#"<urn:a> <urn:says> "tab\t quote\" bell\u0007 é"@en-gb ."#.into(),
        r#"<urn:a> <urn:size> "01"^^<int> <urn:g> ."#.into(),
        format!(r#"<urn:a> <urn:long> "{}" <urn:g> ."#, "long ".repeat(30)),
    ]);
    expected.sort();
    let mut found = quads(&database);
    let blank = found.pop().unwrap();
    assert!(blank.starts_with("_:") && blank.ends_with(" <urn:knows> <urn:a> <urn:h> ."));
    assert_eq!(found, expected);
    assert_eq!(database.len().unwrap(), 756);
    assert_eq!(&*database.store().get("note").unwrap().unwrap(), b"text keys share the store");

    // Each of these reads another kind of record.
    let rows = |query: &str| rows(&database, query);
    assert_eq!(rows("SELECT ?g { GRAPH ?g {} }"), ["<urn:empty>", "<urn:g>", "<urn:h>"]);
    assert_eq!(rows("SELECT ?s { ?s <urn:in> <urn:all> }").len(), 751);
    assert_eq!(rows("SELECT ?p { ?x ?p ?x }"), ["<urn:same>"]);
    assert_eq!(rows("SELECT ?g { GRAPH ?g { ?s ?p <urn:a> } }"), ["<urn:h>"]);
    assert_eq!(rows("SELECT ?g { GRAPH ?g { ?s <urn:size> ?o } }"), ["<urn:g>"]);
    let by_hash = format!("SELECT ?s {{ GRAPH <urn:g> {{ ?s ?p '{}' }} }}", "long ".repeat(30));
    assert_eq!(rows(&by_hash), ["<urn:a>"]);

    let more: String = (0..1500).map(|i| member(&i) + "\n").collect();
    let options = LoadOptions::new().memory_bytes(50_000);
    assert_eq!(database.load([source(RdfFormat::NTriples, more)], &options).unwrap().added, 750);
    assert_eq!(update(&database, "DELETE WHERE { ?s <urn:in> <urn:all> }").unwrap(), (0, 1501));
}
