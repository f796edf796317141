//! Clients that offer an upgrade, and clients that close their side early.

use std::io::Write;
use std::net::{Shutdown, TcpStream};
use std::time::Duration;

use colocate::rdf::server::ServerOptions;

use crate::fixture::{SILENT, Site, query};

#[test]
fn a_connection_that_will_close_after_an_offer_to_upgrade_says_so() {
    let request =
        query("ASK {}").header("connection", "Upgrade, HTTP2-Settings").header("upgrade", "h2c");
    assert_eq!(Site::writable().expect(request, 200, "true").header("connection"), Some("close"));
}

#[test]
fn a_client_that_has_finished_sending_gets_its_answer() {
    let site = Site::new(ServerOptions::new().timeout(Duration::from_millis(500)));
    // The slow one is probed, to see whether its client is still there.
    for (text, status) in [("ASK {}", 200), (SILENT, 504)] {
        for version in ["HTTP/1.0", "HTTP/1.1"] {
            let mut stream = TcpStream::connect(site.address()).unwrap();
            let head = format!(
                "host: localhost\r\ncontent-type: application/sparql-query\r\ncontent-length: {}",
                text.len()
            );
            write!(stream, "POST /sparql {version}\r\n{head}\r\n\r\n{text}").unwrap();
            stream.shutdown(Shutdown::Write).unwrap();
            let answer = std::io::read_to_string(stream).unwrap();
            assert!(answer.starts_with(&format!("{version} {status}")), "{answer:?}");
        }
    }
}
