//! The token: every route is walked without it, with wrong ones, and with the right one.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use colocate::rdf::Database;
use colocate::rdf::server::ServerOptions;

use crate::fixture::{INSERT, Site, get, update, with_body};
use crate::http::Request;
use crate::shell::Shell;

const TOKEN: &str = "open: sesame";
const SECRET: &str = "<urn:secret> <urn:secret> 'secret'";
const METHODS: [&str; 7] = ["GET", "HEAD", "POST", "PUT", "DELETE", "PATCH", "OPTIONS"];

/// Read from the router's source, so that a new route cannot be forgotten here.
fn paths() -> Vec<&'static str> {
    let router =
        include_str!("../../src/rdf/server/service.rs").split_once("async fn dispatch").unwrap().1;
    let mut paths: Vec<_> = router.split('"').filter(|text| text.starts_with('/')).collect();
    assert!(
        ["/", "/sparql", "/store/", "/preview", "/metrics"].iter().all(|it| paths.contains(it))
    );
    paths.extend(["/store/g", "/nothing", "//sparql", "/health/../sparql", "/%73parql"]);
    paths
}

/// Each method on each path, with each kind of parameter and body that reads or writes.
fn every_request() -> impl Iterator<Item = (&'static str, &'static str, Request)> {
    let parameters =
        ["", "?default", "?graph=urn:g", "?update=DROP+ALL", "?query=SELECT*%7B?s+?p+?o%7D"];
    let bodies = [
        ("application/sparql-query", "SELECT * { ?s ?p ?o }"),
        ("application/sparql-update", "DROP ALL"),
        ("application/x-www-form-urlencoded", "update=DROP+ALL"),
        ("application/trig", "PREFIX x: <urn:x> <urn:g> { <urn:a> <urn:b> 1 }"),
    ];
    paths().into_iter().flat_map(move |path| {
        let variants =
            METHODS.into_iter().flat_map(move |method| parameters.map(|it| (method, it)));
        variants.flat_map(move |(method, parameters)| {
            bodies.map(|(kind, body)| {
                (method, path, with_body(method, &format!("{path}{parameters}"), kind, body))
            })
        })
    })
}

fn site(private: bool) -> Site {
    let site = Site::new(ServerOptions::new().writable(true).token(TOKEN).private(private));
    site.database
        .update(&format!("CLEAR ALL ; INSERT DATA {{ {SECRET} GRAPH <urn:g> {{ {SECRET} }} }}"))
        .unwrap();
    site
}

fn contents(site: &Site) -> Vec<u8> {
    let mut out = Vec::new();
    site.database.dump(None, colocate::rdf::RdfFormat::TriG, &mut out).unwrap();
    out
}

#[test]
fn without_it_no_route_changes_the_store() {
    let site = site(false);
    let (before, mut refused, mut revealed) = (contents(&site), 0, 0);
    for (method, path, request) in every_request() {
        let response = site.send(request);
        assert!(contents(&site) == before, "{method} {path}");
        refused += usize::from(response.status == 401);
        revealed += usize::from(response.text().contains("urn:secret"));
    }
    assert!(refused > 50 && revealed > 10, "{refused} {revealed}");
}

#[test]
fn without_it_no_route_of_a_private_server_reveals_the_store() {
    let (site, empty) =
        (site(true), ServerOptions::new().start(Database::in_memory(), "127.0.0.1:0").unwrap());
    let before = contents(&site);
    for ((method, path, request), (.., same)) in every_request().zip(every_request()) {
        let response = site.send(request);
        if method == "OPTIONS" || ["/", "/health", "/healthz"].contains(&path) {
            assert!(response.body == same.send(empty.address()).body, "{method} {path}");
        } else {
            assert_eq!(response.status, 401, "{method} {path}");
            assert!(!response.text().contains("secret"));
        }
    }
    assert!(contents(&site) == before);
}

#[test]
fn it_is_a_bearer_token_or_a_password() {
    let site = site(true);
    let basic = |pair: &str| format!("Basic {}", STANDARD.encode(pair));
    let challenges = site.expect(get("ASK {}"), 401, "Bearer");
    assert_eq!(
        challenges.all("www-authenticate"),
        ["Basic realm=\"colocate\"", "Bearer realm=\"colocate\""]
    );
    for wrong in [
        "Bearer",
        "Bearer open:",
        "Bearer open: sesame!",
        "Basic !",
        TOKEN,
        &basic(TOKEN),
        &basic(":"),
    ] {
        site.expect(update(INSERT).header("authorization", wrong), 401, "wrong");
    }
    for right in
        [format!("Bearer {TOKEN}"), format!("bearer  {TOKEN}"), basic(&format!("anyone:{TOKEN}"))]
    {
        site.expect(update(INSERT).header("authorization", &right), 204, "");
        site.expect(get("ASK { <urn:a> ?p ?o }").header("authorization", &right), 200, "true");
    }
    let options = ServerOptions::new().token(TOKEN);
    assert!(!format!("{options:?}").contains("sesame"));
    for options in [options.token(""), ServerOptions::new().private(true)] {
        options.start(Database::in_memory(), "127.0.0.1:0").unwrap_err();
    }
}

#[test]
fn the_command_reads_it_from_a_file_and_never_logs_it() {
    let shell = Shell::new();
    shell.write("token", format!("\u{feff}{TOKEN}\r\n\r\n"));
    let (mut server, address) =
        shell.serve(&["--writable", "--token-file", "token", "--query-log", "log", "-vvv"]);
    let authorised = |request: Request| request.header("authorization", &format!("Bearer {TOKEN}"));
    assert_eq!(update(INSERT).send(address).status, 401);
    assert_eq!(authorised(update(INSERT)).send(address).status, 204);
    assert_eq!(authorised(get("ASK {}")).send(address).status, 200);
    server.0.kill().unwrap();
    let said = std::io::read_to_string(server.0.stderr.take().unwrap()).unwrap();
    let logs = said + &std::fs::read_to_string(shell.path("log")).unwrap();
    assert!(logs.contains("401") && logs.contains("ASK") && !logs.contains("sesame"), "{logs}");

    shell.write("empty", "\n");
    let serve = |options: &[&str]| {
        shell.run(&[&["serve", "new", "--writable", "--bind", "127.0.0.1:0"], options].concat())
    };
    serve(&["--token-file", "empty"]).says(2, "the token file empty");
    serve(&["--token-file", "missing"]).says(2, "the token file missing");
    serve(&["--private"]).says(2, "--token-file");
    assert!(!shell.path("new").exists());
}
