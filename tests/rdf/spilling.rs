//! Sorts, groups, `DISTINCT` and hash joins that outgrow their memory.

use std::time::Duration;

use colocate::rdf::{Error, QueryOptions};

use crate::common::{database, ordered_with, run, things};

const PAIRS: &str = "?a :name ?b . ?c :name ?d";

fn small() -> QueryOptions {
    QueryOptions::new().memory_bytes(1 << 20)
}

#[test]
fn what_does_not_fit_in_memory_gives_the_same_rows_from_disk() {
    let database = database(&things(200));
    let joined = format!("{{ SELECT ?a ?c (CONCAT(?b, ?d) AS ?e) {{ {PAIRS} }} LIMIT 50000 }}");
    let long = "x".repeat(100);
    for (query, is_ordered) in [
        (format!("SELECT * {{ {PAIRS} }} ORDER BY DESC(?d)"), true),
        (
            format!(
                "SELECT (CONCAT(?b, ?d) AS ?e) {{ {PAIRS} }} ORDER BY STRLEN(?e) DESC(?e) OFFSET 9 LIMIT 30000"
            ),
            true,
        ),
        (
            format!("SELECT ?a {{ {PAIRS} FILTER(?d < 'n11') }} ORDER BY CONCAT('{long}', ?d, ?b)"),
            true,
        ),
        (format!("SELECT DISTINCT ?a ?c {{ {PAIRS} {{ }} UNION {{ }} }}"), false),
        (
            format!(
                "SELECT DISTINCT (CONCAT(?b, '{long}', SUBSTR(?d, 3)) AS ?e) {{ {PAIRS} }} ORDER BY DESC(?c) ?a"
            ),
            true,
        ),
        (format!("SELECT (COUNT(DISTINCT CONCAT(?b, SUBSTR(?d, 2))) AS ?n) {{ {PAIRS} }}"), false),
        (
            format!(
                "SELECT ?a (COUNT(DISTINCT *) AS ?n) (SUM(DISTINCT STRLEN(?d)) AS ?t) {{ {PAIRS} }} GROUP BY ?a"
            ),
            false,
        ),
        (
            format!(
                "SELECT ?k (MIN(?d) AS ?x) (COUNT(*) AS ?n) {{ {PAIRS} }} GROUP BY (CONCAT(?b, SUBSTR(?d, 3)) AS ?k)"
            ),
            false,
        ),
        (
            format!(
                "SELECT ?c (MD5(GROUP_CONCAT(CONCAT(?b, '{long}'))) AS ?all) {{ {PAIRS} }} GROUP BY ?c"
            ),
            false,
        ),
        (
            format!(
                "SELECT * {{ ?x :next ?a OPTIONAL {{ ?x :next/:next ?c FILTER(?x != :t7) }} OPTIONAL {joined} }}"
            ),
            false,
        ),
        (
            format!("SELECT ?x ?a ?c {{ ?x :name ?n {joined} FILTER(CONCAT(?n, 'n1') = ?e) }}"),
            false,
        ),
    ] {
        let [mut found, mut expected] =
            [small(), QueryOptions::new()].map(|it| ordered_with(&database, &query, &it));
        if !is_ordered {
            found.sort();
            expected.sort();
        }
        assert!(found == expected && !found.is_empty(), "{query}");
        let in_memory = run(&database, &query, &small().temp_bytes(0));
        assert!(matches!(in_memory, Err(Error::Memory(_))), "{query} needs no disk");
    }
}

#[test]
fn temporary_files_keep_to_their_folder_their_limit_and_the_timeout() {
    let (database, folder) = (database(&things(2000)), tempfile::tempdir().unwrap());
    let sort = |options: QueryOptions| {
        run(&database, &format!("SELECT * {{ {PAIRS} . ?e :name ?f }} ORDER BY ?d"), &options)
            .unwrap_err()
    };
    let error = sort(small().temp_dir(folder.path().join("missing"))).to_string();
    assert!(error.contains("a temporary file in") && error.contains("missing"), "{error}");
    let error = sort(small().temp_dir(folder.path()).temp_bytes(1 << 20));
    assert!(matches!(error, Error::Memory(_)), "{error}");
    let error = sort(small().temp_dir(folder.path()).timeout(Duration::from_millis(100)));
    assert!(matches!(error, Error::Timeout(_)), "{error}");
    assert_eq!(std::fs::read_dir(folder.path()).unwrap().count(), 0);
}
