//! A small HTTP server on loopback, to stand in front of the S3 server or in its place.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::sync::Arc;
use std::thread;

pub struct Request {
    /// The request line and the headers, with no blank line.
    pub head: String,
    body: Vec<u8>,
}

impl Request {
    fn read(stream: &TcpStream) -> io::Result<Self> {
        let (mut stream, mut head) = (BufReader::new(stream), String::new());
        while stream.read_line(&mut head)? > 2 {}
        head.truncate(head.len().checked_sub(2).ok_or(io::ErrorKind::UnexpectedEof)?);
        let length =
            head.lines().find_map(|line| line.strip_prefix("content-length: ")?.parse().ok());
        let mut body = vec![0; length.unwrap_or(0)];
        stream.read_exact(&mut body)?;
        Ok(Self { head, body })
    }

    /// The S3 server's whole response.
    pub fn forward(&self) -> Vec<u8> {
        let mut server = TcpStream::connect(crate::seaweed::address()).unwrap();
        let head = format!("{}connection: close\r\n\r\n", self.head);
        server.write_all(&[head.as_bytes(), &self.body].concat()).unwrap();
        let mut response = Vec::new();
        // A server that refuses a put without reading its body resets the connection afterwards.
        let _ = server.read_to_end(&mut response);
        response
    }
}

pub fn refusal(status: u16, code: &str, detail: &str) -> Vec<u8> {
    answer(status, &format!("<Error><Code>{code}</Code><Message>{detail}</Message></Error>"))
}

pub fn answer(status: u16, body: &str) -> Vec<u8> {
    let length = body.len();
    format!("HTTP/1.1 {status} So\r\ncontent-length: {length}\r\nconnection: close\r\n\r\n{body}")
        .into()
}

/// Serves one request a connection, until the process ends.
pub fn serve(respond: impl Fn(Request) -> Vec<u8> + Send + Sync + 'static) -> SocketAddr {
    serve_streams(move |request, stream| stream.write_all(&respond(request)))
}

/// As [`serve`], with the sending left to `respond`.
pub fn serve_streams(
    respond: impl Fn(Request, &mut TcpStream) -> io::Result<()> + Send + Sync + 'static,
) -> SocketAddr {
    let (listener, respond) = (TcpListener::bind("127.0.0.1:0").unwrap(), Arc::new(respond));
    let address = listener.local_addr().unwrap();
    thread::spawn(move || {
        for mut stream in listener.incoming().flatten() {
            let respond = respond.clone();
            thread::spawn(move || respond(Request::read(&stream)?, &mut stream));
        }
    });
    address
}
