//! Other people's clients against the server: Python's libraries, and a browser.

use std::path::Path;
use std::process::Command;

use crate::fixture::Site;

/// `COLOCATE_TEST_PYTHON` names a Python that has the packages of `python/requirements.txt`.
fn run_script(name: &str) {
    let site = Site::writable();
    let python = std::env::var_os("COLOCATE_TEST_PYTHON").unwrap_or("python3".into());
    let output = Command::new(python)
        .arg(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/server/python").join(name))
        .arg(format!("http://{}", site.address()))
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
#[ignore = "needs Python with Playwright, and Chromium"]
fn the_page_runs_queries_in_a_browser() {
    run_script("with_chromium.py");
}
