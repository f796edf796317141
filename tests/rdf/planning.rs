//! Speed, guarded by what is read and never by the clock.

use colocate::Options;
use colocate::rdf::{Database, QueryOptions};

use crate::common::{database, load, ordered_with, parse, rows, run, things};

fn records(database: &Database, query: &str) -> u64 {
    run(database, query, &QueryOptions::new()).unwrap().reads.records
}

#[test]
fn a_limit_stops_early() {
    let database = database(&things(20_000));
    for pattern in [
        "?s ?p ?o",
        "?s :type :Thing ; :name ?n ; :next/:name ?m",
        "?a :name ?b . ?c :name ?d",
        "?s :name ?n FILTER(?n != 'x') OPTIONAL { ?s :next ?t }",
        "{ ?s :name ?n } UNION { ?s :next ?n }",
    ] {
        let query = format!("SELECT * {{ {pattern} }} LIMIT 10");
        assert_eq!(rows(&database, &query).len(), 10);
        assert!(records(&database, &query) < 200, "{pattern}");
        assert!(records(&database, &format!("ASK {{ {pattern} }}")) < 200, "{pattern}");
    }
}

#[test]
fn every_shape_has_an_access_path() {
    let graphs: String = (0..1000).map(|i| format!(":g{i} {{ :s{i} :in {i} }}")).collect();
    let database = database(&format!("{} :t9 :next :t9 . :t3 :rare 1 . {graphs}", things(5000)));
    for (pattern, expected) in [
        (":t7 ?p ?o", 3),
        ("?s ?p :t7", 1),
        (":t7 ?p :t8", 1),
        ("?s :next ?s", 1),
        (":t7 :type :Thing", 1),
        ("?s :type :Thing ; :name ?n ; :rare ?r", 1),
        ("VALUES ?s { :t1 :t2 } ?s :name ?n", 2),
        ("?s ?p ?o FILTER(?s IN (:t1, :t2, :t1) && ?o != :Thing)", 4),
        ("?s :name ?n . :t4998 :next+ ?s", 1),
        ("?s :rare ?r OPTIONAL { ?s :name ?n } FILTER NOT EXISTS { ?s :next :t1 }", 1),
        ("GRAPH ?g { :s5 ?p ?o }", 1),
        ("?s :name ?n ; :next ?t FILTER(?n = 'n7' || ?n = 'n8')", 2),
        ("?s :rare ?r . ?t :name ?n FILTER(?s = ?t)", 1),
        ("?s :name ?n OPTIONAL { ?s :type ?c } ?s :rare ?r", 1),
        ("?s :rare ?r { ?s :name ?n } UNION { ?s :next ?n }", 2),
        ("?s :rare ?r MINUS { ?s :next :t1 }", 1),
        ("BIND(IRI('http://e/t3') AS ?s) ?s :name ?n", 1),
        ("{ SELECT (COUNT(*) AS ?n) { ?s ?p ?o } } FILTER(?n = 15002)", 1),
        ("{ SELECT DISTINCT ?p { ?s ?p ?o } }", 4),
        ("{ SELECT ?c (COUNT(?s) AS ?n) { ?s :type ?c } GROUP BY ?c } FILTER(?n = 5000)", 1),
        ("?s :rare ?r { SELECT DISTINCT ?s ?n { ?s :name ?n } }", 1),
        ("?s :rare ?r OPTIONAL { SELECT ?s (COUNT(*) AS ?n) { ?s :next ?t } GROUP BY ?s }", 1),
        ("VALUES ?s { :s5 } GRAPH ?g { ?s :in ?o }", 1),
    ] {
        let query = format!("SELECT * {{ {pattern} }}");
        assert_eq!(rows(&database, &query).len(), expected, "{pattern}");
        assert!(records(&database, &query) < 40, "{pattern}");
    }
}

/// Things with a number and a date each, and every 500th with a word in Welsh.
fn valued_things(count: usize) -> Vec<String> {
    let thing = |i: usize| {
        let tag = if i.is_multiple_of(500) { "cy" } else { "en" };
        let born = format!("'{}-06-01'^^xsd:date", 1000 + i);
        format!(
            ":t{i} :name 'n{i}' ; :size {i} ; :born {born} ; :says 'w{i}'@{tag} ; :next :t{} .",
            i + 1
        )
    };
    (0..count).map(thing).collect()
}

