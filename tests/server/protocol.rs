//! What the W3C's protocol suite leaves out.

use colocate::rdf::server::ServerOptions;
use serde_json::Value;

use crate::fixture::{Site, TRIPLES, get, query, update, with_body};
use crate::http::Request;

const FORM: &str = "application/x-www-form-urlencoded";

#[test]
fn the_accept_header_chooses_the_format() {
    let site = Site::new(ServerOptions::new());
    let (select, construct) = ("SELECT ?n { <urn:7> ?p ?n }", "CONSTRUCT WHERE { <urn:7> ?p ?n }");
    for (text, accept, media_type, words) in [
        (select, "*/*", "application/sparql-results+json", r#""value":"7""#),
        (select, "text/csv", "text/csv; charset=utf-8", "n\r\n7\r\n"),
        (select, "TEXT/CSV; charset=utf-8", "text/csv; charset=utf-8", "n\r\n7\r\n"),
        (select, "*/*, text/csv", "text/csv; charset=utf-8", "n\r\n7\r\n"),
        (select, "text/csv;q=0.5, text/*", "text/tab-separated-values; charset=utf-8", "?n\n7\n"),
        (
            select,
            "text/html,application/xml;q=0.9,*/*;q=0.8",
            "application/sparql-results+xml",
            ">7<",
        ),
        (
            select,
            "application/sparql-results+json;q=0, */*",
            "application/sparql-results+xml",
            ">7<",
        ),
        (construct, "*/*", "text/turtle; charset=utf-8", "<urn:7> <urn:n> 7"),
        (construct, "text/csv, application/n-triples;q=0.1", "application/n-triples", "\"7\"^^"),
        (construct, "application/rdf+xml", "application/rdf+xml", "rdf:about=\"urn:7\""),
        (construct, "application/ld+json", "application/ld+json", r#""@id":"urn:7""#),
    ] {
        let response = site.expect(get(text).header("accept", accept), 200, words);
        assert_eq!(response.header("content-type"), Some(media_type), "{accept}");
    }
    site.expect(get(select).header("accept", "text/turtle"), 406, "text/csv");
    site.expect(get(construct).header("accept", "text/csv"), 406, "text/turtle");
}

#[test]
fn a_short_answer_comes_whole_and_a_long_one_is_streamed() {
    let site = Site::new(ServerOptions::new());
    let short = site.expect(get("SELECT * { <urn:7> ?p ?n }"), 200, "urn:n");
    assert!(short.header("content-length").is_some());
    assert!(short.header("colocate-pages").unwrap().parse::<u64>().unwrap() > 0);

    let long = get("SELECT * { ?a ?p ?b . ?c ?p ?d } LIMIT 100000").header("accept", "text/csv");
    let long = site.send(long);
    assert_eq!(long.header("transfer-encoding"), Some("chunked"));
    let lines: std::collections::HashSet<_> = long.text().lines().collect();
    assert_eq!(lines.len(), 100_001);
}

#[test]
fn text_survives_every_way_of_sending_it() {
    let site = Site::writable();
    let form = "update=INSERT+DATA+{<urn:s>+<urn:p>+'%C3%A9+%2B+%26=%F0%9F%A6%80'}";
    site.expect(with_body("POST", "/sparql", &format!("{FORM}; charset=UTF-8"), form), 204, "");
    let ask = "ASK { <urn:s> <urn:p> 'é + &=🦀' }";
    site.expect(get(ask), 200, "true");
    site.expect(query(&format!("\u{feff}{ask}\r\n")), 200, "true");
}

#[test]
fn a_bad_request_is_told_why_in_plain_text() {
    let site = Site::writable();
    for (request, status, words) in [
        (query("SELECT *\n{ <script> ?p }"), 400, "line 2, column 15"),
        (with_body("POST", "/sparql", FORM, "update=INSERT+DATA{<a:a><a:a>'%E9'}"), 400, "UTF-8"),
        (with_body("POST", "/sparql", FORM, "query=ASK{}&update=CLEAR+ALL"), 400, "not both"),
        (Request::new("GET", "/sparql?qurey=ASK%7B%7D"), 400, "`query`"),
        (Request::new("GET", "/sparql?query=ASK%7B%7D&default-graph-uri=g"), 400, "absolute IRI"),
        (query("ASK {}").header("content-encoding", "br"), 415, "Content-Encoding"),
        (update("CLEAR ALL; DROP GRAPH <urn:absent>"), 400, "urn:absent"),
        (Request::new("GET", "/query"), 404, "/sparql"),
    ] {
        let response = site.expect(request, status, words);
        assert_eq!(response.header("content-type"), Some("text/plain; charset=utf-8"));
        assert_eq!(response.header("x-content-type-options"), Some("nosniff"));
    }
    site.assert_unchanged();
}

#[test]
fn the_statistics_add_up_what_the_queries_read() {
    let site = Site::new(ServerOptions::new());
    let json =
        |request| serde_json::from_str::<Value>(site.expect(request, 200, "").text()).unwrap();
    let preview = |text| json(Request::new("POST", "/preview").body(text));
    let all = preview("SELECT * { ?s ?p ?o }");
    assert_eq!(all["total_rows"], TRIPLES);
    assert_eq!(all["rows"].as_array().unwrap().len(), 1000);
    let ordered = "SELECT ?o { ?s ?p ?o } ORDER BY ?o";
    let last = json(Request::new("POST", "/preview?offset=998").body(ordered));
    assert_eq!(last["rows"], serde_json::json!([["998"], ["999"]]));
    let graph = preview("CONSTRUCT { ?s <urn:p> 'a b .' } { ?s <urn:n> 7 }");
    assert_eq!(graph["rows"], serde_json::json!([["<urn:7>", "<urn:p>", "\"a b .\""]]));

    let stats = json(Request::new("GET", "/stats"));
    assert_eq!(stats["quads"], TRIPLES);
    let total = |field: &str| -> u64 {
        stats["locality"].as_array().unwrap().iter().map(|p| p[field].as_u64().unwrap()).sum()
    };
    assert_eq!(total("queries"), 3);
    let pages = [all, last, graph].map(|answer| answer["pages"].as_u64().unwrap());
    assert_eq!(total("pages"), pages.iter().sum::<u64>());
    assert!(total("pages") > 0);
}

#[tokio::test]
async fn it_starts_and_stops_inside_another_runtime() {
    let site = Site::new(ServerOptions::new());
    site.expect(get("ASK {}"), 200, "true");
    site.server.stop().unwrap();
}

#[test]
fn an_http_1_0_client_gets_no_chunks() {
    use std::io::{Read, Write};

    let site = Site::writable();
    let text = "SELECT * { ?a <urn:n> ?b . ?c <urn:n> ?d } LIMIT 50000";
    let mut stream = std::net::TcpStream::connect(site.address()).unwrap();
    let head =
        "POST /sparql HTTP/1.0\r\nAccept: text/csv\r\nContent-Type: application/sparql-query";
    write!(
        stream,
        "{head}\r\nConnection: keep-alive\r\nContent-Length: {}\r\n\r\n{text}",
        text.len()
    )
    .unwrap();
    let mut response = String::new();
    stream.read_to_string(&mut response).unwrap();
    let (head, body) = response.split_once("\r\n\r\n").unwrap();
    assert!(head.starts_with("HTTP/1.0 200") && !head.contains("chunked"), "{head}");
    assert_eq!(body.lines().count(), 50_001);
}

#[test]
fn an_accept_header_may_bend_the_standard() {
    let site = Site::writable();
    for (accept, chosen) in [
        ("text/html, image/gif, image/jpeg, *; q=.2, */*; q=.2", "sparql-results+json"),
        ("Text/CSV ; charset=utf-8 ; Q = 0.91234, nonsense, */*;q=.5", "text/csv"),
    ] {
        let response = site.expect(query("ASK {}").header("accept", accept), 200, "true");
        assert!(response.header("content-type").unwrap().contains(chosen));
    }
}

#[test]
fn the_habits_of_common_clients_are_served() {
    let site = Site::writable();
    let latin = format!("{FORM}; charset=ISO-8859-1");
    site.expect(with_body("POST", "/sparql", &latin, "query=SELECT('%C3%A9'AS?x){}"), 200, "é");
    site.expect(with_body("POST", "/sparql", &latin, *b"query=SELECT('\xe9'AS?x){}"), 415, "UTF-8");

    let ask = |accept| site.send(query("ASK {}").header("accept", accept)).text().to_owned();
    assert_eq!(ask("text/csv"), "_askResult\r\ntrue");
    assert_eq!(ask("text/tab-separated-values"), "true");

    let unknown = site.expect(query("ASK { FILTER(true || <urn:é>()) }"), 200, "true");
    assert!(unknown.header("colocate-warning").unwrap().contains("is not known"));
}

#[test]
fn an_update_that_is_sent_again_with_its_id_runs_once() {
    let site = Site::writable();
    for id in ["first", "first", "second"] {
        let request = crate::fixture::update("INSERT DATA { [] <urn:p> 1 }");
        site.expect(request.header("colocate-update-id", id), 204, "");
    }
    assert_eq!(site.database.len().unwrap(), crate::fixture::TRIPLES + 2);
}

#[test]
fn a_request_or_the_server_can_choose_the_union_default_graph() {
    for by_default in [false, true] {
        let site = Site::new(ServerOptions::new().writable(true).union_default_graph(by_default));
        site.expect(update("INSERT DATA { GRAPH <urn:g> { <urn:only> <urn:in> 1 } }"), 204, "");
        let send = |parameter: &str, kind: &str, text: &str| {
            with_body(
                "POST",
                &format!("/sparql{parameter}"),
                &format!("application/sparql-{kind}"),
                text,
            )
        };
        let ask = |parameter| send(parameter, "query", "ASK { <urn:only> <urn:in> 1 }");
        site.expect(ask(""), 200, &by_default.to_string());
        site.expect(ask("?union-default-graph=true"), 200, "true");
        site.expect(ask("?union-default-graph=false"), 200, "false");
        site.expect(ask("?union-default-graph=yes"), 400, "`true` or `false`");
        site.expect(
            send(
                "?union-default-graph=true",
                "update",
                "INSERT { ?s <urn:in> 1 } WHERE { ?s <urn:in> 1 }",
            ),
            204,
            "",
        );
        site.expect(ask("?union-default-graph=false"), 200, "true");
    }
}
