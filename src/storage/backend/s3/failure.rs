//! What a failed request means, in words that are safe to show.
//!
//! A server's error page may quote the request, keys and token included. So only its status and
//! its error code are ever repeated.

use std::error::Error as _;
use std::io::{self, ErrorKind};

use object_store::Error;
use object_store::client::{HttpError, HttpErrorKind};

pub(super) struct Failure {
    pub kind: ErrorKind,
    /// Whether the same request may work later.
    pub passes: bool,
    pub words: String,
    /// The HTTP status, if there was an answer.
    pub status: Option<u16>,
}

impl Failure {
    pub fn timeout() -> Self {
        Self::new(ErrorKind::TimedOut, true, "the server did not answer in time")
    }

    /// A failure that another try may well get past.
    pub fn passing(words: impl Into<String>) -> Self {
        Self::new(ErrorKind::Other, true, words)
    }

    fn new(kind: ErrorKind, passes: bool, words: impl Into<String>) -> Self {
        Self { kind, passes, words: words.into(), status: None }
    }

    /// A status from the source of credentials does not mean what the same one from S3 would. It
    /// throttles with a 400, for instance.
    pub fn of_credentials(self) -> Self {
        match self.status {
            Some(status) => Self::passing(format!("their source answered HTTP {status}")),
            None => self,
        }
    }

    pub fn of(error: &Error, secrets: &[String]) -> Self {
        let failure = Self::classify(error);
        Self { words: redact(failure.words, secrets), ..failure }
    }

    fn classify(error: &Error) -> Self {
        // The client's type for a refusal is private, which leaves its message.
        let message = error.to_string();
        let status = after(&message, "status code: ").and_then(|rest| rest.get(..3)?.parse().ok());
        if let Some(status) = status {
            let code = after(&message, "<Code>").and_then(|rest| rest.split('<').next());
            let is_word =
                |code: &&str| code.len() < 64 && code.bytes().all(|it| it.is_ascii_alphanumeric());
            return Self::answered(status, code.filter(is_word).unwrap_or_default());
        }
        let causes = || std::iter::successors(error.source(), |&cause| cause.source());
        let root = || causes().last().map_or(message.clone(), ToString::to_string);
        match (error, causes().find_map(|cause| cause.downcast_ref::<HttpError>())) {
            (Error::NotFound { .. }, _) => Self::answered(404, ""),
            (Error::AlreadyExists { .. }, _) => Self::answered(412, ""),
            (Error::PermissionDenied { .. }, _) => Self::answered(403, ""),
            (Error::NotImplemented { .. }, _) => Self::answered(501, ""),
            (_, Some(http)) if http.kind() == HttpErrorKind::Connect => {
                Self::new(ErrorKind::NotConnected, true, format!("cannot connect: {}", root()))
            }
            (_, Some(_)) => Self::passing(root()),
            _ if message.contains("redirect without LOCATION") => Self::answered(301, ""),
            _ => Self::passing(root().lines().next().unwrap_or_default()),
        }
    }

    fn answered(status: u16, code: &str) -> Self {
        let (kind, passes, meaning) = match (status, code) {
            (_, "NoSuchBucket") => (ErrorKind::InvalidInput, false, "the bucket does not exist"),
            (301, _) | (_, "AuthorizationHeaderMalformed") => {
                (ErrorKind::InvalidInput, false, "the bucket is in another region; set AWS_REGION")
            }
            (401 | 403, _) | (_, "ExpiredToken" | "InvalidToken") => (
                ErrorKind::PermissionDenied,
                false,
                "access is denied; check the credentials and the bucket's policy",
            ),
            (404, _) => (ErrorKind::NotFound, false, "there is no such object"),
            (304 | 409 | 412, _) => (ErrorKind::AlreadyExists, false, "the object exists"),
            (416, _) => (ErrorKind::UnexpectedEof, false, "the object is too short"),
            (429, _) | (_, "SlowDown") => {
                (ErrorKind::Other, true, "the server is throttling requests")
            }
            (501, _) => (ErrorKind::Unsupported, false, "the server lacks a feature"),
            (408 | 500.., _) | (_, "RequestTimeout") => {
                (ErrorKind::Other, true, "the server failed")
            }
            _ => (ErrorKind::InvalidInput, false, "the server refused the request"),
        };
        let words = format!("{meaning} ({})", format!("HTTP {status} {code}").trim_end());
        Self { kind, passes, words, status: Some(status) }
    }

    pub fn into_io(self, tries: u32) -> io::Error {
        match tries {
            ..=1 => io::Error::new(self.kind, self.words),
            _ => io::Error::new(self.kind, format!("{}, after {tries} tries", self.words)),
        }
    }
}

fn after<'a>(text: &'a str, marker: &str) -> Option<&'a str> {
    text.split_once(marker).map(|(_, rest)| rest)
}

/// A test server's keys may be a letter or a common word, and blanking those would only garble.
pub(super) fn redact(text: String, secrets: &[String]) -> String {
    let hide = |text: String, secret: &String| text.replace(secret, "[secret]");
    secrets.iter().filter(|secret| secret.len() >= 8).fold(text, hide)
}
