//! Values and graphs that are chosen outside the text of a query or an update.

use std::ops::ControlFlow;

use colocate::rdf::oxrdf::{BlankNode, Literal, NamedNode, Quad, Term, Variable};
use colocate::rdf::{Database, Query, QueryOptions, QueryResults, UpdateOptions};

use crate::common::{PREFIXES, database, parse, quads};

fn node(name: &str) -> NamedNode {
    NamedNode::new(format!("http://e/{name}")).unwrap()
}

fn count(database: &Database, query: &Query, options: &QueryOptions) -> u64 {
    database.for_each_solution(query, options, |_| ControlFlow::Continue(())).unwrap().rows
}

#[test]
fn a_bound_value_is_seen_in_every_part_of_the_pattern() {
    let database = database(":a :p 1, 2, 3 .");
    let blank = BlankNode::new("b").unwrap();
    let default = colocate::rdf::oxrdf::GraphName::DefaultGraph;
    database.insert([Quad::new(blank.clone(), node("p"), Literal::from(9), default)]).unwrap();
    let bindings = [(Variable::new("this").unwrap(), Term::from(blank))];
    for (pattern, rows) in [
        ("?this :p ?o", 1),
        ("?s :p ?o FILTER(?s != ?this)", 3),
        ("{ ?s :p ?o FILTER(?s = ?this) } UNION { FILTER isBlank(?this) }", 2),
        ("{ SELECT ?this { ?this :p ?o } ORDER BY ?o LIMIT 1 }", 1),
        ("FILTER NOT EXISTS { ?this :p 1 }", 1),
        ("?s :p ?o BIND(?s AS ?this)", 1),
    ] {
        let query =
            Query::parse_bound(&format!("{PREFIXES} SELECT * {{ {pattern} }}"), None, &bindings);
        assert_eq!(count(&database, &query.unwrap(), &QueryOptions::new()), rows, "{pattern}");
    }
    let options = UpdateOptions::new().bindings(bindings.to_vec());
    database.execute_update("DELETE WHERE { ?this ?p ?o }", &options).unwrap();
    assert_eq!(database.len().unwrap(), 3);
}

#[test]
fn a_named_graph_can_stand_in_for_the_default_one() {
    let database = database(":a :p :default . :h { :a :p :other }");
    let options = UpdateOptions::new().default_graph(node("g"));
    let run =
        |update: &str| database.execute_update(&format!("{PREFIXES} {update}"), &options).unwrap();
    run("CLEAR DEFAULT ; INSERT DATA { :a :p :b } ; ADD :h TO DEFAULT");
    run("DELETE { ?s :p :b } INSERT { ?s :q ?o } WHERE { ?s :p ?o }");
    let expected = [
        "<a> <p> <default> .",
        "<a> <p> <other> <g> .",
        "<a> <p> <other> <h> .",
        "<a> <q> <b> <g> .",
        "<a> <q> <other> <g> .",
    ];
    assert_eq!(quads(&database), expected);
    let in_g = QueryOptions::new().default_graph(node("g"));
    assert_eq!(
        count(&database, &parse("SELECT * { ?s ?p ?o GRAPH :h { ?s :p :other } }").unwrap(), &in_g),
        3
    );
    assert_eq!(count(&database, &parse("SELECT * FROM :h { ?s ?p ?o }").unwrap(), &in_g), 1);
}

#[test]
fn triples_stream_until_the_caller_breaks() {
    let (database, query) =
        (database(":a :p 1, 2, 3 ."), parse("CONSTRUCT WHERE { ?s ?p ?o }").unwrap());
    let mut triples = Vec::new();
    let report = database.for_each_triple(&query, &QueryOptions::new(), |triple| {
        triples.push(triple);
        if triples.len() == 2 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    });
    assert_eq!(report.unwrap().rows, 2);
    assert!(
        matches!(database.execute(&query, &QueryOptions::new()), Ok(QueryResults::Graph(all)) if all[..2] == triples)
    );
}
