//! JSON-LD: what the W3C's tests leave open, what is left out, and documents larger than memory.

use std::io::{Cursor, Read};
use std::sync::mpsc;
use std::time::Duration;

use colocate::rdf::{Database, Error, LoadOptions, LoadReport, RdfFormat, Result, Source};

use crate::common::{quads, rows, source};

fn json_ld() -> RdfFormat {
    RdfFormat::from_extension("jsonld").unwrap()
}

fn load(json: &str, options: &LoadOptions) -> Result<(Database, LoadReport)> {
    let database = Database::in_memory();
    let report = database.load([source(json_ld(), json)], options)?;
    Ok((database, report))
}

#[test]
fn containers_and_scopes_give_the_right_statements() {
    for (terms, entries, query, expected) in [
        (
            r#""more": "@nest", "Jug": {"@context": {"size": "http://e/litres"}}"#,
            r#""@type": "Jug", "more": {"size": 2}"#,
            "?x { :a ?x 2 }",
            "<litres>",
        ),
        (
            r#""stock": {"@container": "@type"}, "bins": {"@container": "@index"}, "Rack": {"@context": {"size": "http://e/slots"}}"#,
            r#""stock": {"Rack": {"size": 1, "bins": {"top": {"size": 2}}, "next": {"size": 3}}, "Shelf": {"size": 4}}"#,
            "?n ?x { [] ?x ?n FILTER isNumeric(?n) }",
            "1 <slots>|2 <slots>|3 <size>|4 <size>",
        ),
        (
            r#""sells": {"@container": "@type", "@context": {"@vocab": "http://e/kinds/"}}"#,
            r#""sells": {"Tool": {}}"#,
            "?x { [] a ?x }",
            "<kinds/Tool>",
        ),
        (
            r#""sells": {"@container": ["@type", "@set"]}"#,
            r#""sells": {"Tool": [{"@id": "http://e/saw"}, "http://e/axe"]}"#,
            "?x { :a :sells ?x . ?x a :Tool }",
            "<axe>|<saw>",
        ),
        (
            "\"p\": \"p\"",
            r#""p": [{"@value": null, "@language": "fi"}, "x"]"#,
            "?x { :a :p ?x }",
            "\"x\"",
        ),
        (
            "\"p\": \"p\"",
            r#""p": [300000000000000000001, 1e21, 2.50e1, -0.0, 0.1, 1e999]"#,
            "(STR(?o) AS ?x) { :a :p ?o }",
            r#""0"|"1.0E-1"|"1.0E21"|"25"|"300000000000000000001"|"INF""#,
        ),
    ] {
        let json = format!(
            r#"{{"@context": {{"@vocab": "http://e/", {terms}}}, "@id": "http://e/a", {entries}}}"#
        );
        let (database, _) = load(&json, &LoadOptions::new()).unwrap();
        assert_eq!(rows(&database, &format!("SELECT {query}")).join("|"), expected, "{json}");
    }
}

#[test]
fn what_is_left_out_is_counted_and_named() {
    let json = r#"{"@context": {"meant": null}, "@id": "http://e/a", "http://e/p": [1, {"@id": "relative"}],
        "meant": 1, "note": {"@id": "http://e/b", "http://e/p": 2, "inner": 3},
        "http://e/q": {"note": 4, "http://e/p": {"@value": "x", "@language": "not a tag"}}}"#;
    for lenient in [false, true] {
        let (database, report) = load(json, &LoadOptions::new().lenient(lenient)).unwrap();
        assert_eq!(database.len().unwrap(), 2);
        assert_eq!((report.unmapped_keys, report.ill_formed, report.skipped), (2, 2, 0));
        assert_eq!(report.warnings.len(), 2, "{report:?}");
        assert!(
            report.warnings[0]
                .starts_with("input: line 2, column 29: the key \"note\" is left out"),
            "{report:?}"
        );
    }
}

