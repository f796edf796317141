//! WatDiv and schema.org, from the folder that `COLOCATE_TEST_DATA` names.

use std::path::PathBuf;

use colocate::rdf::{Database, LoadOptions, Query, QueryOptions, QueryResultsFormat, Source};

use crate::common::quads;

fn data(name: &str) -> PathBuf {
    PathBuf::from(std::env::var_os("COLOCATE_TEST_DATA").expect("set COLOCATE_TEST_DATA"))
        .join(name)
}

fn loaded(name: &str) -> Database {
    let database = Database::in_memory();
    database.load([Source::file(data(name))], &LoadOptions::new()).unwrap();
    database
}

#[test]
#[ignore = "needs WatDiv in COLOCATE_TEST_DATA"]
fn watdiv_queries_return_the_given_row_counts() {
    let database = loaded("watdiv/sf1/data.nt.zst");
    assert_eq!(database.len().unwrap(), 106_426);
    let queries =
        zstd::decode_all(std::fs::File::open(data("watdiv/sf1/basic.tsv.zst")).unwrap()).unwrap();
    let queries = String::from_utf8(queries).unwrap();
    assert_eq!(queries.lines().count(), 343);
    // The filter sends the second pass through the full algebra, after records have moved.
    for ending in ["}", "FILTER(BOUND(?v0) || BOUND(?v1)) }"] {
        for line in queries.lines() {
            let [template, rows, text] = line.splitn(3, '\t').collect::<Vec<_>>()[..] else {
                panic!("{line}")
            };
            let query = Query::parse(&text.replace('}', ending), None).unwrap();
            let report = database.write_results(
                &query,
                &QueryOptions::new(),
                QueryResultsFormat::Tsv,
                std::io::sink(),
            );
            assert_eq!(report.unwrap().rows.to_string(), rows, "{template}: {text}");
        }
        database.store().settle().unwrap();
    }
}

#[test]
#[ignore = "needs schema.org in COLOCATE_TEST_DATA"]
fn schema_org_is_the_same_in_four_formats() {
    let turtle = quads(&loaded("rdf/schemaorg-30.ttl.zst"));
    assert_eq!(turtle.len(), 17_949);
    for extension in ["rdf", "jsonld", "nq"] {
        // The N-Quads release puts the vocabulary in a graph named after its version.
        let triples = quads(&loaded(&format!("rdf/schemaorg-30.{extension}.zst")));
        let mut triples: Vec<_> =
            triples.iter().map(|line| line.replace(" <https://schema.org/30.0> .", " .")).collect();
        triples.sort();
        assert_eq!(triples.iter().zip(&turtle).find(|(a, b)| a != b), None, "{extension}");
        assert_eq!(triples.len(), turtle.len());
    }
}
