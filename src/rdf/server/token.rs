//! The secret that a client must show.

use std::fmt;
use std::hint::black_box;

use actix_web::HttpRequest;
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use sha2::{Digest, Sha256};

use super::request::header_text;

/// Only the digest is kept, so nothing can print the token, and a comparison cannot tell its length.
#[derive(Clone)]
pub(super) struct Token {
    digest: [u8; 32],
    /// Whether every client can send it in a header as it is.
    pub is_sendable: bool,
}

impl fmt::Debug for Token {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Token").finish_non_exhaustive()
    }
}

impl Token {
    pub fn new(token: &str) -> Token {
        let is_plain = token.bytes().all(|byte| byte == b' ' || byte.is_ascii_graphic());
        let is_sendable = is_plain && !token.is_empty() && token.trim() == token;
        Token { digest: Sha256::digest(token).into(), is_sendable }
    }

    /// Whether the request shows it as a bearer token, or as the password of any user.
    pub fn is_shown_by(&self, request: &HttpRequest) -> bool {
        let shown = header_text(request, "authorization").and_then(|text| text.split_once(' '));
        match shown.map(|(scheme, rest)| (scheme.to_ascii_lowercase(), rest.trim())) {
            Some((scheme, token)) if scheme == "bearer" => self.is(token.as_bytes()),
            Some((scheme, pair)) if scheme == "basic" => STANDARD.decode(pair).is_ok_and(|pair| {
                pair.splitn(2, |&byte| byte == b':')
                    .nth(1)
                    .is_some_and(|password| self.is(password))
            }),
            _ => false,
        }
    }

    /// Takes the same time wherever the digests differ.
    fn is(&self, shown: &[u8]) -> bool {
        let pairs = Sha256::digest(shown).into_iter().zip(self.digest);
        pairs.fold(0, |differences, (a, b)| black_box(differences | (a ^ b))) == 0
    }
}
