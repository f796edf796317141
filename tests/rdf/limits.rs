use std::ops::ControlFlow;
use std::time::Duration;

use colocate::rdf::{Cancel, Error, MAX_QUERY_BYTES, MAX_QUERY_DEPTH, QueryOptions};

use crate::common::{database, parse, rows, run, things, update};

fn list(count: usize, separator: &str, item: impl Fn(usize) -> String) -> String {
    (0..count).map(item).collect::<Vec<_>>().join(separator)
}

fn nest(depth: usize, open: &str, inner: &str, close: &str) -> String {
    [open.repeat(depth), inner.into(), close.repeat(depth)].concat()
}

fn product(tables: usize) -> String {
    list(tables, " ", |v| format!("VALUES ?v{v} {{ {} }}", list(100, " ", |i| i.to_string())))
}

#[test]
fn a_timeout_stops_a_runaway_query() {
    let database = database(&things(2000));
    let options = QueryOptions::new().timeout(Duration::from_millis(30)).memory_bytes(usize::MAX);
    for pattern in [
        "?a ?b ?c . ?d ?e ?f . ?g ?h ?i . ?j ?k ?l".into(),
        "?a ?b ?c . ?d ?e ?f . ?g ?h ?i FILTER(STR(?a) = STR(?i))".into(),
        "?a :name ?b FILTER EXISTS { ?c ?d ?e . ?f ?g ?h . ?i ?j ?k FILTER(?k = ?e && ?h = STR(?c) + ?i) }"
            .into(),
        "?a (:next*/^:next*)* ?b . ?b :next* ?c".into(),
        product(8),
        "{ {} UNION {} }".repeat(50),
    ] {
        let result = run(&database, &format!("SELECT (SUM(1) AS ?n) {{ {pattern} }}"), &options);
        assert!(matches!(result, Err(Error::Timeout(_))), "{pattern}: {result:?}");
    }
    assert_eq!(rows(&database, "SELECT * { :t1 :name ?n }"), ["\"n1\""]);
}

#[test]
fn cancelling_stops_a_query() {
    let (database, cancel) = (database(&things(2000)), Cancel::new());
    let query = parse("SELECT * { ?a ?b ?c . ?d ?e ?f . ?g ?h ?i }").unwrap();
    let result =
        database.for_each_solution(&query, &QueryOptions::new().cancel(cancel.clone()), |_| {
            cancel.cancel();
            ControlFlow::Continue(())
        });
    assert!(matches!(result, Err(Error::Cancelled)));
}

#[test]
fn the_memory_limit_counts_what_is_kept_and_not_what_streams() {
    let database = database(&things(300));
    let options = QueryOptions::new().memory_bytes(2 << 20).temp_bytes(0);
    let pairs = "?a :name ?b . ?c :name ?d";
    let doubling = list(60, " ", |i| format!("BIND(CONCAT(?s{i}, ?s{i}) AS ?s{})", i + 1));
    for query in [
        format!("SELECT DISTINCT * {{ {pairs} }}"),
        format!("SELECT * {{ {pairs} }} ORDER BY ?d"),
        format!("SELECT (GROUP_CONCAT(STR(?c)) AS ?all) {{ {pairs} }}"),
        format!("SELECT (COUNT(DISTINCT CONCAT(?b, ?d)) AS ?n) {{ {pairs} }}"),
        format!("SELECT (MIN(?b) AS ?x) (AVG(?d) AS ?y) {{ {pairs} }} GROUP BY ?a ?c"),
        format!("SELECT * {{ {} }} ORDER BY ?v0", product(8)),
        format!("SELECT ?s60 {{ BIND('x' AS ?s0) {doubling} }}"),
        format!(
            "SELECT ({} AS ?s) {{}}",
            nest(12, "REPLACE(", "'x'", &format!(", 'x', '{}', '')", "x".repeat(100)))
        ),
    ] {
        assert!(matches!(run(&database, &query, &options), Err(Error::Memory(_))), "{query}");
    }
    assert_eq!(run(&database, &format!("SELECT * {{ {pairs} }}"), &options).unwrap().rows, 90_000);
    let computed = format!("SELECT (CONCAT(?b, ?d) AS ?e) {{ {pairs} }}");
    assert_eq!(run(&database, &computed, &options).unwrap().rows, 90_000);
    for order in ["?e", "DESC(?e)", "(1) ?e"] {
        let first = format!("{computed} ORDER BY {order} LIMIT 10");
        assert_eq!(run(&database, &first, &options).unwrap().rows, 10);
    }
    let grouped = format!("SELECT ?a (COUNT(?d) AS ?n) {{ {pairs} }} GROUP BY ?a");
    assert_eq!(run(&database, &grouped, &options).unwrap().rows, 300);
}

