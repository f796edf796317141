//! The prefixes that loads declare, and Turtle that is written with them.

use colocate::Store;
use colocate::rdf::{Database, LoadOptions, Query, QueryOptions, RdfFormat};

use crate::common::{database, load, quads, source, things};

fn stored(database: &Database) -> Vec<String> {
    database.prefixes().unwrap().iter().map(|(name, iri)| format!("{name}={iri}")).collect()
}

fn dump(database: &Database, format: RdfFormat) -> String {
    let mut out = Vec::new();
    database.dump(None, format, &mut out).unwrap();
    String::from_utf8(out).unwrap()
}

fn turtle(database: &Database, query: &str) -> String {
    let (query, mut out) = (Query::parse(query, None).unwrap(), Vec::new());
    database.write_results(&query, &QueryOptions::new(), RdfFormat::Turtle, &mut out).unwrap();
    String::from_utf8(out).unwrap()
}

#[test]
fn each_syntax_declares_them_and_they_are_committed_with_its_load() {
    let folder = tempfile::tempdir().unwrap();
    let database = Database::new(Store::open(folder.path()).unwrap()).unwrap();
    let xml = "<rdf:RDF xmlns:rdf='http://www.w3.org/1999/02/22-rdf-syntax-ns#' xmlns:x='urn:x:' xmlns:_no='urn:no:'/>";
    let json = r#"{"@context": {"j": "urn:j:", "name": "urn:j:name", "not one": "urn:no:"}}"#;
    let sources = [
        source(
            RdfFormat::Turtle,
            "@base <urn:/> . @prefix t: <old/> . PREFIX x: <urn:old:> PREFIX t: <t/>",
        ),
        source(RdfFormat::RdfXml, xml),
        source(RdfFormat::from_extension("jsonld").unwrap(), json),
    ];
    database.load(sources, &LoadOptions::new()).unwrap();
    load(&database, "PREFIX lost: <urn:lost:> broken").unwrap_err();
    database.change_prefixes(|prefixes| prefixes.remove("rdf")).unwrap();
    database.compact().unwrap();
    database.store().clone().close().unwrap();
    let database = Database::new(Store::open(folder.path()).unwrap()).unwrap();
    assert_eq!(stored(&database), ["t=urn:/t/", "x=urn:x:", "j=urn:j:"]);
}

#[test]
fn only_the_latest_thousand_are_kept() {
    let database =
        database(&(0..1500).map(|i| format!("PREFIX p{i}: <urn:{i}:>\n")).collect::<String>());
    let kept = stored(&database);
    assert_eq!((kept.len(), &*kept[0]), (1000, "p500=urn:500:"));
}

#[test]
fn a_query_is_answered_with_its_own_prefixes_and_then_with_the_stores() {
    let database =
        database("PREFIX s: <urn:s:> PREFIX q: <urn:hidden:> :a a s:B ; s:c q:d, 1.5, 'x'^^s:t .");
    let query = "PREFIX q: <http://e/> PREFIX unused: <urn:unused:> CONSTRUCT WHERE { ?s ?p ?o } ORDER BY ?p ?o";
    assert_eq!(
        turtle(&database, query),
        "@prefix s: <urn:s:> .\n@prefix q: <http://e/> .\n\nq:a a s:B ;\n\ts:c <urn:hidden:d> , 1.5 , \"x\"^^s:t .\n"
    );
}

#[test]
fn what_is_written_reads_back_the_same() {
    let awkward = r#"PREFIX long: <http://e/a_> PREFIX é: <urn:é#>
        : :p :a_1, <http://e/a.>, <http://e/-a>, <http://e/.a>, <http://e/a/b>, <http://e/%41>, :1, :a.b, é:é, <http://e/a:b> .
        :g { :a :p 1, +01, -.5, 1e0, .5E-3, true, '1.'^^xsd:decimal, '1'^^xsd:decimal, 'e1'^^xsd:double,
             'INF'^^xsd:double, '1'^^xsd:boolean, ''^^xsd:integer, '\"\n\u0007'^^:t, '\\'@en }
        :h { :a :p :g }"#;
    // The second is long enough that its start is sent before its last prefix is used.
    for text in [awkward.to_owned(), format!("{} {awkward}", things(5000))] {
        let (original, copy) = (database(&text), Database::in_memory());
        let written = dump(&original, RdfFormat::TriG);
        assert!(written.contains(" long:1") && written.contains(" é:é"), "{written:.999}");
        copy.load([source(RdfFormat::TriG, written.clone())], &LoadOptions::new()).unwrap();
        assert!(quads(&copy) == quads(&original));
        assert_eq!(stored(&copy), stored(&original));
        let other_parser = oxrdfio::RdfParser::from_format(RdfFormat::TriG);
        assert!(
            other_parser
                .for_slice(&written)
                .all(|quad| original.contains(quad.unwrap().as_ref()).unwrap())
        );

        let answer = turtle(&original, "CONSTRUCT WHERE { ?s ?p ?o } ORDER BY DESC(?s)");
        Database::in_memory()
            .load([source(RdfFormat::Turtle, answer)], &LoadOptions::new())
            .unwrap();
    }
}
