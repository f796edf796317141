//! Other people's clients against the server: Python's libraries, Java's, and a browser.

use std::path::Path;
use std::process::Command;

use colocate::rdf::server::ServerOptions;

use crate::fixture::{Site, TRIPLES};

/// `COLOCATE_TEST_PYTHON` names a Python that has the packages of `python/requirements.txt`.
fn run_script(name: &str) {
    run_script_on(&[Site::writable()], name);
}

fn run_script_on(sites: &[Site], name: &str) {
    let python = std::env::var_os("COLOCATE_TEST_PYTHON").unwrap_or("python3".into());
    let output = Command::new(python)
        .arg(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/server/python").join(name))
        .args(sites.iter().map(|site| format!("http://{}", site.address())))
        .env("PYTHONDONTWRITEBYTECODE", "1")
        .env("no_proxy", "127.0.0.1")
        .output()
        .unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
}

#[test]
#[ignore = "needs Python with SPARQLWrapper"]
fn sparqlwrapper_queries_and_updates() {
    run_script("with_sparqlwrapper.py");
}

#[test]
#[ignore = "needs Python with rdflib"]
fn rdflib_uses_it_as_a_store() {
    run_script("with_rdflib.py");
}

#[test]
#[ignore = "needs Python with PyLD"]
fn json_ld_that_pyld_compacts_loads_as_pyld_reads_it() {
    run_script("with_pyld.py");
}

#[cfg(unix)]
#[test]
#[ignore = "needs bash and curl"]
fn the_commands_in_the_manual_work() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    for page in ["server", "rdf", "rdf-formats", "rdf-layout", "rdf-performance", "rdf-planning"] {
        let folder = tempfile::tempdir().unwrap();
        let output = Command::new("bash")
            .args([&root.join("tests/server/manual.sh"), &root.join(format!("docs/{page}.md"))])
            .arg(env!("CARGO_BIN_EXE_colocate"))
            .current_dir(&folder)
            .output()
            .unwrap();
        assert!(output.status.success(), "{page}: {}", String::from_utf8_lossy(&output.stderr));
    }
}

#[test]
#[ignore = "needs Java 11 or later"]
fn javas_http_client_loses_no_request() {
    let site = Site::writable();
    let source = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/server/java/Posts.java");
    let url = format!("http://{}/sparql", site.address());
    let output = Command::new("java").arg(source).args([&url, "2000"]).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    assert_eq!(site.database.len().unwrap(), TRIPLES + 1000);
}

#[test]
#[ignore = "needs Python with Playwright, and Chromium"]
fn the_page_runs_queries_in_a_browser() {
    run_script("with_chromium.py");
}

#[test]
#[ignore = "needs Python with Playwright, and Chromium"]
fn the_page_loses_nothing_and_misleads_nobody() {
    let guarded = ServerOptions::new().writable(true).token("sesame");
    let sites = [
        Site::writable(),
        Site::new(guarded.clone()),
        Site::new(guarded.private(true)),
        Site::new(ServerOptions::new().writable(true).union_default_graph(true)),
    ];
    run_script_on(&sites, "page_mishaps.py");
}
