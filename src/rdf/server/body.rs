//! Reading requests' bodies, within the limits of size and time.

use std::io::Read;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use actix_web::http::StatusCode;
use actix_web::rt::time::timeout;
use actix_web::{HttpRequest, mime, web};
use bytes::Bytes;
use futures_util::StreamExt;

use super::ServerOptions;
use super::coding::Coding;
use super::refusal::Refusal;
use super::request::{content_type, header_text};

/// All the bodies in memory together may take this many times the limit of one.
const LARGEST_BODIES_HELD: usize = 4;
/// A compressed body is unpacked, and measured against the limits, this much at a time.
const UNPACKED_BYTES: u64 = 64 << 10;

pub(super) struct Bodies {
    limit: usize,
    patience: Duration,
    held: Arc<AtomicUsize>,
}

/// A body's share of the memory for bodies. Keep it for as long as the body or its text.
pub(super) struct BodyReservation {
    bytes: usize,
    limit: usize,
    total: Arc<AtomicUsize>,
}

impl BodyReservation {
    fn grow(&mut self, bytes: usize) -> Result<(), Refusal> {
        check_size(self.bytes + bytes, self.limit)?;
        self.bytes += bytes;
        if self.total.fetch_add(bytes, Relaxed) + bytes
            > self.limit.saturating_mul(LARGEST_BODIES_HELD)
        {
            return Err(Refusal::busy("other requests' bodies fill the memory kept for them"));
        }
        Ok(())
    }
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

    /// The body, unpacked if it was compressed. The limit on size holds both before and after that.
    pub async fn read(
        &self,
        request: &HttpRequest,
        payload: web::Payload,
    ) -> Result<(Bytes, BodyReservation), Refusal> {
        let coding = Coding::of(request)?;
        let declared = header_text(request, "content-length").and_then(|n| n.parse().ok());
        check_size(declared.unwrap_or(0), self.limit)?;
        let (mut body, mut held) =
            timeout(self.patience, self.collect(payload)).await.map_err(|_| {
                let reason = format!("the body did not arrive within {:?}", self.patience);
                Refusal::new(StatusCode::REQUEST_TIMEOUT, reason)
            })??;
        if let Some(coding) = coding.filter(|_| !body.is_empty()) {
            let unpacked = self.reservation();
            // Off the network thread, which other connections need meanwhile.
            let work = web::block(move || {
                let _packed = held;
                unpack(coding, &body, unpacked)
            });
            (body, held) = work.await.map_err(|error| Refusal::internal(error.to_string()))??;
        }
        check_charset(request, &body)?;
        Ok((body.into(), held))
    }

    fn reservation(&self) -> BodyReservation {
        BodyReservation { bytes: 0, limit: self.limit, total: self.held.clone() }
    }

    async fn collect(
        &self,
        mut payload: web::Payload,
    ) -> Result<(Vec<u8>, BodyReservation), Refusal> {
        let (mut body, mut held) = (Vec::new(), self.reservation());
        while let Some(chunk) = payload.next().await {
            let chunk =
                chunk.map_err(|e| Refusal::bad_request(format!("reading the body: {e}")))?;
            held.grow(chunk.len())?;
            body.extend_from_slice(&chunk);
        }
        Ok((body, held))
    }
}

fn unpack(
    coding: Coding,
    packed: &[u8],
    mut held: BodyReservation,
) -> Result<(Vec<u8>, BodyReservation), Refusal> {
    let damaged = |cause| {
        Refusal::bad_request(format!("the body does not match its Content-Encoding: {cause}"))
    };
    let (mut decoder, mut body) = (coding.decoder(packed).map_err(damaged)?, Vec::new());
    loop {
        match (&mut decoder).take(UNPACKED_BYTES).read_to_end(&mut body).map_err(damaged)? {
            0 => return Ok((body, held)),
            bytes => held.grow(bytes)?,
        }
    }
}

fn check_size(bytes: usize, limit: usize) -> Result<(), Refusal> {
    if bytes <= limit {
        return Ok(());
    }
    let reason = format!("the body is over the server's limit of {limit} bytes");
    Err(Refusal::new(StatusCode::PAYLOAD_TOO_LARGE, reason))
}

/// The protocols allow UTF-8 alone. Many clients name Latin-1 out of habit, which for ASCII is the same.
fn check_charset(request: &HttpRequest, body: &[u8]) -> Result<(), Refusal> {
    let media_type = content_type(request)?;
    let Some(charset) = media_type.as_ref().and_then(|it| it.get_param(mime::CHARSET)) else {
        return Ok(());
    };
    let is_same_as_utf8 = encoding_rs::Encoding::for_label(charset.as_str().as_bytes())
        .is_some_and(|it| it == encoding_rs::UTF_8 || it.is_ascii_compatible() && body.is_ascii());
    // A body that is marked as ASCII and is not has always been read as UTF-8.
    if is_same_as_utf8 || charset.as_str().eq_ignore_ascii_case("us-ascii") {
        return Ok(());
    }
    Err(Refusal::unsupported_body(format!("the body must be UTF-8, not {charset}")))
}