/// Patterns over 3,000 of those, each with its number of rows.
const NARROW: [(&str, usize); 44] = [
    ("BIND(:t7 AS ?x) ?s ?p ?o FILTER(?s = ?x)", 5),
    ("?s ?p ?o BIND(IRI(CONCAT('http://e/t', STR(3 + 4))) AS ?x) FILTER(?x = ?s)", 5),
    ("?s ?p ?o BIND(STR(?s) AS ?text) FILTER(?text = 'http://e/t7')", 5),
    ("?s :name ?n BIND(:t6 AS ?x) ?x :next ?s", 1),
    ("VALUES ?i { 7 8 } ?s :name ?n FILTER(STR(?s) = CONCAT('http://e/t', STR(?i)))", 2),
    ("VALUES ?x { :t7 :t8 } { ?s :name ?n } UNION { ?s :size ?n } FILTER(?s = ?x)", 4),
    ("?s ?p ?o FILTER(?s = :t7 || ?o = :t7)", 6),
    ("?s :name ?n ; :size ?z FILTER(?n = 'n7' || ?z = 7 || ?z > 2998)", 2),
    ("?s :name ?n OPTIONAL { ?s :size ?z } FILTER(?z = 7)", 1),
    ("{ ?s :name ?n OPTIONAL { ?s :next ?t OPTIONAL { ?t :size ?z } } } FILTER(?z < 3)", 2),
    ("{ SELECT ?s (COUNT(*) AS ?n) { ?s ?p ?o } GROUP BY ?s HAVING(?s IN (:t7, :t8)) }", 2),
    ("{ SELECT (?s AS ?x) ?n { ?s :name ?n } } FILTER(?x = :t7)", 1),
    ("{ SELECT DISTINCT ?z { ?s :size ?z } } FILTER(?z < 3)", 3),
    ("?s :name ?n FILTER EXISTS { ?s :next/:size 7 }", 1),
    ("?s :name ?n FILTER EXISTS { ?s :size ?z FILTER(?z > 2997) }", 2),
    ("?s :next? ?t FILTER(?s = :t7)", 2),
    ("?s :next+ ?t FILTER(STR(?t) IN ('http://e/t1', 'http://e/t0'))", 1),
    ("?s :size ?z FILTER(?z = 7.0e0)", 1),
    ("?s :size ?z FILTER(10 < ?z && ?z <= 10 + 3)", 3),
    ("?s :size ?z FILTER(STR(?z) = '7')", 1),
    ("?s ?p ?z FILTER(?z = 7)", 1),
    ("?s :born ?d FILTER(?d >= '3998-01-01'^^xsd:date)", 2),
    ("?s :born ?d FILTER(YEAR(?d) = 2012)", 1),
    ("?s :name ?n FILTER(STRSTARTS(?n, 'n1234'))", 1),
    ("?s :name ?n FILTER(REGEX(?n, '^n123.'))", 10),
    ("?s :says ?w FILTER(STR(?w) = 'w7')", 1),
    ("?s :says ?w FILTER(LANG(?w) = 'cy')", 6),
    (":t2997 :size ?least . ?s :size ?z FILTER(?z > ?least)", 2),
    ("{ SELECT (MAX(?z) AS ?most) { ?t :size ?z } } ?s :size ?y FILTER(?y = ?most)", 1),
    ("{ SELECT (MIN(?d) AS ?a) (MAX(?n) AS ?b) { ?s :born ?d ; :name ?n } }", 1),
    ("{ SELECT * { ?s :size ?z OPTIONAL { ?s :name ?n } } ORDER BY DESC(?z) ?s LIMIT 3 }", 3),
    ("{ SELECT ?s { ?s :size ?z FILTER(?z > 1000) } ORDER BY ?z OFFSET 2 LIMIT 3 }", 3),
    ("{ SELECT DISTINCT ?v { ?s :name|:says ?v } ORDER BY ?v LIMIT 3 }", 3),
    ("{ SELECT * { ?s :next+ ?t } LIMIT 3 }", 3),
    ("FILTER EXISTS { :t5 :next+ :t2 }", 0),
    ("FILTER EXISTS { :t2997 ^:next+ :t2999 }", 0),
    ("?s :size ?z . ?t :size ?y FILTER(?s = :t7 && ?y = ?z + 1)", 1),
    ("?s :name ?n OPTIONAL { ?s :size ?z } FILTER(?n = 'n7' || ?z = 8)", 2),
    ("?s :name ?n FILTER(EXISTS { ?s :size 7 } || ?s = :t8)", 2),
    ("{ SELECT * { ?s ?p ?o } } FILTER(?s = :t7 || ?o = :t7)", 6),
    ("?s ?p ?o FILTER(!(?s != :t7))", 5),
    ("{ SELECT (STR(?n) AS ?text) { ?s :says ?n } ORDER BY ?text LIMIT 3 }", 3),
    ("{ SELECT ?z (COUNT(*) AS ?n) { ?s :size ?z } GROUP BY ?z ORDER BY ?z LIMIT 3 }", 3),
    ("?s :size ?z FILTER(?z = 7 && ?z = 8)", 0),
];

