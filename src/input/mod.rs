//! Reads files as people save them: compressed, in UTF-16, with any line ending.
//!
//! Scripts, traces, imports and RDF files all come through here. The layers stack: bytes
//! ([`open_bytes`]), UTF-8 ([`decode_text`]), numbered lines ([`Lines`]) and rows ([`Table`])
//! or JSON objects ([`Objects`]).
//!
//! The module is visible only so that the `colocate` command can use it. It is no part of the
//! library's API and may change in any release.

mod bytes;
mod fields;
mod foreign;
mod lines;
mod objects;
mod size;
mod table;
mod text;
mod time;

pub use bytes::{format_extension, open_bytes};
pub use encoding_rs::Encoding;
#[cfg(feature = "workload")]
pub(crate) use fields::{split_fields, unwrap_cell};
pub use lines::{Line, Lines};
pub use objects::{Object, ObjectText, Objects};
pub use size::parse_size;
pub use table::{Row, Table};
#[cfg(feature = "rdf")]
pub(crate) use text::decode_as;
pub use text::decode_text;
pub use time::{Nanos, names_a_unit, parse_duration, parse_time, split_time};

use std::io::{self, Read};

const BUFFER_BYTES: usize = 64 << 10;

fn invalid(message: impl Into<String>) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, message.into())
}

/// The first `len` bytes, however a pipe splits them. The caller chains them back in front.
fn read_head(reader: &mut impl Read, len: u64) -> io::Result<Vec<u8>> {
    let mut head = Vec::new();
    reader.take(len).read_to_end(&mut head)?;
    Ok(head)
}

/// Quotes a user's text for a message: short, and with control characters escaped.
pub fn excerpt(text: &str) -> String {
    const MAX_CHARS: usize = 60;
    let start: String = text.chars().take(MAX_CHARS).collect();
    let cut = if start.len() < text.len() { "..." } else { "" };
    format!("{start:?}{cut}")
}

#[cfg(test)]
mod tests;
