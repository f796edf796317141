//! A bare HTTP/1.1 client. It sends exactly what it is given and shows a response that was cut short,
//! both of which real clients hide.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpStream};

pub struct Request {
    method: String,
    path: String,
    headers: Vec<(String, String)>,
    body: Vec<u8>,
}

impl Request {
    pub fn new(method: &str, path: &str) -> Self {
        Self { method: method.into(), path: path.into(), headers: Vec::new(), body: Vec::new() }
    }

    pub fn header(mut self, name: &str, value: &str) -> Self {
        self.headers.push((name.into(), value.into()));
        self
    }

    pub fn body(mut self, body: impl Into<Vec<u8>>) -> Self {
        self.body = body.into();
        self
    }

    /// Sends the request and reads only the head of the response.
    pub fn start(self, address: SocketAddr) -> (Response, BufReader<TcpStream>) {
        let has = |wanted: &str| self.headers.iter().any(|(name, _)| name == wanted);
        let mut head = format!("{} {} HTTP/1.1\r\n", self.method, self.path);
        if !has("host") {
            head += &format!("host: {address}\r\n");
        }
        if !has("content-length") && !has("transfer-encoding") {
            head += &format!("content-length: {}\r\n", self.body.len());
        }
        for (name, value) in &self.headers {
            head += &format!("{name}: {value}\r\n");
        }
        let mut stream = TcpStream::connect(address).unwrap();
        stream.write_all(&[head.as_bytes(), b"\r\n", &self.body].concat()).unwrap();

        let mut stream = BufReader::new(stream);
        let mut lines = (&mut stream).lines().map(Result::unwrap);
        let status = lines.next().unwrap().split(' ').nth(1).unwrap().parse().unwrap();
        let headers = lines.map_while(|line| {
            line.split_once(": ").map(|(name, value)| (name.to_lowercase(), value.to_owned()))
        });
        (Response { status, headers: headers.collect(), body: Vec::new(), is_cut: false }, stream)
    }

    pub fn send(self, address: SocketAddr) -> Response {
        let is_head = self.method == "HEAD";
        let (mut response, mut stream) = self.start(address);
        if !is_head {
            response.is_cut = response.read_body(&mut stream).is_none();
        }
        response
    }
}

pub struct Response {
    pub status: u16,
    headers: Vec<(String, String)>,
    pub body: Vec<u8>,
    pub is_cut: bool,
}

impl Response {
    pub fn header(&self, wanted: &str) -> Option<&str> {
        self.headers.iter().find(|(name, _)| name == wanted).map(|(_, value)| value.as_str())
    }

    /// The values of a header that may be repeated.
    #[allow(dead_code, reason = "the W3C's tests share this file")]
    pub fn all(&self, wanted: &str) -> Vec<&str> {
        self.headers
            .iter()
            .filter(|(name, _)| name == wanted)
            .map(|(_, value)| value.as_str())
            .collect()
    }

    pub fn text(&self) -> &str {
        assert!(!self.is_cut, "the response was cut short");
        std::str::from_utf8(&self.body).unwrap()
    }

    fn read_body(&mut self, stream: &mut BufReader<TcpStream>) -> Option<()> {
        if self.header("transfer-encoding").is_none() {
            let length = self.header("content-length").map_or(0, |n| n.parse().unwrap());
            return self.read_exactly(stream, length);
        }
        loop {
            let length = usize::from_str_radix(&stream.by_ref().lines().next()?.ok()?, 16).ok()?;
            self.read_exactly(stream.by_ref(), length)?;
            stream.read_exact(&mut [0; 2]).ok()?;
            if length == 0 {
                return Some(());
            }
        }
    }

    fn read_exactly(&mut self, stream: impl Read, length: usize) -> Option<()> {
        (stream.take(length as u64).read_to_end(&mut self.body).ok()? == length).then_some(())
    }
}
