//! Who may read and write. There are no accounts, only one token. The other rules keep web pages on
//! other sites from using a visitor's browser to reach the server.

use std::net::{IpAddr, SocketAddr};

use actix_web::HttpRequest;
use actix_web::http::header::{self, HeaderMap, HeaderValue};
use actix_web::http::uri::Authority;
use actix_web::http::{Method, StatusCode};

use super::ServerOptions;
use super::refusal::Refusal;
use super::request::header_text;
use super::token::Token;

pub(super) struct AccessRules {
    writable: bool,
    token: Option<Token>,
    private: bool,
    address: SocketAddr,
    hosts: Vec<String>,
    origins: Vec<String>,
}

impl AccessRules {
    pub fn new(options: &ServerOptions, address: SocketAddr) -> Self {
        let origins = options.origins.iter().map(|origin| origin.trim_end_matches('/').to_owned());
        let hosts = options.hosts.iter().map(|host| host_name(host).unwrap_or_default());
        Self {
            writable: options.writable,
            token: options.token.clone(),
            private: options.private,
            address,
            hosts: hosts.collect(),
            origins: origins.collect(),
        }
    }

    /// A site can point its own name at 127.0.0.1 (DNS rebinding), so a server on loopback answers only
    /// to names that no site controls.
    pub fn check_host(&self, request: &HttpRequest) -> Result<(), Refusal> {
        let Some(host) = request.headers().get(header::HOST) else { return Ok(()) };
        let name = host.to_str().ok().and_then(host_name);
        let name = name.ok_or_else(|| Refusal::bad_request("the Host header is not a host"))?;
        let is_choosy = self.address.ip().is_loopback() || !self.hosts.is_empty();
        if is_choosy && !self.trusts(&name) {
            return Err(unknown_host(&name));
        }
        Ok(())
    }

    pub fn check_read(&self, request: &HttpRequest) -> Result<(), Refusal> {
        if self.private { self.check_token(request) } else { Ok(()) }
    }

    fn check_token(&self, request: &HttpRequest) -> Result<(), Refusal> {
        if self.token.as_ref().is_none_or(|token| token.is_shown_by(request)) {
            return Ok(());
        }
        let reason = match request.headers().contains_key(header::AUTHORIZATION) {
            true => "the token is wrong",
            false => "this needs the server's token: send `Authorization: Bearer TOKEN`",
        };
        let mut refusal = Refusal::new(StatusCode::UNAUTHORIZED, reason);
        // Basic makes a browser open a dialog of its own, and the query page has one already.
        if !request.headers().contains_key("x-requested-with") {
            refusal = refusal.with_header(header::WWW_AUTHENTICATE, "Basic realm=\"colocate\"");
        }
        Err(refusal.with_header(header::WWW_AUTHENTICATE, "Bearer realm=\"colocate\""))
    }

    pub fn check_write(&self, request: &HttpRequest) -> Result<(), Refusal> {
        if !self.writable {
            return Err(Refusal::forbidden(
                "this server is read-only: start it with --writable to accept writes",
            ));
        }
        self.check_token(request)?;
        let cross_origin = || Refusal::forbidden("writes from another origin's page are refused");
        if matches!(header_text(request, "sec-fetch-site"), Some("cross-site" | "same-site")) {
            return Err(cross_origin());
        }
        // Browsers send Origin with every write, and other clients do not.
        let Some(origin) = request.headers().get(header::ORIGIN) else { return Ok(()) };
        let origin = origin.to_str().ok().and_then(|origin| origin.split_once("://"));
        match (origin, header_text(request, "host")) {
            (Some((_, origin)), Some(host)) if origin.eq_ignore_ascii_case(host) => {
                let name = host_name(host).unwrap_or_default();
                if self.trusts(&name) { Ok(()) } else { Err(unknown_host(&name)) }
            }
            _ => Err(cross_origin()),
        }
    }

    /// Adds the CORS headers that let an allowed origin read the response.
    pub fn share(&self, request: &HttpRequest, response: &mut HeaderMap) {
        let Some(origin) = request.headers().get(header::ORIGIN) else { return };
        let matches = |allowed: &String| {
            allowed == "*" || allowed.as_bytes().eq_ignore_ascii_case(origin.as_bytes())
        };
        if !self.origins.iter().any(matches) {
            return;
        }
        response.insert(header::ACCESS_CONTROL_ALLOW_ORIGIN, origin.clone());
        let mut add = |name, value| response.insert(name, HeaderValue::from_static(value));
        add(header::ACCESS_CONTROL_EXPOSE_HEADERS, "*");
        if request.method() == Method::OPTIONS {
            add(header::ACCESS_CONTROL_ALLOW_METHODS, "GET, HEAD, POST");
            add(
                header::ACCESS_CONTROL_ALLOW_HEADERS,
                "Accept, Authorization, Content-Encoding, Content-Type",
            );
        }
    }

    /// The URL of `path` as the client knows it: the base of relative IRIs.
    pub fn url(&self, request: &HttpRequest, path: &str) -> String {
        let is_tls = header_text(request, "x-forwarded-proto") == Some("https");
        let scheme = if is_tls { "https" } else { "http" };
        match header_text(request, "host") {
            Some(host) => format!("{scheme}://{host}{path}"),
            None => format!("{scheme}://{}{path}", self.address),
        }
    }

    fn trusts(&self, name: &str) -> bool {
        name.trim_matches(['[', ']']).parse::<IpAddr>().is_ok()
            || name == "localhost"
            || name.ends_with(".localhost")
            || self.hosts.iter().any(|host| host == name)
    }
}

/// In lower case, without the port.
fn host_name(host: &str) -> Option<String> {
    let authority = host.parse::<Authority>().ok().filter(|_| !host.contains('@'))?;
    Some(authority.host().to_ascii_lowercase())
}

fn unknown_host(name: &str) -> Refusal {
    Refusal::forbidden(format!(
        "this server does not trust the name {name}: start it with --allow-host {name}"
    ))
}
