//! Stores that earlier releases wrote.

use std::fs;
use std::path::Path;

use colocate::Store;
use colocate::rdf::{Cancel, Database, Error, LoadOptions, QueryOptions, RdfFormat};
use tempfile::TempDir;

use crate::bulk::{random_lines, records};
use crate::common::{ordered_with, parse, quads, rows, source, update};
use crate::values::sorted_rows;

/// Opens a copy, which lasts as long as the folder.
fn open(name: &str) -> (TempDir, Database) {
    let copy = tempfile::tempdir().unwrap();
    let fixture = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures").join(name);
    for file in fs::read_dir(fixture).unwrap().map(Result::unwrap) {
        fs::copy(file.path(), copy.path().join(file.file_name())).unwrap();
    }
    let database = Database::new(Store::open(copy.path()).unwrap()).unwrap();
    (copy, database)
}

fn layout(database: &Database) -> u8 {
    database.store().get(b"\x80").unwrap().unwrap()[0]
}

#[test]
fn layout_1_opens_whole_and_takes_changes() {
    let (_copy, database) = open("rdf-layout-1");
    check_layout_1(&database);
    assert_eq!(layout(&database), 1, "the release that wrote it can still read it");
}

#[test]
fn layout_1_is_the_same_once_upgraded() {
    let (_copy, database) = open("rdf-layout-1");
    assert_eq!([(); 2].map(|()| database.upgrade(&LoadOptions::new()).unwrap()), [true, false]);
    assert_eq!(layout(&database), 2);
    check_layout_1(&database);
}

fn check_layout_1(database: &Database) {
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
    let mut found = quads(database);
    let blank = found.pop().unwrap();
    assert!(blank.starts_with("_:") && blank.ends_with(" <urn:knows> <urn:a> <urn:h> ."));
    assert_eq!(found, expected);
    assert_eq!(database.len().unwrap(), 756);
    assert_eq!(&*database.store().get("note").unwrap().unwrap(), b"text keys share the store");

    // Each of these reads another kind of record.
    let rows = |query: &str| rows(database, query);
    assert_eq!(rows("SELECT ?g { GRAPH ?g {} }"), ["<urn:empty>", "<urn:g>", "<urn:h>"]);
    assert_eq!(rows("SELECT ?s { ?s <urn:in> <urn:all> }").len(), 751);
    assert_eq!(rows("SELECT ?p { ?x ?p ?x }"), ["<urn:same>"]);
    assert_eq!(rows("SELECT ?g { GRAPH ?g { ?s ?p <urn:a> } }"), ["<urn:h>"]);
    assert_eq!(rows("SELECT ?g { GRAPH ?g { ?s <urn:size> ?o } }"), ["<urn:g>"]);
    assert_eq!(rows("SELECT ?g { GRAPH ?g { ?s <urn:size> ?o FILTER(?o >= 1) } }"), ["<urn:g>"]);
    let union = QueryOptions::new().union_default_graph(true);
    assert_eq!(ordered_with(database, "SELECT (COUNT(*) AS ?n) { ?s ?p ?o }", &union), ["756"]);
    let by_hash = format!("SELECT ?s {{ GRAPH <urn:g> {{ ?s ?p '{}' }} }}", "long ".repeat(30));
    assert_eq!(rows(&by_hash), ["<urn:a>"]);

    let more: String = (0..1500).map(|i| member(&i) + "\n").collect();
    let options = LoadOptions::new().memory_bytes(50_000);
    assert_eq!(database.load([source(RdfFormat::NTriples, more)], &options).unwrap().added, 750);
    assert_eq!(update(database, "DELETE WHERE { ?s <urn:in> <urn:all> }").unwrap(), (0, 1501));
}

#[test]
fn an_upgrade_writes_what_a_load_would_have_or_nothing() {
    let old = Store::in_memory();
    // The counts of an empty store in layout 1, which later changes keep to.
    old.put(b"\x80", [1, 0, 1, 0]).unwrap();
    let [old, new] = [Database::new(old).unwrap(), Database::in_memory()].map(|database| {
        let input = source(RdfFormat::NQuads, random_lines(1, 10_000).join("\n"));
        database.load([input], &LoadOptions::new()).unwrap();
        database
    });
    let (before, cancel) = (records(&old), Cancel::new());
    cancel.cancel();
    assert!(matches!(old.upgrade(&LoadOptions::new().cancel(cancel)), Err(Error::Cancelled)));
    let no_room = LoadOptions::new().memory_bytes(50_000).temp_dir("no/such/folder");
    assert!(matches!(old.upgrade(&no_room), Err(Error::Io(_))));
    assert!(records(&old) == before && layout(&old) == 1);

    assert!(old.upgrade(&LoadOptions::new().memory_bytes(50_000)).unwrap());
    let [mut old, new] = [old, new].map(|database| records(&database));
    // The upgrade was one more commit.
    old.get_mut(&b"\x80"[..]).unwrap()[1] -= 1;
    assert!(old == new && old.len() > before.len() + 1000);
}

#[test]
fn layout_2_opens_whole_and_its_indexes_find_everything() {
    let (_copy, database) = open("rdf-layout-2");
    let listed = Database::in_memory();
    let input = source(RdfFormat::NQuads, include_str!("../fixtures/rdf-layout-2.nq"));
    listed.load([input], &LoadOptions::new()).unwrap();
    assert_eq!((quads(&database), database.len().unwrap()), (quads(&listed), 253));

    let union = QueryOptions::new().union_default_graph(true);
    for query in [
        "SELECT ?v { :a :v ?v . ?s :v ?w FILTER(?w = ?v) }",
        "SELECT * { ?s ?p ?v FILTER(?v >= 1002 && ?v < 1100 || LANG(?v) = 'cy') }",
        "SELECT * { VALUES ?s { :b :c0 :c1 } GRAPH ?g { ?s ?p ?o } }",
        "SELECT * { ?s :same ?s ; ?p ?o }",
    ] {
        let answer =
            |database: &Database, query| sorted_rows(database.execute(&query, &union).unwrap());
        let query = parse(query).unwrap();
        let expected = answer(&listed, query.clone().unoptimised());
        assert!(!expected.is_empty() && answer(&database, query.overoptimised()) == expected);
    }
    // An entry is deleted only if this release gives its literal the key that it was stored under.
    update(
        &database,
        "DELETE WHERE { ?s ?p ?o } ; DELETE WHERE { GRAPH ?g { ?s ?p ?o } } ; DROP ALL",
    )
    .unwrap();
    database.compact().unwrap();
    assert_eq!(database.store().len(), 2, "only the counts and the prefixes are left");
}
