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
