//! Many named graphs, and the union default graph.

use std::collections::BTreeSet;

use colocate::rdf::{Database, QueryOptions, UpdateOptions};

use crate::common::{PREFIXES, database, ordered_with, quads, rows, seeds, update};

fn in_union(database: &Database, query: &str) -> Vec<String> {
    let mut rows = ordered_with(database, query, &QueryOptions::new().union_default_graph(true));
    rows.sort();
    rows
}

#[test]
fn the_union_has_each_triple_once_and_yields_to_a_named_dataset() {
    for more_graphs in [0, 20] {
        let more: String = (0..more_graphs).map(|n| format!(":m{n} {{ :a :p 1 }} ")).collect();
        let database = database(&format!(
            ":a :p 0, 1 . :g {{ :a :p 1, 2 . :a :q :b }} :h {{ :a :p 2 . :b :q :c }} {more}"
        ));
        let rows = |query| in_union(&database, query);
        assert_eq!(rows("SELECT ?o { :a :p ?o }"), ["0", "1", "2"]);
        assert_eq!(rows("SELECT (COUNT(*) AS ?n) { ?s ?p ?o }"), ["5"]);
        assert_eq!(rows("SELECT ?o { :a :q+ ?o }"), ["<b>", "<c>"]);
        assert_eq!(rows("SELECT ?g ?o { GRAPH ?g { :a :q+ ?o } }"), ["<g> <b>"]);
        assert_eq!(rows("SELECT ?o FROM :h { :a :p ?o }"), ["2"]);

        let moving =
            format!("{PREFIXES} DELETE {{ :a :p ?o }} INSERT {{ :z :p ?o }} WHERE {{ :a :p ?o }}");
        let report = database
            .execute_update(&moving, &UpdateOptions::new().union_default_graph(true))
            .unwrap();
        assert_eq!((report.inserted, report.deleted), (3, 2));
        assert_eq!(rows("SELECT ?o { :a :p ?o }"), ["1", "2"]);
    }
}

/// The sets are chunked, and each graph's chunks start at other members.
#[test]
fn long_sets_merge_across_graphs() {
    let members = |step: usize| {
        (0..4000).step_by(step).map(|n| format!(":n{n} :in :all . ")).collect::<String>()
    };
    let all: String = (0..4000).map(|n| format!(":n{n} :is :there . ")).collect();
    let database = database(&format!(
        "{all} {} :g {{ {} }} :h {{ {} }}",
        members(2),
        members(3),
        members(500)
    ));
    let expected = (0..4000).filter(|n| n % 2 == 0 || n % 3 == 0).map(|n| format!("<n{n}>"));
    let expected = Vec::from_iter(BTreeSet::from_iter(expected));
    for pattern in [
        "?s :in :all",
        "?s :in ?o",
        "?s :is :there FILTER EXISTS { ?s :in ?o }",
        "?s :is ?t ; :in ?o",
    ] {
        assert_eq!(
            in_union(&database, &format!("SELECT ?s {{ {pattern} }}")),
            expected,
            "{pattern}"
        );
    }
}

/// Graphs begin apart and are then pooled, while every kind of change goes on.
#[test]
fn the_pool_follows_the_graphs_through_every_kind_of_change() {
    for seed in seeds(4) {
        let (database, mut random) = (Database::in_memory(), fastrand::Rng::with_seed(seed));
        for round in 0..80 {
            let graphs = 3 + round / 3;
            let [from, to] = [(); 2].map(|()| format!(":g{}", random.usize(..graphs)));
            let (kind, count) = (random.u8(..12), [1, 5, 60][random.usize(..3)]);
            let mut triple = |_| {
                let object =
                    ["#", ":n#"][random.usize(..2)].replace('#', &random.u8(..4).to_string());
                format!(":n{} :p{} {object} . ", random.u8(..4), random.u8(..2))
            };
            let triples: String = (0..count).map(&mut triple).collect();
            let change = match kind {
                0..5 => format!(
                    "INSERT DATA {{ GRAPH {from} {{ {triples} }} GRAPH {to} {{ {} }} }}",
                    triple(0)
                ),
                5 | 6 => format!("DELETE DATA {{ GRAPH {from} {{ {triples} }} }}"),
                7 => format!("DELETE WHERE {{ GRAPH ?g {{ {} }} }}", triple(0)),
                8 => format!(
                    "INSERT DATA {{ GRAPH {to} {{ {triples} }} }} ; DROP SILENT GRAPH {from}"
                ),
                9 => format!("MOVE SILENT {from} TO {to}"),
                10 => format!("ADD SILENT {from} TO {to}"),
                _ => format!("CLEAR SILENT GRAPH {from}"),
            };
            update(&database, &change).unwrap();
            // A dump reads each graph's own records.
            let short = |quad: &String| {
                quad.replace("\"^^<integer>", "").replace('"', "").replace(" .", "")
            };
            let stored: Vec<String> = quads(&database).iter().map(short).collect();
            let triples: BTreeSet<_> =
                stored.iter().map(|quad| quad.rsplit_once(' ').unwrap().0).collect();
            assert!(
                in_union(&database, "SELECT ?s ?p ?o { ?s ?p ?o }").iter().eq(&triples),
                "seed {seed}: {change}"
            );
            let listed = "VALUES ?s { :n0 :n1 :n2 :n3 } GRAPH ?g { ?s ?p ?o }";
            assert_eq!(
                BTreeSet::from_iter(&rows(
                    &database,
                    &format!("SELECT ?s ?p ?o ?g {{ {listed} }}")
                )),
                BTreeSet::from_iter(&stored)
            );
            let high = triples.iter().filter(|triple| triple.ends_with(['2', '3']));
            assert!(
                in_union(&database, "SELECT ?s ?p ?o { ?s ?p ?o FILTER(?o >= 2) }").iter().eq(high)
            );
        }
        update(&database, "DROP ALL").unwrap();
        database.compact().unwrap();
        assert_eq!(database.store().len(), 1, "only the record of counts is left");
    }
}
