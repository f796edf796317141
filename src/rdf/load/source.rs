//! Where RDF comes from: a file or a reader, with its syntax and base IRI.

use std::fmt::Write;
use std::io::{self, BufRead, BufReader, Read};
use std::path::{Component, Path, PathBuf};

use oxrdfio::RdfFormat;

use super::file_url;
use crate::input;
use crate::rdf::{Error, Result};

/// One document to load. Its blank nodes are its own.
pub struct Source(Origin);

enum Origin {
    File(PathBuf),
    Reader { name: String, format: RdfFormat, reader: Box<dyn Read + Send> },
}

impl Source {
    /// A file, plain or compressed with gzip, zstd, bzip2 or xz, in the syntax that its extension
    /// names. `-` is standard input.
    pub fn file(path: impl Into<PathBuf>) -> Source {
        Source(Origin::File(path.into()))
    }

    /// Text from a reader. Error messages call it `name`.
    pub fn reader(
        name: impl Into<String>,
        format: RdfFormat,
        reader: impl Read + Send + 'static,
    ) -> Source {
        Source(Origin::Reader { name: name.into(), format, reader: Box::new(reader) })
    }

    /// The file that a `file:` URL names.
    pub(in crate::rdf) fn from_url(url: &str) -> Option<Source> {
        file_url::path_of(url, cfg!(windows)).map(Source::file)
    }

    pub(super) fn name(&self) -> String {
        match &self.0 {
            Origin::File(path) if path == Path::new("-") => "standard input".into(),
            Origin::File(path) => path.display().to_string(),
            Origin::Reader { name, .. } => name.clone(),
        }
    }

    /// The syntax, given the one that the caller asked for. A missing file fails here too, so that
    /// a long load does not fail at its last file.
    pub(super) fn format(&self, chosen: Option<RdfFormat>) -> Result<RdfFormat> {
        let path = match &self.0 {
            Origin::Reader { format, .. } => return Ok(chosen.unwrap_or(*format)),
            Origin::File(path) => path,
        };
        if path != Path::new("-") {
            path.metadata().map_err(|error| named(&self.name(), error))?;
        }
        let by_extension = || match input::format_extension(path)?.as_str() {
            "owl" | "rdfs" => Some(RdfFormat::RdfXml),
            "ntriples" => Some(RdfFormat::NTriples),
            "nquads" => Some(RdfFormat::NQuads),
            "turtle" => Some(RdfFormat::Turtle),
            other => RdfFormat::from_extension(other),
        };
        chosen.or_else(by_extension).ok_or_else(|| {
            Error::Invalid(format!(
                "{}: cannot tell the syntax; name the format, or use one of the extensions \
                 ttl, nt, nq, trig, rdf and jsonld",
                self.name()
            ))
        })
    }

    /// A file's own URL.
    pub(super) fn base_iri(&self) -> Option<String> {
        let Origin::File(path) = &self.0 else { return None };
        let path = without_dots(path).ok().filter(|_| path != Path::new("-"))?;
        let mut url = String::from(if path.starts_with("/") { "file://" } else { "file:///" });
        for &byte in path.as_os_str().as_encoded_bytes() {
            match byte {
                _ if std::path::is_separator(byte.into()) => url.push('/'),
                _ if byte.is_ascii_alphanumeric() || b"-._~:".contains(&byte) => {
                    url.push(byte.into())
                }
                _ => write!(url, "%{byte:02X}").ok()?,
            }
        }
        Some(url)
    }

    /// The document as UTF-8.
    pub(super) fn open(self) -> io::Result<Box<dyn BufRead + Send>> {
        let bytes = match self.0 {
            Origin::File(path) => input::open_bytes(&path)?,
            Origin::Reader { reader, .. } => Box::new(BufReader::with_capacity(1 << 16, reader)),
        };
        input::decode_text(bytes)
    }
}

/// The absolute path of the same file, with no `..` in it.
fn without_dots(path: &Path) -> io::Result<PathBuf> {
    let mut plain = PathBuf::new();
    for part in std::path::absolute(path)?.components() {
        if part != Component::ParentDir {
            plain.push(part);
            continue;
        }
        // The parent of a link is that of its target.
        if plain.is_symlink() {
            plain = plain.canonicalize()?;
        }
        plain.pop();
    }
    Ok(plain)
}

/// Puts the source's name into an error.
pub(super) fn named(name: &str, error: io::Error) -> Error {
    Error::Io(io::Error::new(error.kind(), format!("{name}: {error}")))
}
