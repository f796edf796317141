//! JSON-LD, and N3, through Oxigraph's streaming parsers.

use std::cell::Cell;
use std::collections::HashMap;
use std::io::{self, BufRead, Read};
use std::path::PathBuf;
use std::sync::{Arc, OnceLock};

use oxiri::Iri;
use oxrdfio::{JsonLdProfileSet, LoadedDocument, RdfFormat, RdfParseError, RdfParser};
use serde::de::IgnoredAny;

use super::json_limits::{Excess, JsonLimits};
use super::source;
use super::statements::{Place, Statements, cause};
use crate::input;
use crate::rdf::{Error, Result};

const MAX_CONTEXT_BYTES: u64 = 64 << 20;

/// The local copies of remote contexts: each URL with its document.
#[derive(Clone)]
pub struct Contexts(Arc<[(String, Vec<u8>)]>);

impl Contexts {
    pub fn read(files: &[(String, PathBuf)]) -> Result<Contexts> {
        let read = |(url, path): &(String, PathBuf)| {
            let (name, mut bytes) = (path.display().to_string(), Vec::new());
            input::open_bytes(path)
                .and_then(input::decode_text)
                .and_then(|text| text.take(MAX_CONTEXT_BYTES + 1).read_to_end(&mut bytes))
                .map_err(|error| source::named(&name, error))?;
            if bytes.len() as u64 > MAX_CONTEXT_BYTES {
                return Err(Error::Limit(format!("{name}: it is over {MAX_CONTEXT_BYTES} bytes")));
            }
            let within_limits = JsonLimits::default().feed(&bytes);
            within_limits.map_err(|excess| Error::Limit(format!("{name}: {excess}")))?;
            let fields =
                serde_json::from_slice::<HashMap<String, IgnoredAny>>(&bytes).map_err(|cause| {
                    Error::Syntax(format!("{name}: it is not a JSON object: {cause}"))
                })?;
            if !fields.contains_key("@context") {
                return Err(Error::Syntax(format!("{name}: it has no \"@context\"")));
            }
            Ok((url.clone(), bytes))
        };
        files.iter().map(read).collect::<Result<_>>().map(Contexts)
    }

    /// Documents name one context with either scheme, and with or without a last slash.
    fn find(&self, url: &str) -> Option<&[u8]> {
        fn plain(url: &str) -> &str {
            let rest = url.strip_prefix("https:").or(url.strip_prefix("http:"));
            rest.unwrap_or(url).trim_end_matches('/')
        }
        let exact = self.0.iter().find(|known| known.0 == url);
        let found = exact.or_else(|| self.0.iter().find(|known| plain(&known.0) == plain(url)));
        found.map(|known| &known.1[..])
    }
}

pub fn read(
    text: Box<dyn BufRead + Send>,
    base: Option<Iri<String>>,
    contexts: &Contexts,
    out: &mut Statements<'_>,
) -> Result<()> {
    let document = out.document;
    let mut parser = RdfParser::from_format(document.format);
    if let Some(base) = base {
        let based = parser.with_base_iri(base.into_inner());
        parser = based.map_err(|cause| Error::Invalid(format!("bad base: {cause}")))?;
    }
    let (line, excess) = (Cell::new(0), Cell::new(None));
    let limits = matches!(document.format, RdfFormat::JsonLd { .. }).then(JsonLimits::default);
    let reader = ByLine { text, line: &line, at_start: true, limits, excess: &excess };
    let missing = Arc::new(OnceLock::new());
    let (contexts, note_missing) = (contexts.clone(), missing.clone());
    let quads = parser.for_reader(reader).with_document_loader(move |url| {
        // The parser panics if a context that another one names fails to load, so it is given an
        // empty one, and the load is stopped below.
        let content = contexts.find(url).unwrap_or_else(|| {
            note_missing.get_or_init(|| url.to_owned());
            br#"{"@context": {}}"#
        });
        let format = RdfFormat::JsonLd { profile: JsonLdProfileSet::empty() };
        Ok(LoadedDocument { url: url.to_owned(), content: content.to_vec(), format })
    });
    for quad in quads.map(Some).chain([None]) {
        let here = Place { line: line.get().max(1), column: None };
        if let Some(excess) = excess.get() {
            return Err(Error::Limit(document.message(here, excess)));
        }
        if let Some(url) = missing.get() {
            let cause = format!(
                "the context {url} is not in the document, and nothing is fetched: download it, \
                 and give `colocate rdf load` the option --context {url}=FILE"
            );
            return Err(Error::Syntax(document.message(here, cause)));
        }
        let Some(quad) = quad else { break };
        match quad {
            Ok(quad) => out.add_quad(here, quad.as_ref())?,
            Err(RdfParseError::Io(error)) => return Err(source::named(&document.name, error)),
            Err(RdfParseError::Syntax(error)) => {
                let place = error.location().map_or(here, |span| Place {
                    line: span.start.line + 1,
                    column: Some(span.start.column + 1),
                });
                return Err(Error::Syntax(document.message(place, cause(&error))));
            }
        }
    }
    Ok(())
}

/// Hands over at most one line for each read, so that errors without a place can be given one.
struct ByLine<'a> {
    text: Box<dyn BufRead + Send>,
    line: &'a Cell<u64>,
    at_start: bool,
    limits: Option<JsonLimits>,
    excess: &'a Cell<Option<Excess>>,
}

impl Read for ByLine<'_> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let ready = self.text.fill_buf()?;
        let ready = &ready[..ready.len().min(out.len())];
        let end = memchr::memchr(b'\n', ready);
        let len = end.map_or(ready.len(), |end| end + 1);
        self.line.set(self.line.get() + u64::from(self.at_start && len > 0));
        if let Some(Err(excess)) = self.limits.as_mut().map(|limits| limits.feed(&ready[..len])) {
            self.excess.set(Some(excess));
            return Err(io::Error::other(excess));
        }
        if len > 0 {
            out[..len].copy_from_slice(&ready[..len]);
            self.at_start = end.is_some();
            self.text.consume(len);
        }
        Ok(len)
    }
}
