//! Terms come back as they were written.

use colocate::rdf::oxrdf::{BlankNode, GraphName, Literal, NamedNode, Quad};
use colocate::rdf::{
    Database, Error, LoadOptions, QueryOptions, QueryResults, QueryResultsFormat, RdfFormat,
};
use sparesults::QueryResultsSerializer;

use crate::common::{database, ordered, parse, quads, rows, source, update};

#[test]
fn literals_are_loaded_matched_and_dumped_exactly() {
    for (value, datatype) in
        [("01", "int"), ("1.50", "decimal"), ("2020-01-02+00:00", "date"), ("1", "boolean")]
    {
        let literal = format!("'{value}'^^xsd:{datatype}");
        let database =
            database(&format!(":s :p {literal} . :t :p 1, 1.5, true, '2020-01-02Z'^^xsd:date ."));
        assert_eq!(quads(&database)[0], format!("<s> <p> \"{value}\"^^<{datatype}> ."));
        assert_eq!(rows(&database, &format!("SELECT ?s {{ ?s :p {literal} }}")), ["<s>"]);
        let expected = [format!("\"{value}\" <{datatype}>")];
        for (term, rest) in [
            ("?o", "{ :s :p ?o }"),
            (&literal, "{}"),
            ("COALESCE(?none, IF(true, ?o, 1 + 1))", "{ :s :p ?o }"),
            ("?b", "{ :s :p ?o BIND(COALESCE(?o, 1 + 1) AS ?b) }"),
            (&format!("STRDT('{value}', xsd:{datatype})"), "{}"),
            ("MIN(?o)", "{ :s :p ?o }"),
            ("MAX(?o)", "{ :s :p ?o }"),
            ("SAMPLE(?o)", "{ :s :p ?o }"),
        ] {
            let query = format!("SELECT (STR({term}) AS ?text) (DATATYPE({term}) AS ?type) {rest}");
            assert_eq!(rows(&database, &query), expected, "{query}");
        }
        let by_value = format!("SELECT DISTINCT ?s {{ ?s :p ?o FILTER(?o = {literal}) }}");
        assert_eq!(rows(&database, &by_value), ["<s>", "<t>"]);
    }
}

#[test]
fn the_spelling_of_an_unbound_variable_does_not_leak_into_the_next() {
    let database = database(":s :p '01'^^xsd:int .");
    assert_eq!(rows(&database, "SELECT (STR(?none) AS ?a) (?o + 1 AS ?b) { :s :p ?o }"), [" 2"]);
}

const AWKWARD: &str = r#":s :p 'tab\t quote" back\\ nl\n cr\r é 😀', 'é'@en-GB, '', -1.5e3, +01, .5, 1.e2, false,
    '1 '^^xsd:integer, '1'^^xsd:decimal, 'x'^^<http://e/é>, <http://e/é#a>, _:b ."#;

#[test]
fn results_are_what_sparesults_would_write() {
    let database = database(&format!("{AWKWARD} :s :p '{}' .", "long ".repeat(2000)));
    for text in
        ["SELECT ?none ?o ?s { ?s :p ?o }", "SELECT * { :s :p '' }", "SELECT ?s { ?s :none ?o }"]
    {
        let query = parse(text).unwrap();
        for format in [
            QueryResultsFormat::Tsv,
            QueryResultsFormat::Json,
            QueryResultsFormat::Csv,
            QueryResultsFormat::Xml,
        ] {
            let Ok(QueryResults::Solutions { variables, rows }) =
                database.execute(&query, &QueryOptions::new())
            else {
                panic!("no solutions");
            };
            let serializer = QueryResultsSerializer::from_format(format);
            let mut expected =
                serializer.serialize_solutions_to_writer(Vec::new(), variables).unwrap();
            rows.iter().for_each(|row| expected.serialize(row).unwrap());
            let mut found = Vec::new();
            database.write_results(&query, &QueryOptions::new(), format, &mut found).unwrap();
            let mut expected = String::from_utf8(expected.finish().unwrap()).unwrap();
            if format == QueryResultsFormat::Xml {
                // A reader would turn a bare carriage return into a line feed.
                expected = expected.replace('\r', "&#13;");
            }
            assert_eq!(String::from_utf8(found).unwrap(), expected);
        }
    }
}

#[test]
fn every_syntax_round_trips() {
    let original = database(&AWKWARD.replace(", _:b", ""));
    for extension in ["nt", "nq", "ttl", "trig", "rdf", "jsonld"] {
        let format = RdfFormat::from_extension(extension).unwrap();
        let mut text = Vec::new();
        assert_eq!(original.dump(None, format, &mut text).unwrap(), 12);
        let copy = Database::in_memory();
        copy.load([source(format, text)], &LoadOptions::new()).unwrap();
        assert_eq!(quads(&copy), quads(&original), "{extension}");
    }
}

#[test]
fn the_api_keeps_labels_and_refuses_invalid_terms() {
    let database = Database::in_memory();
    let iri = NamedNode::new("http://e/p").unwrap();
    let quad = Quad::new(
        BlankNode::new("x").unwrap(),
        iri.clone(),
        Literal::from("\0\u{1b}"),
        iri.clone(),
    );
    assert_eq!(database.insert([quad.clone(), quad.clone()]).unwrap(), 1);
    assert!(database.contains(quad.as_ref()).unwrap());
    assert_eq!(quads(&database), [r#"_:x <p> "\u0000\u001B" <p> ."#]);
    let bad =
        Quad::new(NamedNode::new_unchecked("a> <b"), iri.clone(), iri, GraphName::DefaultGraph);
    assert!(matches!(database.insert([bad]), Err(Error::Invalid(_))));
    assert_eq!(database.remove([quad.clone()]).unwrap(), 1);
    assert!(!database.contains(quad.as_ref()).unwrap() && database.is_empty().unwrap());
}

#[test]
fn mixed_types_sort_in_one_order() {
    let sorted = "<a> -1e0 2 9.5 10 false \"2020-01-01T23:00:00-05:00\"^^<dateTime> \"2020-01-02T05:00:00Z\"^^<dateTime> \"1x\" \"b\"@en";
    let database = database(
        ":s :p 'b'@en, 10, '1x', 2, :a, 9.5, false, -1e0, '2020-01-02T05:00:00Z'^^xsd:dateTime, '2020-01-01T23:00:00-05:00'^^xsd:dateTime .",
    );
    assert_eq!(ordered(&database, "SELECT ?o { :s :p ?o } ORDER BY ?o").join(" "), sorted);
    // By value 2 < 10, but by spelling "10" < "1x" < "2": a cycle, which makes a sort panic.
    update(
        &database,
        &format!(
            "INSERT DATA {{ {} }}",
            (0..500).map(|i| format!(":t :p {i}, '{i}x' .")).collect::<String>()
        ),
    )
    .unwrap();
    assert_eq!(
        ordered(&database, "SELECT ?o { :t :p ?o } ORDER BY DESC(?o) OFFSET 499 LIMIT 2"),
        ["\"0x\"", "499"]
    );
}
