//! What the parser takes, and what it says of the rest.

use colocate::rdf::{Error, Query};

use crate::common::{database, parse, rows, update};

#[test]
fn an_error_gives_the_place_the_cause_and_the_line() {
    for (text, expected) in [
        (
            "SELECT * {\r\n  ?é foaf:name ?n\r\n}",
            "line 2, column 6: the prefix `foaf:` is not declared; add `PREFIX foaf: <...>` before it\n    ?é foaf:name ?n\n       ^",
        ),
        (
            "ASK {\n?s ?p ?o\n",
            "line 2, column 9: expected `}` to close the `{` of line 1, column 5, but the text ends\n  ?s ?p ?o\n          ^",
        ),
        (
            "ASK { ?s ?p 'a }",
            "line 1, column 13: this string is never closed\n  ASK { ?s ?p 'a }\n              ^",
        ),
    ] {
        let error = Query::parse(text, None).unwrap_err();
        assert_eq!(error.to_string(), format!("SPARQL syntax error at {expected}"));
    }
}

#[test]
fn unusual_but_valid_queries() {
    let database = database(":v1.2.3 :p +5, 5 . :a :bin :top . :b :bin :top .");
    for (query, expected) in [
        ("SELECT ?s { ?s :p +5 }", "<v1.2.3>"),
        ("SELECT (COUNT(*) AS ?n) { :v1.2.3 :p ?o. }", "2"),
        ("SELECT ?place (COUNT(*) AS ?n) { ?s :bin ?bin } GROUP BY (?bin AS ?place)", "<top> 2"),
        ("SELECT (SUM(?o) AS ?t) (?t * 2 AS ?u) { ?s :p ?o }", "10 20"),
        ("SELECT (CONCAT ('a', #\n 'b') AS ?t) (isBlank(BNODE ( )) AS ?b) {}", "\"ab\" true"),
        ("select(count(*)as$n){?s:bin[];;}limit1", "2"),
        (r"SELECT ?\u0073 { ?s :p 5 }", "<v1.2.3>"),
    ] {
        assert_eq!(rows(&database, query), [expected], "{query}");
    }
    let prologues = "INSERT DATA { :c :p 1 } ; PREFIX : <http://f/> INSERT DATA { :c :p 1 } ;";
    assert_eq!(update(&database, prologues).unwrap(), (2, 0));
}

/// A parser that backtracks would never finish these.
#[test]
fn nesting_does_not_multiply_the_work() {
    for (open, close) in
        [("!(", ")"), ("SUBSTR(", ", 1)"), ("(", " IN (1, 2))"), ("REGEX(", ", 'a')")]
    {
        let nested = [open.repeat(100), "?a".into(), close.repeat(100)].concat();
        parse(&format!("ASK {{ FILTER({nested}) }}")).unwrap();
        assert!(matches!(parse(&format!("ASK {{ FILTER({nested} }}")), Err(Error::Syntax(_))));
    }
}

/// Each is parsed or refused, and none panics.
#[test]
fn every_cut_and_gap_of_a_query() {
    let text = r#"BASE <http://e/> PREFIX é: <x#> SELECT DISTINCT ?a (GROUP_CONCAT(?b; SEPARATOR="\u00e9") AS ?c)
        FROM <g> { ?a é:p\.%41/^é:q*|!(a|^é:r) [ é:s (1 -2.5e3 """é"""@en-GB _:b) ] FILTER(?a<=.5 && NOT EXISTS {})
        VALUES (?x) { (UNDEF) } } GROUP BY ?a ORDER BY DESC(?c) LIMIT 1"#;
    Query::parse(text, None).unwrap();
    for (at, c) in text.char_indices() {
        for broken in [text[..at].to_owned(), [&text[..at], &text[at + c.len_utf8()..]].concat()] {
            let result = Query::parse(&broken, None);
            assert!(matches!(result, Ok(_) | Err(Error::Syntax(_))), "{broken}: {result:?}");
        }
    }
}