#[test]
fn an_error_names_its_place_whether_or_not_the_record_is_held() {
    for (json, message) in [
        ("[{},\n {\"urn:p\": [1,\n  {\"@id\": 7}]}]", "line 3, column 11: invalid @id value"),
        ("[{},\n {\"urn:p\": [1,\n  tru]}]", "line 3, column 6: the JSON is not valid"),
        (
            "[{}, {\"@context\": {\"t\": 1}}]",
            "line 1, column 19: invalid term definition: the term \"t\"",
        ),
        ("[{} {}]", "line 1, column 5: expected ',' or ']'"),
        ("[{},]", "line 1, column 5: expected a value"),
        ("{} x", "line 1, column 4: expected the '{' or '['"),
    ] {
        for memory_bytes in [1 << 30, 100] {
            let error = load(json, &LoadOptions::new().memory_bytes(memory_bytes)).unwrap_err();
            assert!(matches!(&error, Error::Syntax(said) if said.contains(message)), "{error}");
        }
    }
}

#[test]
fn the_last_keys_of_a_large_object_still_count() {
    let nodes: Vec<String> =
        (0..2000).map(|i| format!(r#"{{"@id": "n{i}", "p": "\\\"{i}"}}"#)).collect();
    let json = format!(
        r#"{{"@graph": [{}], "@id": "g", "@context": {{"@vocab": "http://e/", "@base": "http://e/"}}}}"#,
        nodes.join(",\n")
    );
    let folder = tempfile::tempdir().unwrap();
    let small = LoadOptions::new().memory_bytes(100_000);
    let (database, _) = load(&json, &small.clone().temp_dir(folder.path())).unwrap();
    assert_eq!(rows(&database, "SELECT (COUNT(*) AS ?n) { GRAPH :g { ?s :p ?o } }"), ["2000"]);
    assert!(quads(&database) == quads(&load(&json, &LoadOptions::new()).unwrap().0));
    let error = load(&json, &small.temp_dir(folder.path().join("missing"))).unwrap_err();
    assert!(error.to_string().contains("missing"), "{error}");
}

#[test]
fn a_context_that_multiplies_its_text_is_refused() {
    let terms: String = (0..1000).map(|i| format!(r#", "t{i}": "long:{i}""#)).collect();
    let json = format!(r#"{{"@context": {{"long": "urn:{}:"{terms}}}}}"#, "x".repeat(1 << 20));
    assert!(matches!(load(&json, &LoadOptions::new()), Err(Error::Limit(_))));
}

#[test]
fn nodes_may_nest_up_to_the_limit() {
    let nested = |depth| format!("{}1{}", r#"{"urn:p": "#.repeat(depth), "}".repeat(depth));
    assert_eq!(load(&nested(512), &LoadOptions::new()).unwrap().1.added, 512);
    assert!(matches!(load(&nested(513), &LoadOptions::new()), Err(Error::Limit(_))));
}

/// Ends once it is told to, and fails if it never is.
struct Gate(mpsc::Receiver<()>);

impl Read for Gate {
    fn read(&mut self, _: &mut [u8]) -> std::io::Result<usize> {
        self.0.recv_timeout(Duration::from_secs(60)).map(|()| 0).map_err(std::io::Error::other)
    }
}

#[test]
fn records_are_stored_before_the_input_ends() {
    for (start, between, end) in [("[", ",", "{}]"), ("", "\n", "")] {
        let records: String = (0..9000).map(|i| format!(r#"{{"urn:p": {i}}}{between}"#)).collect();
        let (open, gate) = mpsc::channel();
        let text = Cursor::new(format!("{start}{records}")).chain(Gate(gate)).chain(end.as_bytes());
        let options = LoadOptions::new().memory_bytes(100_000).progress(move |now| {
            (now.written > 0).then(|| open.send(()));
        });
        let report =
            Database::in_memory().load([Source::reader("input", json_ld(), text)], &options);
        assert_eq!(report.unwrap().added, 9000);
    }
}

#[test]
fn a_context_that_is_relative_to_its_file_is_not_reused_for_the_next() {
    let folder = tempfile::tempdir().unwrap();
    let files = ["one.jsonld", "two.jsonld"].map(|name| folder.path().join(name));
    for file in &files {
        std::fs::write(file, r##"{"@context": {"@vocab": "#"}, "@id": "", "p": 1}"##).unwrap();
    }
    let database = Database::in_memory();
    database.load(files.map(Source::file), &LoadOptions::new()).unwrap();
    assert_eq!(
        rows(&database, "SELECT ?s { ?s ?p 1 FILTER(STR(?p) = CONCAT(STR(?s), '#p')) }").len(),
        2
    );
}
