//! N-Triples and N-Quads, a line at a time.
//!
//! In most lines every term is already spelled as it is stored, and has been seen before. Such a
//! line needs only splitting, and a term is validated once in a piece. Any other line goes to the full parser,
//! which alone decides what is an error.

use std::io::{BufRead, Read};

use memchr::{memchr, memchr_iter, memchr2, memrchr2};
use oxrdf::vocab::{rdf, xsd};
use oxrdfio::{RdfFormat, RdfParser};

use super::source;
use super::statements::{Block, Document, Place, Statements, cause, rdf_12};
use crate::rdf::layout::term::{self, Parts};
use crate::rdf::write::Local;
use crate::rdf::{Error, Result};

const MAX_LINE_BYTES: usize = crate::MAX_VALUE_BYTES;

/// Cuts a document into pieces that can be parsed apart.
pub struct Pieces {
    text: Box<dyn BufRead + Send>,
    /// What has been read beyond the last piece, and the line that it starts on.
    rest: Vec<u8>,
    line: u64,
}

/// Some whole lines.
pub struct Piece {
    bytes: Vec<u8>,
    first_line: u64,
}

impl Pieces {
    pub fn new(text: Box<dyn BufRead + Send>) -> Pieces {
        Pieces { text, rest: Vec::new(), line: 1 }
    }

    pub fn next(&mut self, document: &Document) -> Result<Option<Piece>> {
        let mut bytes = std::mem::take(&mut self.rest);
        let end = loop {
            let wanted = document.block_bytes.max(bytes.len());
            bytes.reserve_exact(wanted);
            let read = (&mut self.text).take(wanted as u64).read_to_end(&mut bytes);
            if read.map_err(|error| source::named(&document.name, error))? < wanted {
                break bytes.len();
            }
            // A return at the very end may be half of a line end.
            let settled = bytes.strip_suffix(b"\r").unwrap_or(&bytes);
            if let Some(last) = memrchr2(b'\n', b'\r', settled) {
                break last + 1;
            }
            if bytes.len() > MAX_LINE_BYTES {
                let cause = format!("the line is longer than {MAX_LINE_BYTES} bytes");
                let place = Place { line: self.line, column: None };
                return Err(Error::Limit(document.message(place, cause)));
            }
        };
        self.rest = bytes.split_off(end);
        let lone_returns =
            memchr_iter(b'\r', &bytes).filter(|at| bytes.get(at + 1) != Some(&b'\n'));
        let lines = memchr_iter(b'\n', &bytes).count() + lone_returns.count();
        let first_line = self.line;
        self.line += lines as u64;
        Ok((end > 0).then_some(Piece { bytes, first_line }))
    }
}

impl Piece {
    pub fn parse(&self, document: &Document) -> Result<Block> {
        let mut out = Statements::new(document, None);
        let (mut rest, mut number) = (&self.bytes[..], self.first_line);
        while !rest.is_empty() {
            let (line, after) = rest.split_at(memchr2(b'\n', b'\r', rest).unwrap_or(rest.len()));
            read_line(&mut out, line, number)?;
            rest = after.strip_prefix(b"\r\n").or(after.get(1..)).unwrap_or_default();
            number += 1;
        }
        Ok(out.into_block())
    }
}

fn read_line(out: &mut Statements<'_>, line: &[u8], number: u64) -> Result<()> {
    if let Some((triple, graph)) = plain_statement(out, line) {
        return out.add_locals(triple, graph);
    }
    // Files that were joined keep their byte-order marks.
    let line = line.strip_prefix("\u{feff}".as_bytes()).unwrap_or(line);
    if line.is_empty() {
        return Ok(());
    }
    let quads = RdfParser::from_format(out.document.format).for_slice(line);
    match quads.collect::<std::result::Result<Vec<_>, _>>() {
        Ok(quads) => {
            let place = Place { line: number, column: None };
            quads.iter().try_for_each(|quad| out.add_quad(place, quad.as_ref()))
        }
        Err(error) => {
            let column = error.location().map(|place| place.start.column + 1);
            let cause = newer_syntax(line).map_or_else(|| cause(&error), rdf_12);
            out.bad(Place { line: number, column }, cause)?;
            out.skip(1)
        }
    }
}

