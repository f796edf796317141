//! Reading a request's parameters and headers.

use actix_web::HttpRequest;
use actix_web::http::{Method, StatusCode};
use actix_web::mime::Mime;
use oxrdf::NamedNode;
use percent_encoding::percent_decode;

use super::refusal::Refusal;

pub(super) fn header_text<'a>(request: &'a HttpRequest, name: &str) -> Option<&'a str> {
    request.headers().get(name)?.to_str().ok()
}

pub(super) fn is_get(request: &HttpRequest) -> bool {
    [Method::GET, Method::HEAD].contains(request.method())
}

/// The body's media type, if it has one.
pub(super) fn content_type(request: &HttpRequest) -> Result<Option<Mime>, Refusal> {
    let Some(text) = header_text(request, "content-type") else { return Ok(None) };
    let unreadable = |_| Refusal::unsupported_body(format!("{text:?} is not a media type"));
    text.parse().map(Some).map_err(unreadable)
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
