//! Reading a request's parameters, headers and body.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use actix_web::http::{Method, StatusCode};
use actix_web::mime::{self, Mime};
use actix_web::rt::time::timeout;
use actix_web::{HttpRequest, web};
use bytes::Bytes;
use futures_util::StreamExt;
use oxrdf::NamedNode;
use percent_encoding::percent_decode;

use super::ServerOptions;
use super::refusal::Refusal;

/// All the bodies in memory together may take this many times the limit of one.
const LARGEST_BODIES_HELD: usize = 4;

pub(super) fn header_text<'a>(request: &'a HttpRequest, name: &str) -> Option<&'a str> {
    request.headers().get(name)?.to_str().ok()
}

pub(super) fn is_get(request: &HttpRequest) -> bool {
    [Method::GET, Method::HEAD].contains(request.method())
}

/// The body's media type, if it has one. The protocols allow UTF-8 alone.
pub(super) fn content_type(request: &HttpRequest) -> Result<Option<Mime>, Refusal> {
    let Some(text) = header_text(request, "content-type") else { return Ok(None) };
    let unreadable = |_| Refusal::unsupported_body(format!("{text:?} is not a media type"));
    let media_type: Mime = text.parse().map_err(unreadable)?;
    if let Some(charset) = media_type.get_param(mime::CHARSET)
        && !["utf-8", "utf8", "us-ascii"].iter().any(|c| charset.as_str().eq_ignore_ascii_case(c))
    {
        return Err(Refusal::unsupported_body(format!("the body must be UTF-8, not {charset}")));
    }
    Ok(Some(media_type))
}

/// Name and value pairs from the URL and from a form.
#[derive(Default)]
pub(super) struct Parameters(Vec<(String, String)>);

impl Parameters {
    pub fn of_url(request: &HttpRequest) -> Result<Self, Refusal> {
        let mut parameters = Self::default();
        parameters.add_form(request.query_string().as_bytes())?;
        Ok(parameters)
    }

    pub fn add_form(&mut self, form: &[u8]) -> Result<(), Refusal> {
        /// Far more than a dataset needs, and keeps a body of `&a&a&a` from growing in memory.
        const MOST: usize = 10_000;
        for pair in form.split(|&byte| byte == b'&').filter(|pair| !pair.is_empty()) {
            if self.0.len() == MOST {
                let reason = format!("a request may have at most {MOST} parameters");
                return Err(Refusal::new(StatusCode::PAYLOAD_TOO_LARGE, reason));
            }
            let mut parts = pair.splitn(2, |&byte| byte == b'=');
            let name = decode(parts.next().unwrap_or_default(), "a parameter's name")?;
            let value = decode(parts.next().unwrap_or_default(), &name)?;
            self.0.push((name, value));
        }
        Ok(())
    }

    pub fn add(&mut self, name: &str, value: String) {
        self.0.push((name.to_owned(), value));
    }

    pub fn first_name(&self) -> Option<&str> {
        self.0.first().map(|(name, _)| name.as_str())
    }

    /// Removes a parameter that may be given once.
    pub fn take(&mut self, name: &str) -> Result<Option<String>, Refusal> {
        let mut values = self.0.extract_if(.., |(key, _)| key == name).map(|(_, value)| value);
        match (values.next(), values.next()) {
            (value, None) => Ok(value),
            _ => Err(Refusal::bad_request(format!("`{name}` is given more than once"))),
        }
    }

    pub fn iris(&self, name: &str) -> Result<Vec<NamedNode>, Refusal> {
        // Forms send their empty fields.
        let values = self.0.iter().filter(|(key, value)| key == name && !value.is_empty());
        values.map(|(_, value)| iri(name, value)).collect()
    }
}

pub(super) fn iri(what: &str, text: &str) -> Result<NamedNode, Refusal> {
    NamedNode::new(text).map_err(|cause| {
        Refusal::bad_request(format!("{what}: {text:?} is not an absolute IRI: {cause}"))
    })
}

/// Stricter than browsers' form decoding, which would replace bad bytes and so change the data.
fn decode(encoded: &[u8], what: &str) -> Result<String, Refusal> {
    let spaced: Vec<u8> = encoded.iter().map(|&b| if b == b'+' { b' ' } else { b }).collect();
    utf8(percent_decode(&spaced).collect(), what)
}

pub(super) fn utf8(bytes: Vec<u8>, what: &str) -> Result<String, Refusal> {
    let mut text = String::from_utf8(bytes)
        .map_err(|cause| Refusal::bad_request(format!("{what} is not UTF-8: {cause}")))?;
    if text.starts_with('\u{feff}') {
        text.remove(0);
    }
    Ok(text)
}

/// Reads bodies within the limits of size and time.
pub(super) struct Bodies {
    limit: usize,
    patience: Duration,
    held: Arc<AtomicUsize>,
}

/// A body's share of the memory for bodies. Keep it for as long as the body or its text.
pub(super) struct BodyReservation {
    bytes: usize,
    total: Arc<AtomicUsize>,
}

impl Drop for BodyReservation {
    fn drop(&mut self) {
        self.total.fetch_sub(self.bytes, Relaxed);
    }
}

impl Bodies {
    pub fn new(options: &ServerOptions) -> Self {
        Self { limit: options.body_bytes, patience: options.timeout, held: Arc::default() }
    }

    pub async fn read(
        &self,
        request: &HttpRequest,
        payload: web::Payload,
    ) -> Result<(Bytes, BodyReservation), Refusal> {
        if header_text(request, "content-encoding").is_some_and(|coding| coding != "identity") {
            return Err(Refusal::unsupported_body("send the body without a Content-Encoding"));
        }
        let declared = header_text(request, "content-length").and_then(|n| n.parse().ok());
        self.check_size(declared.unwrap_or(0))?;
        timeout(self.patience, self.collect(payload)).await.map_err(|_| {
            let reason = format!("the body did not arrive within {:?}", self.patience);
            Refusal::new(StatusCode::REQUEST_TIMEOUT, reason)
        })?
    }

    async fn collect(
        &self,
        mut payload: web::Payload,
    ) -> Result<(Bytes, BodyReservation), Refusal> {
        let mut held = BodyReservation { bytes: 0, total: self.held.clone() };
        let mut body = Vec::new();
        while let Some(chunk) = payload.next().await {
            let chunk =
                chunk.map_err(|e| Refusal::bad_request(format!("reading the body: {e}")))?;
            self.check_size(body.len() + chunk.len())?;
            held.bytes += chunk.len();
            let total = self.held.fetch_add(chunk.len(), Relaxed) + chunk.len();
            if total > self.limit.saturating_mul(LARGEST_BODIES_HELD) {
                return Err(Refusal::busy("other requests' bodies fill the memory kept for them"));
            }
            body.extend_from_slice(&chunk);
        }
        Ok((body.into(), held))
    }

    fn check_size(&self, bytes: usize) -> Result<(), Refusal> {
        if bytes <= self.limit {
            return Ok(());
        }
        let reason = format!("the body is over the server's limit of {} bytes", self.limit);
        Err(Refusal::new(StatusCode::PAYLOAD_TOO_LARGE, reason))
    }
}