/// The syntax of RDF 1.2 that a line which does not parse seems to use.
fn newer_syntax(line: &[u8]) -> Option<&'static str> {
    let (first, last) = (memchr(b'"', line), memchr::memrchr(b'"', line));
    let (before, after) =
        (&line[..first.unwrap_or(line.len())], &line[last.unwrap_or(line.len())..]);
    let has = |text: &[u8], mark: &str| memchr::memmem::find(text, mark.as_bytes()).is_some();
    if has(before, "<<") {
        Some("a triple in << >>")
    } else if after.starts_with(b"\"@") && (has(after, "--ltr") || has(after, "--rtl")) {
        Some("a language tag with a direction")
    } else {
        before.trim_ascii().eq_ignore_ascii_case(b"VERSION").then_some("a VERSION directive")
    }
}

fn plain_statement(
    out: &mut Statements<'_>,
    mut line: &[u8],
) -> Option<([Local; 3], Option<Local>)> {
    let has_graphs = out.document.format == RdfFormat::NQuads && !out.document.triples_only;
    let subject = token(&mut line).filter(|text| !term::is_literal(text))?;
    let predicate = token(&mut line).filter(|text| term::is_iri(text))?;
    let object = token(&mut line)?;
    let graph = if has_graphs && !line.starts_with(b".") {
        Some(token(&mut line).filter(|text| !term::is_literal(text))?)
    } else {
        None
    };
    if !skip_blanks(line.strip_prefix(b".")?).is_empty() {
        return None;
    }
    let triple = [plain(out, subject)?, plain(out, predicate)?, plain(out, object)?];
    match graph {
        Some(graph) => Some((triple, Some(plain(out, graph)?))),
        None => Some((triple, None)),
    }
}

fn plain(out: &mut Statements<'_>, text: &[u8]) -> Option<Local> {
    let staged = &mut out.block.staged;
    if let Some(label) = text.strip_prefix(b"_:") {
        return Some(staged.intern(&out.document.blank(label)));
    }
    staged.find(text).or_else(|| is_stored_spelling(text).then(|| staged.intern(text)))
}

fn skip_blanks(line: &[u8]) -> &[u8] {
    &line[line.iter().take_while(|&&b| b == b' ' || b == b'\t').count()..]
}

/// Takes what looks like a term from the start of `line`.
fn token<'a>(line: &mut &'a [u8]) -> Option<&'a [u8]> {
    let word = |from: usize, extra: u8| {
        from + line[from..].iter().take_while(|&&b| b.is_ascii_alphanumeric() || b == extra).count()
    };
    let len = match *line {
        [b'<', ..] => memchr(b'>', line)? + 1,
        [b'_', b':', first, ..] if first.is_ascii_alphanumeric() => word(2, b'_'),
        [b'"', rest @ ..] => {
            let end = memchr(b'"', rest)? + 2;
            match line.get(end)? {
                b'@' => word(end + 1, b'-'),
                b'^' => end + memchr(b'>', &line[end..])? + 1,
                _ => end,
            }
        }
        _ => return None,
    };
    let (text, rest) = line.split_at(len);
    *line = skip_blanks(rest);
    Some(text)
}

fn is_stored_spelling(text: &[u8]) -> bool {
    let plain = |value: &[u8]| !term::needs_escape(value) && str::from_utf8(value).is_ok();
    match term::parts(text) {
        Ok(Parts::Iri(iri)) => term::is_valid_iri(iri),
        Ok(Parts::Simple(value)) => plain(value),
        Ok(Parts::Tagged { value, language }) => {
            plain(value) && str::from_utf8(language).is_ok_and(term::is_valid_language)
        }
        Ok(Parts::Typed { value, datatype }) => {
            let implied = [xsd::STRING, rdf::LANG_STRING].map(|iri| iri.as_str().as_bytes());
            plain(value) && term::is_valid_iri(datatype) && !implied.contains(&datatype)
        }
        Ok(Parts::Blank(_)) | Err(_) => false,
    }
}