#[test]
fn a_small_answer_takes_few_records_in_one_graph_and_in_the_union_of_many() {
    let things = valued_things(3000);
    let graphs: String =
        things.iter().enumerate().map(|(i, it)| format!(":g{i} {{ {it} }}")).collect();
    for (data, is_union) in [(things.concat(), false), (graphs, true)] {
        let (database, options) =
            (database(&data), QueryOptions::new().union_default_graph(is_union));
        let mut costly = Vec::new();
        for (pattern, expected) in NARROW {
            let report = run(&database, &format!("SELECT * {{ {pattern} }}"), &options).unwrap();
            assert_eq!(report.rows, expected as u64, "{pattern}");
            costly.extend((report.reads.records >= 120).then_some((pattern, report.reads.records)));
        }
        assert!(costly.is_empty(), "{costly:#?}");
    }
}

#[test]
fn a_small_answer_takes_few_records_under_any_graph() {
    let things = valued_things(3000).into_iter().enumerate();
    let database = database(&things.map(|(i, it)| format!(":g{i} {{ {it} }}")).collect::<String>());
    for (query, expected) in [
        ("* { GRAPH ?g { ?s ?p ?o } FILTER(?s = :t7) }", 5),
        ("* { GRAPH ?g { ?s ?p ?o } FILTER(?g IN (:g7, :g8)) }", 10),
        ("* { GRAPH ?g { ?s ?p ?o } FILTER(?s = :t7 || ?o = :t7) }", 6),
        ("* { GRAPH ?g { { :t7 ?p ?o } UNION { ?s ?p :t7 } } }", 6),
        ("* { GRAPH ?g { :t7 :name|:size ?o } }", 2),
        ("* { GRAPH ?g { :t7 :next+ ?o } }", 1),
        ("* { GRAPH ?g { VALUES ?s { :t7 :t8 } ?s :name ?n OPTIONAL { ?s :size ?z } } }", 2),
        ("* { GRAPH ?g { ?s :size ?z ; :name ?n FILTER(?z < 3) MINUS { ?s :name 'n1' } } }", 2),
        ("* { GRAPH ?g { SELECT ?s (COUNT(*) AS ?n) { ?s :size 7 ; ?p ?o } GROUP BY ?s } }", 1),
        ("* { GRAPH ?g { :t7 :next ?t } GRAPH ?h { ?t :name ?n } }", 1),
        ("* { GRAPH ?g { ?s :size ?z } } ORDER BY DESC(?z) LIMIT 3", 3),
        ("* { GRAPH ?g { SELECT * { :t7 ?p ?o } LIMIT 2 } }", 2),
        ("DISTINCT ?p { GRAPH ?g { ?s ?p ?o } }", 5),
        ("(COUNT(*) AS ?n) { GRAPH ?g { ?s ?p ?o } } HAVING(COUNT(*) = 15000)", 1),
        ("DISTINCT ?g { GRAPH ?g { ?s ?p ?o } } LIMIT 3", 3),
        ("* { GRAPH ?g { ?s :name ?n } } LIMIT 3", 3),
    ] {
        let report = run(&database, &format!("SELECT {query}"), &QueryOptions::new()).unwrap();
        assert_eq!(report.rows, expected, "{query}");
        assert!(report.reads.records < 120, "{query}: {} records", report.reads.records);
    }
}

