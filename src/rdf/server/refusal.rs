//! Errors as HTTP responses: a status and one plain-text reason.

use std::time::Duration;

use actix_web::HttpResponse;
use actix_web::http::{StatusCode, header};

use crate::rdf::Error;

#[derive(Debug)]
pub(super) struct Refusal {
    status: StatusCode,
    pub reason: String,
    headers: Vec<(header::HeaderName, &'static str)>,
}

impl Refusal {
    pub fn new(status: StatusCode, reason: impl Into<String>) -> Self {
        Self { status, reason: reason.into(), headers: Vec::new() }
    }

    pub fn with_header(mut self, name: header::HeaderName, value: &'static str) -> Self {
        self.headers.push((name, value));
        self
    }

    pub fn bad_request(reason: impl Into<String>) -> Self {
        Self::new(StatusCode::BAD_REQUEST, reason)
    }

    pub fn forbidden(reason: impl Into<String>) -> Self {
        Self::new(StatusCode::FORBIDDEN, reason)
    }

    pub fn unsupported_body(reason: impl Into<String>) -> Self {
        Self::new(StatusCode::UNSUPPORTED_MEDIA_TYPE, reason)
    }

    pub fn internal(reason: impl Into<String>) -> Self {
        Self::new(StatusCode::INTERNAL_SERVER_ERROR, reason)
    }

    pub fn wrong_method(allowed: &'static str) -> Self {
        let refusal = Self::new(StatusCode::METHOD_NOT_ALLOWED, format!("use one of {allowed}"));
        refusal.with_header(header::ALLOW, allowed)
    }

    /// The same request may succeed later.
    pub fn busy(cause: impl AsRef<str>) -> Self {
        let reason = format!("the server is busy: {}", cause.as_ref());
        let refusal = Self::new(StatusCode::SERVICE_UNAVAILABLE, reason);
        refusal.with_header(header::RETRY_AFTER, "1")
    }

    pub fn timeout(limit: Duration) -> Self {
        let reason = format!("the request was stopped at the server's time limit of {limit:?}");
        Self::new(StatusCode::GATEWAY_TIMEOUT, reason)
    }

    pub fn is_timeout(&self) -> bool {
        self.status == StatusCode::GATEWAY_TIMEOUT
    }

    pub fn into_response(self) -> HttpResponse {
        if self.status == StatusCode::INTERNAL_SERVER_ERROR {
            tracing::error!(reason = self.reason, "a request failed");
        }
        let mut response = HttpResponse::build(self.status);
        for header in self.headers {
            response.append_header(header);
        }
        response.content_type("text/plain; charset=utf-8").body(self.reason + "\n")
    }
}

impl From<Error> for Refusal {
    fn from(error: Error) -> Self {
        let status = match &error {
            Error::Syntax(_) | Error::Invalid(_) | Error::Refused(_) | Error::Evaluation(_) => {
                StatusCode::BAD_REQUEST
            }
            Error::Unwritable(_) => StatusCode::NOT_ACCEPTABLE,
            Error::Limit(_) => StatusCode::PAYLOAD_TOO_LARGE,
            Error::Memory(_) => StatusCode::INSUFFICIENT_STORAGE,
            // Only the deadline cancels a request whose client is still there to be told.
            Error::Timeout(_) | Error::Cancelled => StatusCode::GATEWAY_TIMEOUT,
            Error::Io(cause) => match cause.kind() {
                std::io::ErrorKind::TimedOut | std::io::ErrorKind::BrokenPipe => {
                    StatusCode::GATEWAY_TIMEOUT
                }
                std::io::ErrorKind::InvalidData => StatusCode::BAD_REQUEST,
                _ => StatusCode::INTERNAL_SERVER_ERROR,
            },
            Error::Store(crate::Error::ReadOnly) => StatusCode::FORBIDDEN,
            _ => StatusCode::INTERNAL_SERVER_ERROR,
        };
        Self::new(status, error.to_string())
    }
}

impl From<std::io::Error> for Refusal {
    fn from(error: std::io::Error) -> Self {
        Error::Io(error).into()
    }
}
