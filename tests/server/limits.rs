//! Each stated limit gives a clear refusal, and the server goes on.

use std::time::Duration;

use colocate::rdf::server::ServerOptions;
use colocate::rdf::{MAX_QUERY_BYTES, MAX_QUERY_DEPTH};

use crate::fixture::{ENDLESS, INSERT, SILENT, Site, get, query, update};

/// Long enough that no test which passes ever meets it.
const PATIENT: Duration = Duration::from_secs(120);

fn one_at_a_time(timeout: Duration) -> ServerOptions {
    ServerOptions::new().writable(true).concurrent_queries(1).timeout(timeout)
}

/// With a short timeout, a small query can be turned away while another still holds the thread.
fn assert_a_thread_comes_free(site: &Site) {
    assert!((0..300).any(|_| site.send(get("ASK {}")).status == 200));
}

#[test]
fn a_body_over_the_limit_is_refused_with_or_without_a_length() {
    let site = Site::new(ServerOptions::new().body_bytes(100));
    let padded = |bytes| format!("{:bytes$}", "ASK {}");
    site.expect(query("").header("content-length", "1000000000000"), 413, "100 bytes");
    let chunked = format!("65\r\n{}\r\n0\r\n\r\n", padded(0x65));
    site.expect(query(&chunked).header("transfer-encoding", "chunked"), 413, "100 bytes");
    // More than fit at once, so each must give its memory back.
    for _ in 0..20 {
        site.expect(query(&padded(100)), 200, "true");
    }
}

#[test]
fn a_body_that_never_arrives_is_given_up() {
    let site = Site::new(ServerOptions::new().timeout(Duration::from_millis(50)));
    site.expect(query("ASK").header("content-length", "6"), 408, "50ms");
}

#[test]
fn generated_queries_run_and_larger_ones_are_refused() {
    let site = Site::writable();
    let numbers: Vec<_> = (999..8999).map(|n| n.to_string()).collect();
    let filter = format!("SELECT ?s {{ ?s ?p ?n FILTER(?n IN ({})) }}", numbers.join(","));
    site.expect(query(&filter), 200, "urn:999");
    let unions = vec!["{ ?s <urn:n> 5 }"; 500].join(" UNION ");
    site.expect(query(&format!("SELECT (COUNT(*) AS ?n) {{ {unions} }}")), 200, "\"500\"");

    let nested = "{".repeat(MAX_QUERY_DEPTH + 1) + &"}".repeat(MAX_QUERY_DEPTH + 1);
    site.expect(query(&format!("ASK {nested}")), 413, &MAX_QUERY_DEPTH.to_string());
    site.expect(update(&format!("DELETE {{}} WHERE {nested}")), 413, &MAX_QUERY_DEPTH.to_string());
    site.expect(query(&format!("ASK {{}}{}", " ".repeat(MAX_QUERY_BYTES))), 413, "");
}

#[test]
fn a_runaway_query_or_update_is_stopped_and_frees_its_thread() {
    let site = Site::new(one_at_a_time(Duration::from_millis(100)));
    site.expect(query(SILENT), 504, "time limit of 100ms");
    assert_a_thread_comes_free(&site);
    let slow = SILENT.replace("ASK", "CLEAR ALL; INSERT { ?a ?a ?a } WHERE");
    site.expect(update(&slow.replace("CLEAR ALL", INSERT)), 504, "time limit");
    site.assert_unchanged();
}

#[test]
fn a_query_that_needs_too_much_memory_is_stopped() {
    let options = ServerOptions::new().memory_bytes(4 << 20).temp_bytes(1 << 20);
    let site = Site::new(options.timeout(PATIENT));
    site.expect(query(&format!("{ENDLESS} ORDER BY ?b")), 507, "memory");
    site.expect(get("ASK {}"), 200, "true");
}

#[test]
fn a_stream_that_fails_is_cut_so_that_it_cannot_pass_for_complete() {
    let site = Site::new(ServerOptions::new().timeout(Duration::from_millis(200)));
    // On a busy machine the time may be up before the stream starts.
    let mut responses = (0..300).map(|_| site.send(query(ENDLESS)));
    assert!(responses.find(|response| response.status == 200).unwrap().is_cut);
}

#[test]
fn a_client_that_stops_reading_loses_its_thread_at_the_timeout() {
    let site = Site::new(one_at_a_time(Duration::from_millis(200)));
    let _stalled = query(ENDLESS).start(site.address());
    assert_a_thread_comes_free(&site);
}

#[test]
fn a_full_server_says_so_and_still_takes_writes() {
    let site = Site::new(one_at_a_time(PATIENT).waiting_queries(0));
    let (streaming, _connection) = query(ENDLESS).start(site.address());
    assert_eq!(streaming.status, 200);
    let refusal = site.expect(get("ASK {}"), 503, "1 running and 0 waiting");
    assert_eq!(refusal.header("retry-after"), Some("1"));
    site.expect(update(INSERT), 204, "");
}

#[test]
fn a_client_that_leaves_frees_its_thread() {
    use std::io::Write;

    // Were the query to run on, the next would wait out its whole patience and be refused.
    let site = Site::new(one_at_a_time(PATIENT));
    let (_, connection) = query(ENDLESS).start(site.address());
    drop(connection);
    site.expect(get("ASK {}"), 200, "true");

    let site = Site::new(one_at_a_time(PATIENT).waiting_queries(0));
    let leaving = (0..300).find_map(|_| {
        let mut connection = std::net::TcpStream::connect(site.address()).unwrap();
        let length = SILENT.len();
        let head = format!("POST /preview HTTP/1.1\r\nhost: localhost\r\ncontent-length: {length}");
        connection.write_all(format!("{head}\r\n\r\n{SILENT}").as_bytes()).unwrap();
        // Two in a row, since the thread is taken for an instant after any answer.
        (0..2).all(|_| site.send(get("ASK {}")).status == 503).then_some(connection)
    });
    drop(leaving.unwrap());
    assert!((0..20_000).any(|_| site.send(get("ASK {}")).status == 200));
}

#[test]
fn many_clients_take_turns() {
    let site = Site::new(ServerOptions::new().concurrent_queries(2));
    std::thread::scope(|scope| {
        for client in 0..16 {
            let site = &site;
            scope.spawn(move || {
                for n in (client..400).step_by(16) {
                    let request = get(&format!("SELECT ?s {{ ?s <urn:n> {n} }}"));
                    site.expect(request, 200, &format!("\"urn:{n}\""));
                }
            });
        }
    });
}