/// Listing the paths, or comparing all pairs, would take far longer than the test may.
#[test]
fn distinct_ends_and_equal_values_are_found_without_listing_all() {
    let links: String = (0..60 * 60).map(|n| format!(":t{} :to :t{} .", n / 60, n % 60)).collect();
    let numbers: String =
        (0..20_000).map(|i| format!(":t{i} :code {}{i:05} .", "9".repeat(25))).collect();
    let database = database(&format!("{links} {numbers} :odd :code '1'^^xsd:float ."));
    let options = QueryOptions::new().timeout(std::time::Duration::from_secs(60));
    let count =
        |query: &str| ordered_with(&database, &format!("SELECT (COUNT({query} }}"), &options);
    assert_eq!(count("DISTINCT ?b) AS ?n) { :t0 :to/:to/:to/:to/:to/:to/:to/:to ?b"), ["60"]);
    assert_eq!(
        count(&format!("DISTINCT ?b) AS ?n) {{ ?a {}:to+ ?b", "(:to|^:to)/".repeat(7))),
        ["60"]
    );
    let sides = "?a :code ?x . ?b :code ?y BIND(?x + 0 AS ?i) BIND(?y + 0 AS ?j)";
    assert_eq!(count(&format!("*) AS ?n) {{ {sides} FILTER(?i = ?j)")), ["20001"]);
}

#[test]
fn a_predicate_with_few_objects_is_scanned_instead_of_probed() {
    let query = "SELECT (COUNT(*) AS ?n) { :all :has ?s . ?s :type ?c }";
    let members: String = (0..2000).map(|i| format!(":all :has :t{i} .")).collect();
    let database = database(&(things(5000) + &members));
    assert_eq!(rows(&database, query), ["2000"]);
    assert!(records(&database, query) < 40);
}

#[test]
fn a_predicate_with_few_objects_is_not_taken_for_a_small_one() {
    let genres: String = (0..5000).map(|i| format!(":t{i} :genre :t{} .", i % 5)).collect();
    let rare: String = (0..50).map(|i| format!(":t{} :rare 1 .", i * 99)).collect();
    let database = database(&(things(5000) + &genres + &rare));
    let query = parse("SELECT * { ?s :genre ?g ; :rare ?r . ?g :name ?n }").unwrap();
    let plan = database.explain(&query, &QueryOptions::new()).unwrap();
    assert!(plan.lines().nth(1).unwrap().contains("<http://e/rare>"), "{plan}");
}

#[test]
fn the_order_of_patterns_does_not_change_the_plan() {
    let database = database(&things(100));
    let mut patterns = [
        "?a :name ?n",
        "?a :next ?b",
        "?b :type :Thing",
        "?b :name ?m",
        "?a :type :Thing",
        "?b :next :t9",
    ];
    let mut rng = fastrand::Rng::with_seed(1);
    for rest in ["", "OPTIONAL { ?a :next ?c }"] {
        let mut plan = || {
            rng.shuffle(&mut patterns);
            let query = parse(&format!("SELECT ?n {{ {} {rest} }}", patterns.join(" . "))).unwrap();
            database.explain(&query, &QueryOptions::new()).unwrap()
        };
        let first = plan();
        let start = first.lines().find(|line| line.contains("bind")).unwrap();
        assert!(start.contains("?b in subjects of <http://e/next> <http://e/t9>"), "{first}");
        (0..30).for_each(|_| assert_eq!(plan(), first));
    }
}

#[test]
fn a_repeated_query_comes_to_read_fewer_pages() {
    let database =
        Database::new(Options::new().lockstep(true).seed(1).in_memory().unwrap()).unwrap();
    let members: String = (0..60).map(|i| format!(":club :has :t{} .", i * 331)).collect();
    load(&database, &(things(20_000) + &members)).unwrap();
    let pages = || {
        run(&database, "SELECT * { :club :has ?s . ?s :name ?n }", &QueryOptions::new())
            .unwrap()
            .reads
            .pages
    };
    let before = pages();
    for _ in 0..20 {
        pages();
        database.store().settle().unwrap();
    }
    assert!(pages() * 8 <= before, "{before} pages became {}", pages());
}

#[test]
fn graph_clauses_and_datasets_follow_the_standard() {
    let database = database(":g { :a :p 1, 2 . :b :q 3 } :h { :a :p 1 }");
    assert_eq!(rows(&database, "SELECT ?o FROM :g FROM :h { :a :p ?o }"), ["1", "2"]);
    assert_eq!(
        rows(&database, "SELECT ?g ?n { GRAPH ?g { SELECT (COUNT(*) AS ?n) { ?s :q ?o } } }"),
        ["<g> 1", "<h> 0"]
    );
    assert_eq!(
        rows(&database, "SELECT ?g { GRAPH ?g { ?s :p 1 MINUS { ?x :q ?y } } }"),
        ["<g>", "<h>"]
    );
    assert_eq!(rows(&database, "SELECT ?o { :absent :p* ?o }"), ["<absent>"]);
}

