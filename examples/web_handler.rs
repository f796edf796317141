//! A store behind an async web handler. It serves one request to itself on loopback, and stops.
//!
//! `cargo run --example web_handler`

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};

use actix_web::error::ErrorInternalServerError;
use actix_web::{App, HttpServer, rt, web};
use colocate::Store;

/// `GET /prices/tea,cake` answers with one price a line.
async fn prices(store: web::Data<Store>, items: web::Path<String>) -> actix_web::Result<Vec<u8>> {
    // A read may wait for the disk, so it goes to the blocking pool. The rows can cross threads.
    let rows = web::block(move || store.get_many(items.split(',')))
        .await?
        .map_err(ErrorInternalServerError)?;
    Ok(rows.iter().map(|price| price.unwrap_or(b"unknown")).collect::<Vec<_>>().join(&b'\n'))
}

fn ask(address: SocketAddr, path: &str) -> std::io::Result<String> {
    let (mut stream, mut response) = (TcpStream::connect(address)?, String::new());
    write!(stream, "GET {path} HTTP/1.1\r\nHost: {address}\r\nConnection: close\r\n\r\n")?;
    stream.read_to_string(&mut response)?;
    Ok(response)
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    rt::System::new().block_on(async {
        let store = Store::in_memory();
        store.put("tea", "3")?;
        store.put("cake", "5")?;

        let store = web::Data::new(store);
        let app = move || {
            App::new().app_data(store.clone()).route("/prices/{items}", web::get().to(prices))
        };
        let server = HttpServer::new(app).workers(1).bind("127.0.0.1:0")?;
        let (address, server) = (server.addrs()[0], server.run());
        let handle = server.handle();
        rt::spawn(server);

        let response = web::block(move || ask(address, "/prices/tea,soup,cake")).await??;
        println!("{response}");
        assert!(response.ends_with("3\nunknown\n5"));
        handle.stop(true).await;
        Ok(())
    })
}
