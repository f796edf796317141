//! The W3C suites (github.com/w3c/rdf-tests), run from their manifests.
#![allow(clippy::unwrap_used)]

mod compare;
mod exceptions;
#[path = "../server/http.rs"]
mod http;
mod json_ld;
mod manifest;
mod protocol;
mod results;
mod sparql;
mod syntax;

use std::panic::{AssertUnwindSafe, catch_unwind};

use manifest::Test;

type Outcome = Result<(), Box<dyn std::error::Error>>;

fn run(test: &Test) -> Outcome {
    match test.kind().as_str() {
        "PositiveSyntaxTest" | "PositiveSyntaxTest11" | "PositiveUpdateSyntaxTest11" => {
            sparql::syntax(test, true)
        }
        "NegativeSyntaxTest" | "NegativeSyntaxTest11" | "NegativeUpdateSyntaxTest11" => {
            sparql::syntax(test, false)
        }
        "QueryEvaluationTest" => sparql::query(test),
        "CSVResultFormatTest" => sparql::csv(test),
        "UpdateEvaluationTest" => sparql::update(test),
        "ProtocolTest" | "GraphStoreProtocolTest" => protocol::exchange(test),
        "ServiceDescriptionTest" => protocol::description(test),
        kind if kind.ends_with("NegativeSyntax") => syntax::refused(test),
        kind if kind.ends_with("PositiveSyntax") || kind.ends_with("Eval") => syntax::loaded(test),
        kind => panic!("no runner for {kind}"),
    }
}

/// `count` is the number of tests in the manifest, so that none can be skipped unnoticed.
fn suite(manifest: &str, count: usize) {
    let tests = manifest::tests(manifest);
    let mut problems = Vec::new();
    for test in &tests {
        let outcome = catch_unwind(AssertUnwindSafe(|| run(test)))
            .unwrap_or_else(|_| Err("it panicked".into()));
        if let Err(problem) = exceptions::judge(&test.name(), outcome) {
            problems.push(format!("{}: {problem}", test.name()));
        }
    }
    assert!(
        problems.is_empty(),
        "{}\n\n{} of {} failed",
        problems.join("\n\n"),
        problems.len(),
        tests.len()
    );
    assert_eq!(tests.len(), count);
}

macro_rules! suites {
    ($($name:ident: $manifest:literal, $count:literal;)*) => {
        const MANIFESTS: &[&str] = &[$($manifest),*];
        $(
            #[test]
            #[ignore = "needs the W3C suites in COLOCATE_TEST_DATA"]
            fn $name() {
                suite($manifest, $count);
            }
        )*
    };
}

suites! {
    sparql10: "sparql/sparql10/manifest.ttl", 482;
    sparql11_query: "sparql/sparql11/manifest-sparql11-query.ttl", 328;
    sparql11_update: "sparql/sparql11/manifest-sparql11-update.ttl", 157;
    sparql11_results: "sparql/sparql11/manifest-sparql11-results.ttl", 10;
    sparql11_federation: "sparql/sparql11/manifest-sparql11-fed.ttl", 10;
    sparql11_protocol: "sparql/sparql11/protocol/manifest.ttl", 34;
    sparql11_graph_store: "sparql/sparql11/graph-store-protocol/manifest.ttl", 13;
    sparql11_service_description: "sparql/sparql11/service-description/manifest.ttl", 3;
    n_triples: "rdf/rdf11/rdf-n-triples/manifest.ttl", 70;
    n_quads: "rdf/rdf11/rdf-n-quads/manifest.ttl", 87;
    turtle: "rdf/rdf11/rdf-turtle/manifest.ttl", 313;
    trig: "rdf/rdf11/rdf-trig/manifest.ttl", 356;
    rdf_xml: "rdf/rdf11/rdf-xml/manifest.ttl", 166;
}

#[test]
#[ignore = "needs the W3C suites in COLOCATE_TEST_DATA"]
fn every_exception_names_a_test() {
    let names: Vec<_> =
        MANIFESTS.iter().flat_map(|path| manifest::tests(path)).map(|test| test.name()).collect();
    for listed in exceptions::names() {
        assert_eq!(names.iter().filter(|name| *name == listed).count(), 1, "{listed}");
    }
}
