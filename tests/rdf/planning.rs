//! Speed, guarded by what is read and never by the clock.

use colocate::Options;
use colocate::rdf::{Database, QueryOptions};

use crate::common::{database, load, parse, rows, run, things};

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
