//! Compressed bodies, both ways.

use std::io::{self, Read, Write};

use actix_web::body::MessageBody;
use actix_web::http::header::{self, HeaderValue};
use actix_web::{HttpRequest, HttpResponse};
use flate2::Compression;
use flate2::bufread::{DeflateDecoder, MultiGzDecoder, ZlibDecoder};
use flate2::write::GzEncoder;

use super::negotiate::weighted;
use super::refusal::Refusal;

/// A shorter response fits one packet as it is.
pub(super) const LEAST_COMPRESSED_BYTES: usize = 512;
/// RFC 9659 limits zstd's window to 8 MiB in HTTP, so that a tiny body cannot ask for much memory.
const MAX_ZSTD_WINDOW_LOG: u32 = 23;

/// How a request's body is compressed.
#[derive(Clone, Copy)]
pub(super) enum Coding {
    Gzip,
    Deflate,
    Zstd,
}

impl Coding {
    pub fn of(request: &HttpRequest) -> Result<Option<Coding>, Refusal> {
        let lines = request.headers().get_all(header::CONTENT_ENCODING);
        let lines: Vec<_> = lines
            .map(|line| String::from_utf8_lossy(line.as_bytes()).to_ascii_lowercase())
            .collect();
        let names = lines.iter().flat_map(|line| line.split(',')).map(str::trim);
        match names.filter(|name| !matches!(*name, "" | "identity")).collect::<Vec<_>>()[..] {
            [] => Ok(None),
            ["gzip" | "x-gzip"] => Ok(Some(Coding::Gzip)),
            ["deflate"] => Ok(Some(Coding::Deflate)),
            ["zstd"] => Ok(Some(Coding::Zstd)),
            _ => Err(Refusal::unsupported_body(
                "the Content-Encoding must be one of gzip, deflate and zstd",
            )
            .with_header(header::ACCEPT_ENCODING, "gzip, deflate, zstd")),
        }
    }

    pub fn decoder(self, body: &[u8]) -> io::Result<Box<dyn Read + '_>> {
        // Some clients leave zlib's header off `deflate`. Its two bytes are a multiple of 31.
        let has_header = matches!(*body, [a, b, ..] if a & 0xf == 8 && u16::from_be_bytes([a, b]).is_multiple_of(31));
        Ok(match self {
            Coding::Gzip => Box::new(MultiGzDecoder::new(body)),
            Coding::Deflate if has_header => Box::new(ZlibDecoder::new(body)),
            Coding::Deflate => Box::new(DeflateDecoder::new(body)),
            Coding::Zstd => {
                let mut decoder = zstd::Decoder::with_buffer(body)?;
                decoder.window_log_max(MAX_ZSTD_WINDOW_LOG)?;
                Box::new(decoder)
            }
        })
    }
}

/// Whether the client takes gzip, and likes it no less than an uncompressed body.
pub(super) fn accepts_gzip(request: &HttpRequest) -> bool {
    let codings: Vec<_> = weighted(request, header::ACCEPT_ENCODING).collect();
    let weight =
        |wanted: &str| codings.iter().find(|(name, _)| name == wanted).map(|coding| coding.1);
    let gzip = weight("gzip").or(weight("x-gzip")).or(weight("*"));
    gzip.is_some_and(|gzip| gzip > 0 && gzip >= weight("identity").unwrap_or(0))
}

/// At the fastest level: results are so repetitive that a higher one saves little.
pub(super) fn gzip_encoder() -> GzEncoder<Vec<u8>> {
    GzEncoder::new(Vec::new(), Compression::fast())
}

/// Compresses a whole response that was made on the network thread.
pub(super) fn compress(response: HttpResponse) -> Result<HttpResponse, Refusal> {
    if response.headers().contains_key(header::CONTENT_ENCODING) {
        return Ok(response);
    }
    let (mut head, body) = response.into_parts();
    Ok(match body.try_into_bytes() {
        Ok(bytes) if bytes.len() >= LEAST_COMPRESSED_BYTES => {
            let mut encoder = gzip_encoder();
            encoder.write_all(&bytes)?;
            head.headers_mut().insert(header::CONTENT_ENCODING, HeaderValue::from_static("gzip"));
            head.set_body(encoder.finish()?).map_into_boxed_body()
        }
        Ok(bytes) => head.set_body(bytes).map_into_boxed_body(),
        Err(stream) => head.set_body(stream),
    })
}