#[test]
fn large_generated_queries_run() {
    let database = database(&things(20));
    let depth = MAX_QUERY_DEPTH - 4;
    for (pattern, expected) in [
        (format!("?s :name ?n FILTER(?s IN ({}))", list(8000, ",", |i| format!(":t{i}"))), 20),
        (
            format!(
                "VALUES (?s) {{ {} }} ?s :name ?n",
                list(8000, " ", |i| format!("(<http://e/t{i}>)"))
            ),
            20,
        ),
        (format!("?s :name ?n FILTER({})", list(8000, "||", |i| format!("?n = 'n{i}'"))), 20),
        (list(500, " UNION ", |i| format!("{{ :t{i} :name ?n }}")), 20),
        (format!(":t1 {}|:name ?n", list(500, "|", |i| format!(":p{i}"))), 1),
        (list(500, " ", |i| format!("?s :name ?n{i} .")), 20),
        (list(100, " ", |i| format!("?s :name ?n{i} .")) + "FILTER(?n0 = ?n99)", 20),
        (
            format!("?s :name ?n {}", list(100, " ", |i| format!("OPTIONAL {{ ?s :next ?o{i} }}"))),
            20,
        ),
        (format!("?s :name ?n FILTER{}", nest(depth, "(", "?n < 'n1'", ")")), 1),
        (nest(depth, "{", "?s :name ?n", "}"), 20),
        (nest(depth, "?s :name ?n OPTIONAL {", "", "}"), 20),
        (nest(depth / 2, "{ SELECT (COUNT(*) AS ?n) {", "", "} }"), 1),
        (format!("FILTER({})", list(90_000, "+", |_| "1".into())), 1),
        (format!("FILTER({})", nest(100, "!(", "true", ")")), 1),
        (format!(":t18 {} ?o", nest(10, "(", ":next", ")+")), 2),
        (nest(depth / 2, "?s :name ?n FILTER EXISTS {", "", "}"), 20),
        (format!("?s :next {}", nest(depth, "[ :next ", "?o", "]")), 0),
    ] {
        let result = run(&database, &format!("SELECT * {{ {pattern} }}"), &QueryOptions::new());
        assert_eq!(result.map(|report| report.rows).unwrap(), expected, "{:.80}", pattern);
    }
}

#[test]
fn queries_past_the_limits_are_refused() {
    let database = database("");
    for pattern in [
        " ".repeat(MAX_QUERY_BYTES),
        format!("FILTER{}", nest(100_000, "(", "1", ")")),
        nest(100_000, "{", "", "}"),
        format!("?s :p {}", nest(100_000, "[ :p ", "1", "]")),
        "FILTER xsd:string(EXISTS {".repeat(400),
        format!("FILTER({}true)", "!".repeat(50_000)),
        format!("?s {} ?o", list(90_000, "/", |_| ":p".into())),
        "OPTIONAL { ?s ?p ?o }".repeat(5000),
        list(5000, " ", |i| format!("BIND(1 AS ?v{i})")),
    ] {
        let query = parse(&format!("SELECT * {{ {pattern} }}")).map(drop);
        assert!(matches!(query, Err(Error::Limit(_))), "{pattern:.80}: {query:?}");
        let result = update(&database, &format!("INSERT {{ :a :p :b }} WHERE {{ {pattern} }}"));
        assert!(matches!(result, Err(Error::Limit(_))), "{pattern:.80}: {result:?}");
    }
}

#[test]
fn brackets_in_strings_iris_and_comments_are_not_nesting() {
    let open = "(".repeat(1000);
    let query = format!(
        "SELECT * {{ ?s :p '{open}', '''a'{open}''', <http://e/{open}#'> # {open}\n FILTER(?s < <http://e/{open}>) }}"
    );
    assert_eq!(rows(&database(""), &query).len(), 0);
}