#[test]
fn a_selective_filter_runs_before_the_joins() {
    let database = database(&things(5000));
    let query = "SELECT * { ?a :name ?n ; :next/:next/:next/:name ?m FILTER(STRENDS(?m, '4321')) }";
    assert_eq!(rows(&database, query).len(), 1);
    // Each name is read once, and little else.
    assert!(records(&database, query) < 5100);
}

/// Small batches take every operator over the edge of one, which the random queries do not.
#[test]
fn the_size_of_batches_does_not_change_an_answer() {
    let database = database(&things(1500));
    for query in [
        "SELECT ?n { ?s :name ?n } ORDER BY STRLEN(?n) DESC(?n) OFFSET 700 LIMIT 30",
        "SELECT DISTINCT (SUBSTR(?n, 3) AS ?e) { ?s :name ?n } ORDER BY DESC(?n) LIMIT 300",
        "SELECT ?k (MAX(UCASE(?n)) AS ?m) (SUM(STRLEN(?n) / 4) AS ?t) { ?s :name ?n } GROUP BY (SUBSTR(?n, 3) AS ?k) ORDER BY ?k",
        "SELECT * { ?s :name ?n OPTIONAL { ?s :next/:name ?m FILTER(?m < 'n5') } FILTER NOT EXISTS { ?s :next/:name 'n77' } } ORDER BY ?s",
        "SELECT * { ?s :name ?n { SELECT ?s (CONCAT(?m, '!') AS ?e) { ?s :next/:name ?m } } } ORDER BY ?e",
        "SELECT ?a (COUNT(*) AS ?k) { ?a :name ?n ; :next+ ?b FILTER(STRSTARTS(?n, 'n14') && STRLEN(?n) = 5) } GROUP BY ?a ORDER BY ?a",
    ] {
        let query = parse(query).unwrap();
        let expected = database.execute(&query.clone().unoptimised(), &QueryOptions::new());
        let small = QueryOptions::new().memory_bytes(3 << 20);
        assert_eq!(database.execute(&query, &small).unwrap(), expected.unwrap());
    }
}

#[test]
fn giving_a_subquery_its_keys_does_not_change_an_answer() {
    let database = database(&things(500));
    for (subquery, is_keyed) in [
        ("?s ?n { ?s :name ?n }", true),
        ("?s (COUNT(*) AS ?n) { ?s ?p ?o } GROUP BY ?s HAVING(COUNT(*) > 1)", true),
        ("?s (MAX(?m) AS ?n) { ?s :next/:name ?m } GROUP BY ?s ?m ORDER BY ?n", true),
        ("DISTINCT ?s { ?s ?p ?o MINUS { ?s :name 'n3' } }", true),
        ("?s ?n { ?s :next ?t { SELECT ?t ?n { ?t :name ?n } ORDER BY ?n LIMIT 300 } }", true),
        ("?s ?n { ?s :next ?t { ?t :name ?n FILTER(!BOUND(?s)) } }", true),
        ("?s ?n { ?s :name ?n } ORDER BY ?n LIMIT 2", false),
        ("?s ?n { ?s :name ?n } ORDER BY ?n OFFSET 2", false),
        ("?s ?n { ?t :name ?n OPTIONAL { ?t :next ?s } }", false),
        ("(SAMPLE(?t) AS ?s) { ?t :name ?n } GROUP BY ?n", false),
    ] {
        let pattern = format!("VALUES ?s {{ :t1 :t3 :t1 :absent }} {{ SELECT {subquery} }}");
        let query = parse(&format!("SELECT * {{ {pattern} }} ORDER BY ?s ?n")).unwrap();
        let options = QueryOptions::new();
        let plan = database.explain(&query, &options).unwrap();
        assert_eq!(plan.contains("for each ?s"), is_keyed, "{plan}");
        let expected = database.execute(&query.clone().unoptimised(), &options).unwrap();
        assert_eq!(database.execute(&query, &options).unwrap(), expected, "{subquery}");
    }
}

#[test]
fn exists_does_not_list_every_match() {
    let database = database(&things(400));
    let query = "SELECT * { ?s :name ?n FILTER EXISTS { ?s :next/:name ?m . ?a :next ?b . ?c :next ?d . ?e :next ?f FILTER(?a != ?b && ?c != ?d && ?e != ?f) } }";
    assert_eq!(rows(&database, query).len(), 399);
}
